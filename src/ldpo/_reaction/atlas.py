"""All branches on one side of a saddle: its own families, those that leave them, and those that the survey finds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from .._arrays import Array
from .._config.schema import Branches
from .._model.saddle import Saddle
from .._orbit.arclength import Anchor, Continuation
from .._orbit.arcs import Arcs
from .._orbit.continuation import MAX_ANCHORS, Family
from .._orbit.shooting import at_energy, solve
from .._orbit.verify import distance
from .bifurcations import Bifurcation, bifurcations, measure, meets_another

_LONGEST_STRIDE = 0.2
_OVERSHOOT = 1.5  # a side branch is followed this far beyond the reach, since it may fold back into it
_FIRST_STRIDES = (0.02, 0.004)
_SAME_ORBIT = 1e-5  # of the size
_SINGULAR = 1e-3  # least singular value over the next, where a branch leaves


@dataclass
class Stretch:
    """A branch in one direction from where it was first seen."""

    family: Family
    indices: Array
    actions: Array
    points: list[Bifurcation]


@dataclass
class Branch:
    number: int
    parent: int  # -1 for the saddle's own, and the survey's
    depth: int
    stretches: list[Stretch] = field(default_factory=list)


def same_orbit(a: Arcs, b: Arcs) -> bool:
    """Of single orbits. A loop and its time reversal are two."""
    if not abs(a.period[0] / b.period[0] - 1) < _SAME_ORBIT:
        return False
    return bool(distance(a, b.nodes[:, [0, b.segments // 4 + 1]]).max() < _SAME_ORBIT)


def _covers(point: Bifurcation) -> list[Arcs]:
    """The forms of the orbit on which the new branch may start: with turning points if it can, or else as a loop."""
    arcs = point.arcs
    if point.kind == "branch_point":
        return [arcs] if arcs.closed else [arcs, arcs.whole()]
    if arcs.closed:
        return [
            replace(arcs, nodes=np.concatenate([arcs.nodes, arcs.nodes[:, 1:]], axis=1), duration=2 * arcs.duration)
        ]
    return [replace(own.whole(), closed=False) for own in (arcs, arcs.reverse())]


class Atlas:
    def __init__(
        self, saddle: Saddle, sign: int, reach: float, settings: Branches, advance: Callable[[int], object]
    ) -> None:
        """`reach` is the distance of the furthest energy from the saddle's. `advance` is told of each step."""
        self.saddle, self.sign, self.reach, self.settings, self._advance = saddle, sign, reach, settings, advance
        self.branches: list[Branch] = []
        self.notes: list[str] = []
        self._switched = 0

    def follow_families(self) -> None:
        for mode in range(1, self.saddle.dynamics.dof) if self.sign > 0 else [0]:
            self.branches.append(branch := Branch(mode, -1, 0))
            self._follow(branch, Family(self.saddle, mode, longest_stride=_LONGEST_STRIDE), self.reach, first=0)
        self._switch()

    def adopt(self, arcs: Arcs) -> None:
        """Add the branch of a single orbit, unless it is known."""
        if self._is_known(arcs) or not (branch := self._new_branch(-1, 0)):
            return
        continuation = Continuation(arcs.dynamics, self.saddle, 1)
        for sense in (-1, 1):
            if start := continuation.through(arcs, sense):
                family = Family(self.saddle, 1, [start], _LONGEST_STRIDE)
                if self._follow(branch, family, _OVERSHOOT * self.reach, first=0):
                    break
        self._switch()

    def _new_branch(self, parent: int, depth: int) -> Branch | None:
        if len(self.branches) >= self.settings.max_branches:
            self.notes.append(
                f"stopped at the limit of {self.settings.max_branches} branches; see branches.max_branches"
            )
            return None
        number = max(self.saddle.dynamics.dof - 1, *(branch.number for branch in self.branches)) + 1
        self.branches.append(Branch(number, parent, depth))
        return self.branches[-1]

    def _follow(self, branch: Branch, family: Family, reach: float, first: int) -> bool:
        """Returns whether the branch has closed on itself."""
        start, closed = family.anchors[0], False
        while family.ending is None and family.anchors[-1].excess <= reach and not closed:
            family.grow()
            self._advance(1)
            if len(family.anchors) > first + 2:
                if meets_another(family, len(family.anchors) - 1) and self._is_known_point(family.anchors[-1]):
                    break
                closed = first == 0 < start.excess and _is_on(family, start.arcs, len(family.anchors) - 1)
        if len(family.anchors) >= MAX_ANCHORS:
            self.notes.append(f"branch {branch.number} stopped at the limit of {MAX_ANCHORS} steps")
        own, actions = measure(family)
        points = bifurcations(family, own, first)
        branch.stretches.append(
            Stretch(
                family, own, actions, [point for point in points if not (point.is_tip and self._is_known_point(point))]
            )
        )
        return closed

    def _is_known_point(self, near: Anchor | Bifurcation) -> bool:
        """Whether the tip of a branch is a bifurcation that another has shown."""
        excess = near.excess if isinstance(near, Anchor) else abs(near.energy - self.saddle.point.energy)
        period = near.arcs.period[0]
        return any(
            abs(abs(point.energy - self.saddle.point.energy) / excess - 1) < 1e-3
            and abs(point.arcs.period[0] * (2 if point.kind == "period_doubling" else 1) / period - 1) < 1e-3
            for branch in self.branches
            for stretch in branch.stretches
            for point in stretch.points
            if point.kind in ("branch_point", "period_doubling")
        )

    def _is_known(self, arcs: Arcs) -> bool:
        families = [stretch.family for branch in self.branches for stretch in branch.stretches]
        return any(_is_on(family, arcs) for family in families)

    def _switch(self) -> None:
        """Onto the branches that leave those that have not had their turn."""
        while self._switched < len(self.branches):
            branch, self._switched = self.branches[self._switched], self._switched + 1
            for stretch in branch.stretches if branch.depth < self.settings.depth else ():
                for point in stretch.points:
                    inside = abs(point.energy - self.saddle.point.energy) <= self.reach
                    if inside and point.kind in ("branch_point", "period_doubling") and not point.is_tip:
                        self._leave(branch, stretch.family, point)

    def _leave(self, parent: Branch, family: Family, point: Bifurcation) -> None:
        options = [(cover, *family.continuation.side_direction(cover)) for cover in _covers(point)]
        cover, direction, _ = next((own for own in options if own[2] < _SINGULAR), min(options, key=lambda own: own[2]))
        for sense in (1, -1):
            starts = (family.continuation.leave(cover, direction, sense * stride) for stride in _FIRST_STRIDES)
            if not (anchors := next(filter(None, starts), None)):
                self.notes.append(f"could not switch onto a branch at E = {point.energy:.9g}")
            elif not self._is_known(anchors[1].arcs) and (branch := self._new_branch(parent.number, parent.depth + 1)):
                side = Family(self.saddle, family.mode, anchors, _LONGEST_STRIDE)
                self._follow(branch, side, _OVERSHOOT * self.reach, first=1)


def _is_on(family: Family, arcs: Arcs, first: int = 0) -> bool:
    """Whether a single orbit lies on the family, from the anchor before `first` on."""
    energy = family.saddle.point.energy + family.dynamics.sign * family.excess(arcs)

    def exact(own: Arcs) -> Arcs:
        return solve(own.finer().finer(), at_energy(energy))[0]

    alike = [
        sketch.arcs[i : i + 1]
        for sketch in family.crossings(energy, first)
        for i in np.flatnonzero(np.abs(sketch.arcs.period / arcs.period - 1) < 0.01)
    ]
    return any(same_orbit(exact(arcs), exact(own)) for own in alike)
