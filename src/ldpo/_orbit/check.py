"""Stage 5: read the period off the minimiser's trajectory, polish the orbit, and verify it."""

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, dot, norm
from .._config.schema import Tolerances
from .._model.saddle import Saddle
from .._search import wanted
from .._store.record import Record
from .arcs import MAX_STEPS, Arcs, flow_direction, reversed_in_time
from .certify import Standards, certify, refine
from .period import read_off
from .results import add_results, withhold_failed
from .shooting import at_energy, solve

_SAME_ORBIT = 1e-5  # of the size


@dataclass(frozen=True)
class Verdict:
    arcs: Arcs  # the family's orbit: polished from the candidate wherever that passed
    converged: Array
    ld_status: Array
    ld_period: Array


def standards(saddle: Saddle, tolerances: Tolerances) -> Standards:
    rate = float(saddle.point.frequencies.max())
    return Standards(tolerances.closure, saddle.noise, rate, saddle.scale, saddle.bounds)


@np.errstate(all="ignore")
def distance(arcs: Arcs, states: Array) -> Array:
    """From states (orbit, k, 2·dof) to the nearest point of each orbit, in the orbit's own units."""
    dynamics, units = arcs.dynamics, arcs.units[:, None]
    if not np.nan_to_num(states[..., dynamics.dof :]).any():
        return norm(states[:, :, None, : dynamics.dof] - arcs.ends[:, None]).min(axis=2) / arcs.size[:, None]
    trace = arcs.trace()
    trace = np.concatenate([trace, reversed_in_time(trace)], axis=1)
    nearest = [np.argmin(norm((trace - state[:, None]) / units), axis=1) for state in states.swapaxes(0, 1)]
    foot = np.take_along_axis(trace, np.stack(nearest, axis=1)[..., None], axis=1)
    for _ in range(4):
        along = flow_direction(dynamics, foot) / units
        time = dot((states - foot) / units, along) / dot(along, along)
        foot = dynamics.advance(foot, time.clip(-arcs.step[:, None], arcs.step[:, None]))
    return norm((states - foot) / units)


def _apart(a: Arcs, b: Arcs) -> Array:
    """How far the turning points of two orbits are apart, in either order, or their periods."""
    gaps = [norm(a.ends - ends).max(axis=1) for ends in (b.ends, b.ends[:, ::-1])]
    return np.maximum(np.minimum(*gaps) / a.size, np.abs(np.log(a.duration / b.duration)))


@np.errstate(all="ignore")
def judge(sketch: Arcs, energies: Array, candidates: Array, step: Array, horizon: Array, allowed: float) -> Verdict:
    """Polish each candidate, and hold it against the family's orbit, which is found independently."""
    own, converged = solve(sketch, at_energy(energies), iterations=20)
    converged &= _apart(own, sketch) < 0.05
    estimate = read_off(sketch, candidates, step, horizon)
    polished, closes = solve(estimate, at_energy(energies))
    same = closes & (_apart(own, polished) < _SAME_ORBIT)
    near_own, near_polished = (distance(arcs, candidates[:, None])[:, 0] <= allowed for arcs in (own, polished))
    status = np.where(near_own, "ok", np.where(closes & near_polished, "other_orbit", "displaced")).astype(object)
    status[~np.isfinite(candidates).all(axis=1)] = "no_valley"
    take = same & near_own
    flipped = norm(polished.ends[:, 0] - own.ends[:, 0]) > norm(polished.ends[:, 1] - own.ends[:, 0])
    nodes = np.where(flipped[:, None, None], polished.reverse().nodes, polished.nodes)
    arcs = replace(
        own,
        nodes=np.where(take[:, None, None], nodes, own.nodes),
        duration=np.where(take, polished.duration, own.duration),
    )
    return Verdict(arcs, converged, status, np.where(take, 2 * estimate.duration, np.nan))


def _measured(
    saddle: Saddle, search: Record, sketch: Arcs, tolerances: Tolerances
) -> list[tuple[Array, dict[str, Array]]]:
    """The results for the rows of `search` that converge, by their indices."""
    energies, states, step = search["total_energy"], search["rung_state"], search["search_step"]
    horizon = np.fmin(1.5 * search["rung_tau"][:, -1], 2 * MAX_STEPS * step)
    verdict = judge(sketch, energies, states[:, -1], step, horizon, tolerances.displacement)
    if sketch.dynamics.sign > 0 and sketch.dynamics.dof > 2:
        verdict.ld_status[verdict.ld_status != "no_valley"] = "on_sphere"
    solved, results = np.flatnonzero(verdict.converged), []
    for some, arcs in refine(verdict.arcs[solved], at_energy, energies[solved], tolerances.closure):
        index = solved[some]
        result, errors = (
            certify(arcs, energies[index], standards(saddle, tolerances)),
            distance(arcs, states[index]),
        )
        found = {"ld_status": verdict.ld_status[index], "ld_period": verdict.ld_period[index]}
        results.append((index, result | found | {"ld_error": errors[:, -1], "rung_error": errors}))
    return results


def run(saddle: Saddle | None, search: Record, tolerances: Tolerances) -> Record:
    record = search.only([*wanted.LABELS, "rung_tau", "rung_ld"]).take(np.arange(len(search)))
    add_results(record, search["curve_centre"].shape[1])
    count = len(record)
    record.column("ld_status", np.full(count, "", object), "ok if the descriptor alone located the orbit")
    record.column("ld_error", np.full(count, np.nan), "distance from the LD minimiser to the orbit, over its size")
    record.column("ld_period", np.full(count, np.nan), "period read off the LD minimiser's trajectory")
    record.column("rung_error", np.full_like(record["rung_tau"], np.nan), "ld_error after each rung", "rung")
    for mode, index in wanted.by_mode(search):
        assert saddle
        record["status"][index] = "not_converged"
        record["reason"][index] = "Newton's method found no orbit; the energy may be at a fold or branch of the family."
        for sketch in saddle.family(mode).at_energies(search["total_energy"][index]):
            sketched = index[sketch.index]
            for some, result in _measured(saddle, search.take(sketched), sketch.arcs, tolerances):
                for name, values in result.items():
                    record[name][sketched[some]] = values
    _mark_duplicates(record)
    withhold_failed(record)
    return record


def _mark_duplicates(record: Record) -> None:
    """Modes of equal frequency can lead to one and the same orbit."""
    if record["mode"].max(initial=0) < 2:
        return
    ends, ok = record["turning_point"], record["status"] == "ok"
    for row in np.flatnonzero(ok & (record["mode"] > 1)):
        for other in range(row - record["mode"][row] + 1, row):
            gap = min(np.abs(ends[row] - order).max() for order in (ends[other], ends[other, ::-1]))
            if ok[other] and gap < _SAME_ORBIT * np.abs(ends[row, 0] - ends[row, 1]).max():
                record["status"][row] = "duplicate"
                record["reason"][row] = f"This mode's family leads to the orbit of mode {record['mode'][other]}."
