"""Stage `rates`: the uniform rate, the instanton's, and harmonic transition-state theory. See docs/rates.md."""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .._config.schema import Rates, Tolerances
from .._config.units import Units
from .._model.data import UNRESOLVED, same_point
from .._model.model import Model
from .._model.modes import normal_modes
from .._model.points import Point
from .._model.saddle import Saddle
from .._model.stationary import Stationary, wells_beside
from .._model.status import Status
from .._store.rows import Rows, column
from .theory_error import LARGEST, Theory, TheoryError
from .tunnelling import Tunnelling, crossover, log_partition, tunnelling
from .uniform import Blend
from .wells import adjoins, nearest_image

_KINDS = ("instanton", "tst", "uniform")
_POOR_FORMULA = "the instanton's own formula differs by that much from the uniform rate, which is the one to quote"


@dataclass(frozen=True, eq=False)
class RateRows(Rows):
    dimension = "rate"
    trailing = (
        "theory_error", "next_order", "instanton_share", "unverified_kq", "log_unverified_kq", "unverified_rate",
        "log_unverified_rate", "log_unverified_instanton_kq", "unverified_rate_per_second",
    )  # fmt: skip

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
    theory_error: Array = column("estimated error of the theory itself, in ln k")
    next_order: Array = column("next term of ln k in hbar, which the rates leave out")
    instanton_share: Array = column("share of the instanton's rate in ln of the uniform rate")
    unverified_kq: Array = column("uniform kQ of a row that is beyond the theory")
    log_unverified_kq: Array = column("ln of the uniform kQ of a row that is beyond the theory")
    unverified_rate: Array = column("uniform rate of a row that is beyond the theory")
    log_unverified_rate: Array = column("ln of the uniform rate of a row that is beyond the theory")
    log_unverified_instanton_kq: Array = column("ln of the instanton's kQ, where that is beyond the theory")
    note: Array = column("what the user should be told", dtype=str)


@dataclass(frozen=True, eq=False)
class RatesInUnits(RateRows):
    kelvin: Array = column("temperature")
    rate_per_second: Array = column("uniform rate")
    log_rate_per_second: Array = column("ln of the uniform rate in 1/s")
    time_unit: Array = column("unit of time of the other rates")
    unverified_rate_per_second: Array = column("uniform rate of a row that is beyond the theory")


def run(model: Model, point: Point, saddle: Saddle | None, values: Array, settings: Rates) -> RateRows:
    """A row per temperature: `values` are kT, or with units in kelvin."""
    model.require_continuation("rates")
    units, tolerances, here = model.settings.units, model.settings.tolerances, model.at(point)
    temperatures, hbar = (values * units.per("kelvin"), units.hbar) if units else (values, settings.hbar or 1.0)
    minimum = model.minimum(point, settings.minimum)
    if saddle and minimum:
        minimum = nearest_image(
            saddle, minimum, np.array([period or 0 for period in here.potential.periods]) * here.scale
        )
    found = tunnelling(saddle, minimum, temperatures, hbar, tolerances, here.spell)
    rates = _rows(saddle, minimum, temperatures, hbar, found)
    if saddle:
        rates.note[:] = _on_the_minimum(here, saddle, minimum)
        if saddle.data:
            _add_errors_from_table(rates, saddle, minimum, tolerances)
        _add_theory_errors(rates, Theory(saddle, minimum, found, hbar, here.spell))
    _derive(rates)
    return _in_units(rates, values, units) if units else rates


def _add_theory_errors(rates: RateRows, theory: Theory) -> None:
    """They decide the status of the rows that are ok so far."""
    found = theory.found
    for row, blend in enumerate(found.uniform):
        has_instanton = rates.status[row] == Status.OK
        has_uniform = rates.uniform_status[row] == Status.OK
        if not (has_uniform or has_instanton):
            continue
        period = theory.hbar / float(rates.temperature[row]) if rates.temperature[row] else math.inf
        blend = blend if has_uniform else Blend.of_the_instanton(found.instanton[row], period)
        error = theory.error(blend, period)
        rates.theory_error[row] = error.size
        rates.next_order[row] = error.next_order
        if has_uniform and error.size > LARGEST:
            rates.uniform_status[row] = Status.BEYOND_THEORY
            rates.uniform_reason[row] = _beyond(error)
        if has_instanton and error.size <= LARGEST:
            best = blend.rate.log_kq + np.nan_to_num(error.next_order)
            error = TheoryError(abs(rates.log_instanton_kq[row] - best), cause=_POOR_FORMULA)
        if has_instanton and error.size > LARGEST:
            rates.status[row] = Status.BEYOND_THEORY
            rates.reason[row] = _beyond(error)


def _beyond(error: TheoryError) -> str:
    factor = f"{math.exp(error.size):.2g}" if error.size < math.log(100) else "100 or more"
    return Status.BEYOND_THEORY.reason(factor=factor, cause=error.cause)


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


