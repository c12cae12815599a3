"""Nelder and Mead's simplex search, for many problems at once.

SciPy's asks for one point at a time, which would leave all but one of the kernel's lanes idle.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Array, norm

# Takes the indices of some problems and their points (problem, k, dimension); returns (problem, k).
Objective = Callable[[Array, Array], Array]
_MOVES = np.array([1.0, 2.0, 0.5, -0.5])  # reflect, expand, contract outside, contract inside
# A simplex on a line cannot collapse sideways, so it may contract harder and take the best move.
_MOVES_ON_A_LINE = np.array([1.0, 2.0, 0.3, -0.3])


def minimise(objective: Objective, vertices: Array, tolerance: Array, iterations: int) -> tuple[Array, Array]:
    """The best points and their values, from simplices (problem, dimension + 1, dimension).

    Each problem stops when its simplex is smaller than its tolerance. NaN counts as infinitely bad.
    """

    def evaluate(index: Array, points: Array) -> Array:
        values = objective(index, points)
        return np.where(np.isnan(values), np.inf, values)

    vertices, active = vertices.copy(), np.arange(len(vertices))
    values, on_line = evaluate(active, vertices), vertices.shape[2] == 1
    moves = _MOVES_ON_A_LINE if on_line else _MOVES
    for remaining in range(iterations, -1, -1):
        order = np.argsort(values[active], axis=1, kind="stable")
        vertices[active], values[active] = vertices[active[:, None], order], values[active[:, None], order]
        active = active[norm(vertices[active] - vertices[active, :1]).max(axis=1) >= tolerance[active]]
        if not active.size or not remaining:
            break
        x, f = vertices[active], values[active]
        centroid = np.cumsum(x[:, :-1], axis=1)[:, -1:] / x.shape[2]
        # All four moves in one call: lanes cost less than calls.
        trials = centroid + moves[:, None] * (centroid - x[:, -1:])
        results = evaluate(active, trials)
        reflected, expanded, outside, inside = results.T
        move = np.where(inside < f[:, -1], 3, -1)
        move = np.where(reflected < f[:, -1], np.where(outside <= reflected, 2, -1), move)
        move = np.where(reflected < f[:, -2], 0, move)
        move = np.where((reflected < f[:, 0]) & (expanded < reflected), 1, move)
        if on_line:
            nearer = np.where(outside < inside, 2, 3)
            move = np.where(results.min(axis=1) < f[:, 0], np.argmin(results, axis=1), nearer)
        moved, stuck = np.flatnonzero(move >= 0), active[move < 0]
        vertices[active[moved], -1], values[active[moved], -1] = (
            trials[moved, move[moved]],
            results[moved, move[moved]],
        )
        if stuck.size:
            vertices[stuck, 1:] = (vertices[stuck, 1:] + vertices[stuck, :1]) / 2
            values[stuck, 1:] = evaluate(stuck, vertices[stuck, 1:])
    return vertices[:, 0], values[:, 0]
