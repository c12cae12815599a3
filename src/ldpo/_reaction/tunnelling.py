"""The instanton rate and the uniform rate of one saddle, at some temperatures."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Array, norm
from .._config.schema import Tolerances
from .._kinds.arcs import Arcs
from .._model.modes import Modes
from .._model.saddle import Saddle
from .._model.stationary import Stationary, described, search, wells_beside, with_unrounded_length
from .._model.status import Status
from .dominant import Verdict, judge
from .instantons import Instanton, Instantons, log_two_sinh
from .sampled_branches import ActionCurves
from .uniform import Blend, Rate, UniformRates
from .wells import Ground, Weight, quanta_above

Spelling = Callable[[Array], str]  # of a mass-weighted position, in the user's coordinates

_AT_CROSSOVER = 1e-9  # relative: nearer to it the instanton is smaller than rounding allows
# Between equal wells d ln k/dβ = ħω/4 - h, at the height h above them. So below this h/ħω the formula rises on cooling.
_COHERENT = 0.25
_BY_ITS_STEPS = 1e-4  # relative error of a member's period, at most
_TOO_SLOW = (Status.FAMILY_ENDS, Status.ILL_CONDITIONED)  # what becomes of instantons that all but rest in a well
_NEVER_PERIODIC = "No instanton has an infinite period. Only a metastable well has a rate at absolute zero."


def crossover(saddle: Saddle, hbar: float) -> float:
    """kT = ħω‡/2π, at which the harmonic instanton has the period ħ/kT."""
    return float(hbar * saddle.modes.frequencies[0] / (2 * math.pi))


def log_partition(point: Stationary, modes: Modes, temperatures: Array, hbar: float) -> Array:
    """ln of the quantum partition function of the oscillating modes, exp(-V/kT)/Π 2 sinh(ħω_j/2kT)."""
    frequencies = modes.frequencies[point.curvatures > 0]
    return -point.energy / temperatures - log_two_sinh(hbar * frequencies / (2 * temperatures[:, None]))


@dataclass(frozen=True)
class Tunnelling:
    instanton: list[Rate]  # at each temperature
    uniform: list[Blend]  # on a well's plateau, that of a shorter period
    bounce_action: float = math.nan
    ground: Stationary | None = None  # the well in which the coldest instantons rest
    whole_action: float = math.nan  # the largest W of any instanton
    deepest_end: Stationary | None = None  # the slower end of that one, described as if it were a saddle
    leading_at: Callable[[float], Instanton | None] = lambda period: None


@dataclass(frozen=True)
class _Barrier:
    branches: Instantons
    curves: ActionCurves
    minimum: Stationary | None  # the user's
    hbar: float
    spell: Spelling

    @cached_property
    def ground(self) -> Ground | None:
        """The well at which the instantons of least action end."""
        bounce = min(self.branches.bounces.values(), key=lambda bounce: bounce.rough_action, default=None)
        return Ground(self.branches.saddle, bounce, self.minimum, self.hbar) if bounce else None

    @cached_property
    def wells(self) -> list[Stationary]:
        saddle = self.branches.saddle
        known = [*wells_beside(saddle.dynamics, saddle.point), self.minimum]
        for number, bounce in self.branches.bounces.items():
            known.append(bounce.well)
            if number:  # a side branch may join two other wells
                known += [search(saddle.dynamics, end, 0, give_up=True) for end in bounce.arcs.ends[0]]
        return [well for well in known if well and well.rank == 0 and well.energy < saddle.point.energy]

    def _is_coherent(self, arcs: Arcs, energy: float) -> bool:
        return bool(quanta_above(self.branches.saddle, self.wells, arcs, energy, self.hbar).max() < _COHERENT)

    @property
    def bounce_action(self) -> float:
        if not (ground := self.ground) or ground.is_too_shallow or self.branches.tree.unexplored:
            return math.nan
        return ground.bounce.action if not self.minimum or self.minimum.is_at(ground.bounce.well) else math.nan

    def _intermediate_well(self, ground: Ground) -> Verdict:
        well, fault = ground.bounce.well, "holds no quantum state" if ground.is_too_shallow else "is not the 'minimum'"
        return Verdict.of(Status.INTERMEDIATE_WELL, place=self.spell(well.position), energy=well.energy, fault=fault)

    def deeper_paths(self, weight: Weight) -> Verdict | None:
        return self._intermediate_well(self.ground) if self.ground and self.ground.affects(weight) else None

    def _objection(self, verdict: Verdict, period: float) -> Verdict | None:
        """From the wells, which the instantons know nothing of."""
        if verdict.instantons:
            leading = verdict.instantons[0]
            if deeper := self.deeper_paths(Weight.of(leading, self.hbar)):
                return deeper
            return Verdict.of(Status.COHERENT) if self._is_coherent(leading.arcs, leading.energy) else None
        if not (ground := self.ground) or verdict.status not in _TOO_SLOW:
            return None
        if ground.is_too_shallow and verdict.status is Status.FAMILY_ENDS:
            return self._intermediate_well(ground)
        is_coherent = period > ground.bounce.period and self._is_coherent(ground.bounce.arcs, ground.bounce.energy)
        return Verdict.of(Status.COHERENT) if is_coherent else None

    def instanton_rates(self, periods: Array) -> list[Rate]:
        rates = []
        for period, found in zip(periods.tolist(), self.branches.at_periods(periods), strict=True):
            verdict = judge(self.curves, found, period, self.hbar)
            verdict = self._objection(verdict, period) or verdict
            figures = (verdict.log_kq(self.hbar), verdict.error(self.hbar)) if verdict.status == Status.OK else ()
            rates.append(Rate(verdict, *figures))
        return rates

    @property
    def deepest_end(self) -> Stationary | None:
        if not (stretch := max(self.curves.stretches(0.0), key=lambda one: one.samples[-1].action, default=None)):
            return None
        dynamics = self.branches.saddle.dynamics
        ends = stretch.family.members[int(max(one.place for one in stretch.samples))].arcs.ends[0]
        end = described(dynamics, ends[np.argmin(norm(dynamics.evaluate(ends)[1]))])
        if not end:
            return None
        along = int(np.argmax(np.abs(end.modes @ dynamics.evaluate(end.position)[1])))
        order = [along, *np.delete(np.arange(dynamics.dof), along)]
        curvatures = np.append(self.branches.saddle.point.curvatures[0], end.curvatures[order[1:]])
        if (curvatures[1:] <= 0).any() or (along and not dynamics.is_separable):
            return None
        return replace(end, curvatures=curvatures, modes=end.modes[order])

    def leading_at(self, period: float) -> Instanton | None:
        (found,) = self.branches.at_periods(np.array([period]))
        valid = [one for one in found if one.status == Status.OK and one.morse_index == 1]
        return min(valid, key=lambda one: (round(one.euclidean_action / self.hbar, 6), one.branch), default=None)

    def at_absolute_zero(self) -> Rate:
        verdict = Verdict(Status.FAMILY_ENDS, _NEVER_PERIODIC)
        return Rate(self._objection(verdict, math.inf) or verdict)

    @cached_property
    def _nearly_the_bounce(self) -> Rate:
        assert self.ground
        return self.instanton_rates(np.array([self.ground.bounce.period]))[0]

    def plateau(self, period: float, rate: Rate) -> Blend | None:
        """For an instanton that rests too near a metastable well for doubles to tell them apart.

        By then the well decays from its ground state, and at the rate that it has with the last instanton.
        """
        ground = self.ground
        if not (rate.verdict.status in _TOO_SLOW and ground and math.isfinite(ground.bounce.action)):
            return None
        if period <= ground.bounce.period:
            return None
        known = self._nearly_the_bounce
        if known.verdict.status != Status.OK:
            return Blend(known)
        last = known.verdict.instantons[0]
        from_excited_states = abs(last.energy - ground.bounce.well.energy) * last.period / self.hbar
        from_excited_states += float(np.exp(-last.exponents.real).sum())
        return Blend.of_the_instanton(replace(known, error=known.error + from_excited_states), ground.bounce.period)


@np.errstate(over="ignore", under="ignore", divide="ignore")
def tunnelling(
    saddle: Saddle | None,
    minimum: Stationary | None,
    temperatures: Array,
    hbar: float,
    tolerances: Tolerances,
    spell: Spelling = str,
) -> Tunnelling:
    if saddle is None or not saddle.has_instantons:
        nothing = [Rate(Verdict.of(Status.NO_INSTANTON if saddle else Status.NO_SADDLE))] * len(temperatures)
        return Tunnelling(nothing, [Blend(rate) for rate in nothing])
    periods = hbar / temperatures
    warmest = crossover(saddle, hbar)
    longest = periods[temperatures > 0].max(initial=0)
    # The members of a family follow from the length. So they, and the rate, are the same in any units.
    saddle = replace(saddle, point=with_unrounded_length(saddle.dynamics, saddle.point))
    branches = Instantons(saddle, longest, tolerances)
    barrier = _Barrier(branches, ActionCurves(branches, longest), minimum, hbar, spell)
    is_cold = temperatures < warmest * (1 - _AT_CROSSOVER)
    # Under a flat top the period first falls, so there are instantons above the crossover, for the uniform rate.
    shortest = min((branch.family.periods.min() for _, branch in branches.tree.branches()), default=math.inf)
    rows = np.flatnonzero((is_cold | (periods > shortest * (1 + _BY_ITS_STEPS))) & (temperatures > 0))
    found = dict(zip(rows.tolist(), barrier.instanton_rates(periods[rows]), strict=True))
    rates = UniformRates(barrier.curves, hbar, barrier.wells, barrier.deeper_paths)
    too_hot = Rate(Verdict.of(Status.ABOVE_CROSSOVER, crossover=warmest))
    instanton = []
    uniform = []
    for row, period in enumerate(periods.tolist()):
        rate = barrier.at_absolute_zero() if math.isinf(period) else found.get(row, too_hot)
        instanton.append(rate if is_cold[row] else too_hot)
        uniform.append(barrier.plateau(period, rate) or (Blend(rate) if math.isinf(period) else rates.at(period, rate)))
    well = barrier.ground.bounce.well if barrier.ground else None
    whole_action = max((stretch.samples[-1].action for stretch in barrier.curves.stretches(0.0)), default=math.nan)
    return Tunnelling(
        instanton, uniform, barrier.bounce_action, well, whole_action, barrier.deepest_end, barrier.leading_at
    )
