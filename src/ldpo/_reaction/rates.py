"""Stage `rates`: semiclassical instanton rates and harmonic transition-state theory. See docs/rates.md."""

import math
from collections.abc import Callable

import numpy as np

from .._arrays import Array
from .._config.schema import Rates, Tolerances
from .._model.data import UNRESOLVED, same_point
from .._model.model import Model
from .._model.modes import Modes, normal_modes
from .._model.points import Point
from .._model.saddle import NO_INSTANTON, Saddle
from .._model.stationary import Stationary
from .._store.record import Record
from .dominant import Verdict, judge
from .instantons import Instantons, log_two_sinh
from .wells import Ground, adjoins

Spelling = Callable[[Array], str]  # of a mass-weighted position, in the user's coordinates

_INSTANTON = {
    "energy": "energy of the instanton whose period is hbar/kT",
    "period": "its period",
    "action": "its integral of p dq, W",
    "euclidean_action": "W + energy * period",
    "period_slope": "derivative of its period by the energy",
    "closure": "largest mismatch in its periodicity conditions, over its size",
}


def _log_partition(point: Stationary, modes: Modes, temperatures: Array, hbar: float) -> Array:
    """ln of the quantum partition function of the oscillating modes, exp(-V/kT)/Π 2 sinh(ħω_j/2kT)."""
    frequencies = modes.frequencies[point.curvatures > 0]
    return -point.energy / temperatures - log_two_sinh(hbar * frequencies / (2 * temperatures[:, None]))


def run(model: Model, point: Point, saddle: Saddle | None, temperatures: Array, settings: Rates) -> Record:
    model.require_continuation("rates")
    minimum, tolerances = model.minimum(point, settings.minimum), model.settings.tolerances
    dynamics = saddle.dynamics if saddle else model.at(point).dynamics(model.values(point))
    well = (minimum, normal_modes(dynamics, minimum)) if minimum else None
    record = _rates(saddle, well, temperatures, settings.hbar, tolerances, model.spell)
    if saddle and saddle.data:
        _weigh_data(record, saddle, minimum, settings.hbar, tolerances)
    stray = ""
    if saddle and minimum and not adjoins(saddle, minimum):
        stray = (
            f"minimum: the way down from the saddle does not end at {model.spell(minimum.position)}. "
            "The rates count no other barrier on the way from there"
        )
    record.column("note", np.full(len(record), stray, object), "what the user should be told")
    return record


def _weigh_data(
    record: Record, saddle: Saddle, minimum: Stationary | None, hbar: float, tolerances: Tolerances
) -> None:
    """Add the error that the rates have from a table: they are found again on other surfaces that its data allow."""
    ok, suffix = record["status"] == "ok", "rate" if minimum else "kq"

    def logarithms(rates: Record) -> Array:
        return np.where(ok, rates[f"log_instanton_{suffix}"], rates[f"log_tst_{suffix}"])

    for variant in saddle.variants():
        moved = variant and minimum and same_point(variant.dynamics, minimum)
        well = (moved, normal_modes(variant.dynamics, moved)) if variant and moved else None
        other = _rates(variant, well, record["temperature"], hbar, tolerances, str)
        change = np.abs(logarithms(other) - logarithms(record))
        record["accuracy"][:] = np.fmax(record["accuracy"], np.nan_to_num(change, nan=np.inf, posinf=np.inf))
    vague = np.flatnonzero(ok & (record["accuracy"] > UNRESOLVED))
    withheld = [name for name in record.columns() if name in _INSTANTON or "instanton" in name or "tunnel" in name]
    record.put(vague, dict.fromkeys(withheld, np.nan) | {"status": "unresolved", "branch": -1, "paths": 0})
    record["reason"][vague] = [
        f"The table's spacing or noise leaves the rate uncertain by {100 * error:.0f} %. Give a finer or cleaner table."
        for error in record["accuracy"][vague]
    ]


