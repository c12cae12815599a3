"""Newton's method on all segments at once (multiple shooting), which tolerates any instability."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from .._arrays import Array, dot, norm, unit
from .._model.shell import flow_direction
from .arcs import Arcs

LARGEST_CORRECTION = 0.25  # of the size, per step of Newton's method

# Picks one orbit of the family. Given some arcs and their indices in the batch, it returns its
# residual, and its gradient with respect to `Arcs.free` and ln(period): (orbit, 2·dof + 1).
Condition = Callable[[Arcs, Array], tuple[Array, Array]]


def at_energy(energies: Array) -> Condition:
    def condition(arcs: Arcs, index: Array) -> tuple[Array, Array]:
        if arcs.closed:
            values, gradient = arcs.dynamics.hamiltonian(arcs.nodes[:, 0])
            return values - energies[index], np.column_stack([gradient, np.zeros(len(arcs))])
        # Near a well the period is set by how closely the slower end approaches it, so measure there.
        values, slopes, _ = arcs.dynamics.evaluate(arcs.ends)
        slower = np.arange(2) == np.argmin(norm(slopes), axis=1)[:, None]
        gradient = (slopes * slower[..., None]).reshape(len(arcs), -1)
        return values[slower] - energies[index], np.column_stack([gradient, np.zeros(len(arcs))])

    return condition


def at_period(periods: Array) -> Condition:
    def condition(arcs: Arcs, index: Array) -> tuple[Array, Array]:
        gradient = np.zeros((len(arcs), 2 * arcs.dynamics.dof + 1))
        gradient[:, -1] = 1
        return np.log(arcs.period / periods[index]), gradient

    return condition


@dataclass(frozen=True)
class Change:
    """A change of the nodes and of ln(period)."""

    nodes: Array
    log_period: Array

    def size(self, arcs: Arcs) -> Array:
        return np.maximum(np.abs(self.nodes / arcs.units[:, None]).max(axis=(1, 2)), np.abs(self.log_period))

    def times(self, factor: float) -> "Change":
        return Change(factor * self.nodes, factor * self.log_period)

    @classmethod
    def mixture(cls, changes: Sequence["Change"], weights: Array) -> "Change":
        nodes, log_periods = zip(*((change.nodes, change.log_period) for change in changes), strict=True)
        return cls(np.tensordot(weights, nodes, 1), np.tensordot(weights, log_periods, 1))

    def applied(self, arcs: Arcs, factor: Array) -> Arcs:
        nodes = arcs.nodes + factor[:, None, None] * self.nodes
        return replace(arcs, nodes=nodes, duration=arcs.duration * np.exp(factor * self.log_period))


@cache
def _outer_nodes(dof: int, closed: bool) -> Array:
    """(4·dof, 2·dof). A loop ends where it starts; any other arc starts and ends at rest."""
    return np.kron([[1, 0], [0, 1], [1, 0], [0, 1]] if closed else [[1, 0], [0, 0], [0, 1], [0, 0]], np.eye(dof))


@cache
def _upper(rows: int, columns: int) -> Array:
    """Keeps R of a raw QR factorisation. NumPy's own way to do so takes as long as the factorisation."""
    return np.triu(np.ones((rows, columns)))


def newton_step(arcs: Arcs, ends: Array, jacobians: Array, residual: Array, gradient: Array) -> tuple[Change, Change]:
    """The correction, and the family's tangent per unit of the condition. NaN where segments overflow."""
    matrix, wanted, expand = _condense(arcs, ends, jacobians, residual, gradient)
    # A least-squares solution: a continuous symmetry makes the matrix singular, and a loop has one equation
    # more than it needs, since the energy is conserved.
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    resisted = np.where(values > 1e-13 * values[:, :1], values, np.inf)
    return expand(right.mT @ (left.mT @ wanted / resisted[..., None]))


def soft_changes(arcs: Arcs, gradient: Array) -> tuple[list[Change], Array]:
    """For one orbit: the dof changes that the equations and the condition resist least, and how much they do.

    These are singular vectors and values, softest first. The values are relative to that of the next change.
    """
    matrix, _, expand = _condense(arcs, *arcs.linearise(), np.zeros(1), gradient)
    _, resistance, directions = np.linalg.svd(matrix[0])
    softest = -1 - np.arange(arcs.dynamics.dof)
    changes = [expand(np.tile(direction[:, None], (1, 1, 2)))[1] for direction in directions[softest]]
    return changes, resistance[softest] / resistance[softest[-1] - 1]


