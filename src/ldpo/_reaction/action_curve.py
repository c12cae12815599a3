"""The instantons' action W(E) and transverse frequencies ω_j(E) = u_j/T, between verified orbits.

These are the members of each branch, which do not depend on the temperatures.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np

from .._arrays import Array, groups
from .._bifurcation.branch import Branch
from .._bifurcation.tree import Limb
from .._kinds.arcs import MAX_STEPS, Arcs
from .._model.saddle import Saddle
from .._model.status import Status
from .._orbit.family import Family
from .._orbit.floquet import ON_THE_CIRCLE, log_multipliers
from .._orbit.morse import transverse_rotation
from .._orbit.shooting import at_energy, at_period
from .instantons import AT_BIRTH, Instanton, Instantons, log_two_sinh, one_of_each_pair

# Rows: the quintics that have a value, a slope or a curvature of 1 at t = 0 or 1, in rising powers of t.
_QUINTICS = np.array([
    [1, 0, 0, -10, 15, -6], [0, 1, 0, -6, 8, -3], [0, 0, 0.5, -1.5, 1.5, -0.5],
    [0, 0, 0, 10, -15, 6], [0, 0, 0, -4, 7, -3], [0, 0, 0, 0.5, -1, 0.5],
])  # fmt: skip
_CUBICS = np.array([[1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1]])
_STEEPEST = 6  # times the largest |T - mean T|/ΔE of a step: a parabola's T(E) is no steeper, but that at a fold is
_SAME_PLACE = 1e-3  # of a step
_COSTLY, _LEAST_STRIDE = MAX_STEPS // 8, 0.1  # time steps of an orbit, and the way between two such samples
_FEW_MEMBERS = 6  # a branch with fewer gets a sample halfway between each two, as a step to a bifurcation does
_GAINS = (16, 4)  # in the accuracy of W and of the frequencies from twice the samples, well below their orders'
_SHARES = (np.arange(32) + 0.5) / 32  # of a step, for `ActionCurves.tabulated`


@dataclass(frozen=True)
class Sample:
    """An instanton, by the numbers that the uniform rate needs."""

    place: float  # along its branch
    energy: float
    action: float
    period: float
    exponents: Array  # the u_j; NaN if the orbit was lost
    period_slope: float = math.nan
    closure: float = 0.0
    status: Status = Status.OK
    reason: str = ""

    @classmethod
    def at_the_top(cls, saddle: Saddle) -> Sample:
        unstable, *oscillating = saddle.modes.frequencies
        period = 2 * math.pi / unstable
        return cls(0.0, saddle.point.energy, 0.0, period, np.array(oscillating, complex) * period)

    @classmethod
    def unverified(cls, place: float, family: Family, arcs: Arcs) -> Sample:
        """For a bifurcation, where Newton's method is singular."""
        energy, action = family.saddle.point.energy - family.excess(arcs)[0], arcs.action(arcs.trace())[0]
        logarithms = log_multipliers(arcs, family.saddle.modes.frequencies.max())[0]
        return cls(place, float(energy), float(action), float(arcs.period[0]), one_of_each_pair(logarithms))

    @classmethod
    def of(cls, place: float, family: Family, orbit: Instanton) -> Sample:
        if orbit.log_multipliers is None:
            return replace(cls.unverified(place, family, orbit.arcs), status=orbit.status, reason=orbit.reason)
        sample = cls(place, orbit.energy, orbit.action, orbit.period, orbit.exponents, closure=orbit.closure)
        if orbit.has_vague_slope:  # W(E) can do without it
            return sample
        return replace(sample, period_slope=orbit.period_slope, status=orbit.status, reason=orbit.reason)

    @cached_property
    def transverse(self) -> Array:
        """The ω_j² in rising order, which reach 0 smoothly at a branch point; and last the effect of a twist.

        That is what the multipliers' phases add to ln Π|2 sinh(u_j/2)|.
        """
        u = self.exponents[self.exponents.real > ON_THE_CIRCLE]
        twist = log_two_sinh(u / 2) - log_two_sinh(u.real / 2)
        return np.append(np.sort((self.exponents.real / self.period) ** 2), twist)

    def lies_below(self, other: Sample) -> bool:
        return bool(self.energy < other.energy and self.action > other.action and np.isfinite(self.exponents).all())


