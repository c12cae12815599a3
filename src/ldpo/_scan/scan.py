"""A scan: energies on a rectangular grid in one to three coordinates, from whatever file holds them."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from .._arrays import Array
from .._errors import InputError

MAX_DOF = 3
MIN_POINTS, MAX_POINTS = 6, 1024
MAX_NODES_IN_SPACE = 66**3  # a cell's polynomial has 216 coefficients
_LEAST_FILLED = 0.25  # of the grid: fewer points are scattered ones


@dataclass(frozen=True)
class Request:
    """What the config says of the file."""

    path: Path
    coordinates: Sequence[str] | None = None
    variable: str | None = None  # the energy's name, where the file holds more than one quantity
    dof: int | None = None

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.path}: {problem}")

    def columns(self, names: Sequence[str], otherwise: list[int]) -> list[int]:
        """Where the coordinates are among the file's names: by name if they match, or else in order."""
        wanted = list(self.coordinates or [])
        folded, lower = [name.casefold() for name in names], [name.casefold() for name in wanted]
        if wanted and set(wanted) <= set(names):
            return [list(names).index(name) for name in wanted]
        if wanted and set(lower) <= set(folded):
            return [folded.index(name) for name in lower]
        if any(name in folded and [folded.index(name)] != otherwise[i : i + 1] for i, name in enumerate(lower)):
            raise InputError(f"coordinates: {wanted} match {self.path}'s {list(names)} in part. Use its names.")
        return otherwise


@dataclass(frozen=True)
class Points:
    """What a reader finds."""

    names: Sequence[str]
    rows: Array  # (point, dof + 1): the position, and the energy or NaN
    periods: Mapping[int, float] = field(default_factory=dict)  # by axis, where the file states them


@dataclass(frozen=True, eq=False)
class Scan:
    coordinates: list[str]
    axes: list[Array]  # a periodic one does not repeat its first value
    energy: Array  # NaN at failed points
    periods: list[float | None]

    def spell(self, position: Sequence[float]) -> str:
        pairs = zip(self.coordinates, position, strict=True)
        return "(" + ", ".join(f"{name}={value:.10g}" for name, value in pairs) + ")"

    def node(self, index: Sequence[int]) -> list[float]:
        return [float(axis[i]) for axis, i in zip(self.axes, index, strict=True)]

    def spell_nodes(self, chosen: Array, most: int = 5) -> str:
        places = np.argwhere(chosen)
        return ", ".join(self.spell(self.node(index)) for index in places[:most]) + ", ..." * (len(places) > most)

    @property
    def bounds(self) -> Array:
        pairs = zip(self.axes, self.periods, strict=True)
        return np.array([(-math.inf, math.inf) if period else axis[[0, -1]] for axis, period in pairs])


def on_grid(axes: Sequence[Array], energy: Array) -> Array:
    """As the rows of `Points`."""
    return np.stack([*np.meshgrid(*axes, indexing="ij"), energy], axis=-1).reshape(-1, len(axes) + 1)


def _axis(values: Array, jitter: float) -> tuple[Array, Array]:
    """The distinct values, and the index of each row's. Those that differ by rounding or jitter count as one."""
    distinct, inverse = np.unique(values, return_inverse=True)
    gaps = np.diff(distinct, prepend=-np.inf)
    starts = gaps > max(1e-7 * np.ptp(distinct), jitter * gaps[1:].max(initial=0))
    index = (np.cumsum(starts) - 1)[inverse]
    first = distinct[starts]
    return first + np.bincount(index, values - first[index]) / np.bincount(index), index


def _close_seam(request: Request, name: str, axis: Array, period: float) -> tuple[Array, Array]:
    """The axis within one period, and the new index of each old value. Both ends of a scan often are one point."""
    slack = 1e-3 * np.diff(axis).min()
    wrapped = axis[0] + (axis - axis[0] + slack) % period - slack
    places, index = _axis(np.where(np.abs(wrapped - axis[0]) <= slack, axis[0], wrapped), 1e-3)
    if places[0] + period - places[-1] > 2.5 * np.diff(places).max(initial=0):
        raise InputError(
            f"periodic.{name}: {request.path} covers only {axis[0]:.6g} to {axis[-1]:.6g} of the period {period:.6g}. "
            "Check the unit of the period, scan all of it, or remove the key."
        )
    return places, index


def assemble(request: Request, points: Points, periodic: Mapping[str, float]) -> Scan:
    rows, dof = points.rows, points.rows.shape[1] - 1
    own = [name.replace(".", "_") for name in points.names]
    usable = all(name.isidentifier() for name in own) and len(set(own)) == dof
    names = list(request.coordinates or (own if usable else "xyz"[:dof]))
    if len(names) != dof or dof > MAX_DOF:
        raise request.error(f"it has {dof} coordinates, and the config {names}. A table may have up to {MAX_DOF}.")
    if not np.isfinite(rows[:, :-1]).all():
        raise request.error("a coordinate is NaN or infinite. Delete that point.")
    for jitter in (0, 0.01):  # an optimiser holds its constraints only roughly
        axes, indices = map(list, zip(*(_axis(column, jitter) for column in rows[:, :-1].T), strict=True))
        if len(rows) > 0.5 * (size := math.prod(map(len, axes))):
            break
    too_large = max(map(len, axes)) > MAX_POINTS or (dof == 3 and size > MAX_NODES_IN_SPACE)
    if too_large or min(map(len, axes)) < MIN_POINTS or len(rows) < _LEAST_FILLED * size:
        raise request.error(
            f"its {len(rows)} points span {' x '.join(str(len(axis)) for axis in axes)} values. Give a "
            f"rectangular grid with {MIN_POINTS} to {MAX_POINTS} values on each axis, and in space at most 66³ points."
        )
    counts = np.zeros([len(axis) for axis in axes], int)
    np.add.at(counts, tuple(indices), 1)
    periods = [periodic.get(name, points.periods.get(k)) for k, name in enumerate(names)]
    if (counts > 1).any():
        places = Scan(names, axes, counts, periods).spell_nodes(counts > 1)
        raise request.error(f"duplicate points ({(counts > 1).sum()}) at {places}. Give each point one energy.")
    for k, period in enumerate(periods):
        if period:
            axes[k], index = _close_seam(request, names[k], axes[k], period)
            indices[k] = index[indices[k]]
    sound, (total, counts) = np.isfinite(rows[:, -1]), np.zeros((2, *map(len, axes)))
    np.add.at(total, tuple(index[sound] for index in indices), rows[sound, -1])
    np.add.at(counts, tuple(index[sound] for index in indices), 1)
    if (counts > 0).mean() < _LEAST_FILLED / 2 or min(counts.shape) < MIN_POINTS:
        raise request.error(f"only {sound.sum()} of its points have an energy. Name the right column, or add points.")
    return Scan(names, axes, np.where(counts > 0, total / counts.clip(1), np.nan), periods)
