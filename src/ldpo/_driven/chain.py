"""A driven trajectory as multiple shooting knows it: states at equal times, joined by segments of the flow.

With φₖ the flow over segment k and Jₖ its Jacobian, Newton's equations are  Jₖ·δxₖ - δxₖ₊₁ = xₖ₊₁ - φₖ(xₖ).
The last state of a periodic chain is its first. An open chain's first state moves only along the unstable direction,
and its last only across it. These conditions are forgotten exponentially fast, away from the ends.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import EPSILON, Array, norm
from .._kernel.dynamics import Dynamics
from .._orbit.condensing import eliminate_inner_nodes, inner_nodes

_SINGULAR = 1e-10  # of the largest singular value: a multiplier that is nearer to 1 is 1, as far as the steps can tell
_OVERFLOWING = 1e12  # an entry of a segment's Jacobian, in the chain's units
_ROUNDING = 200 * EPSILON  # of the position, over a segment


@dataclass(frozen=True)
class Chain:
    dynamics: Dynamics
    start: float
    spacing: float
    nodes: Array  # (segments + 1, 2·dof), mass-weighted; the segments are a power of two
    is_periodic: bool
    boundary: Array  # (4·dof, 2·dof): takes what is free to the change of the first node followed by the last
    steps: int  # per segment, at the least
    size: float  # what positions are measured against
    rate: float  # the same for velocities, over the size

    @property
    def segments(self) -> int:
        return len(self.nodes) - 1

    @property
    def times(self) -> Array:
        return self.start + self.spacing * np.arange(len(self.nodes))

    @property
    def positions(self) -> Array:
        return self.nodes[:, : self.dynamics.dof]

    @property
    def units(self) -> Array:
        return self.size * np.repeat([1.0, self.rate], self.dynamics.dof)

    @property
    def rounding(self) -> float:
        """What rounding alone leaves of a mismatch, in a small motion far from the origin or at a late time."""
        speed = np.abs(self.nodes[:, self.dynamics.dof :]).max()
        return (
            float(_ROUNDING * np.abs(self.positions).max() + 4 * EPSILON * np.abs(self.times).max() * speed) / self.size
        )

    def measure(self, changes: Array) -> float:
        """The largest of some changes of states (n, 2·dof), in the chain's units. NaN counts as infinite."""
        return float(np.nan_to_num(norm(changes / self.units), nan=np.inf, posinf=np.inf).max(initial=0))

    def moved(self, change: Array) -> Chain:
        return replace(self, nodes=self.nodes + change)

    def linearise(self) -> tuple[Array, Array]:
        """How far each segment ends from the next node (segment, 2·dof), and its Jacobian in the chain's units."""
        ends, jacobians = self.dynamics.linearise(
            self.nodes[:-1], self.spacing / self.steps, self.steps, self.times[:-1]
        )
        return ends - self.nodes[1:], jacobians * (self.units / self.units[:, None])

    @np.errstate(all="ignore")
    def correction(self, mismatch: Array, jacobians: Array) -> Array:
        """The change of the nodes that removes a mismatch to first order. By least squares, as at a resonance."""
        n = self.nodes.shape[1]
        rows = np.concatenate(
            [jacobians, np.broadcast_to(-np.eye(n), jacobians.shape), (mismatch / self.units)[..., None]], axis=-1
        )
        if not ((np.abs(jacobians) < _OVERFLOWING).all() and np.isfinite(rows).all()):
            return np.full_like(self.nodes, np.nan)
        (outer,), eliminated = eliminate_inner_nodes(rows[None])
        # The rows are of unit size or more, so a singular value is measured against that too.
        left, values, right = np.linalg.svd(outer[:, :-1] @ self.boundary)
        free = -right.T @ (left.T @ outer[:, -1] / np.where(values > _SINGULAR * max(values[0], 1), values, np.inf))
        ends = (self.boundary @ free).reshape(1, 2, n, 1)
        try:
            return inner_nodes(eliminated, ends, np.ones((1, 1, 1)))[0, ..., 0] * self.units
        except np.linalg.LinAlgError:
            return np.full_like(self.nodes, np.nan)

    def flow_to(self, times: Array) -> tuple[Array, Array, Array]:
        """For each time: the node before it, the state there, and the Jacobian from that node in the chain's units."""
        if self.is_periodic:
            times = self.start + (times - self.start) % (self.segments * self.spacing)
        node = np.floor((times - self.start) / self.spacing).astype(int).clip(0, self.segments - 1)
        starts = self.times[node]
        states, jacobians = self.dynamics.linearise(self.nodes[node], (times - starts) / self.steps, self.steps, starts)
        return node, states, jacobians * (self.units / self.units[:, None])

    def finer(self, parts: int) -> Chain:
        """With each segment cut into so many, which is a power of two."""
        steps = -(-self.steps // parts)
        inner = self.dynamics.trajectories(self.nodes[:-1], self.spacing / parts / steps, parts, steps, self.times[:-1])
        inner[:, -1] = self.nodes[1:]
        return replace(self, nodes=np.vstack([self.nodes[:1], *inner]), spacing=self.spacing / parts, steps=steps)

    def within(self, first: float, last: float) -> Array:
        """The nodes that span these times."""
        return np.flatnonzero((self.times > first - self.spacing) & (self.times < last + self.spacing))
