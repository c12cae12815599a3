"""The family of orbits that grows out of one normal mode of the saddle.

A few anchor orbits, found by pseudo-arclength continuation, give the descriptor search its window and
scales, and tell the checks whether an orbit belongs to this saddle. Where they lie depends on the
potential alone, never on the energies asked for.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import EPSILON, Array, dot, groups, norm, unit
from .._kernel.dynamics import Dynamics
from .._stationary import Stationary, search
from .arcs import Arcs, flow_direction
from .floquet import retraced, stability
from .shooting import Change, Condition, jacobian_error, mismatch, newton_step, solve

MAX_STEPS = 2**15  # per half period
_MAX_ANCHORS = 400
_MAX_SEGMENTS = 1024
_LARGEST_TRACE = 25.0  # of a segment's Jacobian


@dataclass(frozen=True)
class Anchor:
    arcs: Arcs  # one orbit
    tangent: Change  # per unit of arclength
    arclength: float
    excess: float  # how far its energy is from the saddle's, towards the family's side
    rising: bool  # whether the excess grows along the family
    force: float  # at the slower end
    log_multiplier: float
    parity: int  # of the real multipliers above 1; it flips at a fold or a branch point

    def split(self) -> "Anchor":
        old, new = self.arcs, self.arcs.split()
        step = new.step[:, None]
        middles, jacobians = old.dynamics.linearise(old.nodes[:, :-1], step, new.steps)
        nodes = np.repeat(self.tangent.nodes, 2, axis=1)[:, :-1]
        nodes[:, 1::2] = dot(jacobians, self.tangent.nodes[:, :-1, None])
        nodes[:, 1::2] += flow_direction(old.dynamics, middles) * step * new.steps * self.tangent.log_period
        return replace(self, arcs=new, tangent=replace(self.tangent, nodes=nodes))


@dataclass(frozen=True)
class Ending:
    status: str
    cause: str
    well: Stationary | None = None


@dataclass(frozen=True)
class Sketch:
    """Interpolated orbits, good to about 1e-4, for some of the values asked for."""

    index: Array
    arcs: Arcs
    log_multiplier: Array


def _ends(nodes: Array, log_period: Array) -> Array:
    dof = nodes.shape[-1] // 2
    return np.column_stack([nodes[:, 0, :dof], nodes[:, -1, :dof], log_period])


class Family:
    def __init__(self, dynamics: Dynamics, saddle: Stationary, mode: int, bounds: Array) -> None:
        self.dynamics, self.saddle, self.mode, self.bounds = (
            dynamics.on(1 if mode else -1),
            saddle,
            mode,
            bounds,
        )
        self.rate = float(saddle.frequencies.max())
        self.anchors = [self._at_saddle(np.eye(dynamics.dof)[mode])]
        self.ending: Ending | None = None
        self._stride = 0.25

    def _at_saddle(self, mixture: Array) -> Anchor:
        """The harmonic oscillation of a mixture of modes, at zero amplitude."""
        saddle, dof = self.saddle, self.dynamics.dof
        frequency = saddle.frequencies[self.mode]
        growth = max(saddle.frequencies[self.dynamics.sign * saddle.curvatures < 0], default=0.0)
        duration = math.pi / frequency
        segments = min(_power_of_two(max(4, growth * duration / 2)), _MAX_SEGMENTS)
        steps = _power_of_two(2 * self.rate * duration / segments)
        phases = np.linspace(0, duration, segments + 1)[:, None] * saddle.frequencies
        amplitudes = mixture / norm(mixture) * saddle.length / math.sqrt(2)
        speeds = -amplitudes * saddle.frequencies
        tangent = np.hstack(
            [amplitudes * np.cos(phases) @ saddle.modes, speeds * np.sin(phases) @ saddle.modes]
        )
        nodes = np.tile(np.concatenate([saddle.position, np.zeros(dof)]), (1, segments + 1, 1))
        arcs = Arcs(self.dynamics, nodes, np.array([duration]), steps)
        parity = 1 if self.mode else (dof - 1) % 2
        return Anchor(
            arcs, Change(tangent[None], np.zeros(1)), 0.0, 0.0, True, 0.0, 2 * growth * duration, parity
        )

    def excess(self, ends: Array) -> Array:
        values, slopes, _ = self.dynamics.evaluate(ends)
        slower = np.where(norm(slopes[:, 0]) <= norm(slopes[:, 1]), values[:, 0], values[:, 1])
        return self.dynamics.sign * (slower - self.saddle.energy)

    @np.errstate(all="ignore")
    def extend(self, enough: Callable[[Anchor], bool] = lambda anchor: False) -> None:
        """Add anchors until one is enough, or the family ends."""
        satisfied = any(map(enough, self.anchors))
        while not satisfied and self.ending is None:
            anchor = self._advance()
            if anchor:
                self.anchors.append(anchor)
                satisfied = enough(anchor)
            self.ending = self._diagnose(stuck=anchor is None)

    def _leave_resonance(self) -> Anchor | None:
        """Modes at a multiple of this one's frequency mix with it at once, in shares that must be searched."""
        ratios = self.saddle.frequencies / self.saddle.frequencies[self.mode]
        resonant = (np.abs(ratios - ratios.round()) < 1e-6) & (ratios > 0.5) & (np.arange(len(ratios)) > 0)
        if not self.mode or resonant.sum() < 2:
            return None
        equal = np.flatnonzero(resonant & (ratios < 1.5))
        mixtures = [
            *np.eye(len(ratios))[equal],
            *np.random.default_rng(0).normal(size=(12, len(ratios))) * resonant,
        ]
        found = [a for mixture in mixtures if (a := self._try_mixture(mixture))]
        # Modes of equal frequency take turns to pick the most similar orbit that is left.
        anchor, free = None, [a for a in found if abs(self._shape(a)[equal]).max() > 0.1]
        for mode in equal[equal <= self.mode]:
            if free:
                anchor = free[np.argmax([abs(self._shape(a)[mode]).round(6) for a in free])]
                free = [a for a in free if abs(self._shape(a) @ self._shape(anchor)) < 0.999]
        if anchor is None:
            return None
        start = self.anchors[0]
        # The tangent at the saddle, from the parabola through this anchor.
        every = anchor.arcs.segments // start.arcs.segments
        nodes = (
            2 * (anchor.arcs.nodes[:, ::every] - start.arcs.nodes) / anchor.arclength
            - anchor.tangent.nodes[:, ::every]
        )
        log_period = (
            2 * np.log(anchor.arcs.duration / start.arcs.duration) / anchor.arclength
            - anchor.tangent.log_period
        )
        self.anchors[0] = replace(start, tangent=Change(nodes, log_period))
        return anchor

    def _try_mixture(self, mixture: Array, stride: float = 0.1) -> Anchor | None:
        start = self._at_saddle(mixture)
        # From the harmonic period Newton's method would always find the mixture that is least anharmonic.
        offsets = stride * start.tangent.nodes[0, :, : self.dynamics.dof]
        weights = np.pad(np.ones(len(offsets) - 2), 1, constant_values=0.5)
        virial = weights @ dot(offsets, self.dynamics.evaluate(self.saddle.position + offsets)[1])
        harmonic = weights @ ((offsets @ self.saddle.modes.T) ** 2 @ self.saddle.curvatures)
        tangent = replace(start.tangent, log_period=np.log([harmonic / virial]) / 2 / stride)
        return self._try(replace(start, tangent=tangent), stride, iterations=40)[0]

    def _shape(self, anchor: Anchor) -> Array:
        """The share of each mode in the orbit's first turning point."""
        return unit(self.saddle.modes @ (anchor.arcs.ends[0, 0] - self.saddle.position))

    def _advance(self) -> Anchor | None:
        if len(self.anchors) == 1 and (anchor := self._leave_resonance()):
            return anchor
        while self._stride > 1e-6:
            anchor, strain = self._try(self.anchors[-1], self._stride)
            # The strain is about proportional to the stride, and 1 at the most that is safe.
            self._stride = min(self._stride * float(np.clip(0.7 / max(strain, 1e-9), 0.25, 2)), 0.5)
            if anchor and strain <= 1:
                return anchor
        return None

    def _try(self, last: Anchor, stride: float, iterations: int = 7) -> tuple[Anchor | None, float]:
        dof, first = self.dynamics.dof, last.arclength == 0
        # Strides are relative to the orbit's size, but never finer than the potential's own scale.
        scale = max(float(last.arcs.size[0]), self.saddle.length)
        metric = np.array([scale**-2] * 2 * dof + [1.0])
        heading = _ends(last.tangent.nodes, last.tangent.log_period)
        speed = math.sqrt(dot(heading * metric, heading)[0])
        normal, distance = heading * metric / speed**2, stride / speed
        predicted = last.tangent.applied(last.arcs, np.array([distance]))
        plane = _ends(predicted.nodes, np.log(predicted.duration))

        def on_plane(arcs: Arcs, index: Array) -> tuple[Array, Array]:
            return dot(normal, _ends(arcs.nodes, np.log(arcs.duration)) - plane), normal

        if not (solved := self._resolve(predicted, on_plane, iterations)):
            return None, 3
        arcs, ends, jacobians = solved
        tangent = newton_step(arcs, ends, jacobians, np.zeros(1), normal)[1]
        logarithms = stability(
            arcs, np.concatenate([jacobians, retraced(jacobians)], 1), self.rate
        ).logarithms[0]
        slopes = self.dynamics.evaluate(arcs.ends[0])[1]
        slower = int(np.argmin(norm(slopes)))
        anchor = Anchor(
            arcs,
            tangent,
            last.arclength + distance,
            float(self.excess(arcs.ends)[0]),
            bool(self.dynamics.sign * dot(slopes[slower], tangent.nodes[0, -slower, :dof]) > 0),
            float(norm(slopes[slower])),
            float(logarithms.real.max(initial=0)),
            int(((logarithms.real > 1e-5) & (np.abs(logarithms.imag) < 1e-9)).sum() % 2),
        )
        coarse = replace(arcs, nodes=arcs.nodes[:, :: arcs.segments // predicted.segments])
        miss = Change(coarse.nodes - predicted.nodes, np.log(arcs.duration / predicted.duration)).size(arcs)[
            0
        ]
        turned = _ends(tangent.nodes, tangent.log_period) - heading
        strain = max(math.sqrt(miss / 0.03), math.sqrt(dot(turned * metric, turned)[0]) / speed / 0.3)
        if not first and anchor.force < last.force:
            strain = max(strain, math.log(last.force / anchor.force) / 0.8)
        # Creep past folds, and past branch points, lest a near miss of two branches be jumped.
        branching = anchor.parity != last.parity and (dof == 2 or not self.mode)
        if (anchor.rising != last.rising or branching) and stride > 1e-3:
            strain = max(strain, 2)
        return anchor, strain if math.isfinite(strain) else 3

    def _resolve(self, arcs: Arcs, condition: Condition, iterations: int) -> tuple[Arcs, Array, Array] | None:
        """Solve, with as many segments and steps as the orbit turns out to need."""
        while arcs.segments <= _MAX_SEGMENTS:
            arcs, converged = solve(arcs, condition, iterations)
            if not converged[0]:
                break
            (ends, jacobians), (fine_ends, fine_jacobians) = arcs.linearise(), arcs.finer().linearise()
            error = max(
                mismatch(arcs, fine_ends)[0] - rounding(arcs)[0],
                jacobian_error(arcs, jacobians, fine_jacobians)[0] / 100,
            )
            finest = arcs.segments * arcs.steps >= MAX_STEPS // 2
            if np.abs(np.trace(jacobians, axis1=2, axis2=3)).max() > _LARGEST_TRACE + 2 * self.dynamics.dof:
                arcs = arcs.split()
            elif error < (1e-5 if finest else 2e-9):
                return arcs, ends, jacobians
            elif finest:
                break
            else:
                arcs = arcs.finer().split() if arcs.steps >= 32 and arcs.segments < 64 else arcs.finer()
        return None

    def _diagnose(self, stuck: bool) -> Ending | None:
        last = self.anchors[-1]
        positions = last.arcs.trace()[0, :, : self.dynamics.dof]
        if ((positions < self.bounds[:, 0]) | (positions > self.bounds[:, 1])).any():
            return Ending("out_of_bounds", "its orbits leave the table or the bounds; widen them")
        at_rest = 0 < last.force < 1e-8 * max(anchor.force for anchor in self.anchors)
        slow = last.arcs.duration[0] > 30 * self.anchors[0].arcs.duration[0]
        endless = slow and last.arcs.segments * last.arcs.steps >= MAX_STEPS // 4
        if not (stuck or at_rest or endless or last.excess < 0 or len(self.anchors) >= _MAX_ANCHORS):
            return None
        if last.excess > 0:
            ends = last.arcs.ends[0]
            well = search(self.dynamics, ends[np.argmin(norm(self.dynamics.evaluate(ends)[1]))])
            if well and abs(abs(self.saddle.energy - well.energy) - last.excess) < 1e-6 * last.excess:
                place = "the higher well" if well.rank == 0 else well.kind
                cause = f"its period diverges as it reaches {place}, at V = {well.energy:.12g}"
                return Ending("below_well" if well.rank == 0 else "family_ends", cause, well)
        if slow:
            return Ending("family_ends", "its period grows without bound as the potential levels off")
        if last.excess < max(anchor.excess for anchor in self.anchors):
            return Ending("family_ends", "it folds back there")
        return Ending(
            "family_ends", "it cannot be continued; the potential may be singular or not smooth there"
        )

    @property
    def last_energy(self) -> float:
        return self.saddle.energy + self.dynamics.sign * max(anchor.excess for anchor in self.anchors)

    def at_energies(self, energies: Array) -> Iterator[Sketch]:
        """The first orbit along the family at each energy that it reaches."""
        targets = self.dynamics.sign * (energies - self.saddle.energy)
        passed = targets * (1 + 1e-14)  # an anchor may seem to reach the well's own energy, by rounding
        furthest = passed.max(initial=-math.inf)
        self.extend(lambda anchor: anchor.excess >= furthest)
        after = np.searchsorted(np.maximum.accumulate([anchor.excess for anchor in self.anchors]), passed)
        reached = np.flatnonzero((after > 0) & (after < len(self.anchors)))
        return self._sketch(
            reached, after[reached], lambda index, ends, _: self.excess(ends) > targets[index]
        )

    def at_periods(self, periods: Array) -> Iterator[Sketch]:
        """Every orbit at which the period rises through one of these, until it has grown to three times that."""
        self.extend(lambda anchor: 2 * anchor.arcs.duration[0] > 3 * periods.max(initial=0))
        own = np.array([2 * anchor.arcs.duration[0] for anchor in self.anchors])[:, None]
        before, reached = np.nonzero(
            (own[:-1] < periods) & (periods <= own[1:]) & (np.maximum.accumulate(own[:-1]) <= 3 * periods)
        )
        return self._sketch(reached, before + 1, lambda index, _, duration: 2 * duration > periods[index])

    def _sketch(
        self, reached: Array, after: Array, is_beyond: Callable[[Array, Array, Array], Array]
    ) -> Iterator[Sketch]:
        """Bisect for each target between the anchor `after` it and the one before."""
        layouts = np.array([(anchor.arcs.segments, anchor.arcs.steps) for anchor in self.anchors])
        for group in groups(*layouts[after].T):
            index = reached[group]
            intervals, which = np.unique(after[group], return_inverse=True)
            nodes, durations, growths = map(np.array, zip(*map(self._hermite, intervals), strict=True))
            dof = self.dynamics.dof
            ends, durations = nodes[:, :, [0, -1], :dof][which], durations[which]
            t, width = np.full(len(index), 0.5), 0.25
            for _ in range(32):
                beyond = is_beyond(index, _cubic(ends, t), np.exp(_cubic(durations, t)))
                t, width = t + np.where(beyond, -width, width), width / 2
            steps = self.anchors[intervals[0]].arcs.steps
            arcs = Arcs(self.dynamics, _cubic(nodes[which], t), np.exp(_cubic(durations, t)), steps)
            yield Sketch(index, arcs, growths[which, 0] * (1 - t) + growths[which, 1] * t)

    def _hermite(self, after: int) -> tuple[Array, Array, list[float]]:
        """Cubics between two anchors, for the nodes and for ln(duration); and their log multipliers."""
        a, b = self.anchors[after - 1 : after + 1]
        while a.arcs.segments < b.arcs.segments:
            a = a.split()
        span = b.arclength - a.arclength

        def coefficients(start: Array, end: Array, start_rate: Array, end_rate: Array) -> Array:
            rise, u, w = end - start, span * start_rate, span * end_rate
            return np.concatenate([start, u, 3 * rise - 2 * u - w, u + w - 2 * rise])

        return (
            coefficients(a.arcs.nodes, b.arcs.nodes, a.tangent.nodes, b.tangent.nodes),
            coefficients(
                np.log(a.arcs.duration), np.log(b.arcs.duration), a.tangent.log_period, b.tangent.log_period
            ),
            [a.log_multiplier, b.log_multiplier],
        )


def _cubic(coefficients: Array, t: Array) -> Array:
    t = t.reshape(-1, *[1] * (coefficients.ndim - 2))
    return coefficients[:, 0] + t * (coefficients[:, 1] + t * (coefficients[:, 2] + t * coefficients[:, 3]))


def _power_of_two(at_least: float) -> int:
    return 2 ** max(0, math.ceil(math.log2(at_least)))


def rounding(arcs: Arcs) -> Array:
    """The mismatch that rounding alone leaves in a small orbit far from the origin."""
    return 200 * EPSILON * np.abs(arcs.positions).max(axis=(1, 2)) / arcs.size
