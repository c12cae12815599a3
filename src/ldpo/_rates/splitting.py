"""The table `splittings`, from a kink as plain data. See docs/splittings.md."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .._config.units import Units
from .._model.status import Status, Verdict
from .._store.rows import Rows, column, shared
from .instanton import PATH_PHASES
from .theory_error import LARGEST, TheoryError

_SMALL_OFFSET = 0.25  # of the wells' smallest quantum
_VAGUE = 0.3  # an accuracy with which a splitting is withheld


@dataclass(frozen=True, eq=False)
class SplittingRows(Rows):
    dimension = "kink"

    status: Array = column("ok only if a verified kink gives the splitting", dtype=str)
    reason: Array = column("why the status is not ok", dtype=str)
    splitting: Array = column("distance between the two lowest levels", unit="{energy}")
    log_splitting: Array = column("ln of the splitting")
    kink_action: Array = column("integral of p dq from well to well", unit="({energy}) ({time})")
    accuracy: Array = column("estimated relative error of the splitting, within the theory")
    theory_error: Array = column("estimated error of the theory itself, in ln of the splitting")
    next_order: Array = column("next term of ln of the splitting in hbar, which it leaves out")
    tunnelling_splitting: Array = column("what the splitting would be without the offset", unit="{energy}")
    offset: Array = column("difference between the wells' harmonic ground states", unit="{energy}")
    paths: Array = column("kinks that the splitting sums over", dtype=int)
    hbar: Array = column("reduced Planck constant", unit="({energy}) ({time})")
    found_by: Array = column("how the kink was found", dtype=str)
    unverified_splitting: Array = column("splitting of a row that is beyond the theory", unit="{energy}")
    note: Array = column("what the user should be told", dtype=str)
    phase: Array = shared("share of the kink's arc length", "phase")
    position: Array = column("position along the kink", "phase coordinate", unit="{position}")
    path_energy: Array = column("potential along the kink", "phase", unit="{energy}")


@dataclass(frozen=True, eq=False)
class SplittingsInUnits(SplittingRows):
    splitting_per_cm: Array = column("splitting", unit="cm-1")


@dataclass(frozen=True)
class Offset:
    """Between the ground states of the two wells."""

    value: float = 0.0
    error: float = 0.0
    anharmonic: float = 0.0  # what the next order adds

    def check(self, quantum: float) -> None:
        if not abs(self.value) < _SMALL_OFFSET * quantum:
            cause = f"their ground states lie {abs(self.value):.3g} apart, and their smallest quantum is {quantum:.3g}"
            raise Verdict(Status.UNEQUAL_WELLS, cause=cause)


@dataclass(frozen=True, kw_only=True)
class Kink:
    log_splitting: float  # ln Δ, summed over the `paths`
    action: float
    error: float  # of ln Δ, within the theory
    theory: TheoryError
    offset: Offset
    paths: int = 1
    path: tuple[Array, Array]  # positions (phase, coordinate) and V there
    notes: Sequence[str] = ()


def evenly_along(positions: Array, weighted: Array) -> Array:
    """Values (point, k) at the `PATH_PHASES` of the arc length of these mass-weighted points."""
    lengths = np.append(0, np.cumsum(np.linalg.norm(np.diff(weighted, axis=0), axis=1)))
    return np.column_stack([np.interp(PATH_PHASES * lengths[-1], lengths, values) for values in positions.T])


def _log_two_level(log_splitting: float, offset: float) -> float:
    """ln √(Δ² + d²)."""
    return float(np.logaddexp(2 * log_splitting, 2 * np.log(abs(offset))) / 2)


@np.errstate(all="ignore")
def _fill(row: SplittingRows, kink: Kink) -> None:
    offset = kink.offset
    total = _log_two_level(kink.log_splitting, offset.value)
    share = math.exp(2 * (kink.log_splitting - total))
    accuracy = share * kink.error + _log_two_level(kink.log_splitting, abs(offset.value) + offset.error) - total
    of_the_offset = _log_two_level(kink.log_splitting, offset.value + offset.anharmonic) - total
    size = _log_two_level(kink.log_splitting + kink.theory.size, offset.value) - total + 1.5 * abs(of_the_offset)
    cause = (
        "the wells differ in their anharmonic zero-point energy"
        if abs(of_the_offset) > LARGEST / 2
        else kink.theory.cause
    )
    row.accuracy[:] = accuracy
    row.theory_error[:] = size
    row.next_order[:] = (
        _log_two_level(kink.log_splitting + kink.theory.next_order, offset.value + offset.anharmonic) - total
    )
    row.kink_action[:] = kink.action
    row.offset[:] = abs(offset.value)
    row.paths[:] = kink.paths
    row.found_by[:] = "continuation"
    row.position[0], row.path_energy[0] = kink.path
    unequal = f"offset: the wells' ground states differ by d = {abs(offset.value):.6g}, so the splitting is √(Δ² + d²)"
    row.note[:] = "\n".join([*kink.notes, *[unequal] * bool(offset.value)])
    if not accuracy <= _VAGUE:
        row.status[:] = Status.UNRESOLVED
        row.reason[:] = (
            f"The surface's own error leaves ln of the splitting uncertain by {accuracy:.2g}. Give a cleaner one."
        )
    elif not size <= LARGEST:
        row.status[:] = Status.BEYOND_THEORY
        row.reason[:] = TheoryError(size, cause=cause).reason
        row.unverified_splitting[:] = np.exp(total)
    else:
        row.status[:] = Status.OK
        row.splitting[:] = np.exp(total)
        row.log_splitting[:] = total
        row.tunnelling_splitting[:] = np.exp(kink.log_splitting)


def rows_of(found: Sequence[Kink | Verdict], hbar: float, dof: int, units: Units | None) -> SplittingRows:
    rows = SplittingRows.blank(len(found), phase=len(PATH_PHASES), coordinate=dof)
    rows.phase[:] = PATH_PHASES
    rows.hbar[:] = hbar
    for i, one in enumerate(found):
        if isinstance(one, Verdict):
            rows.status[i] = one.status
            rows.reason[i] = one.reason
        else:
            _fill(rows[i : i + 1], one)
    return SplittingsInUnits(**vars(rows), splitting_per_cm=rows.splitting / units.per("cm-1")) if units else rows
