"""One step along a family of orbits, by pseudo-arclength continuation.

The next orbit is predicted along the tangent, and corrected by shooting within the plane across it. Unlike a step in
energy, that passes folds. See Keller, Lectures on Numerical Methods in Bifurcation Problems (1987), chapter 4.

A step's length is its *stride*: 1 changes the orbit by about its size, or the period by a factor of e.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, dot, norm, power_of_two, product
from .._kernel.dynamics import Dynamics
from .._kinds import kind_at_saddle
from .._kinds.arcs import E_FOLDINGS_PER_SEGMENT, FEWEST_SEGMENTS, MAX_STEPS, STEPS_PER_SEGMENT, Arcs
from .._model.saddle import Saddle
from .._model.shell import flow_direction
from .._search.labels import INSTANTON
from .shooting import LARGEST_CORRECTION, Change, Condition, at_energy, energy_gradient, jacobian_change, newton_step
from .turning_points import leverage, weaker_force

_MAX_SEGMENTS = 1024
_LARGEST_TRACE = 25.0  # of a segment's Jacobian beyond the identity's: about three e-foldings
_FEW_SEGMENTS = 64  # with fewer, more segments fill idle lanes and are cheaper than more steps
_STEPS_PER_RADIAN = 2  # of the fastest mode, at the saddle
_ITERATIONS, _ITERATIONS_AT_A_BIFURCATION = 7, 20  # of Newton's method; more mean that the stride is too long
LAST_CORRECTION = 1e-3  # of the size; it leaves an error of about its square
_STEP_ERROR, _ROUGH_ERROR = 1e-6, 1e-5  # per segment; and where the force is not smooth, so that no step does better
_JACOBIAN_SLACK = 100  # it only steers, and may be so much less exact than the states
_LEVERAGE, _MOST_CARE = 100, 1e4  # beyond that leverage both limits shrink with it, by up to this factor
CREEPING_STRIDE = 1e-3  # past a fold or a branch point

# The predictor's error is 1 at the limits within which a cubic can interpolate the step. These are the distance
# from the prediction, the turn of the tangent in radians, and the fall of ln F at the slower end.
_LARGEST_MISS, _LARGEST_TURN, _LARGEST_FALL = 0.03, 0.3, 0.8
_TOO_FAR_FOR_A_BIFURCATION, _NO_ORBIT = 2.0, 3.0  # the error that is reported in these cases
_WILD_PERIOD = 20  # times the stride: a larger change of ln T has left for another orbit


@dataclass(frozen=True)
class Member:
    """An orbit of a family that continuation has stepped on. It need not be exact."""

    arcs: Arcs  # one orbit
    tangent: Change  # per unit of arclength
    arclength: float
    excess: float  # |E - E‡|, or negative if the family has crossed to the other side of the saddle's energy
    rising: bool  # whether the excess grows along the family
    force: float  # at the slower turning point; 0 without one
    orientation: float  # it flips at a fold or a branch point
    largest_force: float = 0.0  # along the family so far
    stride: float = 0.0  # of the step that led to it

    @property
    def period(self) -> float:
        return float(self.arcs.period[0])

    def aimed_at(self, following: Member) -> Member:
        """With the tangent of the parabola that touches the next member."""
        every, span = following.arcs.segments // self.arcs.segments, following.arclength - self.arclength
        nodes = 2 * (following.arcs.nodes[:, ::every] - self.arcs.nodes) / span - following.tangent.nodes[:, ::every]
        log_period = 2 * np.log(following.period / self.period) / span - following.tangent.log_period
        return replace(self, tangent=Change(nodes, log_period))

    def split(self) -> Member:
        """With twice the segments. At a new node the tangent is J·δx + φ'·Δt·δln T."""
        old, new = self.arcs, self.arcs.split()
        step = new.step[:, None]
        middles, jacobians = old.dynamics.linearise(old.nodes[:, :-1], step, new.steps)
        nodes = np.repeat(self.tangent.nodes, 2, axis=1)[:, :-1]
        nodes[:, 1::2] = dot(jacobians, self.tangent.nodes[:, :-1, None])
        nodes[:, 1::2] += flow_direction(old.dynamics, middles) * step * new.steps * self.tangent.log_period
        return replace(self, arcs=new, tangent=replace(self.tangent, nodes=nodes))


