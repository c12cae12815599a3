"""The shortest period: confirmed on the finished orbit."""

import numpy as np

from .._arrays import Array, dot, norm
from .arcs import Arcs

_MOST_LAPS = 8
_AT_REST = 1e-6  # of the top speed: far above the closure, and far below any true near miss


def _laps(arcs: Arcs) -> Array:
    """A loop that runs n times is back after 1/n of its time."""
    laps = np.arange(2, _MOST_LAPS + 1)
    back = norm((arcs.at(1 / laps) - arcs.nodes[:, :1]) / arcs.units[:, None]) < _AT_REST
    return np.where(back, laps, 1).max(axis=1)


def repetitions(arcs: Arcs, trace: Array) -> Array:
    """How many times each arc runs through a shorter one. An n-fold arc is at rest after 1/n of its time."""
    if arcs.closed:
        return _laps(arcs)
    dof = arcs.dynamics.dof
    reversals = (dot(trace[:, 1:-3, dof:], trace[:, 3:-1, dof:]) < 0).sum(axis=1)
    counts = np.ones(len(arcs), int)
    for n in range(2, reversals.max(initial=0) + 2):
        suspects = np.flatnonzero(reversals >= n - 1)
        part = arcs[suspects]
        counts[suspects[norm(part.at(np.array([0.5 / n]))[:, 0, dof:]) < _AT_REST * part.speed]] = n
    return counts
