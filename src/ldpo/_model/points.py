"""Rows that belong to the parameter points of a sweep."""

from collections.abc import Iterable, Sequence

import numpy as np

from .._store.record import Record, concatenate
from .._store.tables import SUBJECTS

Point = tuple[float, ...]  # the values of the swept parameters, in the order of their names
Item = tuple[Point, float]  # a point, and an energy, a temperature or a seed


def median_point(axes: Iterable[Sequence[float]]) -> Point:
    """The parameters of the figures that show a single landscape."""
    return tuple(sorted(values)[(len(values) - 1) // 2] for values in axes)


def at_point(record: Record, point: Point) -> Record:
    record.column("swept_value", np.tile(np.array(point, float), (len(record), 1)), "swept parameters", "swept")
    return record


def by_point(records: Sequence[Record]) -> Record:
    """The rows of one record per point, in the order of the points, with all their notes."""
    record, notes = (
        concatenate(records),
        [line for part in records for line in part.attrs.get("notes", "").splitlines()],
    )
    record = record.take(np.lexsort([np.arange(len(record)), *record["swept_value"].T[::-1]]))
    record.attrs["notes"] = "\n".join(sorted(set(notes)))
    return record


def select(record: Record, wanted: Sequence[Item]) -> Record:
    """The rows of these items, in that order."""
    values = record[next(name for name in SUBJECTS if name in record)].tolist()
    found: dict[Item, list[int]] = {}
    for row, (point, value) in enumerate(zip(record["swept_value"].tolist(), values, strict=True)):
        found.setdefault((tuple(point), value), []).append(row)
    return record.take(np.array([row for key in wanted for row in found.get(key, [])], int))
