"""Semiclassical instanton rates and harmonic transition-state theory. See docs/rates.md."""

import math
from typing import Any

import numpy as np

from .._arrays import EPSILON, Array, norm
from .._config.schema import Rates, Tolerances
from .._model.data import UNRESOLVED, same_point
from .._model.model import Model
from .._model.modes import Modes, normal_modes
from .._model.points import Point
from .._model.saddle import NO_INSTANTON, Saddle
from .._model.stationary import Stationary, wells_beside
from .._orbit.arcs import Arcs
from .._orbit.certify import JACOBIAN_ERROR, certify, refine
from .._orbit.continuation import Family, family
from .._orbit.lingering import leverage, rounding_of_ends
from .._orbit.shooting import at_period, solve
from .._store.record import Record

Orbit = dict[str, Any]  # one row of what `certify` measures

_AT_REST = 3e-4  # of the force at the slower end: the rest of the way to the well is then known to 1e-10
_AIMED_ERROR = 1e-6  # of dT/dE, for which a sensitive instanton gets finer steps
_VAGUE_SLOPE = (
    "Rounding decides dT/dE: both ends of the instanton nearly rest, or its period hardly changes with the energy. "
    "Move the temperature."
)
_INSTANTON = {
    "energy": "energy of the instanton whose period is hbar/kT",
    "period": "its period",
    "action": "its integral of p dq, W",
    "euclidean_action": "W + energy * period",
    "period_slope": "derivative of its period by the energy",
    "closure": "largest mismatch in its periodicity conditions, over its size",
}


def _log_two_sinh(half: Array) -> Array:
    """ln|2 sinh(half)| for a positive real part, summed over the last axis."""
    return np.sum(half.real + np.log(np.abs(np.expm1(-2 * half))), axis=-1)


def _log_partition(point: Stationary, modes: Modes, temperatures: Array, hbar: float) -> Array:
    """ln of the quantum partition function of the oscillating modes."""
    frequencies = modes.frequencies[point.curvatures > 0]
    return -point.energy / temperatures - _log_two_sinh(hbar * frequencies / (2 * temperatures[:, None]))


@np.errstate(all="ignore")
def _slope_error(arcs: Arcs, result: dict[str, Array]) -> Array:
    """The relative error of dT/dE. It is large where both ends nearly rest, and where T hardly changes with E."""
    drift = result["closure"] + result["energy_error"] + 10 * EPSILON
    flatness = result["period"] ** 2 / np.abs(result["period_slope"] * result["action"])
    return drift * leverage(arcs) + 4 * result["closure"] * flatness + rounding_of_ends(arcs)


def _rate_error(orbit: Orbit, exponents: Array, hbar: float) -> float:
    """The error of ln kQ: from its exponent, from dT/dE, and from the transverse modes."""
    exponent = 4 * orbit["closure"] * orbit["action"] + 2 * EPSILON * abs(orbit["energy"]) * orbit["period"]
    modes = sum(abs(u) + math.exp(-2 * _log_two_sinh(np.array([u / 2]))) for u in exponents)
    return float(exponent / hbar + orbit["slope_error"] + JACOBIAN_ERROR * modes)


def _instantons(saddle: Saddle, periods: Array, tolerances: Tolerances) -> dict[int, Orbit]:
    """By the index of each period reached: its verified instanton of least action, or else a failed one."""
    own, best = family(saddle, 0), dict[int, Orbit]()
    for sketch in own.at_periods(periods):
        wanted = periods[sketch.index]
        solved, converged = solve(sketch.arcs, at_period(wanted), iterations=30)
        index, wanted, solved = sketch.index[converged], wanted[converged], solved[converged]
        closures = np.fmin(tolerances.closure, _AIMED_ERROR / leverage(solved))
        for some, arcs in refine(solved, at_period, wanted, closures):
            energies = saddle.point.energy - own.excess(arcs)
            result = certify(arcs, energies, saddle, tolerances, by_period=True)
            result |= {"energy": energies, "euclidean_action": result["action"] + energies * result["period"]}
            result["slope_error"] = _slope_error(arcs, result)
            for i, row in enumerate(index[some].tolist()):
                found = {name: values[i] for name, values in result.items()}
                _vet(found)
                rivals = [found, best.get(row, found)]
                best[row] = min(rivals, key=lambda orbit: (orbit["status"] != "ok", orbit["euclidean_action"]))
    return best


