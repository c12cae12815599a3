"""One isotopologue's instanton at any period, interpolated between the members of its family."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import BPoly, CubicSpline

from .._arrays import Array
from .._model.status import Status, Verdict
from .._rates.action_curve import Sample, Stretch
from .._rates.instanton import NEGLIGIBLE, PATH_PHASES, Instanton, Rate, Weight
from .._rates.uniform import NEVER_PERIODIC, ActionCurve, Blend, UniformRates
from .constants import BOLTZMANN, HBAR
from .family import COHERENT, Family, Member
from .partition import Body, log_partition

_FAR_BELOW = 5.0  # in ħ: instantons whose action exceeds the least by more add nothing to the integral
_LITTLE_LEFT = 0.3  # nor do those of a range of energies of so many kT
_LEVEL = 0.01  # in ħ: with so little left for the action to change, the rate is that of the well's ground state
_AT_BOTH_BOTTOMS = 0.03  # quanta. The integral needs instantons down to there, although they are coherent.
_IN_THE_WELL = 0.1  # Å between the end of such an instanton and the well
_LONGEST = 500.0  # ωT, beyond which dT/dE overflows


@dataclass(frozen=True, eq=False, kw_only=True)
class Between(Instanton):
    softest: float  # the least u_j/T


def _polynomial(x: Sequence[float], values: Sequence[Array | float], at: float) -> Array:
    """The value of the one through these points."""
    weights = [math.prod((at - other) / (own - other) for other in x if other != own) for own in x]
    return np.tensordot(weights, np.array(values), 1)


def _along_the_period(pair: Sequence[Instanton], period: float) -> tuple[float, float, float]:
    """E and W from the Euclidean action S(T), whose derivatives are E and dE/dT; and what the latter adds to S."""
    derivatives = [[one.euclidean_action, one.energy, 1 / one.period_slope] for one in pair]
    quintic = BPoly.from_derivatives([one.period for one in pair], derivatives)
    cubic = BPoly.from_derivatives([one.period for one in pair], [values[:2] for values in derivatives])
    energy = float(quintic(period, 1))
    return energy, float(quintic(period)) - energy * period, abs(float(quintic(period) - cubic(period)))


def _along_the_energy(pair: Sequence[Instanton], period: float) -> tuple[float, float, float]:
    """The same from W(E), whose derivatives are -T and -dT/dE. It is the smoother where the barrier's top is flat."""
    warm, cold = pair
    if not (cold.energy < warm.energy and warm.period < period < cold.period):
        return math.nan, math.nan, math.inf
    derivatives = [[one.action, -one.period, -one.period_slope] for one in (cold, warm)]
    quintic = BPoly.from_derivatives([cold.energy, warm.energy], derivatives)
    cubic = BPoly.from_derivatives([cold.energy, warm.energy], [values[:2] for values in derivatives])
    energies = np.linspace(cold.energy, warm.energy, 2001)
    energy = float(energies[np.argmin(quintic(energies) + energies * period)])
    return energy, float(quintic(energy)), float(np.abs(quintic(energies) - cubic(energies)).max())


