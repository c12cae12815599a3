"""The shortest period: read off a trajectory, and confirmed on the finished orbit."""

from dataclasses import replace

import numpy as np

from .._arrays import Array, dot, norm
from .._kernel.dynamics import Dynamics
from .arcs import Arcs, reversed_in_time

_NEARLY_AT_REST = 0.05  # of the largest speed so far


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


def time_to_rest(dynamics: Dynamics, states: Array, step: Array, horizon: Array) -> Array:
    """When each trajectory first comes to rest; NaN if not within its horizon."""
    times, records = np.full(len(states), np.nan), 64
    pending = np.flatnonzero(np.isfinite(states).all(axis=1))
    while pending.size:
        path = dynamics.trajectories(states[pending], step[pending], records)
        stops, fraction = near_rests(path[..., dynamics.dof :])
        first, found = np.argmax(stops, axis=1), stops.any(axis=1)
        when = (first + 1 + fraction[np.arange(len(first)), first]) * step[pending]
        times[pending] = np.where(found & (when < horizon[pending]), when, np.nan)
        pending = pending[~found & (records * step[pending] < horizon[pending])]
        records *= 4
    return times


def states_at(dynamics: Dynamics, states: Array, step: Array, times: Array) -> Array:
    """Each trajectory at its times (n, k), positive or negative, reached by its own steps."""
    whole = np.round(np.abs(times) / step[:, None]).astype(int)
    records = max(1, whole.max(initial=0))
    rows = np.arange(len(states))[:, None]
    nearest = np.broadcast_to(states[:, None], (*times.shape, states.shape[-1]))
    for sign in (1, -1):
        if (on_side := (sign * times > 0) & (whole > 0)).any():
            path = dynamics.trajectories(states, sign * step, records)
            nearest = np.where(on_side[..., None], path[rows, whole - 1], nearest)
    return dynamics.advance(nearest, times - np.sign(times) * whole * step[:, None])


def read_off(layout: Arcs, states: Array, step: Array, horizon: Array) -> Arcs:
    """The arc between the rests before and after each state, cut like `layout`. NaN where none is seen.

    With the step of the search, the trajectory stays on the orbit for as long as the descriptor's did.
    """
    dynamics = layout.dynamics
    ahead, behind = time_to_rest(dynamics, states, step, horizon), np.zeros(len(states))
    moving = states[:, dynamics.dof :].any(axis=1)
    behind[moving] = time_to_rest(dynamics, reversed_in_time(states[moving]), step[moving], horizon[moving])
    duration = ahead + behind
    seen = np.isfinite(duration)
    times = np.linspace(0, 1, layout.segments + 1) * duration[seen, None] - behind[seen, None]
    nodes = np.full((len(states), *layout.nodes.shape[1:]), np.nan)
    nodes[seen] = states_at(dynamics, states[seen], step[seen], times)
    return replace(layout, nodes=nodes, duration=duration)


def repetitions(arcs: Arcs, trace: Array) -> Array:
    """How many times each arc runs through a shorter one. An n-fold arc is at rest after 1/n of its time."""
    dof = arcs.dynamics.dof
    reversals = (dot(trace[:, 1:-3, dof:], trace[:, 3:-1, dof:]) < 0).sum(axis=1)
    counts = np.ones(len(arcs), int)
    for n in range(2, reversals.max(initial=0) + 2):
        suspects = np.flatnonzero(reversals >= n - 1)
        part = arcs[suspects]
        counts[suspects[norm(part.at(np.array([0.5 / n]))[:, 0, dof:]) < 1e-6 * part.speed]] = n
    return counts