def _vet(orbit: Orbit) -> None:
    """An orbit gives the rate only if it is the saddle point of the action with one unstable direction."""
    if orbit["status"] != "ok":
        return
    half = len(orbit["log_multipliers"]) // 2
    sizes, phases = orbit["log_multipliers"][:half], orbit["multiplier_phases"][:half]
    if not orbit["slope_error"] <= UNRESOLVED:
        orbit.update(status="ill_conditioned", reason=_VAGUE_SLOPE)
    elif not orbit["period_slope"] < 0:
        orbit.update(status="wrong_slope", reason="dT/dE is not negative on this instanton, so the formula fails.")
    elif (sizes < 1e-4).any() or (np.abs(phases) > np.pi - 1e-6).sum() % 2:
        orbit.update(status="not_hyperbolic", reason="The instanton is past a branch point; another path dominates.")


def _unreached(own: Family, period: float) -> tuple[str, str]:
    harmonic, *periods = (anchor.period for anchor in own.anchors)
    longest = max(periods, default=harmonic)
    if longest >= period or own.ending is None:
        return "not_converged", "Newton's method found no instanton of this period."
    if periods and longest <= harmonic * (1 + 1e-8):
        return "wrong_slope", "dT/dE is not negative: no instanton has a longer period than the harmonic one."
    return "family_ends", f"The instantons end at the period {longest:.6g}: {own.ending.cause}."


def bounce_action(saddle: Saddle, minimum: Stationary | None, tolerances: Tolerances) -> float:
    """W of the instanton at the energy of a metastable well. NaN if the family does not end at one."""
    own = family(saddle, 0)
    if not (minimum or own.is_resting(own.anchors[-1], _AT_REST) or wells_beside(saddle.dynamics, saddle.point)):
        return math.nan
    own.extend(lambda anchor: own.is_resting(anchor, _AT_REST))
    last = next((anchor for anchor in own.anchors if own.is_resting(anchor, _AT_REST)), own.anchors[-1])
    ending = saddle.ending_at(last.arcs.ends[0], 100 * _AT_REST**2) if last.excess > 0 else None
    well = ending and ending.well
    if not well or well.rank != 0 or (minimum and norm(minimum.position - well.position) > 1e-3 * well.length):
        return math.nan
    forces = norm(own.dynamics.evaluate(last.arcs.ends[0])[1])
    if forces.min() > 0.1 * forces.max():  # both ends come to rest in a well: they are degenerate
        return math.nan
    period = 2 * last.arcs.duration
    ((_, arcs),) = refine(last.arcs, at_period, period, tolerances.closure)
    energy = saddle.point.energy - own.excess(arcs)
    result = certify(arcs, energy, saddle, tolerances, by_period=True)
    # dW/dE = -T carries W down the last sliver of energy, over which T grows like its logarithm.
    sliver = energy - well.energy
    action = result["action"] + sliver * (period - sliver * result["period_slope"])
    return float(action[0]) if result["status"][0] == "ok" else math.nan


def run(model: Model, point: Point, saddle: Saddle | None, temperatures: Array, settings: Rates) -> Record:
    model.require_continuation("rates")
    minimum, tolerances = model.minimum(point, settings.minimum), model.settings.tolerances
    dynamics = saddle.dynamics if saddle else model.at(point).dynamics(model.values(point))
    well = (minimum, normal_modes(dynamics, minimum)) if minimum else None
    record = _rates(saddle, well, temperatures, settings, tolerances)
    if saddle and saddle.data:
        _weigh_data(record, saddle, minimum, settings, tolerances)
    return record


