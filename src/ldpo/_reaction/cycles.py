"""The survey of n-cycles: further minima of the descriptor along the zero-velocity curve that close."""

import math

import numpy as np

from .._arrays import Array, norm
from .._config.schema import SAMPLES, Cycles
from .._model.model import Model
from .._model.saddle import NO_TURNING_POINTS, Saddle
from .._orbit.arcs import Arcs
from .._orbit.certify import certify, refine, sample
from .._orbit.results import add_multiplier_error, add_results, add_stability
from .._orbit.shooting import at_energy
from .._search.valley import local_minima
from .._store.record import Record
from .survey import Survey, default_box

_PERIODS = 6  # the default longest period, in harmonic periods of the saddle


def _shape(arcs: Arcs, tau: float) -> dict[str, Array]:
    states = sample(arcs, arcs.trace(), SAMPLES)
    lap, descriptor = _arc_lengths(states[..., :2], arcs.period, tau)
    order = local_minima(-norm(states[:, : SAMPLES // 2 + 1, 2:])).sum(axis=1)
    return {"order": order, "ld": descriptor, "arc_length": lap}


def _arc_lengths(positions: Array, period: Array, tau: float) -> tuple[Array, Array]:
    """Mass-weighted arc length over one period, and over [-τ, τ] from the turning point that makes it least."""
    chords = norm(np.diff(positions, axis=1))
    times = np.linspace(0, 1, positions.shape[1])[:-1]
    covered = np.column_stack([np.zeros(len(period)), np.cumsum(chords, axis=1)])
    laps, phases = np.divmod(tau / period, 1)
    rest = []
    for phase, row in zip(phases, covered, strict=True):
        first, second = np.interp([phase, phase + 0.5], times, row[:-1] - row[-1] * times, period=1)
        rest.append(row[-1] * phase + min(first, second))
    return covered[:, -1], 2 * (laps * covered[:, -1] + rest)


def run(model: Model, saddle: Saddle | None, settings: Cycles) -> Record:
    model.require_plane("cycles")
    energy, box = float(model.total_energy(saddle, settings.energy)), model.box("cycles", settings.window)
    tolerances = model.settings.tolerances
    results, tau = [], math.nan
    gap: tuple[str, str] | None = "no_saddle", "The saddle vanishes or changes rank on the way to these parameters."
    if saddle:
        gap = None
        period = settings.max_period or _PERIODS * 2 * math.pi / saddle.modes.frequencies[1]
        tau = settings.tau or 1.4 * period
        survey = Survey.of(saddle, energy, default_box(saddle, energy, box))
        starts, times = np.zeros((0, 2)), np.zeros(0)
        if not saddle.dynamics.reversible:
            gap = "no_turning_points", NO_TURNING_POINTS
        elif not survey.curves:
            gap = "no_curve", f"No zero-velocity curve of this energy is in the window. {survey.why_empty}"
        else:
            starts, times = survey.returns(survey.minima(settings.points, tau), period / 2)
        if times.size:
            closed, misses = survey.close(starts, times, period / 2)
            for some, arcs in refine(closed, at_energy, np.full(len(closed), energy), tolerances.closure):
                result = certify(arcs, np.full(len(arcs), energy), saddle, tolerances, count=model.settings.samples)
                results.append(result | _shape(arcs, tau) | {"ld_error": misses[some]})

    record, count = Record("cycle"), sum(len(result["status"]) for result in results)
    record.column("energy", np.full(count, settings.energy), "energy, as given")
    record.column("status", np.full(count, "", object), "ok, or why no survey could be made")
    add_results(record, 2, model.settings.samples)
    record.column("ld_error", np.full(count, np.nan), "distance from the sampled minimum to the cycle, over its size")
    record.column("order", np.zeros(count, int), "maxima of the speed between the turning points")
    record.column("ld", np.zeros(count), "descriptor of the cycle at a turning point, forward plus backward")
    record.column("tau", np.full(count, tau), "integration time of the descriptor")
    record.column("arc_length", np.zeros(count), "mass-weighted length of one period")
    add_stability(record)
    add_multiplier_error(record)
    for name in set(record.variables).intersection(*results) if results else ():
        record[name][:] = np.concatenate([result[name] for result in results])
    record = record.take(record["status"] == "ok")
    record = record.take(np.argsort(record["period"], kind="stable"))
    invariants = np.column_stack([record["period"], record["action"]])
    new = ~np.isclose(invariants, np.roll(invariants, 1, axis=0), rtol=1e-8, atol=0).all(axis=1)
    new[:1] = True
    record.column("symmetry_class", np.cumsum(new), "shared by cycles of equal period and action")
    record = record.only(
        sorted(record.variables, key=lambda name: name in ("stability", "log_multiplier_error"))
    )  # after the older columns
    record.column("reason", np.full(len(record), "", object), "why the status is not ok")
    if gap:
        record = record.blank_rows(1)
        record.put(0, {"energy": settings.energy, "status": gap[0], "reason": gap[1]})
    return record
