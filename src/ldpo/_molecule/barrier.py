"""One isotopologue's rates at any temperature. It follows the family only as far as each of them needs."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._model.status import Status, Verdict
from .._rates.action_curve import Sample, Stretch
from .._rates.instanton import COHERENT, NEGLIGIBLE, Rate, Weight
from .._rates.uniform import NEVER_PERIODIC, ActionCurve, Blend, UniformRates
from .constants import BOLTZMANN, HBAR
from .family import Family
from .instanton import Member
from .interpolation import Stencil
from .partition import Body, log_partition

_FAR_BELOW = 5.0  # in ħ: instantons whose action exceeds the least by more add nothing to the integral
_LITTLE_LEFT = 0.3  # nor do those of a range of energies of so many kT
_LEVEL = 0.01  # in ħ: with so little left for the action to change, the rate is that of the well's ground state
_AT_BOTH_BOTTOMS = 0.03  # quanta. The integral needs instantons down to there, although they are coherent.
_IN_THE_WELL = 0.1  # Å between the end of such an instanton and the well
_LONGEST = 500.0  # ωT, beyond which dT/dE overflows
_RESTS = "The instanton all but rests in the well. Take the uniform rate."


def _sample(place: int, one: Member) -> Sample:
    numbers = (one.energy, one.action, one.period, one.exponents, one.period_slope)
    return Sample(place, *numbers, log_rotation=one.log_rotation)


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
            samples = [_sample(place, member) for place, member in enumerate(self.family.members[:count], 1)]
            stretch = Stretch.of(0, [self._top, *samples], count)
            if self.family.ending and count == len(self.family.members):
                stretch = replace(stretch, cut_short=self.family.ending)
            self._stretches[count] = stretch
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

    def _instanton(self, period: float) -> Rate | None:
        """None if the family has none of this period."""

        def is_colder(members: list[Member]) -> bool:
            return members[-1].period >= period and members[-1].period_slope < 0

        if not (stencil := Stencil.of(self.family, self.family.members[: self._count(is_colder)], period)):
            return None
        found, error = stencil.instanton()
        quanta = self.family.quanta(stencil.members[-1], found.energy)
        if quanta.max() < COHERENT:
            return Rate(Verdict(Status.COHERENT))
        if deeper := self._below_the_reactants(Weight.of(found, HBAR)):
            return Rate(deeper)
        return replace(Rate.of([found], [error], HBAR), quanta=float(quanta.min()), path=stencil.path())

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
        known = self._instanton(last.period) or Rate(Verdict(Status.WRONG_SLOPE))
        if not known.verdict.is_ok:
            return known, Blend(known)
        excited = (
            np.log1p(-np.exp(-last.exponents)).sum() - np.log1p(-np.exp(-self.ground.frequencies * last.period)).sum()
        )
        known = replace(known, error=math.hypot(known.error, left + abs(excited)))
        blend = Blend.of_the_instanton(known, last.period)
        wait = period - last.period
        if omega * wait > _LONGEST:
            return Rate(Verdict(Status.FAMILY_ENDS, NEVER_PERIODIC if math.isinf(wait) else _RESTS)), blend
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
        crossover = HBAR / BOLTZMANN / self._top.period
        too_hot = Rate(Verdict(Status.ABOVE_CROSSOVER, f"No instanton at or above the crossover, {crossover:.5g} K."))
        is_cold = period > self._top.period
        rate = self._instanton(period)
        if not rate and is_cold and self.ground and period > self.family.members[self._all - 1].period:
            return self._on_the_plateau(period)
        rate = rate or (Rate(self._beyond_the_family(period)) if is_cold else too_hot)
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
