"""The calls and the time that molecules take, beside the calls of i-PI's ring polymer."""

import os
import re
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = "1"

import ase.io
import numpy as np
import yaml
from ase.build import add_adsorbate, fcc111
from ase.calculators.calculator import Calculator
from ase.calculators.emt import EMT
from ase.constraints import FixAtoms
from ase.units import Bohr, Hartree
from tblite.ase import TBLite
from timing import on_cores

import ldpo

FOLDER = Path(__file__).parents[1] / "tests/reference/molecules"
KELVIN = np.linspace(150, 600, 10)
BEADS = 32  # of half a ring
DRIVER = """
import numpy as np
from ase import Atoms
from ase.units import Bohr, Hartree
from ipi.pes.dummy import Dummy_driver
from tblite.ase import TBLite

__DRIVER_NAME__, __DRIVER_CLASS__ = "gfn2", "Driver"

class Driver(Dummy_driver):
    def compute_structure(self, cell, pos):
        atoms = Atoms({symbols}, pos * Bohr, calculator=TBLite(method="GFN2-xTB", accuracy=0.01, verbosity=0))
        with open("calls", "a") as file:
            file.write(".")
        return atoms.get_potential_energy() / Hartree, atoms.get_forces() * Bohr / Hartree, 0 * cell, "{{}}"
"""
INPUT = """
<simulation mode="static" verbosity="medium">
  <output prefix="ring"/><total_steps>100</total_steps>
  <ffdirect name="gfn2"><pes>custom</pes><pes_path>driver.py</pes_path></ffdirect>
  <system>
    <initialize nbeads="{beads}">
      <file mode="xyz" units="angstrom">saddle.xyz</file><cell mode="abc">[200, 200, 200]</cell>
    </initialize>
    <forces><force forcefield="gfn2"/></forces>
    <ensemble><temperature units="kelvin">{kelvin}</temperature></ensemble>
    <motion mode="instanton">
      <instanton mode="rate">
        <tolerances><energy>5e-6</energy><force>5e-6</force><position>1e-3</position></tolerances>
        <opt>nichols</opt><hessian_update>powell</hessian_update><hessian_asr>poly</hessian_asr>
        <hessian_final>true</hessian_final><biggest_step>0.3</biggest_step><delta>0.3</delta>
        <hessian mode="file" shape="({size}, {size})">hessian.dat</hessian>
      </instanton>
    </motion>
  </system>
</simulation>
"""


class Timed(Calculator):
    implemented_properties = ["energy", "forces"]

    def __init__(self, inner):
        super().__init__()
        self.inner, self.calls, self.seconds = inner, 0, 0.0

    def calculate(self, atoms=None, properties=None, system_changes=None):
        super().calculate(atoms)
        start = time.perf_counter()
        self.results = {"forces": self.inner.get_forces(atoms), "energy": self.inner.get_potential_energy(atoms)}
        self.calls += 1
        self.seconds += time.perf_counter() - start


def measured(find, inner, **keys):
    """The system, its result, its calls, and ldpo's own time."""
    system = ldpo.System(**keys | {"calculator": (calculator := Timed(inner))})
    start = time.perf_counter()
    result = find(system, progress=False)
    return system, result, calculator.calls, time.perf_counter() - start - calculator.seconds


def calls_of_ipi(system, kelvin):
    """For one instanton. It is given the saddle and its Hessian for nothing."""
    if not (program := shutil.which("i-pi", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")):
        return "not installed"
    with system.source.reaction(()) as reaction, tempfile.TemporaryDirectory() as name:
        folder, saddle = Path(name), system.source.saddle.copy()
        saddle.positions = reaction.saddle.x.reshape(-1, 3)
        ase.io.write(folder / "saddle.xyz", saddle, format="xyz")
        np.savetxt(folder / "hessian.dat", [reaction.saddle.hessian.ravel() * Bohr**2 / Hartree])
        (folder / "driver.py").write_text(DRIVER.format(symbols=saddle.get_chemical_symbols()))
        (folder / "input.xml").write_text(INPUT.format(beads=BEADS, kelvin=kelvin, size=3 * len(saddle)))
        run = subprocess.run([sys.executable, program, "input.xml"], cwd=folder, capture_output=True, text=True)
        if not re.search("converged", run.stdout, re.IGNORECASE) or not list(folder.glob("*FINAL.hess*")):
            return f"failed: {(run.stderr or run.stdout).strip().splitlines()[-1]}"
        return len((folder / "calls").read_text())


def hydrogen_on_palladium(site):
    slab = fcc111("Pd", (4, 4, 3), vacuum=6)
    add_adsorbate(slab, "H", 1.0, site)
    slab.set_constraint(FixAtoms(range(9)))
    return slab


def main():
    warnings.simplefilter("ignore")
    config = yaml.safe_load((FOLDER / "config.yaml").read_text())["systems"]
    with on_cores(1):
        for name in ("hydroxymethylene", "vinyl_alcohol", "ammonia", "malonaldehyde"):
            keys = config[name] | {key: FOLDER / config[name][key] for key in ("saddle", "minimum")}
            keys |= {"rates": {"kelvin": KELVIN}} if "rates" in keys else {}
            find = ldpo.find_rates if "rates" in keys else ldpo.find_splittings
            system, result, calls, own = measured(find, TBLite(method="GFN2-xTB", accuracy=0.01, verbosity=0), **keys)
            count = int((result.status == "ok").sum())
            peer = f"i-PI, for one of the {count} instantons: {calls_of_ipi(system, 400)}" if "rates" in keys else ""
            print(f"| {name}, H and D | {peer} | {calls} calls, {own:.3g} s | | | {float(result.accuracy.max()):.0e} |")
        geometries = {"saddle": hydrogen_on_palladium("bridge"), "minimum": hydrogen_on_palladium("fcc")}
        _, _, calls, own = measured(ldpo.find_rates, EMT(), **geometries, rates={"kelvin": [20, 50, 100]})
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
        print(f"| H on Pd(111), 40 moving atoms | | {calls} calls, {own:.3g} s, {memory} MB | | | |", flush=True)