def _weigh_data(
    record: Record, saddle: Saddle, minimum: Stationary | None, settings: Rates, tolerances: Tolerances
) -> None:
    """Add the error that the rates have from a table: they are found again on other surfaces that its data allow."""
    ok, suffix = record["status"] == "ok", "rate" if minimum else "kq"

    def logarithms(own: Record) -> Array:
        return np.where(ok, own[f"log_instanton_{suffix}"], own[f"log_tst_{suffix}"])

    for variant in saddle.variants():
        moved = variant and minimum and same_point(variant.dynamics, minimum)
        well = (moved, normal_modes(variant.dynamics, moved)) if variant and moved else None
        other = _rates(variant, well, record["temperature"], settings, tolerances, with_bounce=False)
        change = np.abs(logarithms(other) - logarithms(record))
        record["accuracy"][:] = np.fmax(record["accuracy"], np.nan_to_num(change, nan=np.inf, posinf=np.inf))
    vague = np.flatnonzero(ok & (record["accuracy"] > UNRESOLVED))
    record.put(
        vague,
        {name: np.nan for name in record.columns() if name in _INSTANTON or "instanton" in name or "tunnel" in name},
    )
    record["status"][vague] = "unresolved"
    record["reason"][vague] = [
        f"The table's spacing or noise leaves the rate uncertain by {100 * error:.0f} %. Give a finer or cleaner table."
        for error in record["accuracy"][vague]
    ]


@np.errstate(over="ignore", under="ignore")
def _rates(
    saddle: Saddle | None,
    well: tuple[Stationary, Modes] | None,
    temperatures: Array,
    settings: Rates,
    tolerances: Tolerances,
    with_bounce: bool = True,
) -> Record:
    hbar, count = settings.hbar, len(temperatures)
    status = np.full(count, "no_saddle", object)
    reason = np.full(count, "The saddle vanishes or changes rank on the way to these parameters.", object)
    values = {name: np.full(count, np.nan) for name in _INSTANTON}
    log_kq, log_tst, accuracy = (np.full(count, np.nan) for _ in range(3))
    crossover = bounce = math.nan
    if saddle:
        log_tst = np.log(temperatures / (2 * math.pi * hbar)) + _log_partition(
            saddle.point, saddle.modes, temperatures, hbar
        )
        status[:], reason[:] = "no_instanton", NO_INSTANTON
    if saddle and saddle.dynamics.reversible:
        crossover = hbar * saddle.modes.frequencies[0] / (2 * math.pi)
        status[:], reason[:] = (
            "above_crossover",
            f"No instanton at or above the crossover, kT = {crossover:.9g}.",
        )
        cold = np.flatnonzero(temperatures < crossover * (1 - 1e-9))
        instantons = _instantons(saddle, hbar / temperatures[cold], tolerances)
        if with_bounce:  # it follows the family all the way to the well
            bounce = bounce_action(saddle, well[0] if well else None, tolerances)
        for i, row in enumerate(cold):
            orbit = instantons.get(i)
            period = hbar / temperatures[row]
            status[row], reason[row] = (
                (orbit["status"], orbit["reason"]) if orbit else _unreached(family(saddle, 0), period)
            )
            if orbit and status[row] == "ok":
                for name, column in values.items():
                    column[row] = orbit[name]
                exponents = (orbit["log_multipliers"] + 1j * orbit["multiplier_phases"])[: saddle.dynamics.dof - 1]
                accuracy[row] = _rate_error(orbit, exponents, hbar)
                log_kq[row] = (
                    -(math.log(2 * math.pi * hbar) + math.log(-orbit["period_slope"])) / 2
                    - orbit["action"] / hbar
                    - orbit["energy"] / temperatures[row]
                    - _log_two_sinh(exponents / 2)
                )
    log_reactant = _log_partition(*well, temperatures, hbar) if well else np.nan

    record = Record("rate")
    record.column("temperature", temperatures, "kT, in units of energy")
    record.column("status", status, "ok only if a verified instanton gives the rate")
    record.column("reason", reason, "why the status is not ok")
    record.column("crossover_temperature", np.full(count, crossover), "kT below which instantons exist")
    for name, meaning in _INSTANTON.items():
        record.column(name, values[name], meaning)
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
    record.column("accuracy", accuracy, "estimated relative error of the rate, within the theory")
    return record
