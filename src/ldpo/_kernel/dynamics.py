"""The kernels as functions on NumPy arrays. Every trajectory's result depends on its own input alone.

A state is a position followed by a velocity, both mass-weighted. V is the energy at rest.
"""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Array, dot
from .equations import Integrand
from .kernel import Kernel
from .schemes import SCHEMES

_CHUNK = 2048  # trajectories per call: bounds the scratch memory, and balances threads
_FASTEST = 1e100  # beyond it, the next step could overflow
_PICTURE_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Escape:
    """When a trajectory has escaped; its remaining time is then charged at the integrand's last value.

    `slabs[..., k, :]` is a normal followed by the bounds within which the position's component along
    it must stay. All fields broadcast against the trajectories.
    """

    slabs: Array | None = None
    speed_limit: Array | float = _FASTEST
    least_charge: Array | float = 0.0
    halvings: int = 12  # bisections of the step that exits
    charged: bool = True  # otherwise the sum stops


@dataclass(frozen=True)
class Sum:
    """What is integrated along a trajectory, and how."""

    integrand: Integrand = "arc_length"
    metric: Array | float = 1.0  # one over each coordinate's squared scale
    order: int | None = 6  # of Verlet's composition. None asks for the other stepper, whatever the kinetic energy.
    exact: bool = False  # whether that stepper shortens its steps for the integrand's sake, as at a kink


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Motion on `sign` times V, at fixed parameters."""

    kernel: Kernel
    parameters: Array
    sign: int = 1
    threads: int = 1
    reversible: bool = True  # whether flipping the velocity retraces a trajectory
    tolerance: float = 1e-13  # of one step of the Runge–Kutta stepper

    @property
    def dof(self) -> int:
        return self.kernel.equations.dof

    @property
    def is_separable(self) -> bool:
        """Whether the kinetic energy is v²/2."""
        return self.kernel.equations.inertia is None

    def on(self, sign: int) -> Dynamics:
        return replace(self, sign=sign)

    def rough(self) -> Dynamics:
        """Good enough for a grid or a picture."""
        return replace(self, tolerance=_PICTURE_TOLERANCE)

    def _run(self, name: str, matrix: Array, scheme: Array, options: Sequence[int] = (), *variant: object) -> None:
        integers = np.array([self.sign, (len(scheme) - 1) // 2, *options], dtype=np.int64)
        shared = map(_address, (self.parameters, self.kernel.lookup, scheme, integers))
        self.kernel.loop(name, *variant)(_address(matrix), matrix.shape[1], *shared)

    def _matrix(self, name: str, rows: int, count: int) -> Array:
        width = self.kernel.width(name)
        return np.zeros((rows, -(-count // width) * width))

    def _pointwise(self, name: str, rows: int, q: Array, second: Array | None) -> Array:
        dof, count = self.dof, q.size // self.dof
        matrix = self._matrix(name, rows, count)
        matrix[:dof, :count] = q.reshape(count, dof).T
        if second is not None:
            matrix[dof : 2 * dof, :count] = second.reshape(count, dof).T
        self._run(name, matrix, SCHEMES[2])
        return matrix[:, :count].T.reshape(*q.shape[:-1], rows)

    def evaluate(self, q: Array, direction: Array | None = None) -> tuple[Array, Array, Array]:
        """V, its gradient, and its Hessian times `direction`. They ignore `sign`."""
        result = self._pointwise("verlet.evaluate", 2 * self.dof + 1, q, direction)
        return result[..., -1], result[..., : self.dof], result[..., self.dof : -1]

    def energy(self, q: Array) -> Array:
        return self.evaluate(q)[0]

    def _with_axes(self, q: Array) -> tuple[Array, Array]:
        size = q.shape[-1]
        axes = np.zeros((*q.shape[:-1], size * size))
        axes[..., :: size + 1] = 1
        return q[..., None, :].repeat(size, axis=-2), axes.reshape(*q.shape, size)

    def expand(self, q: Array) -> tuple[Array, Array, Array]:
        """V, its gradient and its Hessian."""
        value, slope, curvature = self.evaluate(*self._with_axes(q))
        return value[..., 0], slope[..., 0, :], curvature

    def _motion(self, q: Array, v: Array) -> list[Array]:
        return np.split(self._pointwise("runge_kutta.motion", 4 * self.dof, q, v), 4, axis=-1)

    def acceleration(self, q: Array, v: Array) -> Array:
        return -self.sign * self.evaluate(q)[1] if self.is_separable else self._motion(q, v)[0]

    def mass_times(self, q: Array, v: Array) -> Array:
        return v if self.is_separable else self._motion(q, v)[1]

    def mass(self, q: Array) -> Array:
        """The matrix M of the kinetic energy ½ vᵀMv."""
        return self.mass_times(*self._with_axes(q))

    def kinetic(self, q: Array, v: Array) -> Array:
        return dot(self.mass_times(q, v), v) / 2

    def momentum(self, q: Array, v: Array) -> Array:
        return v if self.is_separable else np.add(*self._motion(q, v)[1:3])

    def hamiltonian(self, states: Array) -> tuple[Array, Array]:
        """V + sign·½ vᵀMv, which the motion conserves, and its gradient with respect to the state."""
        q, v = states[..., : self.dof], states[..., self.dof :]
        value, slope, _ = self.evaluate(q)
        _, push, _, rise = (0, v, 0, 0) if self.is_separable else self._motion(q, v)
        return value + self.sign * dot(np.asarray(push), v) / 2, np.concatenate(
            [slope + self.sign * rise, self.sign * np.asarray(push)], axis=-1
        )

    def _flow(self, states: Array, tangents: Array | None, step: Array, steps: int, records: int) -> Array:
        size, count, name = 2 * self.dof, step.size, f"{self.kernel.stepper}.flow"
        matrix = self._matrix(name, (2 + records) * size + 1, count)
        matrix[:size, :count] = states.reshape(count, size).T
        if tangents is not None:
            matrix[size : 2 * size, :count] = tangents.reshape(count, size).T
        matrix[2 * size, :count] = step.ravel()
        self._run(name, matrix, SCHEMES[6] if self.is_separable else np.array([self.tolerance]), (steps, records))
        return matrix[:, :count].T

    def trajectories(self, states: Array, step: Array | float, records: int, steps: int = 1) -> Array:
        """States (..., 2·dof) after every `steps` steps: (..., records, 2·dof). The step may be negative."""
        shape, size = states.shape[:-1], 2 * self.dof
        result = self._flow(states, None, np.broadcast_to(step, shape), steps, records)
        return result[:, 2 * size + 1 :].reshape(*shape, records, size)

    def advance(self, states: Array, step: Array | float, steps: int = 1) -> Array:
        return self.trajectories(states, step, 1, steps)[..., 0, :]

    def linearise(self, states: Array, step: Array | float, steps: int) -> tuple[Array, Array]:
        """The end states, and their Jacobians with respect to the starts."""
        size, (copies, tangents) = 2 * self.dof, self._with_axes(states)
        step = np.zeros(copies.shape[:-1]) + np.asarray(step)[..., None]
        result = self._flow(copies, tangents, step, steps, 1).reshape(*copies.shape[:-1], 3 * size + 1)
        return result[..., 0, -size:], np.ascontiguousarray(result[..., size : 2 * size].mT)

    def descriptor(
        self,
        q: Array,
        v: Array | float,
        tau: Array | float,
        step: Array | float,
        escape: Escape,
        backward: bool = False,
        how: Sum = Sum(),  # noqa: B008
        advance: Callable[[int], object] = lambda count: None,
        remaining: Array | None = None,
    ) -> Array:
        """The integral from q (..., dof) over [0, τ] or [-τ, 0], in equal steps of at most `step`.

        The other arrays broadcast against q. `advance` is told how many trajectories have finished.
        `remaining` is filled with the time that each has left when it escapes.
        """
        shape, dof, steps = q.shape[:-1], self.dof, step_count(tau, step)
        by_verlet, weighted = self.is_separable and how.order is not None, bool(np.not_equal(how.metric, 1).any())
        slabs = np.zeros((0, dof + 2)) if escape.slabs is None else escape.slabs
        length, counts = tau / steps, (slabs.shape[-2], escape.halvings)
        if backward:  # Verlet's loops need a positive step, and its systems are reversible
            v, length = (-v, length) if by_verlet else (v, -length)
        # Each has a last axis of its own, and is broadcast only as it is copied into the kernel's matrix.
        columns = [q, *(part if isinstance(part, np.ndarray) else np.full(dof, part) for part in (v, how.metric))]
        columns += [np.asarray(part)[..., None] for part in (length, steps, escape.speed_limit, escape.least_charge)]
        columns += [slabs[..., k, :] for k in range(slabs.shape[-2])]
        if by_verlet:
            scheme, name = SCHEMES[how.order or 6], "verlet.integral"
            careful: tuple[Any, ...] = (scheme, (*counts, escape.charged), how.integrand, weighted)
        else:
            scheme, name = np.array([self.tolerance, how.exact, escape.charged]), "runge_kutta.integral"
            careful = (scheme, counts, how.integrand)
        free = by_verlet and how.integrand == "arc_length" and remaining is None and not slabs.size
        free = free and np.ndim(steps) == 0 and bool(np.all(np.equal(escape.speed_limit, _FASTEST)))
        result, stride = np.empty(shape), max(1, _CHUNK // max(1, math.prod(shape[1:])))

        def run(start: int) -> None:
            some = slice(start, start + stride)
            part = result[some]
            inputs = [own[some] if own.ndim == q.ndim and len(own) > 1 else own for own in columns]
            if free:
                scaled = np.append(scheme * np.resize([self.sign, 1], len(scheme)), 1) * length
                flight = (scaled, (int(steps),), weighted, how.order == 2)
                part[...] = self._integrate("verlet.free_flight", part.shape, inputs[:3], *flight)[..., 0]
                if (lost := ~(np.abs(part) < _FASTEST * length)).any():
                    again = [np.broadcast_to(own, (*part.shape, own.shape[-1]))[lost] for own in inputs]
                    part[lost] = self._integrate(name, (len(again[0]),), again, *careful)[..., 0]
            else:
                rows = self._integrate(name, part.shape, inputs, *careful)
                part[...] = rows[..., 0]
                if remaining is not None:
                    remaining[some] = rows[..., 1]
            advance(part.size)

        starts = range(0, len(result), stride)
        if self.threads > 1 and len(starts) > 1:
            with ThreadPoolExecutor(self.threads) as pool:
                list(pool.map(run, starts))
        else:
            for start in starts:
                run(start)
        return result

    def _integrate(self, name: str, shape: tuple[int, ...], inputs: list[Array], *arguments: Any) -> Array:
        """The loop's matrix afterwards, with its rows as the last axis."""
        count, row = math.prod(shape), 0
        matrix = self._matrix(name, sum(column.shape[-1] for column in inputs), count)
        view = matrix[:, :count].reshape(len(matrix), *shape).transpose(*range(1, len(shape) + 1), 0)
        for column in inputs:
            view[..., row : (row := row + column.shape[-1])] = column
        self._run(name, matrix, *arguments)
        return view


def _address(array: Array) -> int:
    try:  # several times quicker, which tells in the thousands of small calls of a continuation
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    except (TypeError, ValueError):  # it is read-only or empty
        return array.ctypes.data


def box_slabs(bounds: Array) -> Array:
    """Bounds (dof, 2) as slabs, without the coordinates that have none."""
    return np.hstack([np.eye(len(bounds)), bounds])[np.isfinite(bounds).any(axis=1)]


def step_count(tau: Array | float, step: Array | float) -> Array:
    """The fewest steps that span tau, forgiving the rounding in tau/step."""
    return np.maximum(np.ceil(np.divide(tau, step) * (1 - 1e-12)), 1.0)
