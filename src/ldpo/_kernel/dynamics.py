"""The kernels as functions on NumPy arrays. Every trajectory's result depends on its own input alone."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array
from .._potential.graph import Expr, ordered
from .cache import compiled
from .schemes import SCHEMES
from .target import has_avx512

_CHUNK = 2048  # trajectories per call: bounds the scratch memory, and balances threads
_LARGE_GRAPH = 300
_FASTEST = 1e100  # beyond it, the next step could overflow


@dataclass(frozen=True, eq=False)
class Kernel:
    """A potential's graph in mass-weighted coordinates, with the numbers that it may look up."""

    energy: Expr
    dof: int
    lookup: Array = field(default_factory=lambda: np.zeros(1))
    _loops: dict[tuple[str | bool, ...], Callable[..., None]] = field(default_factory=dict)

    @cached_property
    def _is_large(self) -> bool:
        return len(ordered([self.energy])) > _LARGE_GRAPH or self.lookup.size > 1

    def width(self, name: str) -> int:
        """Lanes per block. Several registers hide the latency of a short formula's dependency chain."""
        registers = 1 if self._is_large else {"arc_length": 4, "free_flight": 4, "flow": 2, "evaluate": 1}[name]
        return registers * (8 if has_avx512() else 4)

    def prepare(self) -> None:
        """Compile what a search needs."""
        self.loop("evaluate")
        self.loop("flow")
        self.loop("arc_length", False)

    def loop(self, name: str, *flags: bool) -> Callable[..., None]:
        if (name, *flags) not in self._loops:
            self._loops[name, *flags] = compiled(name, self.energy, self.dof, self.width(name), flags)
        return self._loops[name, *flags]


