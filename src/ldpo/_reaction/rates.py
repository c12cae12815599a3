"""Stage `rates`: semiclassical instanton rates and harmonic transition-state theory. See docs/rates.md."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array
from .._config.schema import Rates, Tolerances
from .._model.data import UNRESOLVED, same_point
from .._model.model import Model
from .._model.modes import Modes, normal_modes
from .._model.points import Point
from .._model.saddle import Saddle
from .._model.stationary import Stationary
from .._model.status import Status
from .._store.rows import Rows, column
from .dominant import Verdict, judge
from .instantons import Instantons, log_two_sinh
from .wells import Ground, adjoins

Spelling = Callable[[Array], str]  # of a mass-weighted position, in the user's coordinates

_AT_CROSSOVER = 1e-9  # relative: nearer to it the instanton is smaller than rounding allows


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
    note: Array = column("what the user should be told", dtype=str)


def _log_partition(point: Stationary, modes: Modes, temperatures: Array, hbar: float) -> Array:
    """ln of the quantum partition function of the oscillating modes, exp(-V/kT)/Π 2 sinh(ħω_j/2kT)."""
    frequencies = modes.frequencies[point.curvatures > 0]
    return -point.energy / temperatures - log_two_sinh(hbar * frequencies / (2 * temperatures[:, None]))


def run(model: Model, point: Point, saddle: Saddle | None, temperatures: Array, settings: Rates) -> RateRows:
    """A row per temperature. With a table, a rate that its error leaves uncertain is withheld."""
    model.require_continuation("rates")
    minimum, tolerances, hbar = model.minimum(point, settings.minimum), model.settings.tolerances, settings.hbar
    dynamics = saddle.dynamics if saddle else model.at(point).dynamics(model.values(point))
    well = (minimum, normal_modes(dynamics, minimum)) if minimum else None
    verdicts, bounce = _verdicts(saddle, minimum, temperatures, hbar, tolerances, model.spell)
    rates = _rows(saddle, well, temperatures, hbar, verdicts)
    if saddle and saddle.data:
        accuracy = np.fmax(rates.accuracy, _error_from_table(rates, saddle, minimum, hbar, tolerances))
        for row in np.flatnonzero((rates.status == Status.OK) & (accuracy > UNRESOLVED)):
            verdicts[row] = Verdict.of(Status.UNRESOLVED, what="the rate", figure=100 * accuracy[row])
        rates = replace(_rows(saddle, well, temperatures, hbar, verdicts), accuracy=accuracy)
    rates.bounce_action[:] = bounce
    if saddle and minimum and not adjoins(saddle, minimum):
        rates.note[:] = (
            f"minimum: the way down from the saddle does not end at {model.spell(minimum.position)}. "
            "The rates count no other barrier on the way from there"
        )
    return rates


def _error_from_table(
    rates: RateRows, saddle: Saddle, minimum: Stationary | None, hbar: float, tolerances: Tolerances
) -> Array:
    """The largest change of ln k on the other surfaces that the data allow; of the harmonic k without an instanton."""

    def logarithms(rows: RateRows) -> Array:
        of_instanton = rows.log_instanton_rate if minimum else rows.log_instanton_kq
        return np.where(rates.status == Status.OK, of_instanton, rows.log_tst_rate if minimum else rows.log_tst_kq)

    error = np.zeros(len(rates))
    for variant in saddle.variants():
        moved = same_point(variant.dynamics, minimum) if variant and minimum else None
        well = (moved, normal_modes(variant.dynamics, moved)) if variant and moved else None
        verdicts, _ = _verdicts(variant, moved, rates.temperature, hbar, tolerances, str)
        change = np.abs(logarithms(_rows(variant, well, rates.temperature, hbar, verdicts)) - logarithms(rates))
        error = np.maximum(error, np.nan_to_num(change, nan=np.inf, posinf=np.inf))
    return error


def _intermediate_well(ground: Ground, spell: Spelling) -> Verdict:
    well = ground.bounce.well
    fault = "holds no quantum state" if ground.is_too_shallow else "is not the 'minimum'"
    return Verdict.of(Status.INTERMEDIATE_WELL, place=spell(well.position), energy=well.energy, fault=fault)


def _tunnelling(
    saddle: Saddle, minimum: Stationary | None, periods: Array, hbar: float, tolerances: Tolerances, spell: Spelling
) -> tuple[list[Verdict], float]:
    """A verdict for each period, and the bounce action."""
    branches = Instantons(saddle, periods.max(initial=0), tolerances)
    bounce = min(branches.bounces.values(), key=lambda bounce: bounce.rough_action, default=None)
    ground, verdicts = bounce and Ground(saddle, bounce, minimum, hbar), []
    for period, found in zip(periods.tolist(), branches.at_periods(periods), strict=True):
        verdict = judge(branches, found, period, hbar)
        if ground and (
            ground.affects(verdict.instantons[0])
            if verdict.instantons
            else verdict.status is Status.FAMILY_ENDS and ground.is_too_shallow
        ):
            verdict = _intermediate_well(ground, spell)
        verdicts.append(verdict)
    if not ground or ground.is_too_shallow or branches.tree.unexplored:
        return verdicts, math.nan
    return verdicts, ground.bounce.action if not minimum or minimum.is_at(ground.bounce.well) else math.nan


def _crossover(saddle: Saddle, hbar: float) -> float:
    """kT = ħω‡/2π, at which the harmonic instanton has the period ħ/kT."""
    return float(hbar * saddle.modes.frequencies[0] / (2 * math.pi))


@np.errstate(over="ignore", under="ignore")
def _verdicts(
    saddle: Saddle | None,
    minimum: Stationary | None,
    temperatures: Array,
    hbar: float,
    tolerances: Tolerances,
    spell: Spelling,
) -> tuple[list[Verdict], float]:
    """A verdict for each temperature, and the bounce action."""
    if saddle is None or not saddle.has_instantons:
        return [Verdict.of(Status.NO_INSTANTON if saddle else Status.NO_SADDLE)] * len(temperatures), math.nan
    crossover = _crossover(saddle, hbar)
    verdicts = [Verdict.of(Status.ABOVE_CROSSOVER, crossover=crossover)] * len(temperatures)
    cold = np.flatnonzero(temperatures < crossover * (1 - _AT_CROSSOVER))
    found, bounce = _tunnelling(saddle, minimum, hbar / temperatures[cold], hbar, tolerances, spell)
    for row, verdict in zip(cold, found, strict=True):
        verdicts[row] = verdict
    return verdicts, bounce


@np.errstate(over="ignore", under="ignore")
def _rows(
    saddle: Saddle | None,
    well: tuple[Stationary, Modes] | None,
    temperatures: Array,
    hbar: float,
    verdicts: list[Verdict],
) -> RateRows:
    """The harmonic rate is kQ = kT/2πħ · Q‡, with the saddle's oscillating modes in Q‡."""
    rates = RateRows.blank(len(temperatures))
    rates.temperature[:], rates.hbar[:], rates.branch[:] = temperatures, hbar, -1
    if saddle:
        log_at_saddle = _log_partition(saddle.point, saddle.modes, temperatures, hbar)
        rates.log_tst_kq[:] = np.log(temperatures / (2 * math.pi * hbar)) + log_at_saddle
        rates.crossover_temperature[:] = _crossover(saddle, hbar) if saddle.has_instantons else math.nan
    for row, verdict in enumerate(verdicts):
        rates.status[row], rates.reason[row], rates.paths[row] = verdict.status, verdict.reason, len(verdict.instantons)
        if verdict.instantons:
            leading = verdict.instantons[0]
            rates.branch[row], rates.energy[row], rates.period[row] = leading.branch, leading.energy, leading.period
            rates.action[row], rates.euclidean_action[row] = leading.action, leading.euclidean_action
            rates.period_slope[row], rates.closure[row] = leading.period_slope, leading.closure
            rates.log_instanton_kq[row], rates.accuracy[row] = verdict.log_kq(hbar), verdict.error(hbar)
    log_reactant = _log_partition(*well, temperatures, hbar) if well else np.nan
    rates.log_instanton_rate[:] = rates.log_instanton_kq - log_reactant
    rates.log_tst_rate[:] = rates.log_tst_kq - log_reactant
    rates.log_tunnelling_factor[:] = rates.log_instanton_kq - rates.log_tst_kq
    rates.instanton_kq[:], rates.tst_kq[:] = np.exp(rates.log_instanton_kq), np.exp(rates.log_tst_kq)
    rates.instanton_rate[:], rates.tst_rate[:] = np.exp(rates.log_instanton_rate), np.exp(rates.log_tst_rate)
    rates.tunnelling_factor[:] = np.exp(rates.log_tunnelling_factor)
    return rates
