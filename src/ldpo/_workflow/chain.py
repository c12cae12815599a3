"""Run the per-energy stages over parameter points, and label their rows."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from .._arrays import Array, groups
from .._config.schema import Grid, Simplex, Tolerances
from .._model.model import Model, Point
from .._model.saddle import Saddle
from .._orbit import check, family
from .._search import grid, simplex, trace, valley
from .._store.record import Record, concatenate

Saddles = Mapping[Point, Saddle | None]


def at_point(record: Record, point: Point) -> Record:
    record.column("swept_value", np.tile(np.array(point, float), (len(record), 1)), "swept parameters", "swept")
    return record


def each_point(saddles: Saddles, inputs: Sequence[Record], stage: Callable[..., Record], *settings: object) -> Record:
    """Continue a chain: call `stage(saddle, *rows, *settings)` with each point's rows of the inputs."""
    parts, values = [], inputs[0]["swept_value"]
    for index in groups(np.zeros(len(values)), *values.T):
        point = tuple(values[index[0]].tolist())
        rows = [record if len(index) == len(record) else record.take(index) for record in inputs]
        parts.append(at_point(stage(saddles[point], *rows, *settings), point))
    return concatenate(parts)


def each_item(
    saddles: Saddles,
    items: Sequence[tuple[Point, float]],
    stage: Callable[[Point, Saddle | None, Array], Record],
) -> Record:
    """Start a chain: give the stage each point's energies or temperatures."""
    values: dict[Point, list[float]] = {}
    for point, value in items:
        values.setdefault(point, []).append(value)
    return concatenate([at_point(stage(point, saddles[point], np.array(own)), point) for point, own in values.items()])


def windows(model: Model, saddle: Saddle | None, energies: Array) -> Record:
    return trace.run(saddle, energies, model.settings.relative_energies, len(model.scale))


def orbits(model: Model, saddle: Saddle | None, energies: Array) -> Record:
    """All stages in memory, without the section unless the search needs it."""
    settings = model.settings
    grids = grid.run(saddle, windows(model, saddle, energies), settings.grid, settings.simplex.space == "shell")
    search = simplex.run(saddle, valley.run(grids), settings.simplex)
    checked = check.run(saddle, search, settings.tolerances)
    return family.run(saddle, checked, search, settings.tolerances) if settings.continuation else checked


def select(record: Record, wanted: Sequence[tuple[Point, float]]) -> Record:
    """The rows of these points and energies (or temperatures), in that order."""
    values = record["temperature" if "temperature" in record else "energy"].tolist()
    found: dict[tuple[Point, float], list[int]] = {}
    for row, (point, value) in enumerate(zip(record["swept_value"].tolist(), values, strict=True)):
        found.setdefault((tuple(point), value), []).append(row)
    return record.take(np.array([row for key in wanted for row in found.get(key, [])], int))


def no_orbits() -> Record:
    """A table with all the columns and no row, for a config that asks for no orbit."""
    candidates = valley.run(grid.run(None, trace.run(None, np.zeros(0), False, 1), Grid(), section=False))
    return at_point(check.run(None, simplex.run(None, candidates, Simplex()), Tolerances()), ())