def _add_errors_from_table(rates: RateRows, saddle: Saddle, minimum: Stationary | None, tolerances: Tolerances) -> None:
    """The largest change of ln k on the other surfaces that the data allow. A rate that it leaves vague is withheld."""

    def logarithms(rows: RateRows) -> Array:
        """Of the instanton's rate, or the harmonic one where there is none; and of the uniform rate."""
        instanton, tst, uniform = (getattr(rows, f"log_{kind}_{'rate' if minimum else 'kq'}") for kind in _KINDS)
        return np.array([np.where(rows.status == Status.OK, instanton, tst), uniform])

    hbar = float(rates.hbar[0])
    errors = np.zeros((2, len(rates)))
    for variant in saddle.variants():
        moved = same_point(variant.dynamics, minimum) if variant and minimum else None
        found = tunnelling(variant, moved, rates.temperature, hbar, tolerances)
        with np.errstate(invalid="ignore"):
            change = np.abs(logarithms(_rows(variant, moved, rates.temperature, hbar, found)) - logarithms(rates))
        errors = np.maximum(errors, np.nan_to_num(change, nan=np.inf, posinf=np.inf))
    rates.accuracy[:] = np.fmax(rates.accuracy, errors[0])
    rates.uniform_accuracy[:] += errors[1]
    both = ((rates.status, rates.reason, rates.accuracy), (rates.uniform_status, rates.uniform_reason, errors[1]))
    for statuses, reasons, error in both:
        for row in np.flatnonzero((statuses == Status.OK) & (error > UNRESOLVED)):
            statuses[row] = Status.UNRESOLVED
            reasons[row] = Status.UNRESOLVED.reason(what="the rate", figure=100 * error[row])


@np.errstate(all="ignore")
def _rows(
    saddle: Saddle | None, minimum: Stationary | None, temperatures: Array, hbar: float, found: Tunnelling
) -> RateRows:
    """With the logarithms of the rates, whatever their status. The harmonic rate is kQ = kT/2πħ · Q‡."""
    rates = RateRows.blank(len(temperatures))
    rates.temperature[:] = temperatures
    rates.hbar[:] = hbar
    rates.branch[:] = -1
    rates.bounce_action[:] = found.bounce_action
    for row, (rate, blend) in enumerate(zip(found.instanton, found.uniform, strict=True)):
        rates.status[row] = rate.verdict.status
        rates.reason[row] = rate.verdict.reason
        if rate.verdict.status == Status.OK:
            leading = rate.verdict.instantons[0]
            for name in ("branch", "energy", "period", "action", "euclidean_action", "period_slope", "closure"):
                getattr(rates, name)[row] = getattr(leading, name)
            rates.paths[row] = len(rate.verdict.instantons)
            rates.log_instanton_kq[row] = rate.log_kq
            rates.accuracy[row] = rate.error
        rates.uniform_status[row] = blend.rate.verdict.status
        rates.uniform_reason[row] = blend.rate.verdict.reason
        rates.log_uniform_kq[row] = blend.rate.log_kq
        if blend.rate.verdict.status == Status.OK:
            rates.uniform_accuracy[row] = blend.rate.error
            rates.instanton_share[row] = blend.instanton_share
    if not saddle:
        return rates

    def log_q(point: Stationary, temperatures: Array) -> Array:
        return log_partition(point, normal_modes(saddle.dynamics, point), temperatures, hbar)

    log_at_saddle = log_partition(saddle.point, saddle.modes, temperatures, hbar)
    rates.log_tst_kq[:] = np.log(temperatures / (2 * math.pi * hbar)) + log_at_saddle
    rates.crossover_temperature[:] = crossover(saddle, hbar) if saddle.has_instantons else math.nan
    log_reactant = log_q(minimum, temperatures) if minimum else np.full(len(rates), np.nan)
    for kind in _KINDS:
        getattr(rates, f"log_{kind}_rate")[:] = getattr(rates, f"log_{kind}_kq") - log_reactant

    # On its plateau the well has the rate of a warmer row. Its Q, whose logarithm is huge, must not round that away.
    periods = np.array([blend.period for blend in found.uniform])
    if found.ground and (is_level := hbar / temperatures > periods).any():
        log_decay = rates.log_uniform_kq[is_level] - log_q(found.ground, hbar / periods[is_level])
        log_kq = log_decay + log_q(found.ground, temperatures[is_level])
        is_reactant = minimum and minimum.is_at(found.ground)
        rates.log_uniform_rate[is_level] = log_decay if is_reactant else log_kq - log_reactant[is_level]
        rates.log_uniform_kq[is_level] = log_kq
    return rates


@np.errstate(over="ignore", under="ignore")
def _derive(rates: RateRows) -> None:
    """Withhold the logarithms that are not ok, and fill in what follows from the others."""
    is_beyond = rates.status == Status.BEYOND_THEORY
    rates.log_unverified_instanton_kq[is_beyond] = rates.log_instanton_kq[is_beyond]
    is_beyond = rates.uniform_status == Status.BEYOND_THEORY
    for form in ("kq", "rate"):
        uniform = getattr(rates, f"log_uniform_{form}")
        getattr(rates, f"log_unverified_{form}")[is_beyond] = uniform[is_beyond]
        uniform[rates.uniform_status != Status.OK] = np.nan
        getattr(rates, f"log_instanton_{form}")[rates.status != Status.OK] = np.nan
        for kind in (*_KINDS, "unverified"):
            getattr(rates, f"{kind}_{form}")[:] = np.exp(getattr(rates, f"log_{kind}_{form}"))
    rates.log_tunnelling_factor[:] = rates.log_instanton_kq - rates.log_tst_kq
    rates.tunnelling_factor[:] = np.exp(rates.log_tunnelling_factor)


@np.errstate(over="ignore", under="ignore")
def _in_units(rates: RateRows, kelvin: Array, units: Units) -> RatesInUnits:
    log_rate = rates.log_uniform_rate - math.log(units.seconds)
    return RatesInUnits(
        **vars(rates),
        kelvin=kelvin,
        rate_per_second=np.exp(log_rate),
        log_rate_per_second=log_rate,
        time_unit=np.full(len(kelvin), units.seconds),
        unverified_rate_per_second=np.exp(rates.log_unverified_rate - math.log(units.seconds)),
    )
