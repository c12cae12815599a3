"""The one driver of sweeps. The library calls both halves in turn; the workflow gives each to jobs of its own."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from .._config.schema import Entry
from .._model.points import Item, Point, at_point, joined, select
from .._model.quantities import with_units
from .._model.saddle import Saddle
from .._store.record import Record
from .._store.rows import Rows
from .._store.tables import labelled, with_notes
from .table import SYSTEM, Stage, Table, Task

_BATCH = 256  # values at a time, which bounds the memory and lets a progress bar move


def sweep(
    stage: Stage,
    model: object,
    settings: Entry,
    items: Sequence[Item],
    saddle_at: Callable[[Point], Saddle | None],
    advance: Callable[[int], object] = lambda count: None,
) -> dict[str, Record]:
    """The rows of these items, for each table that the stage makes."""
    assert stage.run and stage.chain
    by_point: dict[Point, list[float]] = {}
    for point, value in items:
        by_point.setdefault(point, []).append(value)
    parts: dict[str, list[Record]] = {}
    for point, values in by_point.items():
        saddle = saddle_at(point) if SYSTEM in stage.lineage else None
        for first in range(0, len(values), _BATCH):
            batch = np.array(values[first : first + _BATCH])
            for name, rows in stage.run(Task(model, point, batch, settings, saddle, advance)).items():
                parts.setdefault(name, []).append(at_point(rows.to_record() if isinstance(rows, Rows) else rows, point))
            advance(0 if stage.chain.is_whole else len(batch))
    return {name: joined(records) for name, records in parts.items()}


def collect(
    table: Table,
    settings: Entry,
    items: Sequence[Item],
    parts: Sequence[Record],
    added: Sequence[Record],
    system: str,
    swept: Sequence[str],
    coordinates: Sequence[str],
    notes: Mapping[Point, str],
) -> Record:
    """One system's table, in the order of the items. `added` are the rows of `added_by`, and `notes` on the points."""
    stage = table.stage_for(settings)
    rows = joined(parts)
    subject = None if stage and stage.chain and stage.chain.is_whole else _numeric_subject(table, rows)
    rows = select(rows, items, subject)
    if added and table.added_by:
        rows = select(table.added_by[1](rows, joined(added)), items, subject)
    rows = with_units(with_notes(rows, swept, notes), settings.units, coordinates)
    return table.complete(labelled(rows, system, swept, coordinates, table.subjects, table.leading), settings)


def _numeric_subject(table: Table, rows: Record) -> str | None:
    return next((name for name in table.subjects if name in rows and rows[name].dtype != object), None)
