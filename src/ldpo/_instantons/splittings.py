"""Stage `splittings` of a formula, a function or a table."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import EPSILON
from .._config.schema import Splitting
from .._model.data import same_point
from .._model.model import Model
from .._model.modes import normal_modes
from .._model.saddle import Saddle
from .._model.stationary import Stationary, wells_beside
from .._model.status import Status, Verdict
from .._rates.ring import Ring
from .._rates.splitting import Kink, Offset, SplittingRows, evenly_along, rows_of
from .._rates.theory_error import TheoryError
from .fluctuations import Fluctuations
from .instanton_terms import InstantonTerms
from .instantons import ShotInstanton
from .kinks import Kinks, ground_state
from .soft_modes import SoftModes

_ROUNDING = 1e-11  # of the zero-point energy
_OF_DIFFERENCES = 1e-4  # relative error of its anharmonic part
_FAR_APART = 0.02  # change of ln Δ, within which two kinks hardly feel each other
_LOW_BARRIER = 1.5  # over the kink's action in ħ: the root of the term after the next
_TOO_LOW = 3  # an action, in ħ, that takes the blame
_ASSUMED_EQUAL = "splitting: within the table's error the wells are equal, and they are taken to be exactly so"
_PERIODIC = (
    "splitting: it is Δ, for one barrier between two neighbouring wells. Round a circle of n equal wells the levels "
    "lie at -Δ·cos(2πk/n), so a methyl rotor's A and E are 1.5·Δ apart"
)


@dataclass(frozen=True)
class KinkTerms(InstantonTerms):
    """The next order of a ring with two kinks, each of which is free to move."""

    wells: Sequence[Stationary] = ()
    kinks = 2

    def _looseness(self, instanton: ShotInstanton) -> float:
        return 0.0

    def _in_the_well(self, period: float, count: int) -> float:
        rings = (np.tile(self.fluctuations.scaled(well.position), (count, 1)) for well in self.wells)
        return sum(Ring(self.fluctuations.lagrangian, beads, period).next_order().total for beads in rings) / 2


def _theory(saddle: Saddle, kinks: Kinks, fluctuations: Fluctuations) -> TheoryError:
    hbar = fluctuations.hbar
    leading = kinks.each[0]
    # The shortest ring will do in which the kinks are far apart.
    slow = next(
        (each[0] for each in kinks.shorter if abs(each[0].log_splitting - leading.log_splitting) < _FAR_APART), leading
    )
    terms = KinkTerms(fluctuations, None, lambda period: None, wells=slow.wells)
    term = terms.converged(slow.instanton, terms.first_count(slow.instanton))
    next_order = term.value / 2
    passing = math.pi / saddle.modes.frequencies[0]
    excess = SoftModes(saddle, hbar).excess
    beyond = abs(excess(saddle.point, 2 * passing) - excess(slow.wells[0], 2 * passing)) / 2
    # With unequal bottoms no path joins the wells, and the kink is only defined as far as this.
    unequal = abs(slow.wells[0].energy - slow.wells[1].energy) * passing / hbar
    first = abs(next_order) + term.doubt / 2
    size = first + first**2 + (_LOW_BARRIER * hbar / leading.action) ** 2 + beyond + unequal
    cause = "the valley is too soft or too anharmonic across the kink"
    if leading.action < _TOO_LOW * hbar:
        cause = f"the barrier is too low, with a kink's action of only {leading.action / hbar:.2g} hbar"
    return TheoryError(size if math.isfinite(size) else math.inf, next_order, cause)


def _difference(saddle: Saddle, wells: Sequence[Stationary], hbar: float) -> float:
    return ground_state(saddle, wells[0], hbar) - ground_state(saddle, wells[1], hbar)


def _offset(saddle: Saddle, wells: Sequence[Stationary], fluctuations: Fluctuations) -> Offset:
    """What rounding or a table's error can explain is no offset."""
    hbar = fluctuations.hbar
    value = _difference(saddle, wells, hbar)
    error = 0.0
    for variant in saddle.variants() if saddle.data else ():
        moved = [variant and same_point(variant.dynamics, well) for well in wells]
        other = _difference(variant, [well for well in moved if well], hbar) if variant and all(moved) else math.inf
        error = max(error, abs(other - value))
    zero_point = ground_state(saddle, wells[0], hbar) - wells[0].energy
    rounding = _ROUNDING * zero_point + 20 * EPSILON * max(abs(wells[0].energy), abs(saddle.point.energy))
    is_equal = abs(value) <= 3 * error + rounding
    if is_equal and saddle.data:
        return Offset()
    period = 100 / normal_modes(saddle.dynamics, wells[0]).frequencies.min()
    shifts = [hbar**2 * fluctuations.force_field(well, period).in_a_well(period) for well in wells]
    is_alike = abs(shifts[0] - shifts[1]) <= _OF_DIFFERENCES * (abs(shifts[0]) + 1e-3 * zero_point)
    return Offset(
        0.0 if is_equal else value, 0.0 if is_equal else error + rounding, 0.0 if is_alike else shifts[0] - shifts[1]
    )


