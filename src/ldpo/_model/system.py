"""Stage 1: the saddle at each parameter point, and the scales that follow from it."""

import itertools
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from .._arrays import Array, norm
from .._config.schema import SystemSettings
from .._config.values import MAX_SWEEP
from .._errors import InputError
from .._kernel.dynamics import Dynamics, Model
from .._orbit.continuation import Family
from .._potential import spline
from .._potential.resolve import resolve
from .._store.netcdf import Record
from .stationary import Stationary, energy_noise, follow, nearest

Point = tuple[float, ...]  # the values of the swept parameters, in the order of their names
Anchor = tuple[dict[str, float], Stationary]  # a stationary point, and the parameters that it belongs to


@dataclass(frozen=True, eq=False)
class Saddle:
    """A rank-1 saddle. Mode 0 is unstable and carries the instantons; the others oscillate."""

    dynamics: Dynamics
    point: Stationary
    noise: float  # rounding error of V
    scale: Array  # √m: from the user's coordinates to mass-weighted ones
    bounds: Array  # mass-weighted
    _families: dict[int, Family] = field(default_factory=dict)

    def family(self, mode: int) -> Family:
        if mode not in self._families:
            self._families[mode] = Family(self.dynamics, self.point, mode, self.bounds)
        return self._families[mode]


def check_sweep_size(count: int) -> None:
    if count > MAX_SWEEP:
        raise InputError(f"parameters, energies: {count} points are above the limit of {MAX_SWEEP}. Split the sweep.")


class Landscape:
    """A potential with all its parameter points."""

    def __init__(self, settings: SystemSettings, folder: Path, threads: int = 1) -> None:
        self.settings, self.threads = settings, threads
        self.potential = potential = resolve(settings, folder)
        self.scale = np.sqrt(potential.masses)
        self.bounds = potential.bounds * self.scale[:, None]
        axes = [potential.parameters[name] for name in potential.swept]
        check_sweep_size(math.prod(map(len, axes)))
        self.points: list[Point] = list(itertools.product(*axes))
        self._minima: dict[Point, Anchor] = {}

    @cached_property
    def model(self) -> Model:
        potential = self.potential
        table = spline.coefficients(potential.table) if potential.table else np.zeros(1)
        model = Model(potential.energy, len(potential.coordinates), table)
        if potential.python:
            values = self.values(self.points[0])
            dynamics = Dynamics(model, potential.arguments(values))
            centre = np.zeros(model.dof) if potential.guess is None else potential.guess
            for q in centre + np.random.default_rng(0).normal(0, 0.3, (4, model.dof)) * (np.abs(centre).max() or 1):
                position = dict(zip(potential.coordinates, q.tolist(), strict=True))
                potential.python.confirm(position, values, float(dynamics.energy(q * self.scale)))
        return model

    @property
    def escape_bounds(self) -> Array:
        """Mass-weighted. The user's, or else those that keep trajectories off a built-in's singularities."""
        builtin = self.potential.builtin
        if builtin and builtin.escape_bounds and not self.settings.bounds:
            return np.array(builtin.escape_bounds) * self.scale[:, None]
        return self.bounds

    def values(self, point: Point) -> dict[str, float]:
        """All parameters at a point of the sweep."""
        fixed = {name: values[0] for name, values in self.potential.parameters.items()}
        return fixed | dict(zip(self.potential.swept, point, strict=True))

    def dynamics(self, values: dict[str, float]) -> Dynamics:
        return Dynamics(self.model, self.potential.arguments(values), threads=self.threads)

    def require_guess(self) -> Array:
        potential = self.potential
        if potential.guess is not None:
            return potential.guess
        if potential.builtin:
            return np.array(potential.builtin.saddle)
        raise InputError(f"saddle: missing. Give a rough position, one value for each of {potential.coordinates}.")

    def spell(self, position: Array) -> str:
        pairs = zip(self.potential.coordinates, position / self.scale, strict=True)
        return "(" + ", ".join(f"{name}={value:.6g}" for name, value in pairs) + ")"

    def _fitting(self, guess: Array, rank: int) -> list[dict[str, float]]:
        """The sweep's points, first those at which the guess is nearest to a stationary point of this rank."""

        def misfit(point: Point) -> tuple[bool, float, Point]:
            _, slope, hessian = self.dynamics(self.values(point)).expand(guess)
            if not np.isfinite(hessian).all() or not np.isfinite(slope).all():
                return True, math.inf, point
            step = np.linalg.lstsq(hessian, slope)[0]
            return bool((np.linalg.eigvalsh(hessian) < 0).sum() != rank), float(norm(step)), point

        return [self.values(point) for point in sorted(self.points, key=misfit)[:8]]

    def _anchor(self, key: str, guess: Array, rank: int) -> Anchor:
        x, builtin = guess * self.scale, self.potential.builtin
        at_defaults = builtin and rank and self.potential.guess is None
        outcomes = []
        for values in [builtin.parameters] if builtin and at_defaults else self._fitting(x, rank):
            dynamics = self.dynamics(values)
            found = nearest(dynamics, x, rank)
            if found and not self.contains(found.position):
                outcomes.append(f"leads to {self.spell(found.position)}, outside the table or bounds")
            elif found and found.rank == rank:
                return values, found
            elif found:
                outcomes.append(f"leads to {found.kind} at {self.spell(found.position)}, V = {found.energy:.9g}")
            elif np.isfinite(dynamics.energy(x)):
                outcomes.append("leads to no stationary point with non-zero curvature")
            else:
                outcomes.append("lies where the potential is not finite")
        wanted = "a rank-1 saddle" if rank else "the reactant's minimum"
        raise InputError(f"{key}: the guess {guess.tolist()} {outcomes[0]}. Move it nearer to {wanted}.")

    @cached_property
    def saddle_anchor(self) -> Anchor:
        """The parameters at which the user's guess fits best, and the saddle there."""
        return self._anchor("saddle", self.require_guess(), rank=1)

    def anchor_minimum(self, guess: list[float] | None) -> Anchor | None:
        if guess and tuple(guess) not in self._minima:
            if len(guess) != len(self.scale):
                raise InputError(f"minimum: give one value for each of {self.potential.coordinates}.")
            self._minima[tuple(guess)] = self._anchor("minimum", np.array(guess), rank=0)
        return self._minima[tuple(guess)] if guess else None

    def contains(self, position: Array) -> bool:
        return bool(((self.bounds[:, 0] <= position) & (position <= self.bounds[:, 1])).all())

    def carry(self, anchor: Anchor, end: dict[str, float]) -> Stationary | None:
        """Follow a stationary point straight from the anchor, so that no other point of the sweep matters."""
        start, found = anchor

        def between(a: float, b: float, t: float) -> float:
            return b if t >= 1 or a == b else a * (b / a) ** t if a * b > 0 else a + t * (b - a)

        if start == end:
            return found
        moved = follow(lambda t: self.dynamics({key: between(start[key], end[key], t) for key in end}), found)
        return moved if moved and self.contains(moved.position) else None

    def saddle(self, point: Point, found: Stationary | None = None) -> Saddle | None:
        values = self.values(point)
        found = found or self.carry(self.saddle_anchor, values)
        if found is None:
            return None
        dynamics = self.dynamics(values)
        return Saddle(dynamics, found, energy_noise(dynamics, found), self.scale, self.bounds)


