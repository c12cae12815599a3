"""Follow a minimiser's trajectory to its next rest, or once round its loop.

A trajectory from the valley's floor keeps to the orbit for some thirty e-foldings, and many orbits have more.
So it runs in legs, and the descriptor puts it back on the floor before each.
"""

import numpy as np

from .._arrays import Array, dot, groups, norm
from .._kernel.dynamics import Dynamics
from .._model.shell import reversed_in_time
from .minimise import Search
from .path import INTERVALS, Path

SPARE_E_FOLDINGS = 7.0  # a leg ends so long before its trajectory would leave
_NEARLY_AT_REST = 0.05  # of the largest speed so far
_NEAR_THE_END = 0.25  # of the size: a pause elsewhere is not the turning point
_PATIENCE = 1.6  # times the expected duration
_MOST_LEGS = 64


@np.errstate(all="ignore")
def near_rests(velocities: Array, depth: float = _NEARLY_AT_REST) -> tuple[Array, Array]:
    """For each step of trajectories (n, sample, dof): whether it nearly stops, and at what fraction of it."""
    before, change = velocities[:, :-1], np.diff(velocities, axis=1)
    fraction = -dot(before, change) / dot(change, change)
    slowest = norm(before + fraction.clip(0, 1)[..., None] * change)
    # The chord's nearest point to rest may fall in the corner between two steps.
    slowing = np.column_stack([np.zeros(len(before), bool), fraction[:, :-1] >= 1])
    stops = slowing & (fraction < 1) & (slowest < depth * np.maximum.accumulate(norm(before), axis=1))
    return stops, fraction.clip(0, 1)


def e_foldings_for(search: Search) -> Array:
    """What a start needs to reach the far end in one leg."""
    return search.window.weakest_growth * search.window.duration + SPARE_E_FOLDINGS + 2


def is_held(search: Search, starts: Array) -> Array:
    """Whether each trajectory stays about as long as `locate` promises. If not, the window has no valley."""
    window = search.window
    if search.directions == 0:
        return np.ones(len(starts), bool)
    promised = np.minimum(
        (e_foldings_for(search) - 4) / window.weakest_growth, 0.6 * search.most_e_foldings / window.growth
    )
    return window.time_inside(search.dynamics, starts, promised, search.step) > 0.999 * promised


def _trusted_steps(search: Search, starts: Array, records: int) -> Array:
    window = search.window
    if search.directions == 0:
        return np.full(len(starts), records)
    spare = SPARE_E_FOLDINGS / window.weakest_growth
    inside = window.time_inside(search.dynamics, starts, records * search.step + spare, search.step)
    if not search.dynamics.is_separable:  # the descriptor's steps were not the trajectory's own
        inside = np.minimum(inside, search.most_e_foldings / window.growth)
    return np.nan_to_num(np.maximum(inside - spare, inside / 2) / search.step).astype(int)


def _arrivals(search: Search, states: Array, target: Array) -> tuple[Array, Array]:
    """For each step: whether it comes to rest near the target, or a loop passes that again; and at what fraction."""
    dof, window = search.dynamics.dof, search.window
    offsets = states[..., :dof] - target[:, None]
    if search.dynamics.reversible:
        stops, fraction = near_rests(states[..., dof:])
        return stops & (norm(offsets[:, :-1]) < _NEAR_THE_END * window.size[:, None]), fraction
    heights = dot(offsets, states[:, :1, dof:])
    late = np.arange(states.shape[1] - 1) * search.step[:, None] > window.duration[:, None] / 2
    passes = late & (heights[:, :-1] < 0) & (heights[:, 1:] >= 0)
    fraction = heights[:, :-1] / (heights[:, :-1] - heights[:, 1:])
    nearest = offsets[:, :-1] + fraction[..., None] * np.diff(offsets, axis=1)
    return passes & (norm(nearest) < _NEAR_THE_END * window.size[:, None]), fraction