def _at(coefficients: Array, t: Array) -> Array:
    """Polynomials (..., power) at t (...)."""
    value = coefficients[..., -1]
    for k in range(coefficients.shape[-1] - 2, -1, -1):
        value = value * t + coefficients[..., k]
    return value


@dataclass(frozen=True)
class Steps:
    """Pieces of curve, as polynomials in rising powers of the share t of each."""

    energy: Array  # (step, 3)
    action: Array  # (step, 6)
    transverse: Array  # (step, dof, 4): `Sample.transverse`. Its t is the share of W, in which it is the smoother.

    def __len__(self) -> int:
        return len(self.energy)

    @classmethod
    def joined(cls, parts: Sequence[Steps]) -> Steps:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    @classmethod
    def beyond(cls, sample: Sample, slope: float, bend: float) -> Steps:
        """One step with the sample's frequencies, along which E changes by slope·t + bend·t², and W by -T·slope·t."""
        action = np.array([[sample.action, -sample.period * slope, 0, 0, 0, 0]])
        return cls(np.array([[sample.energy, slope, bend]]), action, sample.transverse[None, :, None] * [1, 0, 0, 0])

    @classmethod
    def through(cls, samples: Sequence[Sample]) -> Steps:
        """W is matched with dW/dE = -T and dT/dE at both ends of a step, and the frequencies by their differences."""
        energies, actions, periods, slopes, values = (
            np.array([getattr(sample, name) for sample in samples])
            for name in ("energy", "action", "period", "period_slope", "transverse")
        )
        drop, rise = -np.diff(energies), np.diff(actions)
        first, last = periods[:-1] * drop, periods[1:] * drop
        limit = _STEEPEST * np.maximum(np.abs(first - rise), np.abs(last - rise))
        of_a_cubic = 6 * rise - 4 * first - 2 * last, 2 * first + 4 * last - 6 * rise
        bends = [
            np.where(np.isnan(slope), rough, (-slope * drop**2).clip(-limit, limit))
            for slope, rough in zip((slopes[:-1], slopes[1:]), of_a_cubic, strict=True)
        ]
        rates = np.gradient(values, actions, axis=0, edge_order=2 if len(samples) > 2 else 1)
        ends = [values[:-1], rates[:-1] * rise[:, None], values[1:], rates[1:] * rise[:, None]]
        return cls(
            np.column_stack([energies[:-1], -drop, 0 * drop]),
            np.column_stack([actions[:-1], first, bends[0], actions[1:], last, bends[1]]) @ _QUINTICS,
            np.stack(ends, axis=-1) @ _CUBICS,
        )

    def at(self, step: Array, t: Array) -> tuple[Array, Array, Array, Array]:
        """E, W, dW/dt and `Sample.transverse`, for steps and shares that broadcast."""
        polynomial = self.action[step]
        action = _at(polynomial, t)
        share = (action - polynomial[..., 0]) / polynomial[..., 1:].sum(axis=-1)
        rise = _at(polynomial[..., 1:] * np.arange(1, 6), t)
        return _at(self.energy[step], t), action, rise, _at(self.transverse[step], share[..., None])