def _condense(
    arcs: Arcs, ends: Array, jacobians: Array, residual: Array, gradient: Array
) -> tuple[Array, Array, Callable[[Array], tuple[Change, Change]]]:
    """The equations for the free numbers and ln(period), their two right-hand sides, and the way back to all nodes.

    Inner nodes are eliminated pairwise by orthogonal transformations. That is stable whatever the
    multipliers, linear in the number of segments, and takes the whole batch in each call.
    """
    dof, size, units = arcs.dynamics.dof, 2 * arcs.dynamics.dof, arcs.units
    drift = flow_direction(arcs.dynamics, ends) * (arcs.duration / arcs.segments)[:, None, None]
    # Per segment: [left node | right node | ln period | right-hand side], all in the orbit's own units.
    rows = np.empty((len(arcs), arcs.segments, size, 2 * size + 2))
    rows[..., :size] = jacobians * (units[:, None, :] / units[:, :, None])[:, None]
    rows[..., size:-2] = -np.eye(size)
    rows[..., -2], rows[..., -1] = drift / units[:, None], (arcs.nodes[:, 1:] - ends) / units[:, None]
    border = gradient.copy()
    border[:, :-1] *= arcs.free(units[:, None])
    weight = 1 / norm(border)
    broken = ~((np.abs(rows) < 1e12).all(axis=(1, 2, 3)) & np.isfinite(weight * residual) & (weight > 0))
    if broken.any():
        rows[broken] = np.eye(size, 2 * size + 2) - np.eye(size, 2 * size + 2, size)
        border[broken], weight[broken] = 1, 1

    eliminated = []
    while rows.shape[1] > 1:
        first, second = rows[:, ::2], rows[:, 1::2]
        pair = np.zeros((*first.shape[:2], 2 * size, 3 * size + 2))
        pair[..., :size, :size], pair[..., :size, size : 2 * size] = first[..., size:-2], first[..., :size]
        pair[..., size:, :size], pair[..., size:, 2 * size : -2] = second[..., :size], second[..., size:-2]
        pair[..., :size, -2:], pair[..., size:, -2:] = first[..., -2:], second[..., -2:]
        triangle = np.linalg.qr(pair, mode="raw")[0].mT * _upper(*pair.shape[2:])
        eliminated.append(triangle[..., :size, :])
        rows = triangle[..., size:, size:]

    # The boundary conditions give both outer nodes from the free numbers.
    outer = _outer_nodes(dof, arcs.closed)
    lines = [
        np.concatenate([rows[:, 0, :, :-2] @ outer, rows[:, 0, :, -2:-1]], axis=-1),
        (border * weight[:, None])[:, None],
    ]
    if arcs.closed:  # it must not slide along itself
        lines.append(np.nan_to_num(np.column_stack([unit(drift[:, -1] / units), np.zeros(len(arcs))]))[:, None])
    matrix = np.concatenate(lines, axis=1)
    wanted = np.zeros((*matrix.shape[:2], 2))
    wanted[:, :size, 0], wanted[:, size, 0], wanted[:, size, 1] = rows[:, 0, :, -1], -residual * weight, weight

    def expand(solution: Array) -> tuple[Change, Change]:
        nodes = (outer @ solution[:, :size]).reshape(len(arcs), 2, size, 2)
        for top in reversed(eliminated):
            known = np.empty((*top.shape[:2], 2 * size + 2, 2))
            known[..., :size, :], known[..., size:-2, :] = nodes[:, :-1], nodes[:, 1:]
            known[..., -2, :], known[..., -1, :] = solution[:, None, size], (-1, 0)
            middles = np.linalg.solve(top[..., :size], -top[..., size:] @ known)
            nodes = np.repeat(nodes, 2, axis=1)[:, :-1]
            nodes[:, 1::2] = middles
        nodes *= units[:, None, :, None]
        nodes[broken], solution[broken] = np.nan, np.nan
        return Change(nodes[..., 0], solution[:, size, 0]), Change(nodes[..., 1], solution[:, size, 1])

    return matrix, wanted, expand


@np.errstate(all="ignore")
def solve(arcs: Arcs, condition: Condition, iterations: int = 12) -> tuple[Arcs, Array]:
    """The corrected arcs, and which of them converged."""
    nodes, duration = arcs.nodes.copy(), arcs.duration.copy()
    if arcs.closed:
        nodes[:, -1] = nodes[:, 0]
    else:
        nodes[:, [0, -1], arcs.dynamics.dof :] = 0
    arcs = replace(arcs, nodes=nodes, duration=duration)
    converged, previous = np.zeros(len(arcs), bool), np.full(len(arcs), np.inf)
    active = np.flatnonzero(np.isfinite(duration))
    for _ in range(iterations):
        if not active.size:
            break
        part = arcs[active]
        change, _ = newton_step(part, *part.linearise(), *condition(part, active))
        size = change.size(part)
        part = change.applied(part, np.minimum(1, LARGEST_CORRECTION / size))
        nodes[active], duration[active] = part.nodes, part.duration
        # The next correction would be about size². Where rounding stalls it sooner, the checks decide.
        converged[active] = (size < 1e-7) | ((size < 1e-5) & (size > 0.3 * previous[active]))
        previous[active] = size
        active = active[~converged[active] & np.isfinite(size)]
    return arcs, converged


def mismatch(arcs: Arcs, ends: Array) -> Array:
    """The largest gap between the end of a segment and the next node, in the orbit's own units."""
    gaps = (ends - arcs.nodes[:, 1:]) / arcs.units[:, None]
    return np.sqrt(dot(gaps, gaps).max(axis=1))


def jacobian_error(arcs: Arcs, coarse: Array, fine: Array) -> Array:
    units = arcs.units
    scale = (units[:, None, :] / units[:, :, None])[:, None]
    return (np.abs((fine - coarse) * scale).max(axis=(2, 3)) / np.abs(fine * scale).max(axis=(2, 3))).max(axis=1)