def coordinates(arcs: Arcs) -> Array:
    """(orbit, 2·dof + 1): the unknowns and ln(duration). Arclength is measured in this space."""
    return np.column_stack([arcs.unknowns, np.log(arcs.duration)])


def _heading(member: Member) -> Array:
    """Its tangent in those coordinates."""
    return np.column_stack([member.arcs.kind.unknowns(member.tangent.nodes), member.tangent.log_period])


@dataclass(frozen=True)
class _Solution:
    arcs: Arcs
    tangent: Change  # per unit of the condition
    jacobians: Array


@dataclass(frozen=True)
class Continuation:
    dynamics: Dynamics  # on -V for the instantons
    saddle: Saddle
    mode: int
    last_correction: float = LAST_CORRECTION

    def excess(self, energies: Array) -> Array:
        """How far energies are from the saddle's, towards the family's side."""
        return self.dynamics.sign * (energies - self.saddle.point.energy)

    def excess_of(self, arcs: Arcs) -> Array:
        return self.excess(arcs.kind.energy(self.dynamics, arcs.unknowns)[0])

    def start(self, mixture: Array) -> Member:
        """The saddle as an orbit of no size. Its tangent is the harmonic oscillation of a mixture of modes (dof,)."""
        modes, kind = self.saddle.modes, kind_at_saddle(self.dynamics)
        growth = max(modes.frequencies[1:], default=0.0) if self.mode == INSTANTON else modes.frequencies[0]
        duration = 2 * math.pi / kind.pieces_per_period / modes.frequencies[self.mode]
        segments = min(
            int(power_of_two(max(FEWEST_SEGMENTS, growth * duration / E_FOLDINGS_PER_SEGMENT))), _MAX_SEGMENTS
        )
        steps = int(power_of_two(_STEPS_PER_RADIAN * modes.frequencies.max() * duration / segments))
        times = np.linspace(0, duration, segments + 1)
        amplitudes = mixture / norm(mixture) * self.saddle.point.length / math.sqrt(2)
        tangent = sum(amplitudes[mode] * modes.swing(mode, times * rate) for mode, rate in enumerate(modes.frequencies))
        return Member(
            Arcs(self.dynamics, kind, np.tile(self.saddle.state, (1, segments + 1, 1)), np.array([duration]), steps),
            Change(np.array([tangent]), np.zeros(1)),
            arclength=0.0,
            excess=0.0,
            rising=True,
            force=0.0,
            orientation=0.0,
        )

    def metric(self, arcs: Arcs) -> Array:
        """Of `coordinates`. Strides are relative to the orbit's size, but never finer than the potential's scale."""
        first, second = arcs.kind.scales_of_unknowns(max(float(arcs.size[0]), self.saddle.point.length), arcs.period[0])
        return np.repeat([first**-2, second**-2, 1.0], [self.dynamics.dof, self.dynamics.dof, 1])

    def through(self, arcs: Arcs, sense: int) -> Member | None:
        """The member on a single orbit, heading away from the saddle's energy (1) or towards it (-1)."""
        energy = self.saddle.point.energy + self.dynamics.sign * self.excess_of(arcs)
        if not (solved := self._resolve(arcs, at_energy(energy), _ITERATIONS)):
            return None
        return self._member(replace(solved, tangent=solved.tangent.times(sense * self.dynamics.sign)), 0.0)

    def leave(self, arcs: Arcs, direction: Change, stride: float) -> list[Member] | None:
        """The first two members of the branch that leaves an orbit. A negative stride goes against the direction."""
        start = self._member(_Solution(arcs, direction.times(math.copysign(1, stride)), arcs.linearise()[1]), 0.0)
        second = self.step(start, abs(stride), _ITERATIONS_AT_A_BIFURCATION)[0]
        if second is None or not np.abs(np.log(second.period / start.period)) < _WILD_PERIOD * abs(stride):
            return None
        return [replace(start.aimed_at(second), rising=second.rising, orientation=0.0), second]

    def step(self, last: Member, stride: float, iterations: int = _ITERATIONS) -> tuple[Member | None, float]:
        """The next member, and the predictor's error: about proportional to the stride, and at most 1 if it is safe."""
        metric, heading = self.metric(last.arcs), _heading(last)
        speed = math.sqrt(dot(heading * metric, heading)[0])
        normal, arclength = heading * metric / speed**2, stride / speed
        predicted = last.tangent.applied(last.arcs, np.array([arclength]))
        on_the_plane = coordinates(predicted)

        def across_the_tangent(arcs: Arcs, index: Array) -> tuple[Array, Array]:
            return dot(normal, coordinates(arcs) - on_the_plane), normal

        if not (solved := self._resolve(predicted, across_the_tangent, iterations)):
            return None, _NO_ORBIT
        member, arcs = replace(self._member(solved, last.arclength + arclength), stride=stride), solved.arcs
        moved = arcs.nodes[:, :: arcs.segments // predicted.segments] - predicted.nodes
        miss = Change(moved, np.log(arcs.duration / predicted.duration)).size(arcs)[0]
        turn = _heading(member) - heading
        error = max(math.sqrt(miss / _LARGEST_MISS), math.sqrt(dot(turn * metric, turn)[0]) / speed / _LARGEST_TURN)
        if 0 < member.force < last.force:  # towards a well it falls exponentially
            error = max(error, math.log(last.force / member.force) / _LARGEST_FALL)
        # Creep past folds, and past branch points, lest a near miss of two branches be jumped. The orientation
        # shows a branch point only where all transverse modes are unstable.
        has_flipped = member.orientation * last.orientation < 0 and (self.dynamics.dof == 2 or self.mode == INSTANTON)
        if (member.rising != last.rising or has_flipped) and stride > CREEPING_STRIDE:
            error = max(error, _TOO_FAR_FOR_A_BIFURCATION)
        return member, error if math.isfinite(error) else _NO_ORBIT

    def _member(self, solved: _Solution, arclength: float) -> Member:
        """With the quantities by which a step notices folds, branch points and wells."""
        arcs, (energy, gradient) = solved.arcs, energy_gradient(solved.arcs)
        rise = dot(gradient[0, :-1], arcs.kind.unknowns(solved.tangent.nodes)[0])
        return Member(
            arcs,
            solved.tangent,
            arclength,
            excess=float(self.excess(energy)[0]),
            rising=bool(self.dynamics.sign * rise > 0),
            force=float(weaker_force(arcs)[0]),
            orientation=float(arcs.kind.orientation(self.dynamics, arcs.ends, product(solved.jacobians))[0]),
        )

    def _correct(self, arcs: Arcs, condition: Condition, iterations: int) -> tuple[_Solution, float] | None:
        """Newton's method at the arcs' own steps, and the error per segment that those steps leave."""
        care = float(np.clip(leverage(arcs)[0] / _LEVERAGE, 1, _MOST_CARE))
        for _ in range(iterations):
            ends, jacobians = arcs.linearise()
            correction, tangent = newton_step(arcs, ends, jacobians, *condition(arcs, np.zeros(1, int)))
            size = correction.size(arcs)
            if not np.isfinite(size[0]):
                break
            if size[0] < min(self.last_correction, LAST_CORRECTION / care):
                fine_ends, fine_jacobians = arcs.finer().linearise()
                in_states = np.abs((fine_ends - ends) / arcs.units[:, None]).max() - arcs.rounding[0]
                error = max(in_states, jacobian_change(arcs, jacobians, fine_jacobians)[0] / _JACOBIAN_SLACK)
                return _Solution(correction.applied(arcs, np.ones(1)), tangent, jacobians), care * float(error)
            arcs = correction.applied(arcs, np.minimum(1, LARGEST_CORRECTION / size))
        return None

    def _resolve(self, arcs: Arcs, condition: Condition, iterations: int) -> _Solution | None:
        """Solve, with as many segments and steps as the orbit turns out to need."""
        while arcs.segments <= _MAX_SEGMENTS and (corrected := self._correct(arcs, condition, iterations)):
            (solved, error), arcs = corrected, corrected[0].arcs
            is_finest = arcs.total_steps >= MAX_STEPS // 2
            if np.abs(np.trace(solved.jacobians, axis1=2, axis2=3)).max() > _LARGEST_TRACE + 2 * arcs.dynamics.dof:
                arcs = arcs.split()
            elif error < (_ROUGH_ERROR if is_finest else _STEP_ERROR):
                return solved
            elif is_finest:
                break
            elif arcs.steps >= STEPS_PER_SEGMENT and arcs.segments < _FEW_SEGMENTS:
                arcs = arcs.finer().split()
            else:
                arcs = arcs.finer()
        return None
