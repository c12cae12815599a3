"""The survey of n-cycles: further minima of the descriptor along the zero-velocity curve that close."""

import math
from dataclasses import dataclass

import numpy as np
from contourpy import contour_generator

from .._arrays import Array, norm, unit
from .._config.schema import SAMPLES, Cycles
from .._kernel.dynamics import Dynamics, Escape, box_slabs
from .._model.model import Model
from .._model.saddle import NO_TURNING_POINTS, Saddle
from .._model.shell import project
from .._model.stationary import wells_beside
from .._orbit.arcs import Arcs
from .._orbit.certify import certify, refine
from .._orbit.certify import sample as certify_sample
from .._orbit.period import repetitions
from .._orbit.results import add_results
from .._orbit.shooting import at_energy, solve
from .._search.relay import near_rests, sample
from .._search.valley import local_minima
from .._store.record import Record

_PERIODS = 6  # the default longest period, in harmonic periods of the saddle
_BATCH = 2048
_MESH = 400


@dataclass(frozen=True)
class Survey:
    dynamics: Dynamics
    energy: float
    box: Array  # (2, 2): lower and upper bound of each coordinate
    step: float
    top_speed: float
    curves: list[Array]
    why_empty: str = ""

    @classmethod
    def of(cls, dynamics: Dynamics, energy: float, box: Array) -> "Survey":
        axes = [np.linspace(low, high, _MESH) for low, high in box]
        values, _, hessians = dynamics.expand(np.stack(np.meshgrid(*axes), axis=-1))
        allowed = dynamics.sign * (energy - values) > 0
        curves = (
            contour_generator(axes[0], axes[1], values, line_type="Separate").lines(energy) if allowed.any() else []
        )
        if not curves:
            low, high = np.nanmin(values), np.nanmax(values)
            cure = "No state there has so little: raise the energy" if energy <= low else "Lower the energy"
            why = f"V runs from {low:.6g} to {high:.6g} in it. {cure}, or move cycles.window."
            return cls(dynamics, energy, box, math.nan, math.nan, [], why)
        # Quantiles, so that a singular corner of the box does not set the step.
        lightness = np.linalg.inv(dynamics.mass(np.stack(np.meshgrid(*axes), axis=-1)[allowed]))
        rate = np.sqrt(np.quantile(np.abs(lightness @ hessians[allowed]).sum(axis=-1).max(axis=-1), 0.95))
        speed = np.sqrt(
            2 * np.quantile(np.abs(energy - values[allowed]) * np.abs(lightness).sum(axis=-1).max(axis=-1), 0.99)
        )
        return cls(dynamics, energy, box, 0.4 / rate, speed, [np.asarray(curve) for curve in curves])

    def minima(self, points: int, tau: float) -> Array:
        """The positions of all local minima of the descriptor along the curves."""
        lengths = [np.concatenate([[0], np.cumsum(norm(np.diff(curve, axis=0)))]) for curve in self.curves]
        escape = Escape(box_slabs(self.box), 3 * self.top_speed, 3 * self.top_speed, halvings=2)
        found = [np.zeros((0, 2))]
        for curve, length in zip(self.curves, lengths, strict=True):
            places = np.arange(0, length[-1], sum(each[-1] for each in lengths) / points)
            q = np.column_stack([np.interp(places, length, column) for column in curve.T])
            q = project(self.dynamics, q, unit(self.dynamics.evaluate(q)[1]), self.energy)
            values = self.dynamics.descriptor(q, 0.0, tau, self.step, escape)
            found.append(q[local_minima(values[None])[0]])
        return np.concatenate(found)

    def returns(self, starts: Array, longest: float) -> tuple[Array, Array]:
        """The starts that nearly come to rest again, and when. Of like neighbours only the best is kept."""
        best: dict[tuple[int, ...], tuple[float, Array, float]] = {}
        cell = 2e-3 * np.ptp(self.box, axis=1).max()
        for first in range(0, len(starts), _BATCH):
            q = starts[first : first + _BATCH]
            path = self.dynamics.trajectories(np.hstack([q, 0 * q]), self.step, math.ceil(longest / self.step) + 2)
            stops, fraction = near_rests(path[..., 2:], depth=0.1)
            for i, k in np.argwhere(stops).tolist():
                miss = float(norm(path[i, k, 2:] + fraction[i, k] * (path[i, k + 1, 2:] - path[i, k, 2:])))
                key = (
                    *(q[i] // cell).astype(int).tolist(),
                    k // 2,
                    *(path[i, k, :2] // (5 * cell)).astype(int).tolist(),
                )
                if key not in best or miss < best[key][0]:
                    best[key] = miss, q[i], (k + 1 + fraction[i, k]) * self.step
        return np.reshape([q for _, q, _ in best.values()], (-1, 2)), np.array([time for *_, time in best.values()])

    def close(self, starts: Array, times: Array, longest: float) -> tuple[Arcs, Array]:
        """The distinct shortest orbits that the near returns lead to, and how near a minimum came to each."""
        segments = 2 ** math.ceil(math.log2(max(4, longest / self.step / 8)))
        rest, step = np.hstack([starts, 0 * starts]), np.full(len(starts), self.step)
        steps = self.dynamics.trajectories(rest, step, math.ceil(times.max() / self.step))
        steps = np.concatenate([rest[:, None], steps], axis=1)
        nodes = sample(self.dynamics, steps, step, np.linspace(0, 1, segments + 1) * times[:, None])
        arcs, closed = solve(Arcs(self.dynamics, nodes, times, 8), at_energy(np.full(len(times), self.energy)))
        with np.errstate(all="ignore"):
            misses = norm(arcs.ends[:, 0] - starts) / arcs.size
        kept = np.flatnonzero(closed & (arcs.duration <= longest) & (misses < 1e-2))
        if kept.size:
            kept = kept[repetitions(arcs[kept], arcs[kept].trace()) == 1]
        distinct: list[int] = []
        ends, size = arcs.ends, np.ptp(self.box, axis=1).max()
        for i in kept[np.argsort(misses[kept], kind="stable")]:
            gaps = np.minimum(
                norm(ends[distinct] - ends[i]).max(axis=1), norm(ends[distinct] - ends[i, ::-1]).max(axis=1)
            )
            if not (
                (gaps < 1e-6 * size) & np.isclose(arcs.duration[distinct], arcs.duration[i], rtol=1e-6, atol=0)
            ).any():
                distinct.append(i)
        return arcs[np.array(distinct, int)], misses[distinct]


def default_box(saddle: Saddle, energy: float) -> Array:
    """The saddle and the wells beside it, with as much again on every side."""
    point = saddle.point
    places = [found.position for found in (point, *wells_beside(saddle.dynamics, point))]
    amplitude = math.sqrt(2 * abs(energy - point.energy)) / point.frequencies.min()
    margin = max(np.ptp(places, axis=0).max(), 3 * amplitude)
    box = np.column_stack([np.min(places, axis=0) - margin, np.max(places, axis=0) + margin])
    return box.clip(saddle.bounds[:, :1], saddle.bounds[:, 1:])


def _shape(arcs: Arcs, tau: float) -> dict[str, Array]:
    states = certify_sample(arcs, arcs.trace(), SAMPLES)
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
        survey = Survey.of(saddle.dynamics, energy, np.where(np.isnan(box), default_box(saddle, energy), box))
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
    for name in set(record.variables).intersection(*results) if results else ():
        record[name][:] = np.concatenate([result[name] for result in results])
    record = record.take(record["status"] == "ok")
    record = record.take(np.argsort(record["period"], kind="stable"))
    invariants = np.column_stack([record["period"], record["action"]])
    new = ~np.isclose(invariants, np.roll(invariants, 1, axis=0), rtol=1e-8, atol=0).all(axis=1)
    new[:1] = True
    record.column("symmetry_class", np.cumsum(new), "shared by cycles of equal period and action")
    record.column("reason", np.full(len(record), "", object), "why the status is not ok")
    if gap:
        record = record.blank_rows(1)
        record.put(0, {"energy": settings.energy, "status": gap[0], "reason": gap[1]})
    return record