def run(landscape: Landscape, points: Sequence[Point]) -> Record:
    dof, record = landscape.model.dof, Record("point")
    lost = Stationary(np.full(dof, np.nan), np.nan, np.full(dof, np.nan), np.full((dof, dof), np.nan), np.nan)
    found = [landscape.carry(landscape.saddle_anchor, landscape.values(point)) or lost for point in points]
    record.attrs["swept"] = json.dumps(landscape.potential.swept)
    record.add("coordinate", "coordinate", landscape.potential.coordinates, "coordinate")
    record.add("mass", "coordinate", landscape.potential.masses, "mass")
    record.column("swept_value", np.reshape(points, (len(points), -1)), "swept parameters", "swept")
    record.column("saddle", [s.position / landscape.scale for s in found], "position of the saddle", "coordinate")
    record.column("saddle_energy", [s.energy for s in found], "potential at the saddle")
    record.column("frequency", [s.frequencies for s in found], "angular frequency; mode 0 is unstable", "mode")
    record.column("position", [s.position for s in found], "mass-weighted position of the saddle", "coordinate")
    record.column("curvature", [s.curvatures for s in found], "eigenvalue of the mass-weighted Hessian", "mode")
    record.column("direction", [s.modes for s in found], "mass-weighted normal mode", "mode coordinate")
    record.column("length", [s.length for s in found], "mass-weighted range of the harmonic approximation")
    return record


def saddles(landscape: Landscape, record: Record) -> dict[Point, Saddle | None]:
    """What `run` stored, ready to compute with."""
    result: dict[Point, Saddle | None] = {}
    for i, values in enumerate(record["swept_value"].tolist()):
        energy, length = float(record["saddle_energy"][i]), float(record["length"][i])
        found = Stationary(record["position"][i], energy, record["curvature"][i], record["direction"][i], length)
        result[tuple(values)] = landscape.saddle(tuple(values), found) if math.isfinite(energy) else None
    return result
