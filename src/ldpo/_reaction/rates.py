"""Stage `rates`: the uniform rate, the instanton's, and harmonic transition-state theory. See docs/rates.md."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array
from .._config.schema import Rates, Tolerances
from .._config.units import Units
from .._model.data import UNRESOLVED, same_point
from .._model.model import Model
from .._model.modes import Modes, normal_modes
from .._model.points import Point
from .._model.saddle import Saddle
from .._model.stationary import Stationary, wells_beside
from .._model.status import Status
from .._store.rows import Rows, column
from .dominant import Verdict
from .soft_modes import log_anharmonicity
from .tunnelling import Tunnelling, crossover, log_partition, tunnelling
from .uniform import Rate
from .wells import adjoins

_WARM = 0.5  # of the crossover: a colder instanton hardly feels the saddle's own modes
_ANHARMONIC = (
    "rates: a mode of the saddle or the well is far from harmonic, as a hindered torsion is. The rates at the higher "
    "temperatures may be off by over a factor of 2"
)


@dataclass(frozen=True, eq=False)
class RateRows(Rows):
    dimension = "rate"

    temperature: Array = column("kT, in units of energy")
    status: Array = column("ok only if a verified instanton gives the rate", dtype=str)
    reason: Array = column("why the status is not ok", dtype=str)
    crossover_temperature: Array = column("kT below which instantons exist")
    energy: Array = column("energy of the instanton whose period is hbar/kT")
    period: Array = column("its period")
    action: Array = column("its integral of p dq, W")
    euclidean_action: Array = column("W + energy * period")
    period_slope: Array = column("derivative of its period by the energy")
    closure: Array = column("largest mismatch in its periodicity conditions, over its size")
    instanton_kq: Array = column("instanton rate times the reactant partition function")
    log_instanton_kq: Array = column("ln of the instanton rate times the reactant partition function")
    tst_kq: Array = column("harmonic transition-state rate times the reactant partition function")
    log_tst_kq: Array = column("ln of the harmonic transition-state rate times the reactant partition function")
    instanton_rate: Array = column("instanton rate")
    log_instanton_rate: Array = column("ln of the instanton rate")
    tst_rate: Array = column("harmonic transition-state rate")
    log_tst_rate: Array = column("ln of the harmonic transition-state rate")
    tunnelling_factor: Array = column("instanton rate over the transition-state rate")
    log_tunnelling_factor: Array = column("ln of the instanton rate over the transition-state rate")
    bounce_action: Array = column("zero-temperature action out of the metastable well")
    hbar: Array = column("reduced Planck constant")
    accuracy: Array = column("estimated relative error of the rate, within the theory")
    branch: Array = column("of the instanton: 0 for the saddle's own, from 1001 for others, -1 for none", dtype=int)
    paths: Array = column("instantons that the rate sums over", dtype=int)
    uniform_status: Array = column("ok only if verified instantons carry the uniform rate", dtype=str)
    uniform_reason: Array = column("why uniform_status is not ok", dtype=str)
    uniform_kq: Array = column("uniform rate times the reactant partition function")
    log_uniform_kq: Array = column("ln of the uniform rate times the reactant partition function")
    uniform_rate: Array = column("rate at any temperature, smooth through the crossover")
    log_uniform_rate: Array = column("ln of the uniform rate")
    uniform_accuracy: Array = column("estimated relative error of the uniform rate, within the theory")
    note: Array = column("what the user should be told", dtype=str)


@dataclass(frozen=True, eq=False)
class RatesInUnits(RateRows):
    kelvin: Array = column("temperature")
    rate_per_second: Array = column("uniform rate")
    log_rate_per_second: Array = column("ln of the uniform rate in 1/s")
    time_unit: Array = column("unit of time of the other rates")


def run(model: Model, point: Point, saddle: Saddle | None, values: Array, settings: Rates) -> RateRows:
    """A row per temperature: `values` are kT, or with units in kelvin."""
    model.require_continuation("rates")
    units, tolerances, here = model.settings.units, model.settings.tolerances, model.at(point)
    temperatures, hbar = (values * units.per("kelvin"), units.hbar) if units else (values, settings.hbar or 1.0)
    minimum = model.minimum(point, settings.minimum)
    dynamics = saddle.dynamics if saddle else here.dynamics(model.values(point))
    well = (minimum, normal_modes(dynamics, minimum)) if minimum else None
    found = tunnelling(saddle, minimum, temperatures, hbar, tolerances, here.spell)
    rates = _rows(saddle, well, temperatures, hbar, found)
    if saddle and saddle.data:
        from_table, uniform_from_table = _errors_from_table(rates, saddle, minimum, tolerances)
        accuracy = np.fmax(rates.accuracy, from_table)
        uniform_accuracy = rates.uniform_accuracy + uniform_from_table
        found = replace(
            found, instanton=_resolved(found.instanton, accuracy), uniform=_resolved(found.uniform, uniform_from_table)
        )
        rates = _rows(saddle, well, temperatures, hbar, found)
        rates.accuracy[:], rates.uniform_accuracy[:] = accuracy, uniform_accuracy
    if saddle:
        notes = [_on_the_minimum(here, saddle, minimum)] * len(rates)
        for row in _anharmonic_rows(saddle, minimum, temperatures, hbar):
            notes[row] += f"\n{_ANHARMONIC}"
        rates.note[:] = notes
    return _in_units(rates, values, units) if units else rates


def _anharmonic_rows(saddle: Saddle, minimum: Stationary | None, temperatures: Array, hbar: float) -> list[int]:
    """Those whose rate, or kQ if there is no well, soft modes change by over a factor of 2."""
    if not saddle.has_instantons:
        return []
    coldest = _WARM * crossover(saddle, hbar)
    rows = np.flatnonzero(temperatures >= coldest)
    change = log_anharmonicity(saddle, saddle.point, temperatures[rows], coldest)
    change -= log_anharmonicity(saddle, minimum, temperatures[rows], coldest) if minimum else 0.0
    return list(rows[np.abs(change) > math.log(2)])


def _on_the_minimum(model: Model, saddle: Saddle, minimum: Stationary | None) -> str:
    if minimum and not adjoins(saddle, minimum):
        return (
            f"minimum: the way down from the saddle does not end at {model.spell(minimum.position)}. "
            "The rates count no other barrier on the way from there"
        )
    if model.settings.units and not minimum:
        wells = [well for well in wells_beside(saddle.dynamics, saddle.point) if model.contains(well.position)]
        places = " or ".join(model.spell(well.position) for well in wells)
        return f"minimum: missing, and rate_per_second needs the reactant's well{f', such as {places}' * bool(wells)}"
    return ""


def _resolved(rates: list[Rate], errors: Array) -> list[Rate]:
    """A rate that a table's error leaves uncertain is withheld."""
    return [
        Rate(Verdict.of(Status.UNRESOLVED, what="the rate", figure=100 * error))
        if rate.verdict.status == Status.OK and error > UNRESOLVED
        else rate
        for rate, error in zip(rates, errors, strict=True)
    ]


