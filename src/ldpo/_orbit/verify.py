"""The way from a nearly periodic arc to a row of results, whichever method found the arc."""

from collections.abc import Iterator

import numpy as np

from .._arrays import Array, dot, norm
from .._config.schema import Tolerances
from .._model.saddle import Saddle
from .._model.shell import flow_direction, reversed_in_time
from .arcs import Arcs
from .certify import certify, refine
from .shooting import at_energy


@np.errstate(all="ignore")
def distance(arcs: Arcs, states: Array) -> Array:
    """From states (orbit, k, 2·dof) to the nearest point of each orbit, in the orbit's own units."""
    dynamics, units = arcs.dynamics, arcs.units[:, None]
    if not arcs.closed and not np.nan_to_num(states[..., dynamics.dof :]).any():
        return norm(states[:, :, None, : dynamics.dof] - arcs.ends[:, None]).min(axis=2) / arcs.size[:, None]
    trace = arcs.trace()
    trace = trace if arcs.closed else np.concatenate([trace, reversed_in_time(trace)], axis=1)
    nearest = [np.argmin(norm((trace - state[:, None]) / units), axis=1) for state in states.swapaxes(0, 1)]
    foot = np.take_along_axis(trace, np.stack(nearest, axis=1)[..., None], axis=1)
    for _ in range(4):
        along = flow_direction(dynamics, foot) / units
        time = dot((states - foot) / units, along) / dot(along, along)
        foot = dynamics.advance(foot, time.clip(-arcs.step[:, None], arcs.step[:, None]))
    return norm((states - foot) / units)


def verify(
    saddle: Saddle, solved: Arcs, energies: Array, minimisers: Array, tolerances: Tolerances, samples: int
) -> Iterator[tuple[Array, dict[str, Array]]]:
    """Refine and certify converged arcs, and measure how near each rung's minimiser came. Yields by index."""
    for some, arcs in refine(solved, at_energy, energies, tolerances.closure):
        errors = distance(arcs, minimisers[some])
        result = certify(arcs, energies[some], saddle, tolerances, count=samples)
        yield some, result | {"ld_error": errors[:, -1], "rung_error": errors}
