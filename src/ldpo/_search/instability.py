"""How fast trajectories leave an orbit, which sets the scales of the search.

Across the flow, the map from one rest to the next is [[A, B], [C, D]] in (position, velocity). By time
reversal the eigenvalues of BᵀC are sinh²(u/2), where exp(u) is a Floquet multiplier.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, complement, unit
from .._kernel.dynamics import Dynamics

WEAKEST = 0.03  # ln|multiplier| of an orbit that can be searched for: that takes 20/this periods
_READABLE = 1e13  # condition number beyond which rounding decides the sign of a determinant


def exponent(sinh_squared: Array) -> Array:
    """ln|multiplier|. It is 0 from -1 to 0, where the orbit is stable."""
    return 2 * np.abs(np.arcsinh(np.sqrt(sinh_squared + 0j)).real)


def _across(dynamics: Dynamics, ends: Array, jacobians: Array) -> tuple[Array, Array, Array, Array]:
    """Which orbits have finite maps, B and C of those, and the orientations."""
    dof, signs = dynamics.dof, np.zeros(len(ends))
    sane = np.flatnonzero(np.isfinite(ends).all(axis=(1, 2)) & (np.abs(jacobians) < 1e150).all(axis=(1, 2)))
    normals = unit(dynamics.evaluate(ends[sane])[1])[:, :, None]
    frames = np.ascontiguousarray(complement(normals))
    handed = np.linalg.det(np.concatenate([normals, frames], axis=2)).prod(axis=1)
    b = frames[:, 1] @ jacobians[sane, :dof, dof:] @ frames[:, 0].mT
    c = jacobians[sane, dof:, :dof] @ frames[:, 0].mT
    if dynamics.is_separable:
        c = frames[:, 1] @ c
    else:  # in momenta, for which the map is symplectic
        pushes = frames @ dynamics.mass(ends[sane])
        b, c = b @ np.linalg.inv(pushes[:, 0] @ frames[:, 0].mT), pushes[:, 1] @ c
    readable = dof < 3 or np.linalg.cond(c) < _READABLE
    signs[sane] = np.where(readable, np.sign(handed) * np.linalg.slogdet(c).sign, 0)
    return sane, b, c, signs


def _round_a_loop(monodromy: Array) -> Array:
    """sinh²(u/2) in a plane, where the trace is 2 + 2·cosh(u)."""
    return (np.trace(monodromy, axis1=1, axis2=2) - 4) / 4


@np.errstate(all="ignore")
def orientation(dynamics: Dynamics, ends: Array, jacobians: Array) -> Array:
    if not dynamics.reversible:
        return np.sign(np.nan_to_num(_round_a_loop(jacobians))) * (dynamics.dof == 2)
    return _across(dynamics, ends, jacobians)[3] if dynamics.dof > 1 else np.zeros(len(ends))


@dataclass(frozen=True)
class Instability:
    sinh_squared: Array  # of the strongest direction; unlike its exponent, it passes smoothly through stability
    weakest: Array  # the least exponent
    orientation: Array  # sign of det C, or 0 if unknown. Neighbouring orbits of one energy have opposite signs.

    @property
    def strongest(self) -> Array:
        return exponent(self.sinh_squared)

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, dynamics: Dynamics, ends: Array, jacobians: Array) -> Instability:
        """From the turning points (orbit, 2, dof), and the Jacobians (orbit, 2·dof, 2·dof) of the paths."""
        dof, count = dynamics.dof, len(ends)
        if dof == 1:
            return cls(np.zeros(count), np.zeros(count), np.zeros(count))
        if not dynamics.reversible:
            loops = _round_a_loop(jacobians)
            return cls(loops, exponent(loops), orientation(dynamics, ends, jacobians))
        sane, b, c, signs = _across(dynamics, ends, jacobians)
        values = np.linalg.eigvals(b.mT @ c)
        # The product has lost its small eigenvalues to rounding, but they are the large ones of its inverse.
        least = 1 / np.linalg.eigvals(np.linalg.pinv(c, rcond=0) @ np.linalg.pinv(b.mT, rcond=0))
        least = np.take_along_axis(least, np.argmin(np.abs(least), axis=1)[:, None], axis=1)[:, 0]
        result = np.full((3, count), np.nan)
        result[0, sane] = np.take_along_axis(values, np.argmax(exponent(values), axis=1)[:, None], axis=1)[:, 0].real
        result[1, sane] = np.fmin(exponent(least), exponent(result[0, sane]))
        result[2] = signs
        return cls(*result)