def _errors_from_table(rates: RateRows, saddle: Saddle, minimum: Stationary | None, tolerances: Tolerances) -> Array:
    """(2, row): the largest change of ln k on the other surfaces that the data allow.

    The first is of the instanton's rate, or the harmonic one where there is none; the second of the uniform rate.
    """
    temperatures, hbar = rates.temperature, float(rates.hbar[0])

    def logarithms(rows: RateRows, uniform: Array) -> Array:
        log_reactant = rows.log_tst_kq - rows.log_tst_rate if minimum else 0.0
        first = np.where(rates.status == Status.OK, rows.log_instanton_kq, rows.log_tst_kq)
        return np.array([first, uniform]) - log_reactant

    errors, given = np.zeros((2, len(rates))), logarithms(rates, rates.log_uniform_kq)
    for variant in saddle.variants():
        moved = same_point(variant.dynamics, minimum) if variant and minimum else None
        well = (moved, normal_modes(variant.dynamics, moved)) if variant and moved else None
        found = tunnelling(variant, moved, temperatures, hbar, tolerances)
        uniform = np.array([rate.log_kq for rate in found.uniform])
        change = np.abs(logarithms(_rows(variant, well, temperatures, hbar, found), uniform) - given)
        errors = np.maximum(errors, np.nan_to_num(change, nan=np.inf, posinf=np.inf))
    return errors


@np.errstate(over="ignore", under="ignore")
def _rows(
    saddle: Saddle | None, well: tuple[Stationary, Modes] | None, temperatures: Array, hbar: float, found: Tunnelling
) -> RateRows:
    """The harmonic rate is kQ = kT/2πħ · Q‡, with the saddle's oscillating modes in Q‡."""
    rates = RateRows.blank(len(temperatures))
    rates.temperature[:], rates.hbar[:], rates.branch[:] = temperatures, hbar, -1
    rates.bounce_action[:] = found.bounce_action
    if saddle:
        log_at_saddle = log_partition(saddle.point, saddle.modes, temperatures, hbar)
        rates.log_tst_kq[:] = np.log(temperatures / (2 * math.pi * hbar)) + log_at_saddle
        rates.crossover_temperature[:] = crossover(saddle, hbar) if saddle.has_instantons else math.nan
    for row, (rate, uniform) in enumerate(zip(found.instanton, found.uniform, strict=True)):
        verdict = rate.verdict
        rates.status[row], rates.reason[row], rates.paths[row] = verdict.status, verdict.reason, len(verdict.instantons)
        if verdict.instantons:
            leading = verdict.instantons[0]
            rates.branch[row], rates.energy[row], rates.period[row] = leading.branch, leading.energy, leading.period
            rates.action[row], rates.euclidean_action[row] = leading.action, leading.euclidean_action
            rates.period_slope[row], rates.closure[row] = leading.period_slope, leading.closure
            rates.log_instanton_kq[row], rates.accuracy[row] = rate.log_kq, rate.error
        rates.uniform_status[row], rates.uniform_reason[row] = uniform.verdict.status, uniform.verdict.reason
        if uniform.verdict.status == Status.OK:
            rates.log_uniform_kq[row], rates.uniform_accuracy[row] = uniform.log_kq, uniform.error
    log_reactant = log_partition(*well, temperatures, hbar) if well else np.nan
    for kind in ("instanton", "tst", "uniform"):
        log_kq = getattr(rates, f"log_{kind}_kq")
        getattr(rates, f"log_{kind}_rate")[:] = log_kq - log_reactant
        getattr(rates, f"{kind}_kq")[:], getattr(rates, f"{kind}_rate")[:] = np.exp([log_kq, log_kq - log_reactant])
    rates.log_tunnelling_factor[:] = rates.log_instanton_kq - rates.log_tst_kq
    rates.tunnelling_factor[:] = np.exp(rates.log_tunnelling_factor)
    return rates


@np.errstate(over="ignore", under="ignore")
def _in_units(rates: RateRows, kelvin: Array, units: Units) -> RatesInUnits:
    log_rate = rates.log_uniform_rate - math.log(units.seconds)
    return RatesInUnits(
        **vars(rates),
        kelvin=kelvin,
        rate_per_second=np.exp(log_rate),
        log_rate_per_second=log_rate,
        time_unit=np.full(len(kelvin), units.seconds),
    )
