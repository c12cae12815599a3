"""The normal modes of an equilibrium, for any kinetic energy."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, signed, unit
from .._kernel.dynamics import Dynamics
from .stationary import Stationary

_NO_FIELD = 1e-11  # of the largest frequency: what rounding leaves of a pure gauge


@dataclass(frozen=True)
class Modes:
    """A mode moves like Re(vector·exp(iωt)), with the energy ω²/2. A saddle's unstable mode is the first."""

    frequencies: Array
    vectors: Array  # one per row; complex in a magnetic field or a rotating frame

    @property
    def directions(self) -> Array:
        return unit(self.vectors.real)

    def swing(self, mode: int, angles: Array) -> Array:
        """The states (angle, 2·dof) of the harmonic orbit of unit amplitude, about the equilibrium."""
        offsets = np.exp(1j * angles)[:, None] * self.vectors[mode]
        return np.hstack([offsets.real, -self.frequencies[mode] * offsets.imag])


def _field(dynamics: Dynamics, q: Array) -> Array:
    """The derivative of the acceleration by the velocity, at rest: (..., dof, dof)."""
    positions, velocities = np.broadcast_arrays(q[..., None, :], np.eye(dynamics.dof))
    return (dynamics.acceleration(positions, velocities) - dynamics.acceleration(positions, -velocities)).mT / 2


def is_reversible(dynamics: Dynamics, point: Stationary) -> bool:
    """Whether no force is odd in the velocity, here or round about."""
    if dynamics.reversible:
        return True
    probes = point.position + point.length * np.random.default_rng(0).normal(size=(16, dynamics.dof))
    # Velocities of order 1 may be far from the orbits' own, but the odd part is linear in them.
    even = np.nanmax(np.abs(dynamics.acceleration(probes, np.ones_like(probes))))
    return bool(np.nanmax(np.abs(_field(dynamics, probes))) <= _NO_FIELD * point.frequencies.max() + 1e-15 * even)


def normal_modes(dynamics: Dynamics, point: Stationary) -> Modes:
    """Solves M·q'' - M·F·q' + K·q = 0, for a saddle or a minimum. M must be positive definite."""
    if dynamics.is_separable:
        return Modes(point.frequencies, point.modes)
    dof, mass, stiffness = dynamics.dof, dynamics.mass(point.position), dynamics.expand(point.position)[2]
    if dynamics.reversible:
        root = np.linalg.inv(np.linalg.cholesky(mass))
        curvatures, vectors = np.linalg.eigh(root @ stiffness @ root.T)
        return Modes(np.sqrt(np.abs(curvatures)), signed(vectors.T @ root))
    rate = point.frequencies.max()  # balances the matrix
    lower = [-np.linalg.solve(mass, stiffness) / rate**2, _field(dynamics, point.position) / rate]
    values, vectors = np.linalg.eig(np.block([[np.zeros((dof, dof)), np.eye(dof)], lower]))
    chosen = [int(np.argmax(values.real))] * bool(point.rank)
    chosen += np.argsort(values.imag)[dof + len(chosen) :].tolist()
    frequencies, shapes = rate * np.abs(values[chosen]), vectors[:dof, chosen].T.astype(complex)
    leading = shapes[np.arange(dof), np.argmax(np.abs(shapes).round(9), axis=1)]
    shapes = shapes * (np.abs(leading) / leading)[:, None]
    energies = ((shapes.real @ stiffness) * shapes.real).sum(axis=1) / frequencies**2
    energies += ((shapes.imag @ mass) * shapes.imag).sum(axis=1)
    return Modes(frequencies, shapes / np.sqrt(np.abs(energies))[:, None])