@dataclass(frozen=True)
class Escape:
    """When a trajectory has escaped; its remaining time is then charged at its exit speed.

    `slabs[..., k, :]` is a normal followed by the bounds within which the position's component along
    it must stay. All fields broadcast against the trajectories.
    """

    slabs: Array | None = None
    speed_limit: Array | float = _FASTEST
    least_charge: Array | float = 0.0
    halvings: int = 12  # bisections of the step that exits


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Motion of a unit mass on `sign` times the potential, at fixed parameters."""

    kernel: Kernel
    parameters: Array
    sign: int = 1
    threads: int = 1

    @property
    def dof(self) -> int:
        return self.kernel.dof

    def on(self, sign: int) -> Dynamics:
        return replace(self, sign=sign)

    def _run(
        self, name: str, matrix: Array, scheme: Array = SCHEMES[6], options: Sequence[int] = (), *flags: bool
    ) -> None:
        integers = np.array([self.sign, (len(scheme) - 1) // 2, *options], dtype=np.int64)
        shared = (self.parameters, self.kernel.lookup, scheme, integers)
        self.kernel.loop(name, *flags)(matrix.ctypes.data, matrix.shape[1], *(array.ctypes.data for array in shared))

    def _matrix(self, name: str, rows: int, count: int) -> Array:
        width = self.kernel.width(name)
        return np.zeros((rows, -(-count // width) * width))

    def evaluate(self, q: Array, direction: Array | None = None) -> tuple[Array, Array, Array]:
        """V, its gradient, and its Hessian times `direction`. They ignore `sign`."""
        dof, count = self.dof, q.size // self.dof
        matrix = self._matrix("evaluate", 2 * dof + 1, count)
        matrix[:dof, :count] = q.reshape(count, dof).T
        if direction is not None:
            matrix[dof:-1, :count] = direction.reshape(count, dof).T
        self._run("evaluate", matrix)
        result = matrix[:, :count].T.reshape(*q.shape[:-1], 2 * dof + 1)
        return result[..., -1], result[..., :dof], result[..., dof:-1]

    def energy(self, q: Array) -> Array:
        return self.evaluate(q)[0]

    def acceleration(self, q: Array) -> Array:
        return -self.sign * self.evaluate(q)[1]

    def expand(self, q: Array) -> tuple[Array, Array, Array]:
        """V, its gradient and its Hessian."""
        copies = np.repeat(q[..., None, :], self.dof, axis=-2)
        value, slope, curvature = self.evaluate(copies, np.eye(self.dof) + np.zeros(copies.shape))
        return value[..., 0], slope[..., 0, :], curvature

    def _flow(self, states: Array, tangents: Array | None, step: Array, steps: int, records: int) -> Array:
        size, count = 2 * self.dof, step.size
        matrix = self._matrix("flow", (2 + records) * size + 1, count)
        matrix[:size, :count] = states.reshape(count, size).T
        if tangents is not None:
            matrix[size : 2 * size, :count] = tangents.reshape(count, size).T
        matrix[2 * size, :count] = step.ravel()
        self._run("flow", matrix, SCHEMES[6], (steps, records))
        return matrix[:, :count].T

    def trajectories(self, states: Array, step: Array | float, records: int, steps: int = 1) -> Array:
        """States (..., 2·dof) after every `steps` sixth-order steps: (..., records, 2·dof)."""
        shape, size = states.shape[:-1], 2 * self.dof
        result = self._flow(states, None, np.broadcast_to(step, shape), steps, records)
        return result[:, 2 * size + 1 :].reshape(*shape, records, size)

    def advance(self, states: Array, step: Array | float, steps: int = 1) -> Array:
        return self.trajectories(states, step, 1, steps)[..., 0, :]

    def linearise(self, states: Array, step: Array | float, steps: int) -> tuple[Array, Array]:
        """The end states, and their Jacobians with respect to the starts."""
        size = 2 * self.dof
        copies = np.repeat(states[..., None, :], size, axis=-2)
        zeros = np.zeros(copies.shape)
        tangents, step = zeros + np.eye(size), zeros[..., 0] + np.asarray(step)[..., None]
        result = self._flow(copies, tangents, step, steps, 1).reshape(*copies.shape[:-1], 3 * size + 1)
        return result[..., 0, -size:], np.ascontiguousarray(result[..., size : 2 * size].mT)

    def descriptor(
        self,
        q: Array,
        v: Array | float,
        tau: Array | float,
        step: Array | float,
        escape: Escape,
        order: int = 6,
        metric: Array | float = 1.0,
        advance: Callable[[int], object] = lambda count: None,
    ) -> Array:
        """Forward arc length from q (..., dof), in equal steps of at most `step`.

        The other arrays broadcast against q. `advance` is told how many trajectories have finished.
        """
        shape, dof = q.shape[:-1], self.dof
        steps, weighted = step_count(tau, step), bool(np.not_equal(metric, 1).any())
        slabs = np.zeros((0, dof + 2)) if escape.slabs is None else escape.slabs
        scalars = [tau / steps, steps, escape.speed_limit, escape.least_charge]
        # Each has a last axis of its own, and is broadcast only as it is copied into the kernel's matrix.
        vectors = [q, *(part if isinstance(part, np.ndarray) else np.full(dof, part) for part in (v, metric))]
        columns = [*vectors, *(np.asarray(part)[..., None] for part in scalars)]
        columns += [slabs[..., k, :] for k in range(slabs.shape[-2])]
        free = not slabs.size and np.ndim(steps) == 0 and np.all(np.equal(escape.speed_limit, _FASTEST))
        result = np.empty(shape)
        stride = max(1, _CHUNK // max(1, math.prod(shape[1:])))

        def integrate(name: str, some: tuple[int, ...], inputs: list[Array], *arguments: Any) -> Array:
            count, row = math.prod(some), 0
            matrix = self._matrix(name, sum(column.shape[-1] for column in inputs), count)
            view = matrix[:, :count].reshape(len(matrix), *some).transpose(*range(1, len(some) + 1), 0)
            for column in inputs:
                view[..., row : (row := row + column.shape[-1])] = column
            self._run(name, matrix, *arguments)
            return view[..., 0]

        def run(start: int) -> None:
            some = slice(start, start + stride)
            part = result[some]
            inputs = [own[some] if own.ndim == q.ndim and len(own) > 1 else own for own in columns]
            careful = (SCHEMES[order], (slabs.shape[-2], escape.halvings), weighted)
            if free:
                scheme = np.append(SCHEMES[order] * np.resize([self.sign, 1], len(SCHEMES[order])), 1) * scalars[0]
                part[...] = integrate(
                    "free_flight", part.shape, inputs[:3], scheme, (int(steps),), weighted, order == 2
                )
                if (lost := ~(np.abs(part) < _FASTEST * scalars[0])).any():
                    again = [np.broadcast_to(column, (*part.shape, column.shape[-1]))[lost] for column in inputs]
                    part[lost] = integrate("arc_length", (len(again[0]),), again, *careful)
            else:
                part[...] = integrate("arc_length", part.shape, inputs, *careful)
            advance(part.size)

        starts = range(0, len(result), stride)
        if self.threads > 1 and len(starts) > 1:
            with ThreadPoolExecutor(self.threads) as pool:
                list(pool.map(run, starts))
        else:
            for start in starts:
                run(start)
        return result


def box_slabs(bounds: Array) -> Array:
    """Bounds (dof, 2) as slabs, without the coordinates that have none."""
    return np.hstack([np.eye(len(bounds)), bounds])[np.isfinite(bounds).any(axis=1)]


def step_count(tau: Array | float, step: Array | float) -> Array:
    """The fewest steps that span tau, forgiving the rounding in tau/step."""
    return np.maximum(np.ceil(np.divide(tau, step) * (1 - 1e-12)), 1.0)
