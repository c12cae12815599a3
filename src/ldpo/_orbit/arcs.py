"""Orbits cut into segments short enough to integrate: from rest to rest, or once round a loop."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import EPSILON, Array, dot, groups, norm, power_of_two
from .._kernel.dynamics import Dynamics
from .._model.shell import reversed_in_time
from .._search.path import INTERVALS, Path

MAX_STEPS = 2**15  # per arc
_E_FOLDINGS, _STEPS = 2.0, 32  # the most per segment


@dataclass(frozen=True)
class Arcs:
    """A batch. Unless it is `closed`, the other half of each orbit retraces this one, by time reversal."""

    dynamics: Dynamics
    nodes: Array  # (orbit, segments + 1, 2·dof), equally spaced in time; segments is a power of two
    duration: Array
    steps: int  # per segment
    closed: bool = False

    def __len__(self) -> int:
        return len(self.duration)

    def __getitem__(self, index: Array | slice) -> Arcs:
        return replace(self, nodes=self.nodes[index], duration=self.duration[index])

    @property
    def segments(self) -> int:
        return self.nodes.shape[1] - 1

    @property
    def period(self) -> Array:
        return self.duration * (1 if self.closed else 2)

    @property
    def step(self) -> Array:
        return self.duration / (self.segments * self.steps)

    @property
    def positions(self) -> Array:
        return self.nodes[..., : self.dynamics.dof]

    @property
    def ends(self) -> Array:
        """The two turning points; of a loop, the points at phases 0 and 1/2."""
        return self.positions[:, [0, self.segments // 2 if self.closed else -1]]

    def free(self, nodes: Array) -> Array:
        """What the boundary conditions leave free (orbit, 2·dof): both turning points, or a loop's first state."""
        dof = self.dynamics.dof
        return nodes[:, 0] if self.closed else np.concatenate([nodes[:, 0, :dof], nodes[:, -1, :dof]], axis=1)

    def whole(self) -> Arcs:
        """The full period, as a loop."""
        if self.closed:
            return self
        nodes = np.concatenate([self.nodes, self.reverse().nodes[:, 1:]], axis=1)
        return replace(self, nodes=nodes, duration=self.period, closed=True)

    @cached_property
    def size(self) -> Array:
        """The largest mass-weighted distance from the first turning point."""
        return norm(self.positions - self.positions[:, :1]).max(axis=1)

    @property
    def speed(self) -> Array:
        return norm(self.nodes[..., self.dynamics.dof :]).max(axis=1)

    @cached_property
    def units(self) -> Array:
        """(orbit, 2·dof): what a position or a velocity is measured against."""
        return np.repeat(np.stack([self.size, self.speed], axis=1), self.dynamics.dof, axis=1)

    @property
    def rounding(self) -> Array:
        """The mismatch that rounding alone leaves in a small orbit far from the origin."""
        return 200 * EPSILON * np.abs(self.positions).max(axis=(1, 2)) / self.size

    def finer(self) -> Arcs:
        return replace(self, steps=2 * self.steps)

    def split(self) -> Arcs:
        """Twice the segments, at the same step if possible."""
        steps = max(1, self.steps // 2)
        nodes = np.repeat(self.nodes, 2, axis=1)[:, :-1]
        step = self.duration / (2 * self.segments * steps)
        nodes[:, 1::2] = self.dynamics.advance(self.nodes[:, :-1], step[:, None], steps)
        return replace(self, nodes=nodes, steps=steps)

    def reverse(self) -> Arcs:
        return replace(self, nodes=reversed_in_time(self.nodes[:, ::-1]))

    def linearise(self) -> tuple[Array, Array]:
        """Where each segment ends, and its Jacobian."""
        return self.dynamics.linearise(self.nodes[:, :-1], self.step[:, None], self.steps)

    def trace(self) -> Array:
        """The state after every step, and the first: (orbit, segments·steps + 1, 2·dof)."""
        states = self.dynamics.trajectories(self.nodes[:, :-1], self.step[:, None], self.steps)
        states[:, :, -1] = self.nodes[:, 1:]
        return np.concatenate([self.nodes[:, :1], states.reshape(len(self), -1, states.shape[-1])], axis=1)

    def _power(self, trace: Array) -> Array:
        """p·dq/dt after each step. What adds up to nothing is left out: a mere gauge, or the constant part of p."""
        q, v, dynamics = trace[:, 1:, : self.dynamics.dof], trace[:, 1:, self.dynamics.dof :], self.dynamics
        if dynamics.reversible:
            return dot(dynamics.mass_times(q, v), v)
        momentum = dynamics.momentum(q, v)
        return dot(momentum - (momentum.max(axis=1, keepdims=True) + momentum.min(axis=1, keepdims=True)) / 2, v)

    def cancellation(self, trace: Array) -> Array:
        """By how much the action's terms exceed their sum. It is 1 unless there is a field in a steep gauge."""
        power = self._power(trace)
        return np.cumsum(np.abs(power), axis=1)[:, -1] / np.abs(np.cumsum(power, axis=1)[:, -1])

    def action(self, trace: Array, every: int = 1) -> Array:
        """∮ p·dq by the trapezoid rule, which converges exponentially on a periodic integrand."""
        power = self._power(trace)[:, every - 1 :: every]
        return self.period / power.shape[1] * np.cumsum(power, axis=1)[:, -1]

    def at(self, phase: Array) -> Array:
        """States (orbit, k, 2·dof) at phases (k,) or (orbit, k), as fractions of the whole period."""
        phase = np.broadcast_to(phase, (len(self), np.shape(phase)[-1])) % 1
        place = (phase if self.closed else 2 * np.minimum(phase, 1 - phase)) * self.segments
        node = np.round(place).astype(int)
        starts = np.take_along_axis(self.nodes, node[..., None], axis=1)
        steps = max(1, self.steps // 2)
        states = self.dynamics.advance(starts, (place - node) * self.duration[:, None] / self.segments / steps, steps)
        return np.where((phase[..., None] > 0.5) & (not self.closed), reversed_in_time(states), states)


def cut_into_arcs(path: Path, growth: Array) -> Iterator[tuple[Array, Arcs]]:
    """The paths that exist, by their indices, in groups that need the same segments and steps."""
    seen = np.flatnonzero(np.isfinite(path.states).all(axis=(1, 2)))
    steps = power_of_two(0.75 * path.duration[seen] / path.step[seen])
    segments = power_of_two(np.maximum(growth[seen] * path.duration[seen] / _E_FOLDINGS, steps / _STEPS).clip(4))
    for some in groups(segments, steps):
        wanted, index = int(segments[some[0]]), seen[some]
        count = min(wanted, INTERVALS)
        nodes = path.states[index, :: INTERVALS // count]
        arcs = Arcs(path.dynamics, nodes, path.duration[index], max(1, int(steps[some[0]]) // count), path.closed)
        while arcs.segments < wanted:
            arcs = arcs.split()
        yield index, arcs