def _run(search: Search, starts: Array, target: Array, records: int) -> tuple[Array, Array]:
    """The states (orbit, records + 1, 2·dof) step by step, and the time of arrival at `target` or NaN."""
    dynamics, window, dof = search.dynamics, search.window, search.dynamics.dof
    states = np.full((len(starts), records + 1, 2 * dof), np.nan)
    states[:, 0], times, reached = starts, np.full(len(starts), np.nan), np.zeros(len(starts), int)
    pending, count = np.flatnonzero(np.isfinite(starts).all(axis=1)), np.arange(records + 1)
    for _ in range(_MOST_LEGS):
        if not pending.size:
            break
        part, first = search[pending], reached[pending]
        leg = dynamics.trajectories(states[pending, first], part.step, records - int(first.min()))
        for start in np.unique(first).tolist():
            states[pending[first == start], start + 1 :] = leg[first == start, : records - start]
        reached[pending] = np.minimum(first + _trusted_steps(part, states[pending, first], records), records)
        stops, fraction = _arrivals(part, states[pending], target[pending])
        stops &= count[:-1] < reached[pending, None]
        stop, found = np.argmax(stops, axis=1), stops.any(axis=1)
        times[pending[found]] = ((stop + fraction[np.arange(len(stop)), stop]) * part.step)[found]
        pending = pending[~found & (first + 2 < reached[pending]) & (reached[pending] < records)]
        if pending.size:
            here = window[pending].through(dynamics, states[pending, reached[pending]])
            ahead = Search(dynamics, here, "ahead", search.step[pending])
            states[pending, reached[pending]] = ahead.locate(e_foldings_for(ahead))
            pending = pending[np.isfinite(states[pending, reached[pending]]).all(axis=1)]
    return states, times


def sample(dynamics: Dynamics, states: Array, step: Array, times: Array) -> Array:
    """Trajectories (orbit, step, 2·dof) at their times (orbit, k), from the nearest of their steps."""
    nearest = np.round(np.nan_to_num(times) / step[:, None]).astype(int).clip(0, states.shape[1] - 1)
    return dynamics.advance(np.take_along_axis(states, nearest[..., None], axis=1), times - nearest * step[:, None])


@np.errstate(all="ignore")
def read_off(search: Search, starts: Array) -> Path:
    """The path through each of the search's minimisers, from the window's first end to its second or round."""
    dynamics, window, shares = search.dynamics, search.window, np.linspace(0, 1, INTERVALS + 1)
    states, duration = np.empty((len(starts), INTERVALS + 1, starts.shape[1])), np.empty(len(starts))
    at_rest = search.space == "zero_velocity"
    backwards = at_rest & (window.curve_end == 1)
    lengths = 2 ** (np.ceil(2 * np.log2(_PATIENCE * window.duration / search.step)) / 2)
    for some in groups(lengths):
        part, records = search[some], int(lengths[some[0]]) + 2
        far_end = window.ends[some, np.where(backwards[some], 0, 1)]
        out, ahead = _run(part, starts[some], far_end if dynamics.reversible else starts[some, : dynamics.dof], records)
        if not dynamics.reversible:
            # Phase 0 is where the loop's first harmonic along the window's axis peaks.
            unshifted = sample(dynamics, out, part.step, shares[:-1] * ahead[:, None])[..., : dynamics.dof]
            harmonic = dot(dot(unshifted, part.window.phase_axis[:, None]), np.exp(2j * np.pi * shares[:-1]))
            phases = (shares + np.angle(harmonic)[:, None] / (2 * np.pi)) % 1
            duration[some], states[some] = ahead, sample(dynamics, out, part.step, phases * ahead[:, None])
        elif at_rest:
            duration[some], states[some] = ahead, sample(dynamics, out, part.step, shares * ahead[:, None])
        else:
            back, behind = _run(part, reversed_in_time(starts[some]), window.ends[some, 0], records)
            duration[some] = ahead + behind
            times = shares * duration[some, None] - behind[:, None]
            earlier = reversed_in_time(sample(dynamics, back, part.step, -times))
            states[some] = np.where(times[..., None] < 0, earlier, sample(dynamics, out, part.step, times))
    return Path(dynamics, states, duration, window.step).reverse(backwards)
