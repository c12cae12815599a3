"""Run the per-energy stages over parameter points, and label their rows."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from .._arrays import Array, groups
from .._netcdf import Record, concatenate
from . import check, grid, simplex, valley
from .system import Landscape, Point, Saddle

Saddles = Mapping[Point, Saddle | None]


def at_point(record: Record, point: Point) -> Record:
    record.column("swept_value", np.tile(np.array(point, float), (len(record), 1)), "swept parameters", "swept")
    return record


def each_point(saddles: Saddles, record: Record, stage: Callable[[Saddle | None, Record], Record]) -> Record:
    parts = []
    for index in groups(np.zeros(len(record)), *record["swept_value"].T):
        point = tuple(record["swept_value"][index[0]].tolist())
        parts.append(at_point(stage(saddles[point], record if len(index) == len(record) else record.take(index)), point))
    return concatenate(parts)


def grids(landscape: Landscape, saddle: Saddle | None, energies: Array, section: bool = True) -> Record:
    settings = landscape.settings
    windows = grid.windows(saddle, energies, settings.relative_energies, len(landscape.scale))
    return grid.run(saddle, windows, settings.grid, section)


def orbits(landscape: Landscape, saddle: Saddle | None, energies: Array) -> Record:
    """All stages in memory, without the section unless the search needs it."""
    settings = landscape.settings
    candidates = valley.run(grids(landscape, saddle, energies, section=settings.simplex.space == "shell"))
    return check.run(saddle, simplex.run(saddle, candidates, settings.simplex), settings.tolerances)


def select(record: Record, wanted: Sequence[tuple[Point, float]]) -> Record:
    """The rows of these points and energies, in that order."""
    found: dict[tuple[Point, float], list[int]] = {}
    for row, (point, energy) in enumerate(zip(record["swept_value"].tolist(), record["energy"].tolist(), strict=True)):
        found.setdefault((tuple(point), energy), []).append(row)
    return record.take(np.array([row for key in wanted for row in found.get(key, [])], int))
