"""How sensitive an orbit is where its ends nearly rest, as an instanton's do between two wells.

Such an end lingers for a time that goes like the logarithm of its height F²/2V'' above the well. The energy or the
period fixes that height at the slower end. At the other it is only as good as the conservation of energy.
"""

import numpy as np

from .._arrays import EPSILON, Array, dot, norm, unit
from .arcs import Arcs


def _forces_and_curvatures(arcs: Arcs) -> tuple[Array, Array]:
    """F and V'' along it, at each end: (orbit, 2)."""
    slopes = arcs.dynamics.evaluate(arcs.ends)[1]
    return norm(slopes), np.abs(dot(unit(slopes), arcs.dynamics.evaluate(arcs.ends, unit(slopes))[2]))


@np.errstate(all="ignore")
def curvature_at_slower_end(arcs: Arcs) -> Array:
    forces, curvatures = _forces_and_curvatures(arcs)
    return curvatures[np.arange(len(arcs)), np.argmin(forces, axis=1)]


@np.errstate(all="ignore")
def leverage(arcs: Arcs) -> Array:
    """The largest kinetic energy over the faster end's height, and at least 1. It magnifies a drift of the energy."""
    if arcs.closed:
        return np.ones(len(arcs))
    forces, curvatures = _forces_and_curvatures(arcs)
    kinetic = arcs.dynamics.kinetic(arcs.positions, arcs.nodes[..., arcs.dynamics.dof :]).max(axis=1)
    return np.fmax(2 * kinetic * (curvatures / forces**2).min(axis=1), 1)


@np.errstate(all="ignore")
def rounding_of_ends(arcs: Arcs) -> Array:
    """Relative to the slower one's distance F/V'' from its well, of which dT/dE is a power."""
    forces, curvatures = _forces_and_curvatures(arcs)
    return 4 * EPSILON * (np.abs(arcs.positions).max(axis=(1, 2)) + arcs.size) * (curvatures / forces).max(axis=1)