@dataclass(frozen=True, eq=False)
class MoleculeBarrier:
    family: Family
    saddle: Body
    reactants: Sequence[Body]
    _stretches: dict[int, Stretch] = field(default_factory=dict)

    @cached_property
    def _top(self) -> Sample:
        return Sample.at_the_top(self.family.top_energy, self.family.frequencies)

    def _left_to_the_well(self, index: int) -> tuple[float, float]:
        """Beside a well dT/dE grows as exp(ωT). Returns that ω, and what the action has yet to change, in ħ."""
        before = self.family.members[max(index - 1, 0)]
        last = self.family.members[index]
        if not (last.period > before.period and last.period_slope < before.period_slope < 0):
            return math.nan, math.inf
        omega = math.log(last.period_slope / before.period_slope) / (last.period - before.period)
        return omega, -1 / (last.period_slope * omega**2 * HBAR)

    def _is_coherent(self, index: int, quanta: float = COHERENT) -> bool:
        return bool(self.family.quanta(self.family.members[index]).max() < quanta)

    def _reaches(self, index: int) -> bool:
        """Whether there is such a member. None is needed once the rate is level, or has no meaning."""
        is_needless = index > 0 and (
            self._left_to_the_well(index - 1)[1] < _LEVEL or self._is_coherent(index - 1, _AT_BOTH_BOTTOMS)
        )
        return not is_needless and self.family.has(index)

    def _count(self, is_enough: Callable[[list[Member]], bool]) -> int:
        """Of the members, as few as are enough."""
        count = 0
        while (count < 3 or not is_enough(self.family.members[:count])) and self._reaches(count):
            count += 1
        return count

    def stretches(self, period: float) -> tuple[Stretch, ...]:
        def is_enough(members: list[Member]) -> bool:
            actions = [self._top.energy * period, *(one.action + one.energy * period for one in members)]
            left = (members[-1].energy + self.family.reaction.zero - self.family.reaction.floor) * period
            return members[-1].period > period and (
                actions[-1] - min(actions) > _FAR_BELOW * HBAR or left < _LITTLE_LEFT * HBAR
            )

        if not (count := self._count(is_enough)):
            return ()
        if count not in self._stretches:
            samples = [
                Sample(
                    k + 1,
                    one.energy,
                    one.action,
                    one.period,
                    one.exponents,
                    one.period_slope,
                    log_rotation=one.log_rotation,
                )
                for k, one in enumerate(self.family.members[:count])
            ]
            stretch = Stretch.of(0, [self._top, *samples], count)
            has_ended = self.family.ending and count == len(self.family.members)
            self._stretches[count] = (
                replace(stretch, cut_short=self.family.ending) if has_ended and self.family.ending else stretch
            )
        return (self._stretches[count],)

    def _below_the_reactants(self, weight: Weight) -> Verdict | None:
        """Two reactants cannot reach a complex's levels that lie below their own ground state, unless a gas helps."""
        reaction = self.family.reaction
        if len(self.reactants) < 2 or reaction.side is None or not self.family.members:
            return None
        depth = reaction.zero - reaction.bottoms[reaction.side].energy
        members = self.family.members[: self._count(lambda members: members[-1].period > weight.period)]
        across = HBAR * float(members[-1].exponents.sum()) / (2 * members[-1].period)
        threshold = min(sum(body.zero_point_energy for body in self.reactants) - across, 0)
        if weight.share_below(threshold) - weight.share_below(-depth) <= NEGLIGIBLE:
            return None
        text = (
            f"The instanton ends in a complex, which lies {depth:.2g} eV below the two reactants, at an energy that "
            "they cannot reach. Raise the temperature, or give the complex as the 'minimum'."
        )
        if self._top.energy < threshold:
            text = "The saddle lies below the two reactants, and is no barrier for them. Give their complex."
        return Verdict(Status.INTERMEDIATE_WELL, text)

    def _log_prefactor(self, one: Instanton) -> float:
        """What is smooth in ln T: without the exponent, and without the saddle's own transverse factor."""
        at_the_top = (
            self.saddle.log_vibration(np.array([HBAR / one.period]))[0] + self.saddle.energy * one.period / HBAR
        )
        return one.log_transverse - float(at_the_top) - math.log(abs(one.period_slope)) / 2

    def _nodes(self, period: float) -> list[Instanton]:
        """Up to five with rising periods round this one. None if the family does not get so cold."""

        def is_colder(members: list[Member]) -> bool:
            return members[-1].period >= period and members[-1].period_slope < 0

        members: list[Instanton] = list(self.family.members[: self._count(is_colder)])
        nodes = [self._at_the_top(members), *members] if members else []
        first = max((k + 1 for k, one in enumerate(nodes) if one.period_slope >= 0), default=0)
        nodes = nodes[first:][-5:]
        return nodes if len(nodes) > 1 and nodes[0].period <= period <= nodes[-1].period else []

    def _at_the_top(self, members: Sequence[Instanton]) -> Instanton:
        """Its dT/dE is that of the polynomial T(E) through the first members."""
        top = self._top
        known = [[top.period], *([one.period, -one.period_slope] for one in members[:1])]
        slope = -float(BPoly.from_derivatives([0, top.energy - members[0].energy], known)(0, 1))
        if len(members) > 1 and members[1].period_slope < 0 and members[0].period_slope < 0:
            depths = [top.energy - one.energy for one in members[:2]]
            means = [(one.period - top.period) / -depth for one, depth in zip(members, depths, strict=False)]
            bend = (means[1] - means[0]) / (depths[1] - depths[0]) - (members[0].period_slope - means[0]) / depths[0]
            slope += bend * depths[0] ** 2 / (depths[1] - depths[0])
        transverse = float(self.saddle.log_vibration(np.array([HBAR / top.period]))[0]) + top.energy * top.period / HBAR
        return Instanton(
            energy=top.energy, period=top.period, action=0.0, period_slope=slope, log_transverse=transverse
        )

    def _path(self, nodes: Sequence[Instanton], period: float) -> tuple[Array, Array]:
        """Between the two nodes round the period. Beside the top the size grows as the root of the period."""
        warm, cold = nodes
        assert isinstance(cold, Member)
        share = min((period - warm.period) / (cold.period - warm.period), 1)
        saddle = np.append(self.family.space.q(self.family.reaction.saddle.x), self._top.energy)

        def sampled(one: Member) -> Array:
            spline = CubicSpline(np.linspace(0, 1, len(one.energies)), np.column_stack([one.beads.q, one.energies]))
            return np.asarray(spline(1 - np.abs(1 - 2 * PATH_PHASES)))

        if isinstance(warm, Member):
            both = sampled(warm) + share * (sampled(cold) - sampled(warm))
        else:
            both = saddle + np.append(np.full(len(saddle) - 1, math.sqrt(share)), share) * (sampled(cold) - saddle)
        return self.family.reaction.surface.species.whole(self.family.space.x(both[:, :-1])), both[:, -1]

    def _interpolated(self, nodes: Sequence[Instanton], period: float) -> Rate:
        k = max(1, int(np.searchsorted([one.period for one in nodes], period)))
        pair = nodes[k - 1 : k + 1]
        energy, action, of_the_action = min(
            _along_the_period(pair, period), _along_the_energy(pair, period), key=lambda way: way[2]
        )

        def smooth(values: Callable[[Instanton], float], among: Sequence[Instanton] = nodes) -> float:
            """Over a variable that follows the action at the top, and the period beside a well."""
            places = [math.log(one.period) + one.action / self.family.whole_action for one in among]
            return float(
                _polynomial(places, list(map(values, among)), math.log(period) + action / self.family.whole_action)
            )

        prefactor = smooth(self._log_prefactor)
        fewer = nodes[1:] if k > 1 else nodes[:-1]
        doubt = abs(prefactor - smooth(self._log_prefactor, fewer)) + of_the_action / HBAR / 5
        members = [one for one in pair if isinstance(one, Member)]
        found = Between(
            energy=energy,
            period=period,
            action=action,
            period_slope=-math.exp(smooth(lambda one: math.log(-one.period_slope))),
            log_transverse=0.0,
            softest=min(float(one.exponents.min(initial=math.inf)) / one.period for one in members),
        )
        found = replace(found, log_transverse=prefactor - self._log_prefactor(found))
        error = math.hypot(max(one.error for one in members), doubt)
        quanta = self.family.quanta(members[-1], energy)
        if quanta.max() < COHERENT:
            return Rate(Verdict(Status.COHERENT))
        if deeper := self._below_the_reactants(Weight.of(found, HBAR)):
            return Rate(deeper)
        return replace(Rate.of([found], [error], HBAR), quanta=float(quanta.min()), path=self._path(pair, period))

    @property
    def _all(self) -> int:
        return self._count(lambda members: False)

    @cached_property
    def ground(self) -> Body | None:
        """The well in which the coldest instantons rest. It takes the whole family to know."""
        count = self._all
        if not count or self._left_to_the_well(count - 1)[1] >= _LEVEL or self._is_coherent(count - 1):
            return None
        reaction = self.family.reaction
        last = self.family.members[count - 1]
        side = int(self.family.quanta(last).argmin())
        well = reaction.well(side)
        end = self.family.space.x(last.beads.q[-side])
        if np.abs(reaction.surface.freedom.aligned(well.x, end)[0] - end).max() > _IN_THE_WELL:
            return None
        if side == reaction.side and len(self.reactants) == 1:
            return self.reactants[0]
        return Body.of(replace(self.family.space, reference=well.x), well, reaction.zero)

    def _on_the_plateau(self, period: float) -> tuple[Rate, Blend]:
        """The last instanton only rests for longer, so the well decays at the rate that it has with that one."""
        assert self.ground
        index = self._all - 1
        last = self.family.members[index]
        omega, left = self._left_to_the_well(index)
        known = self._interpolated(self._nodes(last.period), last.period)
        if not known.verdict.is_ok:
            return known, Blend(known)
        excited = (
            np.log1p(-np.exp(-last.exponents)).sum() - np.log1p(-np.exp(-self.ground.frequencies * last.period)).sum()
        )
        known = replace(known, error=math.hypot(known.error, left + abs(excited)))
        blend = Blend.of_the_instanton(known, last.period)
        wait = period - last.period
        if omega * wait > _LONGEST:
            return Rate(
                Verdict(
                    Status.FAMILY_ENDS,
                    NEVER_PERIODIC
                    if math.isinf(wait)
                    else "The instanton all but rests in the well. Take the uniform rate.",
                )
            ), blend
        resting = log_partition([self.ground], self.saddle, HBAR / np.array([period, last.period]))
        longer = replace(
            known.instantons[0],
            energy=self.ground.energy,
            period=period,
            action=last.euclidean_action - self.ground.energy * last.period,
            period_slope=last.period_slope * math.exp(omega * wait),
            log_transverse=0.0,
        )
        log_kq = known.log_kq + float(resting[0] - resting[1])
        longer = replace(longer, log_transverse=log_kq - longer.log_kq(HBAR))
        return replace(known, log_kq=log_kq, instantons=(longer,)), blend

    def _beyond_the_family(self, period: float) -> Verdict:
        count = self._all
        members = self.family.members[:count]
        if members and period < members[-1].period:
            return Verdict(Status.WRONG_SLOPE)
        if members and self._is_coherent(count - 1):
            return Verdict(Status.COHERENT)
        if members and self._left_to_the_well(count - 1)[1] < _LEVEL:
            text = "The coldest instantons rest in a well that is neither end of the way down. Raise the temperature."
            return Verdict(Status.INTERMEDIATE_WELL, text)
        return self.family.ending or Verdict(Status.FAMILY_ENDS, NEVER_PERIODIC)

    @cached_property
    def _uniform(self) -> UniformRates:
        reaction = self.family.reaction
        wells = [end.energy - reaction.zero for side, end in enumerate(reaction.bottoms) if reaction.is_a_well(side)]
        curve = ActionCurve(self._top, self.stretches, max(wells, default=-math.inf), (), self._below_the_reactants)
        return UniformRates(curve, HBAR)

    def at(self, period: float) -> tuple[Rate, Blend]:
        """The instanton's rate and the uniform one."""
        too_hot = Rate(
            Verdict(
                Status.ABOVE_CROSSOVER,
                f"No instanton at or above the crossover, {HBAR / BOLTZMANN / self._top.period:.5g} K.",
            )
        )
        is_cold = period > self._top.period
        if nodes := self._nodes(period):
            rate = self._interpolated(nodes, period)
        elif is_cold and self.ground and period > self.family.members[self._all - 1].period:
            return self._on_the_plateau(period)
        else:
            rate = Rate(self._beyond_the_family(period)) if is_cold else too_hot
        if math.isinf(period) or not self.stretches(period):
            return rate if is_cold else too_hot, Blend(Rate(self._beyond_the_family(period)))
        blend = self._uniform.at(period, rate)
        return rate if is_cold else too_hot, replace(blend, rate=self._with_the_members_errors(blend))

    def _with_the_members_errors(self, blend: Blend) -> Rate:
        """The integral knows the error of its interpolation, but not that of the instantons which it joins."""
        if not blend.integrand:
            return blend.rate
        shares, terms = blend.integrand
        members = self.family.members[: len(self.stretches(blend.period)[0].samples) - 1][::-1]
        energies = [*(one.energy for one in members), self._top.energy]
        errors = [*(one.error * min(1, blend.period / one.period) for one in members), 0.0]
        error = float(shares @ np.interp(terms.energy, energies, errors))
        return replace(blend.rate, error=blend.rate.error + (1 - blend.instanton_share) * error)
