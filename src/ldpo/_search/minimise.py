"""Find the floor of the descriptor's valley in a window. Only descriptor values choose the point."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .._arrays import EPSILON, Array, combine, dot, groups, norm, power_of_two
from .._kernel.dynamics import Dynamics
from .._kinds import kind_at_saddle
from .._kinds.kind import Kind, Space
from .crossing import Crossing
from .line import FEW, MANY, lowest
from .nelder_mead import minimise
from .window import UNTIL_ALL_ESCAPE, Window

FIRST_E_FOLDINGS = 4.0  # the valley is then about one cell of the grids wide
# Beyond so many e-foldings rounding ends the gain, or with adaptive steps their tolerance.
_MOST_E_FOLDINGS, _MOST_ADAPTIVE_E_FOLDINGS = 33.0, 28.0
_COARSE_BELOW = 13  # e-foldings: so short a τ cannot see the integrator's error at twice the step
# No halving of a simplex of this many cells lands on the window's centre, so nothing is found by that luck.
_OFF_LATTICE = (5**0.5 - 1) / 2
_RESOLVED = 0.2  # of the valley's width: a simplex that is smaller has found the floor
_NEXT_SIMPLEX = 3  # times that size, for the rung that follows
_MOVES_PER_DIMENSION = 60  # of a simplex on one rung
_BENT = 1 / 3  # of the fastest growth: a direction that is slower than this bends the valley too much for a simplex
_NUDGE = 1e-5  # in the chart, for the derivative of its states
# Where no grid gives a start: a short ladder, from a simplex of this width, that begins so many e-foldings higher.
_BLIND_RUNGS, _BLIND_WIDTH, _BLIND_HEAD_START = 6, 0.1, 2


@dataclass(frozen=True)
class Search:
    """The descriptor over one chart of each window. A *point* is in that chart's coordinates, from -1 to 1.

    zero_velocity: states of rest, where the forward and the backward half are equal.
    shell: positions and velocities on the section. The forward half has its valley along the orbit's stable manifold,
        and the backward half along the unstable one. The orbit is where they cross.
    stable_manifold: positions on the section, and only the forward half.
    """

    dynamics: Dynamics
    window: Window
    chart: Space | Literal["stable_manifold"]
    step: Array
    only: Literal["forward", "backward"] | None = None  # on the shell: one half alone

    def __getitem__(self, index: Array) -> Search:
        is_all = len(index) == len(self.step) and (index == np.arange(len(index))).all()
        return self if is_all else replace(self, window=self.window[index], step=self.step[index])

    @property
    def kind(self) -> Kind:
        return kind_at_saddle(self.dynamics)

    @property
    def directions(self) -> int:
        """Across the orbit."""
        return self.dynamics.dof - 1

    @property
    def most_e_foldings(self) -> float:
        return _MOST_ADAPTIVE_E_FOLDINGS if self.dynamics.stepper.is_adaptive else _MOST_E_FOLDINGS

    def states(self, points: Array) -> Array:
        """(orbit, k, 2·dof), for points (orbit, k, dimension)."""
        if self.chart == "zero_velocity":
            return self.window.on_curve(self.dynamics, points)
        if self.chart == "stable_manifold":
            points = np.concatenate([points, 0 * points], axis=-1)
        return self.window.on_section(self.dynamics, points)

    def descriptor(self, points: Array, tau: Array) -> Array:
        """(orbit, k): forward plus backward, or twice the only half that is needed."""
        states = self.states(points)
        half = self.window.descriptor(self.dynamics, states, tau, self.step, backward=self.only == "backward")
        if self.chart != "shell" or self.only:
            return 2 * half
        return half + self.window.descriptor(self.dynamics, states, tau, self.step, backward=True)

    def climb(self, start: Array, cell: Array, taus: Array) -> tuple[Array, Array]:
        """Nelder and Mead's search at each τ (orbit, rung) in turn, from points (orbit, dimension) known to a `cell`.

        Returns each rung's best state (orbit, rung, 2·dof), and its descriptor.
        """
        states, values = np.empty((*taus.shape, 2 * self.dynamics.dof)), np.empty(taus.shape)
        is_bent = (self.window.weakest_growth < _BENT * self.window.growth) & self._is_anisotropic
        for alike in groups(is_bent):
            states[alike], values[alike] = self[alike]._climb(start[alike], cell[alike], taus[alike], is_bent[alike[0]])
        return states, values

    @property
    def _is_anisotropic(self) -> bool:
        """Whether the valley narrows at a different rate along each axis of the chart."""
        return self.directions > 1 and self.chart != "shell"

    def _climb(self, best: Array, cell: Array, taus: Array, is_bent: bool) -> tuple[Array, Array]:
        """For orbits whose valleys are all bent, or all straight. The simplex shrinks with the valley."""
        window, (count, dimension), rungs = self.window, best.shape, taus.shape[1]
        states, values = np.empty((count, rungs, 2 * self.dynamics.dof)), np.empty((count, rungs))
        chart_unit = norm((window.curve_axes if self.chart == "zero_velocity" else window.section_axes)[:, 0])
        rounding = EPSILON * np.maximum(norm(window.curve_centre) / chart_unit, 1)
        width, axes = _OFF_LATTICE * cell, np.broadcast_to(np.eye(dimension), (count, dimension, dimension))
        for rung, tau in enumerate(taus.T):
            e_foldings = window.growth * tau
            is_coarse = (e_foldings < _COARSE_BELOW) & (rung < rungs - 1)
            search = replace(self, step=self.step * np.where(is_coarse, 2, 1))
            # A start that is nearer than margin·exp(-λτ) to the orbit stays for all of τ.
            tolerance = np.maximum(_RESOLVED * window.margin / chart_unit * np.exp(-e_foldings), rounding)
            if rung and self._is_anisotropic:
                axes = self._valley_axes(best, taus[:, rung - 1], _OFF_LATTICE * cell / width)
            coordinates, free = _Rung(search, best, axes, tau, width, tolerance, is_bent), dimension - int(is_bent)
            simplex = width[:, None, None] * np.eye(free + 1, free, -1)
            shift, values[:, rung] = minimise(
                coordinates.descriptor, simplex, np.minimum(tolerance, width / 2), _MOVES_PER_DIMENSION * free
            )
            best = coordinates.points(np.arange(count), shift[:, None])[:, 0]
            states[:, rung] = self.states(best[:, None])[:, 0]
            width = np.minimum(_NEXT_SIMPLEX * tolerance, _OFF_LATTICE * cell)
        return states, values

    def _valley_axes(self, points: Array, tau: Array, longest: Array) -> Array:
        """The valley's axes at points (orbit, dimension), as rows. The narrowest comes first, and has length 1.

        They are the singular vectors of ∂q(τ)/∂point, each as much longer as it grows less, up to `longest`.
        With several unstable directions a round simplex would spend its moves on learning this shape.
        """
        dof, nudges, backward = self.dynamics.dof, _NUDGE * np.eye(points.shape[1]), self.only == "backward"
        tangents = self.states(points[:, None] + nudges) - self.states(points[:, None] - nudges)
        starts = self.states(points[:, None])[:, 0]
        tau = np.fmin(tau, self.window.time_inside(self.dynamics, starts, tau, self.step, backward))
        steps, grown = power_of_two(tau / self.step), np.empty((*tangents.shape[:2], dof))
        for alike in groups(steps):
            step = (-1 if backward else 1) * tau[alike] / steps[alike]
            jacobians = self.dynamics.linearise(starts[alike], step, int(steps[alike[0]]))[1]
            grown[alike] = tangents[alike] @ jacobians[:, :dof].mT
        grown[~np.isfinite(grown).all(axis=(1, 2))] = np.eye(len(nudges), dof)
        axes, stretch, _ = np.linalg.svd(grown, full_matrices=False)
        return axes.mT * np.fmin(stretch[:, :1] / stretch, longest[:, None])[..., None]

    def zoom(self, centre: Array, axis: Array, tau: Array, width: Array, tolerance: Array) -> Array:
        """The best point on each line centre ± width·axis (orbit, dimension)."""

        def along(orbits: Array, offsets: Array) -> Array:
            points = centre[orbits, None] + offsets.mT * axis[orbits, None]
            return self[orbits].descriptor(points, tau[orbits])[:, None]

        return centre + lowest(along, width, tolerance, 1, MANY)[0] * axis

    def _halves(self, orbits: Array, points: Array, resolution: Array) -> Array:
        """The `Halves` of a plane section."""
        search = self[orbits]
        states = search.states(points.reshape(len(orbits), -1, 2)).reshape(*points.shape[:-1], -1)
        return replace(search.window, step=search.step).halves(self.dynamics, states, resolution)

    def _crossing(self, trials: int) -> Crossing:
        """Of the two valleys on a plane section. A loop may shear them far from the chart's diagonals."""
        centre, ones = np.zeros((len(self.step), 2)), np.ones(len(self.step))
        tau = FIRST_E_FOLDINGS / self.window.growth
        halves = replace(self, only="forward"), replace(self, only="backward")
        directions = np.stack([half._valley_axes(centre, tau, ones)[:, 1] for half in halves], axis=1)
        return Crossing(self._halves, len(centre), trials, directions)

    def cross(self, taus: Array) -> tuple[Array, Array]:
        """As `climb`, on a plane section: where the valleys cross, as finely as each τ (orbit, rung) resolves them."""
        crossing, e_foldings = self._crossing(FEW), np.minimum(self.window.growth * taus.T, self.most_e_foldings)
        points = np.stack([crossing.refine(_RESOLVED * np.exp(-on_rung)) for on_rung in e_foldings], axis=1)
        rungs = self[np.repeat(np.arange(len(taus)), taus.shape[1])]
        return self.states(points), rungs.descriptor(points.reshape(-1, 1, 2), taus.ravel()).reshape(taus.shape)

    def locate(self, e_foldings: Array) -> Array:
        """States (orbit, 2·dof) within margin·exp(-e_foldings) of the valley's floor, if rounding allows.

        Unlike `climb` it needs no grid.
        """
        window, centre = self.window, np.zeros((len(self.step), self.directions))
        reachable, ones = np.minimum(e_foldings, self.most_e_foldings), np.ones(len(centre))
        if self.directions == 0:
            best = centre
        elif self.chart == "shell":
            best = self._crossing(MANY // 2 - 1).refine(np.exp(-reachable))
        elif self.directions == 1:
            best = self.zoom(centre, ones[:, None], UNTIL_ALL_ESCAPE * reachable / window.growth, ones, np.exp(-reachable))
        else:
            first = (FIRST_E_FOLDINGS + _BLIND_HEAD_START + window.curve_lag) / window.growth
            last = np.minimum(e_foldings / window.weakest_growth, self.most_e_foldings / window.growth)
            return self.climb(centre, _BLIND_WIDTH * ones, np.linspace(first, last, _BLIND_RUNGS, axis=1))[0][:, -1]
        return self.states(best[:, None])[:, 0]


@dataclass(frozen=True)
class _Rung:
    """The coordinates of one rung's simplex: shifts from `centre` along the rows of `axes`.

    A bent valley leaves any straight line within its own width. So the simplex then moves in the slower
    directions only, and each of its points is dropped to the floor along the fastest.
    """

    search: Search
    centre: Array
    axes: Array
    tau: Array
    width: Array
    tolerance: Array
    is_bent: bool

    def points(self, orbits: Array, shifts: Array) -> Array:
        """In the search's chart, for shifts (orbit, k, free dimension) of the orbits with these indices."""
        moves = combine(shifts, self.axes[orbits, None, int(self.is_bent) :])
        points = self.centre[orbits, None] + moves
        if not self.is_bent:
            return points
        each = np.repeat(orbits, shifts.shape[1])
        width = 2 * self.width[each] + dot(moves, moves).ravel()  # the floor sags like the square of the move
        lines = points.reshape(len(each), -1), self.axes[each, 0]
        return self.search[each].zoom(*lines, self.tau[each], width, self.tolerance[each]).reshape(points.shape)

    def descriptor(self, orbits: Array, shifts: Array) -> Array:
        return self.search[orbits].descriptor(self.points(orbits, shifts), self.tau[orbits])
