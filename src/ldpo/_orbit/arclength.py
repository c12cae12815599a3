"""One step along a family of orbits, by pseudo-arclength continuation."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, dot, norm, power_of_two, product
from .._kernel.dynamics import Dynamics
from .._model.saddle import Saddle
from .._model.shell import flow_direction
from .._search.instability import orientation
from .arcs import MAX_STEPS, Arcs
from .lingering import leverage
from .shooting import LARGEST_CORRECTION, Change, Condition, at_energy, jacobian_error, newton_step, soft_changes

_MAX_SEGMENTS = 1024
_LARGEST_TRACE = 25.0  # of a segment's Jacobian
LAST_CORRECTION = 1e-3  # of the size; it leaves an error of about its square
_STEP_ERROR, _ROUGH_ERROR = 1e-6, 1e-5  # per segment; and where the force is not smooth, so that no step does better
_LEVERAGE, _MOST_CARE = 100, 1e4  # beyond that leverage both limits shrink with it, by up to this factor
CREEPING_STRIDE = 1e-3  # past a fold or a branch point
_FAILED = 3.0  # the strain of a step that found no orbit


@dataclass(frozen=True)
class Anchor:
    arcs: Arcs  # one orbit
    tangent: Change  # per unit of arclength
    arclength: float
    excess: float  # how far its energy is from the saddle's, towards the family's side
    rising: bool  # whether the excess grows along the family
    force: float  # at the slower end; 0 for a loop
    orientation: float  # it flips at a fold or a branch point
    largest_force: float = 0.0  # along the family so far
    stride: float = 0.0  # of the step that led to it

    @property
    def period(self) -> float:
        return float(self.arcs.period[0])

    def aimed_at(self, other: "Anchor") -> "Anchor":
        """With the tangent of the parabola that touches the next anchor."""
        every, span = other.arcs.segments // self.arcs.segments, other.arclength - self.arclength
        nodes = 2 * (other.arcs.nodes[:, ::every] - self.arcs.nodes) / span - other.tangent.nodes[:, ::every]
        log_period = 2 * np.log(other.period / self.period) / span - other.tangent.log_period
        return replace(self, tangent=Change(nodes, log_period))

    def split(self) -> "Anchor":
        old, new = self.arcs, self.arcs.split()
        step = new.step[:, None]
        middles, jacobians = old.dynamics.linearise(old.nodes[:, :-1], step, new.steps)
        nodes = np.repeat(self.tangent.nodes, 2, axis=1)[:, :-1]
        nodes[:, 1::2] = dot(jacobians, self.tangent.nodes[:, :-1, None])
        nodes[:, 1::2] += flow_direction(old.dynamics, middles) * step * new.steps * self.tangent.log_period
        return replace(self, arcs=new, tangent=replace(self.tangent, nodes=nodes))


def outline(arcs: Arcs, nodes: Array, log_period: Array) -> Array:
    """The free numbers and ln(period): the space in which arclength is measured."""
    return np.column_stack([arcs.free(nodes), log_period])


@dataclass(frozen=True)
class Continuation:
    dynamics: Dynamics  # on -V for mode 0
    saddle: Saddle
    mode: int
    last_correction: float = LAST_CORRECTION

    def excess(self, free: Array, closed: bool) -> Array:
        """Of orbits with these free numbers: how far their energy is from the saddle's, towards the family's side."""
        if closed:
            return self.dynamics.sign * (self.dynamics.hamiltonian(free)[0] - self.saddle.point.energy)
        values, slopes, _ = self.dynamics.evaluate(free.reshape(len(free), 2, -1))
        slower = np.where(norm(slopes[:, 0]) <= norm(slopes[:, 1]), values[:, 0], values[:, 1])
        return self.dynamics.sign * (slower - self.saddle.point.energy)

    def start(self, mixture: Array) -> Anchor:
        """The harmonic oscillation of a mixture of modes, at zero amplitude."""
        point, modes, closed = self.saddle.point, self.saddle.modes, not self.dynamics.reversible
        growth = modes.frequencies[0] if self.mode else max(modes.frequencies[1:], default=0.0)
        duration = math.pi * (1 + closed) / modes.frequencies[self.mode]
        segments = min(int(power_of_two(max(4, growth * duration / 2))), _MAX_SEGMENTS)
        steps = int(power_of_two(2 * modes.frequencies.max() * duration / segments))
        times, amplitudes = (
            np.linspace(0, duration, segments + 1),
            mixture / norm(mixture) * point.length / math.sqrt(2),
        )
        tangent = sum(amplitudes[mode] * modes.swing(mode, times * rate) for mode, rate in enumerate(modes.frequencies))
        nodes = np.tile(np.concatenate([point.position, np.zeros(self.dynamics.dof)]), (1, segments + 1, 1))
        return Anchor(
            Arcs(self.dynamics, nodes, np.array([duration]), steps, closed),
            Change(np.array([tangent]), np.zeros(1)),
            arclength=0.0,
            excess=0.0,
            rising=True,
            force=0.0,
            orientation=0.0,
        )

    def metric(self, arcs: Arcs) -> Array:
        """Of outlines. Strides are relative to the orbit's size, but never finer than the potential's own scale."""
        length = max(float(arcs.size[0]), self.saddle.point.length)
        second = length * 2 * math.pi / arcs.period[0] if arcs.closed else length  # a speed, or the other end
        return np.repeat([length**-2, second**-2, 1.0], [self.dynamics.dof, self.dynamics.dof, 1])

    def through(self, arcs: Arcs, sense: int) -> Anchor | None:
        """An anchor on a single orbit, heading away from the saddle's energy (1) or towards it (-1)."""
        energy = self.saddle.point.energy + self.dynamics.sign * self.excess(arcs.free(arcs.nodes), arcs.closed)
        if not (solved := _resolve(arcs, at_energy(energy), 7, self.last_correction)):
            return None
        return self._anchor(solved[0], solved[1].times(sense * self.dynamics.sign), solved[2], 0.0)

    def soft_directions(self, arcs: Arcs) -> tuple[list[Change], Array]:
        """In which other branches may leave an orbit at its own energy, and how nearly singular each is."""
        return soft_changes(arcs, at_energy(np.zeros(1))(arcs, np.zeros(1, int))[1])

    def leave(self, arcs: Arcs, direction: Change, stride: float) -> list[Anchor] | None:
        """The first two anchors of the branch that leaves an orbit."""
        start = self._anchor(arcs, direction.times(math.copysign(1, stride)), arcs.linearise()[1], 0.0)
        anchor = self.step(start, abs(stride), iterations=20)[0]
        if anchor is None or not np.abs(np.log(anchor.period / start.period)) < 20 * abs(stride):
            return None
        return [replace(start.aimed_at(anchor), rising=anchor.rising, orientation=0.0), anchor]

    def step(self, last: Anchor, stride: float, iterations: int = 7) -> tuple[Anchor | None, float]:
        """The next anchor, and the strain: about proportional to the stride, and 1 at the most that is safe."""
        dof, metric = self.dynamics.dof, self.metric(last.arcs)
        heading = outline(last.arcs, last.tangent.nodes, last.tangent.log_period)
        speed = math.sqrt(dot(heading * metric, heading)[0])
        normal, distance = heading * metric / speed**2, stride / speed
        predicted = last.tangent.applied(last.arcs, np.array([distance]))
        plane = outline(predicted, predicted.nodes, np.log(predicted.duration))

        def on_plane(arcs: Arcs, index: Array) -> tuple[Array, Array]:
            return dot(normal, outline(arcs, arcs.nodes, np.log(arcs.duration)) - plane), normal

        if not (solved := _resolve(predicted, on_plane, iterations, self.last_correction)):
            return None, _FAILED
        anchor = replace(self._anchor(*solved, last.arclength + distance), stride=stride)
        arcs = anchor.arcs
        moved = arcs.nodes[:, :: arcs.segments // predicted.segments] - predicted.nodes
        miss = Change(moved, np.log(arcs.duration / predicted.duration)).size(arcs)[0]
        turned = outline(arcs, anchor.tangent.nodes, anchor.tangent.log_period) - heading
        strain = max(math.sqrt(miss / 0.03), math.sqrt(dot(turned * metric, turned)[0]) / speed / 0.3)
        if 0 < anchor.force < last.force:  # towards a well it falls exponentially, which a cubic cannot follow far
            strain = max(strain, math.log(last.force / anchor.force) / 0.8)
        # Creep past folds, and past branch points, lest a near miss of two branches be jumped.
        branching = anchor.orientation * last.orientation < 0 and (dof == 2 or not self.mode)
        if (anchor.rising != last.rising or branching) and stride > CREEPING_STRIDE:
            strain = max(strain, 2)
        return anchor, strain if math.isfinite(strain) else _FAILED

    def _anchor(self, arcs: Arcs, tangent: Change, jacobians: Array, arclength: float) -> Anchor:
        # The gradient of the energy, which for turning points is the force at the slower one.
        gradient = at_energy(np.zeros(1))(arcs, np.zeros(1, int))[1][0, :-1]
        usual = arcs.closed != self.dynamics.reversible  # not a loop that has branched off an orbit with turning points
        return Anchor(
            arcs,
            tangent,
            arclength,
            excess=float(self.excess(arcs.free(arcs.nodes), arcs.closed)[0]),
            rising=bool(self.dynamics.sign * dot(gradient, arcs.free(tangent.nodes)[0]) > 0),
            force=0.0 if arcs.closed else float(norm(gradient)),
            orientation=float(orientation(self.dynamics, arcs.ends, product(jacobians))[0]) if usual else 0.0,
        )


def _correct(
    arcs: Arcs, condition: Condition, iterations: int, last: float
) -> tuple[Arcs, Change, Array, float] | None:
    """The orbit, with the family's tangent, its Jacobians and their error. An anchor need not be exact."""
    care = float(np.clip(leverage(arcs)[0] / _LEVERAGE, 1, _MOST_CARE))
    for _ in range(iterations):
        ends, jacobians = arcs.linearise()
        change, tangent = newton_step(arcs, ends, jacobians, *condition(arcs, np.zeros(1, int)))
        size = change.size(arcs)
        if not np.isfinite(size[0]):
            break
        if size[0] < min(last, LAST_CORRECTION / care):
            fine_ends, fine = arcs.finer().linearise()
            stray = np.abs((fine_ends - ends) / arcs.units[:, None]).max() - arcs.rounding[0]
            error = max(stray, jacobian_error(arcs, jacobians, fine)[0] / 100)
            return change.applied(arcs, np.ones(1)), tangent, jacobians, care * float(error)
        arcs = change.applied(arcs, np.minimum(1, LARGEST_CORRECTION / size))
    return None


def _resolve(arcs: Arcs, condition: Condition, iterations: int, last: float) -> tuple[Arcs, Change, Array] | None:
    """Solve, with as many segments and steps as the orbit turns out to need."""
    while arcs.segments <= _MAX_SEGMENTS and (corrected := _correct(arcs, condition, iterations, last)):
        arcs, tangent, jacobians, error = corrected
        finest = arcs.segments * arcs.steps >= MAX_STEPS // 2
        if np.abs(np.trace(jacobians, axis1=2, axis2=3)).max() > _LARGEST_TRACE + 2 * arcs.dynamics.dof:
            arcs = arcs.split()
        elif error < (_ROUGH_ERROR if finest else _STEP_ERROR):
            return arcs, tangent, jacobians
        elif finest:
            break
        else:
            arcs = arcs.finer().split() if arcs.steps >= 32 and arcs.segments < 64 else arcs.finer()
    return None