def _error_from_table(saddle: Saddle, wells: Sequence[Stationary], known: Kinks, hbar: float, model: Model) -> float:
    """The largest change of ln Δ on the other surfaces that the data allow."""
    changes = [0.0]
    for variant in saddle.variants():
        moved = [well for well in (variant and same_point(variant.dynamics, well) for well in wells) if well]
        try:
            is_there = variant and len(moved) == 2
            other = Kinks.between(variant, moved, hbar, model.settings.tolerances) if variant and is_there else None
        except Verdict:
            other = None
        changes.append(abs(other.log_splitting - known.log_splitting) if other else math.inf)
    return max(changes)


def _wells(model: Model, saddle: Saddle) -> list[Stationary]:
    wells = [well for well in wells_beside(saddle.dynamics, saddle.point) if model.contains(well.position)]
    if len(wells) < 2 or wells[0].is_at(wells[1]):
        raise Verdict(Status.UNEQUAL_WELLS, cause="the saddle does not have a well on each side, within the bounds")
    return wells


def _kink(model: Model, saddle: Saddle | None, hbar: float) -> Kink:
    if not saddle or not saddle.has_instantons:
        raise Verdict(Status.NO_INSTANTON if saddle else Status.NO_SADDLE)
    wells = _wells(model, saddle)
    fluctuations = Fluctuations(saddle, hbar)
    offset = _offset(saddle, wells, fluctuations)
    offset.check(hbar * min(normal_modes(saddle.dynamics, well).frequencies.min() for well in wells))
    kinks = Kinks.between(saddle, wells, hbar, model.settings.tolerances)
    leading = kinks.each[0]
    inner = leading.instanton.arcs.at(np.linspace(0, 0.5, 1025))[0, :, : saddle.dynamics.dof]
    whole = np.vstack([leading.wells[0].position, inner, leading.wells[1].position])
    path = evenly_along(whole, whole)
    return Kink(
        log_splitting=kinks.log_splitting,
        action=leading.action,
        error=kinks.error + (_error_from_table(saddle, wells, kinks, hbar, model) if saddle.data else 0.0),
        theory=_theory(saddle, kinks, fluctuations),
        offset=offset,
        paths=len(kinks.each),
        path=(path / saddle.scale, saddle.dynamics.energy(path)),
        notes=[_ASSUMED_EQUAL] * bool(saddle.data and not offset.value)
        + [_PERIODIC] * _is_periodic(model, saddle, wells),
    )


def _is_periodic(model: Model, saddle: Saddle, wells: Sequence[Stationary]) -> bool:
    """Whether the kink runs along an angle, or the same saddle comes again beyond a well."""
    way = wells[1].position - wells[0].position
    is_angle = any(turn and abs(move) > 1e-6 for turn, move in zip(model.potential.turns, way, strict=True))
    again = saddle.dynamics.energy(saddle.point.position + way) - saddle.point.energy
    return is_angle or bool(abs(again) < 1e-9 * (saddle.point.energy - wells[0].energy))


@np.errstate(all="ignore")
def run(model: Model, saddle: Saddle | None, settings: Splitting) -> SplittingRows:
    """One row. The model is that at the saddle's parameter point."""
    model.require_continuation("splitting")
    units = model.settings.units
    hbar = units.hbar if units else settings.hbar or 1.0
    try:
        found: Kink | Verdict = _kink(model, saddle, hbar)
    except Verdict as verdict:
        found = verdict
    return rows_of([found], hbar, model.dof, units)
