"""Stage `simplex`: minimise the descriptor at fixed energy for ever longer τ, and follow the minimiser."""

from dataclasses import replace

import numpy as np

from .._arrays import Array
from .._config.schema import Simplex
from .._kernel.descriptor import step_count
from .._model.saddle import Saddle
from .._store.record import Record
from . import wanted
from .minimise import Search
from .path import INTERVALS
from .relay import e_foldings_for, read_off
from .window import Window

RUNGS = 9
_FEWEST_E_FOLDINGS = 21.0  # of the last rung, for an error near 2e-10
_HELD = 0.7  # of the last τ: a minimiser that leaves sooner is in a side minimum
_TOO_SHORT = 10.0  # e-foldings of a user's last τ that explain a failure, so that a retry would be a lottery
_MAX_STEPS = 10**6


def needs_section(saddle: Saddle | None, settings: Simplex) -> bool:
    """Loops never rest, so they are sought there in any case."""
    return settings.space == "shell" or bool(saddle and not saddle.dynamics.reversible)


def _ladder(search: Search, first: Array, settings: Simplex) -> Array:
    if settings.taus:
        return np.tile(settings.taus, (len(first), 1))
    window = search.window
    last = np.maximum(e_foldings_for(search), _FEWEST_E_FOLDINGS) / window.weakest_growth
    last = np.minimum(last, search.most_e_foldings / window.growth)
    first = np.minimum(first, 0.7 * last)
    return first[:, None] + (last - first)[:, None] * np.linspace(0, 1, RUNGS)


def _starts(valley: Record, index: Array, on_shell: bool, directions: int) -> Array:
    """The candidates (candidate, orbit, dimension), in a chart with all the directions to be searched."""
    places = valley["section_candidate"][index] if on_shell else valley["curve_candidate"][index][..., None]
    starts = np.ones((*places.shape, directions)) * valley["cell"][index, None, None, None] / 2
    starts[..., 0] = places
    return starts.reshape(*places.shape[:2], -1).swapaxes(0, 1)


def _judged(search: Search, taus: Array, states: Array, values: Array) -> tuple[dict[str, Array], Array]:
    """What one climb found, and how badly it fails: 0 if its minimiser stays, and rests where it should."""
    window = search.window
    path, long_enough = read_off(search, states[:, -1]), _HELD * taus[:, -1]
    stays = [
        window.time_inside(search.dynamics, states[:, -1], long_enough, search.step, backward)
        for backward in (False, True)[: 1 + (search.space == "shell")]  # at rest the two are equal
    ]
    early = 1 - np.min(stays, axis=0) / long_enough
    fails = np.where(early < 1e-6, 0, np.fmin(early, 1)) + ~(window.miss(path.ends) <= window.doubt)
    return {"rung_state": states, "rung_ld": values, "path": path.states, "path_duration": path.duration}, fails


def _descend(search: Search, starts: Array, cell: Array, taus: Array) -> dict[str, Array]:
    """Climb the ladder from the deepest candidate; where that leads astray, from each in a narrower region.

    A minimiser strays when a side minimum or a neighbouring orbit holds it. On a plane section the simplex may
    also stall in one of the two valleys, so there the first retry starts where they cross.
    """
    best, failing = _judged(search, taus, *search.climb(starts[0], cell, taus))
    failing[search.window.growth * taus[:, -1] < _TOO_SHORT] = 0

    def keep_better(index: Array, part: Search, climbed: tuple[Array, Array]) -> None:
        found, fails = _judged(part, taus[index], *climbed)
        better = fails < failing[index]
        failing[index[better]] = fails[better]
        for name, values in found.items():
            best[name][index[better]] = values[better]

    if search.space == "shell" and search.directions == 1 and (index := np.flatnonzero(failing)).size:
        keep_better(index, search[index], search[index].climb_from_crossings(taus[index]))
    *_, narrow = search.window.narrowing()
    for start in starts:
        if (index := np.flatnonzero((failing > 0) & np.isfinite(start[:, 0]))).size:
            part = replace(search, window=narrow)[index]
            keep_better(index, part, part.climb(start[index], cell[index], taus[index]))
    return best


def run(saddle: Saddle | None, valley: Record, settings: Simplex) -> Record:
    record, on_shell = wanted.carried(valley), needs_section(saddle, settings)
    count, rungs, dof = len(record), len(settings.taus or range(RUNGS)), valley["curve_centre"].shape[1]
    for name, shape, meaning, dims in (
        ("rung_tau", [rungs], "integration time of each rung", "rung"),
        ("rung_ld", [rungs], "least descriptor of each rung, forward plus backward", "rung"),
        ("rung_state", [rungs, 2 * dof], "its mass-weighted position and velocity", "rung state"),
        ("path", [INTERVALS + 1, 2 * dof], "the last minimiser's trajectory from rest to rest", "along state"),
        ("path_duration", [], "the time that it takes", ""),
    ):
        record.column(name, np.full((count, *shape), np.nan), meaning, dims)
    for mode, index in wanted.by_mode(valley):
        assert saddle
        window = Window.read(valley)[index]
        search = Search(saddle.moving(mode), window, "shell" if on_shell and dof > 1 else "zero_velocity", window.step)
        if dof == 1:  # the zero-velocity curve is a point, and there is nothing to search
            start = search.locate(np.zeros(len(index)))
            path = read_off(search, start)
            found = {"rung_state": start[:, None], "path": path.states, "path_duration": path.duration}
        else:
            taus = _ladder(search, valley["tau" if on_shell else "curve_tau"][index], settings)
            step = np.maximum(settings.step or window.step, taus[:, -1] / _MAX_STEPS)
            # The trajectory is followed with the last rung's very step, so that it stays as long as that rung's did.
            search = replace(search, step=taus[:, -1] / step_count(taus[:, -1], step))
            starts = _starts(valley, index, on_shell, dof - 1)
            found = _descend(search, starts, valley["cell"][index], taus) | {"rung_tau": taus}
        record.put(index, found)
    return record
