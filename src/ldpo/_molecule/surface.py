"""The true surface of one species: energies, gradients and Hessians from calls, with its symmetries and its noise."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .._arrays import Array
from .._errors import InputError
from .._model.status import Status, Verdict
from .._potential.calls import Call, Calls
from .geometry import free_directions, moving_atoms
from .rigid import Freedom, centre, complement, made_exact, turned

_DECIMALS = 5  # of a position in Å, so that a rerun finds its stored calls whatever the last digits
_NUDGES = (3e-4, 2e-3)  # Å by which a call that failed is moved
_PROBE = np.array([0.71, 0.53, 0.62])  # a shift in Å, and a turn in radians, that no lattice shares
_UNCHANGED = 0.01  # eV, and a fifth of the force in eV/Å: what a calculator's grid may add to a rigid motion
_NOISE_SPACING = 2e-4  # Å between the calls that measure the noise
_SHORTEST_STEP = 0.004  # Å, of a Hessian's differences
_QUICK_STEP = 2e-4  # Å, of differences to one side
_QUICK_ERROR = 0.01  # eV/Å², which those may have
_QUARTIC = 400.0  # eV/Å⁴: the fourth derivative of a stiff bond
_WRONG_HESSIAN = 0.03  # relative


class Called(NamedTuple):
    """Several calls. Their geometries may differ a little from those asked for."""

    x: Array  # (call, 3·atoms)
    energy: Array
    gradient: Array


class Scatter(NamedTuple):
    energy: float
    force: float  # of one component


@dataclass(frozen=True, eq=False)
class Species:
    index: int
    atoms: Any
    moving: Array
    held: Array  # as in `Freedom`

    @classmethod
    def of(cls, index: int, atoms: Any) -> Species:
        from scipy.linalg import block_diag

        moving = moving_atoms(atoms, "minimum" if index else "saddle")
        free = free_directions(atoms, "saddle")[moving]
        return cls(index, atoms, moving, np.asarray(block_diag(*map(complement, free))).reshape(3 * len(moving), -1))

    @property
    def guess(self) -> Array:
        return np.asarray(self.atoms.positions[self.moving].ravel())

    @cached_property
    def places(self) -> Array:
        """Of the moving coordinates among all."""
        return (3 * self.moving[:, None] + np.arange(3)).ravel()

    def whole(self, x: Array) -> Array:
        """With the fixed atoms: (..., 3·all atoms)."""
        positions = np.tile(self.atoms.positions.ravel(), (*x.shape[:-1], 1))
        positions[..., self.places] = x
        return positions

    def request(self, x: Array) -> dict[str, Any]:
        return {"species": self.index, "positions": (self.whole(x.round(_DECIMALS)) + 0.0).tolist()}


class Surface:
    def __init__(self, calls: Calls, parameters: Mapping[str, float], species: Species) -> None:
        self.calls = calls
        self.species = species
        self.used: set[tuple[Any, ...]] = set()  # the geometries of its calls, stored or new
        self._parameters = parameters

    def _call(self, geometries: Array, **request: bool) -> list[Call]:
        positions: list[dict[str, Any]] = [self.species.request(x) | request for x in geometries]
        self.used |= {(*position["positions"], *request.values()) for position in positions}
        return self.calls.at(self._parameters, positions)

    def _mended(self, call: Call, x: Array) -> Call:
        """An SCF that fails at one geometry often converges beside it."""
        allowed = complement(self.species.held)
        for k, nudge in enumerate(_NUDGES):
            if call.has_failed:
                (call,) = self._call((x + nudge * allowed @ some_direction(allowed.shape[1], k))[None])
        if call.has_failed:
            place = np.round(self.species.whole(x), 3).reshape(-1, 3)[self.species.moving[:8]].tolist()
            raise Verdict(Status.FAILED_POINT, f"The calculator fails at and near {place} Å: {call.problem}.")
        return call

    def at(self, geometries: Array) -> Called:
        made = [self._mended(call, x) for call, x in zip(self._call(geometries), geometries, strict=True)]
        values = np.array([call.values for call in made])
        x = np.array([call.position["positions"] for call in made])
        return Called(x[:, self.species.places], values[:, 0], values[:, 1:][:, self.species.places])

    def _keeps(self, x: Array, rotation: Array, start: Called) -> bool:
        """Whether this image of the guess has the guess's energy and forces."""
        (call,) = self._call(x[None])
        if call.has_failed:
            return False
        change = np.array(call.values[1:]) - turned(start.gradient[0], rotation)
        return bool(
            max(abs(call.values[0] - start.energy[0]), np.abs(change).max() / 5) < _UNCHANGED + 5 * max(self.noise)
        )

    @cached_property
    def freedom(self) -> Freedom:
        """By trial, since a calculator may have an outer field, and a lone molecule a periodic box."""
        x = self.species.guess
        count = len(x) // 3
        if self.species.atoms.constraints:
            return Freedom(np.zeros((len(x), 0)), self.species.held, False)
        start = self.at(x[None])
        shifts = np.tile(np.eye(3), count)
        if not self._keeps(x + _PROBE @ shifts, np.eye(3), start):
            shifts = shifts[[self._keeps(x + _PROBE[0] * shift, np.eye(3), start) for shift in shifts]]
        rotation = Rotation.from_rotvec(_PROBE / 2).as_matrix()
        turns = (
            len(shifts) == 3 and count > 1 and self._keeps(centre(x) + turned(x - centre(x), rotation), rotation, start)
        )
        return Freedom(shifts.T / math.sqrt(count), self.species.held, turns)

    @cached_property
    def noise(self) -> Scatter:
        """The scatter about a smooth curve, along a line so short that the surface is a cubic."""
        allowed = complement(self.species.held)
        steps = np.arange(-3, 4)
        # On the grid of the rounding, so that they lie exactly on a line.
        direction = (_NOISE_SPACING * allowed @ some_direction(allowed.shape[1], 0)).round(_DECIMALS)
        made = self._call(self.species.guess.round(_DECIMALS) + steps[:, None] * direction)
        is_sound = np.array([not call.has_failed for call in made])
        if is_sound.sum() < 4:
            problem = next(call.problem for call in made if call.has_failed)
            raise InputError(f"calculator: it fails at the geometry that you gave: {problem}. Mend either of them.")
        values = np.array([call.values for call in made if not call.has_failed])
        values = values[:, [0, *(1 + self.species.places)]]
        powers = np.vander(steps[is_sound], 3)
        misses = values - values[0] - powers @ np.linalg.lstsq(powers, values - values[0])[0]
        variances = (misses**2).sum(axis=0) / (len(values) - 3)
        return Scatter(math.sqrt(variances[0]), math.sqrt(variances[1:].mean()))

    @cached_property
    def step(self) -> float:
        """Of central differences, where their noise and their truncation balance."""
        return max(_SHORTEST_STEP, float(f"{(3 * self.noise.force / _QUARTIC) ** (1 / 3):.1g}"))

    @property
    def hessian_noise(self) -> float:
        """Of one entry."""
        return 0.0 if self.has_hessians else self.noise.force / (math.sqrt(2) * self.step)

    @property
    def hessian_error(self) -> float:
        """With that of the differences."""
        return 0.0 if self.has_hessians else math.hypot(self.hessian_noise, _QUARTIC * self.step**2 / 12)

    def _analytic(self, x: Array) -> Array | None:
        (call,) = self._call(x[None], hessian=True)
        size = 3 * len(self.species.atoms)
        if call.has_failed or len(call.values) != 1 + size**2:
            return None
        return np.reshape(call.values[1:], (size, size))[np.ix_(self.species.places, self.species.places)]

    @cached_property
    def has_hessians(self) -> bool:
        """One of its own is held against its forces, since programs differ in units and order."""
        x = self.species.guess
        if (hessian := self._analytic(x)) is None:
            return False
        allowed = complement(self.species.held)
        pair = self.at(x + np.outer([1, -1], self.step * allowed @ some_direction(allowed.shape[1], 1)))
        change = pair.gradient[0] - pair.gradient[1]
        miss = np.linalg.norm(hessian @ (pair.x[0] - pair.x[1]) - change)
        if miss > _WRONG_HESSIAN * np.linalg.norm(change) + 4 * self.noise.force * math.sqrt(len(x)):
            raise InputError("calculator: its Hessian does not match its forces. Give it in eV/Å², or remove it.")
        return True

    def _by_differences(self, x: Array, shapes: Array, step: float, is_central: bool) -> tuple[Array, float]:
        """The Hessian, and its error as its lack of symmetry shows it.

        A rigid motion needs no call: a rotation turns the gradient with it.
        """
        freedom = self.freedom
        here = self.at(x[None])
        both = self.at(x + step * np.vstack([shapes.T, -shapes.T] if is_central else [shapes.T]))
        ahead = Called(*(values[: shapes.shape[1]] for values in both))
        behind = Called(*(values[shapes.shape[1] :] for values in both)) if is_central else here
        axes = freedom.axes(x)
        turns = freedom.rotated(x - centre(x), axes)
        turned_gradients = freedom.rotated(here.gradient[0], axes)
        allowed = complement(freedom.constant)
        directions = np.vstack([ahead.x - behind.x, turns.T]) @ allowed
        images = np.vstack([ahead.gradient - behind.gradient, turned_gradients.T]) @ allowed
        within = np.linalg.solve(directions, images)
        hessian = allowed @ (within + within.T) / 2 @ allowed.T
        error = float((within - within.T).std()) / math.sqrt(2)
        return (made_exact(hessian, turns, turned_gradients) if len(axes) else hessian), error

    def hessian(self, x: Array) -> Array:
        """Cartesian."""
        if self.has_hessians and (analytic := self._analytic(x)) is not None:
            allowed = complement(self.freedom.constant)
            return np.asarray(allowed @ allowed.T @ (analytic + analytic.T) / 2 @ allowed @ allowed.T)
        shapes = self.freedom.internal(x)
        return self._by_differences(x, shapes, self.step, True)[0] if shapes.size else np.zeros((len(x), len(x)))

    @property
    def _is_quiet(self) -> bool:
        return not self.has_hessians and self.noise.force < _QUICK_ERROR * _QUICK_STEP / 2

    @property
    def quick_noise(self) -> float:
        return _QUICK_ERROR / 5 if self._is_quiet else self.hessian_noise

    def quick_hessian(self, x: Array) -> Array:
        """With half the calls, where the forces are so exact that a short step to one side will do."""
        shapes = self.freedom.internal(x)
        if self._is_quiet and shapes.shape[1] > 3:
            hessian, error = self._by_differences(x, shapes, _QUICK_STEP, False)
            if error < _QUICK_ERROR:
                return hessian
        return self.hessian(x)


def some_direction(size: int, seed: int) -> Array:
    """One that has no symmetry."""
    direction = np.random.default_rng(seed).normal(size=size)
    return np.asarray(direction / np.linalg.norm(direction))
