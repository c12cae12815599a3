"""Find the floor of the descriptor's valley in a window. Only descriptor values choose the point."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .._arrays import EPSILON, Array, combine, dot, groups, norm, power_of_two
from .._kernel.dynamics import Dynamics
from .nelder_mead import minimise
from .window import Window

# Growth rate times τ. The error is about exp(-that), until rounding ends the gain.
FIRST_E_FOLDINGS = 4.0  # the valley is then about one cell of the grids wide
_COARSE_BELOW = 13  # e-foldings: so short a τ cannot see the integrator's error at twice the step
# No halving of a simplex of this many cells lands on the window's centre, so nothing is found by that luck.
_OFF_LATTICE = (5**0.5 - 1) / 2
_BENT = 1 / 3  # of the fastest growth: a direction that is slower than this bends the valley too much for a simplex
_PASS = 4.0  # e-foldings that one pass along both valleys gains
_LATTICE = np.linspace(-1, 1, 32)  # a line of trial points fills the kernel's lanes
_ZOOM = (len(_LATTICE) - 1) / 4  # the next line spans two cells to either side of the best point


@dataclass(frozen=True)
class Search:
    """The descriptor over one chart of each window.

    zero_velocity: states of rest. shell: positions and velocities on the section, forward plus backward.
    ahead: positions on the section, forward only, whose minimum is on the stable manifold.
    """

    dynamics: Dynamics
    window: Window
    space: Literal["zero_velocity", "shell", "ahead"]
    step: Array
    half: bool | None = None  # on the shell: only the forward half (False), or only the backward one

    def __getitem__(self, index: Array) -> Search:
        whole = len(index) == len(self.step) and (index == np.arange(len(index))).all()
        return self if whole else replace(self, window=self.window[index], step=self.step[index])

    @property
    def directions(self) -> int:
        return self.dynamics.dof - 1

    @property
    def most_e_foldings(self) -> float:
        """Beyond them rounding, or the stepper's tolerance, ends the gain."""
        return 33.0 if self.dynamics.is_separable else 28.0

    def states(self, chart: Array) -> Array:
        """(orbit, k, 2·dof), for chart coordinates (orbit, k, dimension)."""
        if self.space == "zero_velocity":
            return self.window.on_curve(self.dynamics, chart)
        padded = np.concatenate([chart, 0 * chart], axis=-1) if self.space == "ahead" else chart
        return self.window.on_section(self.dynamics, padded)

    def descriptor(self, chart: Array, tau: Array) -> Array:
        """Forward plus backward; at rest the two are equal."""
        states = self.states(chart)
        first = self.window.descriptor(self.dynamics, states, tau, self.step, bool(self.half))
        if self.space != "shell" or self.half is not None:
            return 2 * first
        return first + self.window.descriptor(self.dynamics, states, tau, self.step, backward=True)

    def climb(self, start: Array, cell: Array, taus: Array) -> tuple[Array, Array]:
        """Nelder and Mead's search at each τ (orbit, rung) in turn: each rung's best state, and its descriptor."""
        states, values = np.empty((*taus.shape, 2 * self.dynamics.dof)), np.empty(taus.shape)
        bent = (self.window.weakest_growth < _BENT * self.window.growth) & self._anisotropic
        for some in groups(bent):
            states[some], values[some] = self[some]._climb(start[some], cell[some], taus[some], bent[some[0]])
        return states, values

    @property
    def _anisotropic(self) -> bool:
        return self.directions > 1 and self.space != "shell"

    def _climb(self, best: Array, cell: Array, taus: Array, bent: bool) -> tuple[Array, Array]:
        window, dimension, rungs = self.window, best.shape[1], taus.shape[1]
        states, values = np.empty((*taus.shape, 2 * self.dynamics.dof)), np.empty(taus.shape)
        reach = norm((window.curve_axes if self.space == "zero_velocity" else window.section_axes)[:, 0])
        resolution = EPSILON * np.maximum(norm(window.curve_centre) / reach, 1)
        width, shape = _OFF_LATTICE * cell, np.broadcast_to(np.eye(dimension), (len(best), dimension, dimension))
        for rung, tau in enumerate(taus.T):
            e_foldings = window.growth * tau
            search = replace(self, step=self.step * np.where((e_foldings < _COARSE_BELOW) & (rung < rungs - 1), 2, 1))
            tolerance = np.maximum(0.2 * window.margin / reach * np.exp(-e_foldings), resolution)
            if rung and self._anisotropic:
                shape = self._valley_shape(best, taus[:, rung - 1], _OFF_LATTICE * cell / width)
            chart = _Rung(search, best, shape, tau, width, tolerance, bent)
            free = dimension - int(bent)
            simplex = width[:, None, None] * np.eye(free + 1, free, -1)
            shift, values[:, rung] = minimise(chart.descriptor, simplex, np.minimum(tolerance, width / 2), 60 * free)
            best = chart.points(np.arange(len(best)), shift[:, None])[:, 0]
            states[:, rung] = self.states(best[:, None])[:, 0]
            width = np.minimum(3 * tolerance, _OFF_LATTICE * cell)
        return states, values

    def _valley_shape(self, chart: Array, tau: Array, longest: Array) -> Array:
        """The valley's axes as rows, the narrowest of length 1: each is as much longer as it grows less.

        With several unstable directions a round simplex would spend its moves on learning this shape.
        """
        dof, nudges = self.dynamics.dof, 1e-5 * np.eye(chart.shape[1])
        tangents = self.states(chart[:, None] + nudges) - self.states(chart[:, None] - nudges)
        starts = self.states(chart[:, None])[:, 0]
        tau = np.fmin(tau, self.window.time_inside(self.dynamics, starts, tau, self.step, bool(self.half)))
        steps = power_of_two(tau / self.step)
        sense, grown = -1 if self.half else 1, np.empty((*tangents.shape[:2], dof))
        for some in groups(steps):
            jacobians = self.dynamics.linearise(starts[some], sense * tau[some] / steps[some], int(steps[some[0]]))[1]
            grown[some] = tangents[some] @ jacobians[:, :dof].mT
        grown[~np.isfinite(grown).all(axis=(1, 2))] = np.eye(len(nudges), dof)
        axes, stretch, _ = np.linalg.svd(grown, full_matrices=False)
        return axes.mT * np.fmin(stretch[:, :1] / stretch, longest[:, None])[..., None]

    def zoom(self, centre: Array, axis: Array, tau: Array, width: Array, tolerance: Array) -> Array:
        """The best chart point on each line (orbit, dimension), from ever finer samples. It takes few calls.

        τ may be long from the start: the charge for an escape makes a funnel round a valley of any width.
        """
        centre, width = centre.copy(), width.copy()
        while (some := np.flatnonzero(width > tolerance)).size:
            trials = centre[some, None] + (width[some, None] * _LATTICE)[..., None] * axis[some, None]
            best = np.argmin(np.nan_to_num(self[some].descriptor(trials, tau[some]), nan=np.inf), axis=1)
            centre[some], width[some] = trials[np.arange(len(some)), best], width[some] / _ZOOM
        return centre

    def _crossing(self, e_foldings: Array) -> Array:
        """Where the two valleys cross on a plane section: each is sought along the other, ever more finely."""
        best, whole, growth = np.zeros((len(self.step), 2)), np.ones(len(self.step)), self.window.growth
        halves = replace(self, half=False), replace(self, half=True)
        for done in np.arange(0, e_foldings.max(), _PASS):
            valleys = [half._valley_shape(best, (done + _PASS) / growth, whole)[:, 1] for half in halves]
            width = np.where(done < e_foldings, min(1, _ZOOM * np.exp(-done)), 0)
            for half, other in zip(halves, valleys[::-1], strict=True):
                best = half.zoom(best, other, 2 * (done + _PASS) / growth, width, whole * np.exp(-done - _PASS) * _ZOOM)
        return best

    def climb_from_crossings(self, taus: Array) -> tuple[Array, Array]:
        """As `climb` on a plane section, but each rung starts afresh, where the valleys cross."""
        each, tau = self[np.repeat(np.arange(len(taus)), taus.shape[1])], taus.reshape(-1, 1)
        e_foldings = np.minimum(each.window.growth * tau[:, 0], self.most_e_foldings)
        states, values = each.climb(each._crossing(e_foldings), _ZOOM * np.exp(-e_foldings), tau)
        return states.reshape(*taus.shape, -1), values.reshape(taus.shape)

    def locate(self, e_foldings: Array) -> Array:
        """A state that is within exp(-e_foldings) of the margin from the valley's floor, if rounding allows."""
        window, start = self.window, np.zeros((len(self.step), self.directions))
        if self.directions == 0:
            return self.states(start[:, None])[:, 0]
        if self.space == "shell":
            return self.states(self._crossing(np.minimum(e_foldings, self.most_e_foldings))[:, None])[:, 0]
        if self.directions == 1:
            e_foldings, whole = np.minimum(e_foldings, self.most_e_foldings), np.ones(len(start))
            best = self.zoom(start, whole[:, None], 2 * e_foldings / window.growth, whole, _ZOOM * np.exp(-e_foldings))
            return self.states(best[:, None])[:, 0]
        last = np.minimum(e_foldings / window.weakest_growth, self.most_e_foldings / window.growth)
        taus = np.linspace((FIRST_E_FOLDINGS + 2 + window.curve_lag) / window.growth, last, 6, axis=1)
        return self.climb(start, np.full(len(start), 0.1), taus)[0][:, -1]


@dataclass(frozen=True)
class _Rung:
    """The coordinates of one rung's simplex: shifts from `centre` along the rows of `shape`.

    A bent valley leaves any straight line within its own width. So the simplex then moves in the slower
    directions only, and each of its points is dropped to the floor along the fastest.
    """

    search: Search
    centre: Array
    shape: Array
    tau: Array
    width: Array
    tolerance: Array
    bent: bool

    def points(self, some: Array, shifts: Array) -> Array:
        moves = combine(shifts, self.shape[some, None, int(self.bent) :])
        points = self.centre[some, None] + moves
        if not self.bent:
            return points
        each = np.repeat(some, shifts.shape[1])
        width = 2 * self.width[each] + dot(moves, moves).ravel()
        lines = points.reshape(len(each), -1), self.shape[each, 0]
        return self.search[each].zoom(*lines, self.tau[each], width, self.tolerance[each]).reshape(points.shape)

    def descriptor(self, some: Array, shifts: Array) -> Array:
        return self.search[some].descriptor(self.points(some, shifts), self.tau[some])
