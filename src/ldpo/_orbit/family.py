"""Stage `family`: continuation from the saddle, for just those orbits that the descriptor did not deliver."""

import numpy as np

from .._arrays import Array, groups
from .._config.schema import Tolerances
from .._model.saddle import Saddle
from .._search.path import end_gap
from .._search.wanted import as_given
from .._store.record import Record
from .arcs import Arcs
from .continuation import Family, family
from .results import withhold_failed
from .shooting import at_energy, solve
from .verify import verify

_SETTLED = ("ok", "unresolved", "failed_point")  # another method would find the same orbit on the same table
_SAME_ORBIT = 1e-5  # of the size
_LARGEST_CORRECTION = 0.05  # anchors are spaced so that their interpolation is far better than this
_AT_THE_WELL = "The energy is so near the well's that rounding decides the instanton. Raise it."


@np.errstate(all="ignore")
def solve_near(sketch: Arcs, energies: Array) -> tuple[Arcs, Array]:
    """The orbits, and which of them converged close to their sketch."""
    arcs, converged = solve(sketch, at_energy(energies), iterations=20)
    moved = np.maximum(end_gap(arcs.ends, sketch.ends) / arcs.size, np.abs(np.log(arcs.duration / sketch.duration)))
    return arcs, converged & (moved < _LARGEST_CORRECTION)


def _fill(record: Record, index: Array, own: Family, minimisers: Array, tolerances: Tolerances) -> None:
    energies = record["total_energy"]
    sketches = list(own.at_energies(energies[index]))
    if own.ending:
        record["status"][index] = own.ending.status
        record["reason"][index] = (
            f"The family of {'orbits' if own.dynamics.sign > 0 else 'instantons'} was followed to "
            f"E = {as_given(record, own.last_energy):.9g}: {own.ending.cause}."
        )
        if own.ending.status == "below_well":
            just_above = index[~own.ending.excludes(energies[index])]
            record["status"][just_above], record["reason"][just_above] = "ill_conditioned", _AT_THE_WELL
    for sketch in sketches:
        rows = index[sketch.index]
        record["status"][rows] = "not_converged"
        record["reason"][rows] = "Newton's method found no orbit; the energy may be at a fold or branch of the family."
        arcs, converged = solve_near(sketch.arcs, energies[rows])
        rows = rows[converged]
        record["found_by"][rows] = "continuation"
        for done, result in verify(
            own.saddle, arcs[converged], energies[rows], minimisers[rows], tolerances, len(record["phase"])
        ):
            record.put(rows[done], result)


def _mark_duplicates(record: Record) -> None:
    """Modes of equal frequency can lead to one and the same orbit."""
    ends, ok = record["turning_point"], record["status"] == "ok"
    for row in np.flatnonzero(ok & (record["mode"] > 1)):
        for other in range(row - record["mode"][row] + 1, row):
            gap = min(np.abs(ends[row] - order).max() for order in (ends[other], ends[other, ::-1]))
            if ok[other] and gap < _SAME_ORBIT * np.abs(ends[row, 0] - ends[row, 1]).max():
                record["status"][row] = "duplicate"
                record["reason"][row] = f"This mode's family leads to the orbit of mode {record['mode'][other]}."


def run(saddle: Saddle | None, checked: Record, search: Record, tolerances: Tolerances) -> Record:
    """The rows of `check`, with the gaps filled. `search` has the rejected minimisers, for their `ld_error`."""
    needed = np.flatnonzero((checked["mode"] >= 0) & ~np.isin(checked["status"], _SETTLED))
    if not needed.size:
        return checked
    assert saddle
    record = checked.take(np.arange(len(checked)))
    for some in groups(record["mode"][needed]):
        own = family(saddle, int(record["mode"][needed[some[0]]]))
        _fill(record, needed[some], own, search["rung_state"], tolerances)
    _mark_duplicates(record)
    withhold_failed(record)
    return record