def _intermediate_well(ground: Ground, spell: Spelling) -> Verdict:
    well = ground.bounce.well
    fault = "holds no quantum state" if ground.is_too_shallow else "is not the 'minimum'"
    return Verdict(
        "intermediate_well",
        f"The saddle's instantons end in the well at {spell(well.position)}, V = {well.energy:.9g}, which {fault}. "
        "Deeper paths that pass under it carry the rate here. Raise the temperature.",
    )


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
            else verdict.status == "family_ends" and ground.is_too_shallow
        ):
            verdict = _intermediate_well(ground, spell)
        verdicts.append(verdict)
    if not ground or ground.is_too_shallow or branches.tree.unexplored:
        return verdicts, math.nan
    return verdicts, ground.bounce.action if not minimum or minimum.is_at(ground.bounce.well) else math.nan


@np.errstate(over="ignore", under="ignore")
def _rates(
    saddle: Saddle | None,
    well: tuple[Stationary, Modes] | None,
    temperatures: Array,
    hbar: float,
    tolerances: Tolerances,
    spell: Spelling,
) -> Record:
    count, crossover, bounce = len(temperatures), math.nan, math.nan
    verdicts = [Verdict("no_saddle", "The saddle vanishes or changes rank on the way to these parameters.")] * count
    log_tst = np.full(count, np.nan)
    if saddle:
        log_tst = _log_partition(saddle.point, saddle.modes, temperatures, hbar)
        log_tst = np.log(temperatures / (2 * math.pi * hbar)) + log_tst
        verdicts = [Verdict("no_instanton", NO_INSTANTON)] * count
    if saddle and saddle.dynamics.reversible:
        crossover = hbar * saddle.modes.frequencies[0] / (2 * math.pi)
        verdicts = [
            Verdict("above_crossover", f"No instanton at or above the crossover, kT = {crossover:.9g}.")
        ] * count
        cold = np.flatnonzero(temperatures < crossover * (1 - 1e-9))
        found, bounce = _tunnelling(saddle, well and well[0], hbar / temperatures[cold], hbar, tolerances, spell)
        for row, verdict in zip(cold, found, strict=True):
            verdicts[row] = verdict
    leading = [verdict.instantons[0] if verdict.instantons else None for verdict in verdicts]
    log_kq = np.array([verdict.log_kq(hbar) if verdict.instantons else np.nan for verdict in verdicts])
    log_reactant = _log_partition(*well, temperatures, hbar) if well else np.nan

    record = Record("rate")
    record.column("temperature", temperatures, "kT, in units of energy")
    record.column(
        "status", np.array([v.status for v in verdicts], object), "ok only if a verified instanton gives the rate"
    )
    record.column("reason", np.array([v.reason for v in verdicts], object), "why the status is not ok")
    record.column("crossover_temperature", np.full(count, crossover), "kT below which instantons exist")
    for name, meaning in _INSTANTON.items():
        record.column(name, [getattr(instanton, name, np.nan) for instanton in leading], meaning)
    for name, logarithm, meaning in (
        ("instanton_kq", log_kq, "instanton rate times the reactant partition function"),
        ("tst_kq", log_tst, "harmonic transition-state rate times the reactant partition function"),
        ("instanton_rate", log_kq - log_reactant, "instanton rate"),
        ("tst_rate", log_tst - log_reactant, "harmonic transition-state rate"),
        ("tunnelling_factor", log_kq - log_tst, "instanton rate over the transition-state rate"),
    ):
        record.column(name, np.exp(logarithm), meaning)
        record.column(f"log_{name}", logarithm, f"ln of the {meaning}")
    record.column("bounce_action", np.full(count, bounce), "zero-temperature action out of the metastable well")
    record.column("hbar", np.full(count, hbar), "reduced Planck constant")
    errors = [verdict.error(hbar) if verdict.instantons else np.nan for verdict in verdicts]
    record.column("accuracy", errors, "estimated relative error of the rate, within the theory")
    branch = [instanton.branch if instanton else -1 for instanton in leading]
    record.column("branch", branch, "of the instanton: 0 for the saddle's own, from 1001 for others, -1 for none")
    record.column("paths", [len(verdict.instantons) for verdict in verdicts], "instantons that the rate sums over")
    return record
