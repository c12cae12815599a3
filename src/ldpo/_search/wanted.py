"""The rows that pass from stage to stage: one per orbit expected, and one per energy that has none."""

from collections.abc import Iterator

import numpy as np

from .._arrays import Array, groups
from .._model.saddle import NO_INSTANTON, WORST_ACCURACY, Saddle
from .._store.record import Record
from .window import Window

LABELS = ("energy", "mode", "kind", "status", "reason", "total_energy", "saddle_energy")
PENDING = "pending"


def expected(saddle: Saddle | None, energies: Array, relative: bool) -> Record:
    """Mode 0 is the instanton, and -1 marks an energy that cannot have an orbit."""
    top = saddle.point.energy if saddle else np.nan
    rows, level = [], 0.0 if relative else top  # messages speak in the user's energies
    for energy in energies.tolist():
        total = top + energy if relative else energy
        kind = "classical" if total >= top else "instanton" if saddle else ""
        modes, status, reason = [-1], PENDING, ""
        if saddle is None:
            status = "no_saddle"
            reason = "The saddle vanishes, changes rank or leaves the bounds on the way to these parameters."
        elif abs(total - top) <= 2 * saddle.noise / WORST_ACCURACY:
            status = "at_saddle"
            reason = f"The orbit shrinks to a point at the saddle's energy, {level:.12g}. Choose one above or below."
        elif total < top and not saddle.dynamics.reversible:
            status, reason = "no_instanton", f"{NO_INSTANTON} Choose an energy above {level:.12g}."
        elif total < top:
            modes = [0]
        elif saddle.dynamics.dof == 1:
            status = "no_oscillation"
            reason = (
                f"In one degree of freedom nothing oscillates above the saddle. Choose an energy below {level:.12g}."
            )
        else:
            modes = list(range(1, saddle.dynamics.dof))
        rows += [(energy, mode, kind, status, reason, total, top) for mode in modes]
    meanings = (
        (float, "energy, as given"),
        (int, "0: instanton; 1, 2, ...: the saddle's oscillating modes, slowest first; -1: none"),
        (object, "classical or instanton"),
        (object, "ok only if every check passed"),
        (object, "why the status is not ok"),
        (float, "energy on the potential as given"),
        (float, "potential at the saddle"),
    )
    record = Record()
    for i, (name, (kind_of, long_name)) in enumerate(zip(LABELS, meanings, strict=True)):
        record.column(name, np.array([row[i] for row in rows], dtype=kind_of), long_name)
    record.column("ld_status", np.full(len(rows), "", object), "what became of the descriptor's search")
    return record


def as_given(record: Record, total: float) -> float:
    """An energy on V, from the zero of the user's energies."""
    relative = (record["total_energy"] != record["energy"]).any()
    return total - float(record["saddle_energy"][0]) if relative else total


def give_up(record: Record, index: Array, ld_status: str, reason: str) -> None:
    """Close rows whose orbit the descriptor cannot deliver. Continuation may still open them again."""
    record["status"][index], record["ld_status"][index] = "not_found", ld_status
    record["reason"][index] = f"{reason} With 'continuation: true' ldpo looks further."


def carried(record: Record) -> Record:
    """A copy of what every stage hands on: the labels and the windows."""
    return record.only([*LABELS, "ld_status", *Window.read(record).record().variables]).take(np.arange(len(record)))


def by_mode(record: Record) -> Iterator[tuple[int, Array]]:
    """The pending rows, family by family."""
    pending = np.flatnonzero(record["status"] == PENDING)
    for group in groups(record["mode"][pending]):
        yield int(record["mode"][pending[group[0]]]), pending[group]
