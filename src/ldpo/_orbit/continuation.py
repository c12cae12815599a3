"""The family of orbits that grows out of one normal mode of the saddle.

It is continued through a few anchor orbits. Where they lie depends on the potential alone, never on the
energies asked for.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from .._arrays import Array, groups
from .._model.saddle import OUT_OF_BOUNDS, Ending, Saddle
from .arclength import LAST_CORRECTION, Anchor, Continuation
from .arcs import MAX_STEPS, Arcs
from .resonance import first_anchors

MAX_ANCHORS = 400
_LONG_WAY, _LEVEL = 0.15, 1e-6  # in strides; and the relative change of energy and period that is none over it
_AT_THE_WELL = 1e-6  # of the way from the saddle, in energy


@dataclass(frozen=True)
class Sketch:
    """Interpolated orbits, for some of the values asked for."""

    index: Array
    arcs: Arcs


class Family:
    @np.errstate(all="ignore")
    def __init__(
        self,
        saddle: Saddle,
        mode: int,
        anchors: list[Anchor] | None = None,
        longest_stride: float = 0.5,
        last_correction: float = LAST_CORRECTION,
    ) -> None:
        """With `anchors` it is another branch, which starts from those."""
        self.saddle, self.mode, self.dynamics = saddle, mode, saddle.moving(mode)
        self.continuation = continuation = Continuation(self.dynamics, saddle, mode, last_correction)
        self.anchors = anchors or first_anchors(continuation) or [continuation.start(np.eye(self.dynamics.dof)[mode])]
        self.ending: Ending | None = None
        self._stride, self._longest_stride = 0.03 if anchors else longest_stride / 2, longest_stride

    def excess(self, arcs: Arcs) -> Array:
        return self.continuation.excess(arcs.free(arcs.nodes), arcs.closed)

    @np.errstate(all="ignore")
    def grow(self) -> None:
        """Add an anchor, or find why there is none."""
        if anchor := self._advance():
            self.anchors.append(anchor)
        self.ending = self._diagnose(stuck=anchor is None)

    def retreat(self, count: int) -> None:
        """Keep so many anchors, and take a shorter step from the last."""
        self._stride, self.ending = self.anchors[count].stride / 4, None
        del self.anchors[count:]

    def extend(self, enough: Callable[[Anchor], bool] = lambda anchor: False) -> None:
        """Add anchors until one is enough, or the family ends."""
        satisfied = any(map(enough, self.anchors))
        while not satisfied and self.ending is None:
            self.grow()
            satisfied = enough(self.anchors[-1])

    def _advance(self) -> Anchor | None:
        while self._stride > 1e-6:
            anchor, strain = self.continuation.step(self.anchors[-1], self._stride)
            self._stride = min(self._stride * float(np.clip(0.7 / max(strain, 1e-9), 0.25, 2)), self._longest_stride)
            if anchor and strain <= 1:
                return replace(anchor, largest_force=max(anchor.force, self.anchors[-1].largest_force))
        return None

    def is_resting(self, anchor: Anchor, share: float) -> bool:
        """Whether the force at its slower end has fallen to this share of the largest before it."""
        return 0 < anchor.force < share * anchor.largest_force

    def _is_drifting(self) -> bool:
        recent = self.anchors[-3:]
        level = np.ptp([(anchor.excess / recent[-1].excess, anchor.period / recent[-1].period) for anchor in recent], 0)
        return sum(anchor.stride for anchor in recent[1:]) > _LONG_WAY and bool(level.max() < _LEVEL)

    def _diagnose(self, stuck: bool) -> Ending | None:
        last = self.anchors[-1]
        if (
            np.isfinite(self.saddle.bounds).any()
            and not self.saddle.contains(last.arcs.trace()[..., : self.dynamics.dof])[0]
        ):
            return OUT_OF_BOUNDS
        if last.excess > 0 and self._is_drifting():
            return Ending("family_ends", "its orbits drift off along a level valley, at a constant energy and period")
        at_rest = self.is_resting(last, 1e-8)
        slow = last.period > 30 * self.anchors[0].period
        endless = slow and last.arcs.segments * last.arcs.steps >= MAX_STEPS // 4
        if not (stuck or at_rest or endless or last.excess < 0 or len(self.anchors) >= MAX_ANCHORS):
            return None
        if last.force > 0 and last.excess > 0 and (ending := self.saddle.ending_at(last.arcs.ends[0], _AT_THE_WELL)):
            return ending
        if len(self.anchors) >= MAX_ANCHORS:
            return Ending.at_limit("family_ends", f"{MAX_ANCHORS} steps of continuation")
        if endless:
            return Ending.at_limit("family_ends", f"{MAX_STEPS // 4} time steps for an orbit this slow")
        if slow:
            return Ending("family_ends", "its period has grown thirtyfold, and the potential levels off there")
        if last.excess < max(anchor.excess for anchor in self.anchors):
            return Ending("family_ends", "it folds back there")
        return Ending("family_ends", "it cannot be continued; the potential may be singular or not smooth there")

    @property
    def last_energy(self) -> float:
        return self.saddle.point.energy + self.dynamics.sign * max(anchor.excess for anchor in self.anchors)

    def at_energies(self, energies: Array) -> Iterator[Sketch]:
        """The first orbit along the family at each energy that it reaches."""
        targets = self.dynamics.sign * (energies - self.saddle.point.energy)
        passed = targets * (1 + 1e-14)  # an anchor may seem to reach the well's own energy, by rounding
        furthest = passed.max(initial=-math.inf)
        self.extend(lambda anchor: anchor.excess >= furthest)
        after = np.searchsorted(np.maximum.accumulate([anchor.excess for anchor in self.anchors]), passed)
        reached = np.flatnonzero((after > 0) & (after < len(self.anchors)))
        return self._at_excess(targets, reached, after[reached])

    def crossings(self, energies: Array, first: int = 0) -> Iterator[Sketch]:
        """Every orbit at these energies between the anchors that there are, from the one before `first` on."""
        targets = self.dynamics.sign * (energies - self.saddle.point.energy)
        beyond = np.array([anchor.excess for anchor in self.anchors])[:, None] >= targets
        before, reached = np.nonzero((beyond[1:] != beyond[:-1]) & (targets > 0))
        return self._at_excess(targets, reached[before + 1 >= first], before[before + 1 >= first] + 1)

    def _at_excess(self, targets: Array, reached: Array, after: Array) -> Iterator[Sketch]:
        excess, closed = np.array([anchor.excess for anchor in self.anchors]), self.anchors[0].arcs.closed
        senses = np.sign(excess[after] - excess[after - 1])
        return self._sketch(
            reached,
            after,
            lambda some, free, _: senses[some] * (self.continuation.excess(free, closed) - targets[reached[some]]) > 0,
        )

    def between(self, after: int, shares: Array) -> Arcs:
        """Sketches at these shares of the way to an anchor from the one before."""
        nodes, durations = self._hermite(after)
        return replace(
            self.anchors[after].arcs,
            nodes=_cubic(nodes[None], shares),
            duration=np.exp(_cubic(durations[None], shares)),
        )

    def at_periods(self, periods: Array) -> Iterator[Sketch]:
        """Every orbit with one of these periods, between the anchors that there are."""
        longer = np.array([anchor.period for anchor in self.anchors])[:, None] >= periods
        before, reached = np.nonzero(longer[1:] != longer[:-1])
        durations = periods[reached] * self.anchors[-1].arcs.duration / self.anchors[-1].period
        grows = longer[before + 1, reached]
        return self._sketch(reached, before + 1, lambda some, _, duration: (duration > durations[some]) == grows[some])

    def _sketch(
        self, reached: Array, after: Array, is_beyond: Callable[[Array, Array, Array], Array]
    ) -> Iterator[Sketch]:
        """Bisect for each target between the anchor `after` it and the one before."""
        layouts = np.array([(anchor.arcs.segments, anchor.arcs.steps) for anchor in self.anchors])
        for group in groups(*layouts[after].T):
            index = reached[group]
            intervals, which = np.unique(after[group], return_inverse=True)
            nodes, durations = map(np.array, zip(*map(self._hermite, intervals), strict=True))
            model = self.anchors[intervals[0]].arcs
            free = model.free(nodes.reshape(-1, *nodes.shape[2:])).reshape(*nodes.shape[:2], -1)[which]
            durations = durations[which]
            t, width = np.full(len(index), 0.5), 0.25
            for _ in range(32):
                beyond = is_beyond(group, _cubic(free, t), np.exp(_cubic(durations, t)))
                t, width = t + np.where(beyond, -width, width), width / 2
            arcs = replace(model, nodes=_cubic(nodes[which], t), duration=np.exp(_cubic(durations, t)))
            yield Sketch(index, arcs)

    def _hermite(self, after: int) -> tuple[Array, Array]:
        """Cubics between two anchors, for the nodes and for ln(duration)."""
        a, b = self.anchors[after - 1 : after + 1]
        while a.arcs.segments < b.arcs.segments:
            a = a.split()
        span = b.arclength - a.arclength

        def coefficients(start: Array, end: Array, start_rate: Array, end_rate: Array) -> Array:
            rise, u, w = end - start, span * start_rate, span * end_rate
            return np.concatenate([start, u, 3 * rise - 2 * u - w, u + w - 2 * rise])

        return (
            coefficients(a.arcs.nodes, b.arcs.nodes, a.tangent.nodes, b.tangent.nodes),
            coefficients(np.log(a.arcs.duration), np.log(b.arcs.duration), a.tangent.log_period, b.tangent.log_period),
        )


@lru_cache(maxsize=32)
def family(saddle: Saddle, mode: int) -> Family:
    """Kept for a moment, so that the batches of a long sweep share its anchors."""
    return Family(saddle, mode)


def _cubic(coefficients: Array, t: Array) -> Array:
    t = t.reshape(-1, *[1] * (coefficients.ndim - 2))
    return coefficients[:, 0] + t * (coefficients[:, 1] + t * (coefficients[:, 2] + t * coefficients[:, 3]))
