"""Stage 4: minimise the descriptor at fixed energy, for ever longer τ. No period goes in."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._arrays import EPSILON, Array, norm
from .._config.schema import Simplex
from .._kernel.dynamics import Dynamics, step_count
from .._model.saddle import Saddle
from .._store.record import Record
from . import wanted
from .nelder_mead import minimise
from .window import Window

RUNGS = 9
# Growth rate times the last τ. The error is about exp(-that), until rounding ends the gain.
_FEWEST_E_FOLDINGS, _MOST_E_FOLDINGS = 22.0, 33.0
_MAX_STEPS = 10**6
_NARROWER = 16
# No halving of a simplex of this many cells lands on the window's centre, so nothing is found by that luck.
_OFF_LATTICE = 0.5**0.5


@dataclass(frozen=True)
class Search:
    dynamics: Dynamics
    window: Window
    on_shell: bool
    step: Array

    def states(self, window: Window, chart: Array) -> Array:
        return window.on_section(self.dynamics, chart) if self.on_shell else window.on_curve(self.dynamics, chart)

    def descriptor(self, index: Array, chart: Array, tau: Array, step: Array, charge: float = 1) -> Array:
        """Forward plus backward; at rest the two are equal."""
        window = self.window if len(index) == len(tau) else self.window[index]
        states = self.states(window, chart)
        forward = window.descriptor(self.dynamics, states, tau[index], step[index], False, charge)
        if not self.on_shell:
            return 2 * forward
        return forward + window.descriptor(self.dynamics, states, tau[index], step[index], True, charge)

    def climb(self, index: Array, start: Array, cell: Array, taus: Array) -> tuple[Array, Array, Array]:
        """Each rung's best state and descriptor, and the last rung's chart coordinates."""
        window, dimension = self.window[index], start.shape[1]
        states = np.full((len(index), taus.shape[1], 2 * self.dynamics.dof), np.nan)
        values = np.full(states.shape[:2], np.nan)
        reach = norm((window.section_axes if self.on_shell else window.curve_axes)[:, 0])
        resolution = EPSILON * np.maximum(norm(window.curve_centre) / reach, 1)
        best, width = start, _OFF_LATTICE * cell
        for rung, tau in enumerate(taus.T):
            e_foldings = self.window.growth * tau
            # Early rungs cannot see the integrator's error, so they take longer steps.
            step = self.step * np.where((e_foldings < 13) & (rung < taus.shape[1] - 1), 2, 1)
            tolerance = np.maximum(0.2 * window.margin / reach * np.exp(-e_foldings[index]), resolution)
            simplex = best[:, None] + width[:, None, None] * np.eye(dimension + 1, dimension, -1)
            objective = partial(self._objective, index, tau, step)
            best, values[:, rung] = minimise(objective, simplex, np.minimum(tolerance, width / 2), 60 * dimension)
            states[:, rung] = self.states(window, best[:, None])[:, 0]
            width = np.minimum(3 * tolerance, _OFF_LATTICE * cell)
        return states, values, best

    def _objective(self, index: Array, tau: Array, step: Array, some: Array, chart: Array) -> Array:
        return self.descriptor(index[some], chart, tau, step)

    def time_escaped(self, index: Array, chart: Array, tau: Array) -> Array:
        """How much of τ the trajectories spend after an escape, times the speed limit."""
        single, double = (self.descriptor(index, chart[:, None], tau, self.step, charge) for charge in (1, 2))
        return (double - single)[:, 0]

    def descend(self, starts: Array, cell: Array, taus: Array) -> tuple[Array, Array]:
        """Climb the ladder from the deepest candidate, and from the others wherever that strays.

        A minimiser strays when another orbit nearby holds it, so later attempts narrow the escape region.
        """
        narrow = replace(self, window=self.window.tightened(_NARROWER))
        states, values = np.full((*taus.shape, 2 * self.dynamics.dof), np.nan), np.full(taus.shape, np.nan)
        strayed = np.full(len(taus), np.inf)
        for search, start in ((self, starts[:, 0]), *((narrow, start) for start in starts.swapaxes(0, 1))):
            index = np.flatnonzero((strayed > 0) & np.isfinite(start[:, 0]))
            if index.size:
                found, found_values, chart = search.climb(index, start[index], cell[index], taus)
                escaped = narrow.time_escaped(index, chart, 0.7 * taus[:, -1])
                better = escaped < strayed[index]
                chosen = index[better]
                states[chosen], values[chosen], strayed[chosen] = (
                    found[better],
                    found_values[better],
                    escaped[better],
                )
        return states, values


def _ladder(window: Window, first: Array, settings: Simplex) -> Array:
    if settings.taus:
        return np.tile(settings.taus, (len(first), 1))
    last = np.clip(window.growth_to_return + 9, _FEWEST_E_FOLDINGS, _MOST_E_FOLDINGS) / window.growth
    first = np.minimum(first, 0.7 * last)
    return first[:, None] + (last - first)[:, None] * np.linspace(0, 1, RUNGS)


def _starts(valley: Record, index: Array, on_shell: bool, directions: int) -> Array:
    """The candidates (orbit, candidate, dimension), in a chart with all the directions to be searched."""
    places = valley["section_candidate"][index] if on_shell else valley["curve_candidate"][index][..., None]
    starts = np.ones((*places.shape, directions)) * valley["cell"][index, None, None, None] / 2
    starts[..., 0] = places
    return starts.reshape(*places.shape[:2], -1)


def run(saddle: Saddle | None, valley: Record, settings: Simplex) -> Record:
    record, on_shell = wanted.carried(valley), settings.space == "shell"
    shape, dof = (len(record), len(settings.taus or range(RUNGS))), valley["curve_centre"].shape[1]
    taus, values, states = np.full(shape, np.nan), np.full(shape, np.nan), np.full((*shape, 2 * dof), np.nan)
    last_step = np.full(len(record), np.nan)
    for dynamics, index, window in wanted.with_valleys(saddle, valley) if saddle else ():
        ladder = taus[index] = _ladder(window, valley["tau" if on_shell else "curve_tau"][index], settings)
        step = np.maximum(settings.step or window.step, ladder[:, -1] / _MAX_STEPS)
        last_step[index] = ladder[:, -1] / step_count(ladder[:, -1], step)
        # Above the saddle the descriptor is flat along the oscillating modes, so only one direction is searched.
        starts = _starts(valley, index, on_shell, directions=1 if dynamics.sign > 0 else dof - 1)
        search = Search(dynamics, window, on_shell, step)
        states[index], values[index] = search.descend(starts, valley["cell"][index], ladder)
    if saddle and dof == 1:  # the zero-velocity curve is a point, and there is nothing to search
        for mode, index in wanted.by_mode(record):
            window = Window.read(record)[index]
            states[index] = window.on_curve(saddle.family(mode).dynamics, np.zeros((1, 1, 0)))
            last_step[index] = window.step
    record.column("rung_tau", taus, "integration time of each rung", "rung")
    record.column("rung_ld", values, "least descriptor of each rung, forward plus backward", "rung")
    record.column("rung_state", states, "its mass-weighted position and velocity", "rung state")
    record.column("search_step", last_step, "time step of the last rung")
    return record