@dataclass(frozen=True, eq=False)
class Stretch:
    """A part of a branch whose orbits may have Morse index 1. Its samples fall in energy, and a step joins each two."""

    number: int  # of the branch
    family: Family
    samples: Sequence[Sample]
    is_open: bool  # whether its lowest sample is where the branch ends or was left, and not a bifurcation
    failures: Sequence[tuple[float, float, Sample]]  # between two energies, the curve rests on one that is not ok

    @classmethod
    def of(cls, number: int, family: Family, samples: Sequence[Sample], open_end: float | None) -> Stretch:
        """From samples in the order of the branch."""
        samples = samples if samples[0].energy > samples[-1].energy else samples[::-1]
        kept = [samples[0]]
        for sample in samples[1:]:
            kept += [sample] * sample.lies_below(kept[-1])
        around = zip([samples[0], *samples[:-1]], samples, [*samples[1:], samples[-1]], strict=True)
        failures = [(low.energy, high.energy, one) for high, one, low in around if one.status != Status.OK]
        return cls(number, family, kept, samples[-1].place == open_end, failures)

    @cached_property
    def steps(self) -> Steps:
        return Steps.through(self.samples)

    @cached_property
    def errors(self) -> Array:
        """(step, 2): of W and of Σ ω_j, from how well every other sample is predicted by the rest, and from closure."""
        left_out, errors = self.samples[1:-1:2], np.zeros((len(self.steps), 2))
        if left_out:
            thinned, step = Steps.through([*self.samples[:-1:2], self.samples[-1]]), np.arange(len(left_out))
            shares = ([sample.energy for sample in left_out] - thinned.energy[step, 0]) / thinned.energy[step, 1]
            _, actions, _, values = thinned.at(step, shares)
            true = np.array([sample.transverse for sample in left_out])
            in_frequencies = (np.sqrt(np.abs(values)) - np.sqrt(np.abs(true)))[:, :-1].sum(axis=1)
            misses = np.column_stack([actions - [sample.action for sample in left_out], in_frequencies])
            errors = np.abs(misses)[np.minimum(np.arange(len(errors)) // 2, len(step) - 1)] / _GAINS
        errors[:, 0] += [4 * np.fmin(sample.closure, 1) * sample.action for sample in self.samples[1:]]
        return errors

    @property
    def tail(self) -> Steps | None:
        """A guess at the curve below the lowest sample, if the period grows there.

        It goes on as T ∝ 1/√(E - E₀), as it does towards a plain. Towards a well little is left either way.
        """
        last = self.samples[-1]
        depth = -last.period / (2 * last.period_slope) if last.period_slope < 0 else None
        return Steps.beyond(last, -2 * depth, depth) if depth else None


class _Sampled:
    """One branch up to a member: its steps, which of them count, and the samples along those."""

    def __init__(self, branches: Instantons, limb: Limb, branch: Branch, singular: dict[float, Arcs], last: int):
        """`singular` has the bifurcations, by their places."""
        self.limb, self.branch, family = limb, branch, branch.family
        end = min(last, branch.tip[0]) if branch.tip else last
        cuts = {place for place in singular if place <= end}
        members = [k for k in _spaced(family) if k <= end and all(abs(k - cut) > _SAME_PLACE for cut in cuts)]
        self._cuts = cuts
        indices, is_short = branch.rotation.index(), bool(family.ending or branch.tip) and len(branch) < _FEW_MEMBERS
        self.steps: list[tuple[bool, tuple[float, ...]]] = []
        for low, high in pairwise(sorted({*members, *cuts})):
            if is_short or cuts & {low, high}:
                middle = (low + high) / 2
                index = transverse_rotation(_near(family, middle)).index()[0]
                self.steps.append((index <= AT_BIRTH, (low, middle, high)))
            else:
                self.steps.append((indices[[int(low), int(high)]].max() <= AT_BIRTH, (low, high)))
        self.samples = {place: Sample.unverified(place, family, singular[place]) for place in cuts}
        if branch.first_place:
            self.samples[0] = Sample.at_the_top(branches.saddle)
        places = {place for counts, step in self.steps if counts for place in step} - self.samples.keys()
        for place, orbit in _verified(branches, limb, branch, np.array(sorted(places))) if places else ():
            self.samples[place] = Sample.of(place, family, orbit)

    def stretches(self, last: int) -> Iterator[Stretch]:
        """Up to that member."""
        steps = [(counts, step) for counts, step in self.steps if step[-1] <= last]
        open_end = steps[-1][1][-1] if steps and steps[-1][1][-1] not in self._cuts else None
        for counts, run in groupby(steps, key=lambda pair: pair[0]):
            if counts:
                samples = [self.samples[place] for place in sorted({place for _, step in run for place in step})]
                stretch = Stretch.of(self.limb.number, self.branch.family, samples, open_end)
                yield from [stretch] * (len(stretch.samples) > 1)


def _spaced(family: Family) -> Iterator[int]:
    """The numbers of its members; but only of some, where it creeps past a kink with orbits that are costly."""
    way = math.inf
    for k, member in enumerate(family.members):
        way += member.stride
        is_the_end = family.ending and k == len(family.members) - 1
        if way >= _LEAST_STRIDE or member.arcs.total_steps < _COSTLY or is_the_end:
            way = 0.0
            yield k


def _near(family: Family, place: float) -> Arcs:
    after = max(1, math.ceil(place))
    return family.between(after, np.array([place - after + 1]))


def _verified(branches: Instantons, limb: Limb, branch: Branch, places: Array) -> Iterator[tuple[float, Instanton]]:
    """The orbits near these places. Each keeps its energy or its period, whichever changes more over its step."""
    family, after = branch.family, np.ceil(places).astype(int).clip(1)
    excess, periods = family.excesses, family.periods
    by_period = (np.abs(np.diff(np.log(periods))) > np.abs(np.diff(excess) / excess[1:]))[after - 1]
    layouts = np.array([(member.arcs.segments, member.arcs.steps) for member in family.members])[after]
    for alike in groups(*layouts.T, by_period):
        parts = [_near(family, place) for place in places[alike]]
        nodes, duration = np.concatenate([arcs.nodes for arcs in parts]), np.hstack([arcs.duration for arcs in parts])
        estimate = replace(parts[0], nodes=nodes, duration=duration)
        energies = family.saddle.point.energy - family.excess(estimate)
        condition, targets = (at_period, estimate.period) if by_period[alike[0]] else (at_energy, energies)
        orbits = branches.verified(limb, branch, estimate, condition, targets, np.full(len(alike), AT_BIRTH))
        yield from zip(places[alike].tolist(), orbits, strict=True)


class ActionCurves:
    """Of all branches, but for those with a zero mode."""

    @np.errstate(all="ignore")
    def __init__(self, branches: Instantons, longest_period: float) -> None:
        self.branches, self._sampled = branches, []
        self._known: dict[tuple[int, ...], tuple[Stretch, ...]] = {}
        for limb in branches.tree.limbs:
            for branch, points in zip(limb.halves, limb.points, strict=True):
                singular = {point.place: point.arcs for point in points} | dict([branch.tip] if branch.tip else [])
                if limb.origin and limb.origin.has_side_branch:
                    singular[0.0] = branch.family.members[0].arcs
                if not branch.neutral():
                    last = branches.last_needed(limb, branch, longest_period)
                    self._sampled.append(_Sampled(branches, limb, branch, singular, last))

    @cached_property
    def tabulated(self) -> dict[int, tuple[Array, Array, Array]]:
        """For each branch, as far as every temperature needs it: finely spaced energies, W there, and their widths."""
        pieces: dict[int, list[list[Array]]] = {}
        for stretch in self.stretches(0.0):
            energies, actions, _, _ = stretch.steps.at(np.arange(len(stretch.steps))[:, None], _SHARES)
            widths = np.repeat(-stretch.steps.energy[:, 1] / len(_SHARES), len(_SHARES))
            pieces.setdefault(stretch.number, []).append([energies.ravel(), actions.ravel(), widths])
        return {number: tuple(np.hstack(parts)) for number, parts in pieces.items()}

    def stretches(self, period: float) -> tuple[Stretch, ...]:
        """Those that a rate at this period rests on."""
        lasts = tuple(self.branches.last_needed(one.limb, one.branch, period) for one in self._sampled)
        if lasts not in self._known:
            parts = (one.stretches(last) for one, last in zip(self._sampled, lasts, strict=True))
            self._known[lasts] = tuple(stretch for part in parts for stretch in part)
        return self._known[lasts]
