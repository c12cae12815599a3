"""Calculators for the tests of molecules."""

import numpy as np
from ase import Atoms
from ase.calculators.calculator import Calculator

import ldpo

UNITS = {"energy": "eV", "length": "angstrom", "mass": "amu"}


def xtb(charge=0, multiplicity=1):
    from tblite.ase import TBLite

    return TBLite(method="GFN2-xTB", charge=charge, multiplicity=multiplicity, accuracy=0.01, verbosity=0)


def emt():
    from ase.calculators.emt import EMT

    return EMT()


class ByEnergy(Calculator):
    """Forces by the complex step, from a function of the positions (atom, 3)."""

    implemented_properties = ["energy", "forces"]

    def __init__(self, energy):
        super().__init__()
        self.function = energy
        self.calls = 0

    def calculate(self, atoms=None, properties=None, system_changes=None):
        super().calculate(atoms)
        self.calls += 1
        x = self.atoms.positions
        steps = 1e-20j * np.eye(x.size).reshape(-1, *x.shape)
        slopes = np.array([self.function(x + step).imag for step in steps]) / 1e-20
        self.results = {"energy": float(self.function(x + 0j).real), "forces": -slopes.reshape(x.shape)}


def _hydrogens(x):
    """London, Eyring, Polanyi and Sato's surface of up to three hydrogen atoms."""
    depth, stiffness, bond, sato = 4.7466, 1.9426, 0.74127, 0.1386
    lengths = [np.sqrt(((x[i] - x[j]) ** 2).sum()) if j < len(x) else 99 for i, j in ((0, 1), (1, 2), (0, 2))]
    decay = np.exp(-stiffness * (np.array(lengths) - bond))
    singlet = depth * decay * (decay - 2)
    triplet = depth / 2 * decay * (decay + 2)
    coulomb, exchange = (((1 + sato) * singlet + sign * (1 - sato) * triplet) / (2 + 2 * sato) for sign in (1, -1))
    return coulomb.sum() - np.sqrt(((exchange - np.roll(exchange, 1)) ** 2).sum() / 2 + 0j)


def leps():
    return ByEnergy(_hydrogens)


class Noisy(Calculator):
    implemented_properties = ["energy", "forces"]

    def __init__(self, clean, force, failures=0.0):
        super().__init__()
        self.clean, self.force, self.failures, self.random = clean, force, failures, np.random.default_rng(0)

    def calculate(self, atoms=None, properties=None, system_changes=None):
        super().calculate(atoms)
        if self.random.random() < self.failures:
            raise RuntimeError("SCF not converged")
        forces = self.clean.get_forces(self.atoms)
        self.results = {
            "energy": self.clean.get_potential_energy(self.atoms) + self.force / 10 * self.random.normal(),
            "forces": forces + self.force * self.random.normal(size=forces.shape),
        }


def in_a_field(formula):
    """For one atom."""
    code = compile(formula.replace("^", "**"), "formula", "eval")
    return ByEnergy(lambda x: eval(code, vars(np) | dict(zip("xyz", x[0], strict=True))))


def both_ways(formula, saddle, minimum=None, mass=1.0, **keys):
    """One surface of x, y and z: as a formula, and as the calculator of one atom."""
    as_formula = ldpo.System(
        formula, coordinates=list("xyz"), masses=[mass] * 3, units=UNITS, saddle=saddle, minimum=minimum
    )
    geometries = {"saddle": Atoms("H", [saddle]), "minimum": minimum and Atoms("H", [minimum])}
    return as_formula, ldpo.System(calculator=in_a_field(formula), isotopes={"X": {0: mass}}, **geometries, **keys)
