"""Stage `check`: polish the descriptor's minimiser, make sure that it has not slid away, and verify the orbit."""

import numpy as np

from .._arrays import Array, product
from .._config.schema import SAMPLES, Tolerances
from .._model.saddle import Saddle
from .._search import wanted
from .._search.instability import orientation
from .._search.path import Path
from .._search.window import Window
from .._store.record import Record
from .arcs import Arcs, cut_into_arcs
from .results import add_multiplier_error, add_results, add_stability, withhold_failed
from .shooting import at_energy, solve
from .verify import distance, verify

# With several unstable directions the fastest limits τ and the weakest sets the error, so `displacement` is
# out of reach. The polish may then move this far, which is still a twentieth of the window.
_DISPLACEMENT_IN_SPACE = 1e-2
_REASONS = {
    "displaced": "The descriptor's minimiser is not near enough to an orbit. See simplex and tolerances.displacement.",
    "other_orbit": "The descriptor's minimiser lies on another orbit than that of the saddle's family.",
}


@np.errstate(all="ignore")
def judge(arcs: Arcs, window: Window, minimisers: Array, allowed: float) -> tuple[Arcs, Array]:
    """The polished arcs, and for each an `ld_status`."""
    polished, converged = solve(arcs, at_energy(window.total_energy))
    near = converged & (distance(polished, minimisers[:, None])[:, 0] <= allowed)
    sign = orientation(arcs.dynamics, polished.ends, product(polished.linearise()[1]))
    expected = (window.miss(polished.ends) <= window.doubt) & ~(sign * window.orientation < 0)
    return polished, np.where(near, np.where(expected, "ok", "other_orbit"), "displaced").astype(object)


def _check_family(record: Record, index: Array, saddle: Saddle, search: Record, tolerances: Tolerances) -> None:
    window, dynamics = Window.read(search), saddle.moving(search["mode"][0])
    path = Path(dynamics, search["path"], search["path_duration"], window.step)
    allowed = tolerances.displacement if dynamics.dof < 3 else _DISPLACEMENT_IN_SPACE
    record["ld_status"][index] = "displaced"
    for some, arcs in cut_into_arcs(path, window.growth):
        minimisers = search["rung_state"][some]
        polished, verdict = judge(arcs, window[some], minimisers[:, -1], allowed)
        record["ld_status"][index[some]], kept = verdict, verdict == "ok"
        rows = index[some[kept]]
        record["found_by"][rows], record["ld_period"][rows] = "descriptor", arcs.period[kept]
        energies, samples = record["total_energy"][rows], len(record["phase"])
        for done, result in verify(saddle, polished[kept], energies, minimisers[kept], tolerances, samples):
            record.put(rows[done], result)
    for code, reason in _REASONS.items():
        wanted.give_up(record, index[record["ld_status"][index] == code], code, reason)
    record["ld_status"][index[record["ld_error"][index] > tolerances.displacement]] = "displaced"


def run(saddle: Saddle | None, search: Record, tolerances: Tolerances, samples: int = SAMPLES) -> Record:
    record = search.only([*wanted.LABELS, "rung_tau", "rung_ld"]).take(np.arange(len(search)))
    count, ld_status = len(record), search["ld_status"].copy()
    add_results(record, search["curve_centre"].shape[1], samples)
    record.column("ld_status", ld_status, "ok if the descriptor alone located the orbit")
    record.column("ld_error", np.full(count, np.nan), "distance from the LD minimiser to the orbit, over its size")
    record.column("ld_period", np.full(count, np.nan), "period read off the LD minimiser's trajectory")
    record.column("found_by", np.full(count, "", object), "descriptor or continuation")
    add_stability(record)
    add_multiplier_error(record)
    record.column("rung_error", np.full_like(record["rung_tau"], np.nan), "ld_error after each rung", "rung")
    for _, index in wanted.by_mode(search):
        assert saddle
        _check_family(record, index, saddle, search.take(index), tolerances)
    withhold_failed(record)
    return record
