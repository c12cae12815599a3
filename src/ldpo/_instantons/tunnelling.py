"""The instanton rate and the uniform rate of one saddle, at some temperatures."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._arrays import Array, norm
from .._batch import cached_property
from .._config.schema import Tolerances
from .._kinds.arcs import Arcs
from .._model.modes import Modes, normal_modes
from .._model.saddle import Saddle
from .._model.stationary import Stationary, described, search, wells_beside, with_unrounded_length
from .._model.status import Status, Verdict
from .._rates.action_curve import Sample
from .._rates.instanton import COHERENT, PATH_PHASES, Rate, Weight, log_two_sinh
from .._rates.rows import Partitions
from .._rates.uniform import NEVER_PERIODIC, ActionCurve, Blend, Tunnelling, UniformRates
from .dominant import dominant, unexplored
from .instantons import Instantons, ShotInstanton
from .sampled_branches import ActionCurves
from .wells import Ground, quanta_above

Spelling = Callable[[Array], str]  # of a mass-weighted position, in the user's coordinates

_AT_CROSSOVER = 1e-9  # relative: nearer to it the instanton is smaller than rounding allows
_BY_ITS_STEPS = 1e-4  # relative error of a member's period, at most
_TOO_SLOW = (Status.FAMILY_ENDS, Status.ILL_CONDITIONED)  # what becomes of instantons that all but rest in a well


def crossover(saddle: Saddle, hbar: float) -> float:
    """kT = ħω‡/2π, at which the harmonic instanton has the period ħ/kT."""
    return float(hbar * saddle.modes.frequencies[0] / (2 * math.pi))


def log_partition(point: Stationary, modes: Modes, temperatures: Array, hbar: float) -> Array:
    """ln of the quantum partition function of the oscillating modes, exp(-V/kT)/Π 2 sinh(ħω_j/2kT)."""
    frequencies = modes.frequencies[point.curvatures > 0]
    return -point.energy / temperatures - log_two_sinh(hbar * frequencies / (2 * temperatures[:, None]))


@dataclass(frozen=True)
class ShotBarrier:
    branches: Instantons
    curves: ActionCurves
    minimum: Stationary | None  # the user's
    hbar: float
    spell: Spelling

    @classmethod
    @np.errstate(over="ignore", under="ignore")
    def of(
        cls,
        saddle: Saddle,
        minimum: Stationary | None,
        temperatures: Array,
        hbar: float,
        tolerances: Tolerances,
        spell: Spelling = str,
    ) -> ShotBarrier:
        longest = (hbar / temperatures[temperatures > 0]).max(initial=0)
        # The members of a family follow from the length. So they, and the rate, are the same in any units.
        saddle = replace(saddle, point=with_unrounded_length(saddle.dynamics, saddle.point))
        branches = Instantons(saddle, longest, tolerances)
        return cls(branches, ActionCurves(branches, longest), minimum, hbar, spell)

    @property
    def ground_well(self) -> Stationary | None:
        return self.ground.bounce.well if self.ground else None

    @cached_property
    def rests_in_the_reactant(self) -> bool:
        return bool(self.minimum and self.ground_well and self.minimum.is_at(self.ground_well))

    @property
    def whole_action(self) -> float:
        return max((stretch.samples[-1].action for stretch in self.curves.stretches(0.0)), default=math.nan)

    @cached_property
    def action_curve(self) -> ActionCurve:
        saddle = self.branches.saddle
        return ActionCurve(
            Sample.at_the_top(saddle.point.energy, saddle.modes.frequencies),
            self.curves.stretches,
            max((well.energy for well in self.wells), default=-math.inf),
            [(point.energy, unexplored(point, self.hbar)) for point in self.branches.tree.unexplored],
            self.deeper_paths,
        )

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

    def _quanta(self, arcs: Arcs, energy: float) -> Array:
        return quanta_above(self.branches.saddle, self.wells, arcs, energy, self.hbar)

    @property
    def bounce_action(self) -> float:
        if not (ground := self.ground) or ground.is_too_shallow or self.branches.tree.unexplored:
            return math.nan
        return ground.bounce.action if not self.minimum or self.minimum.is_at(ground.bounce.well) else math.nan

    def _intermediate_well(self, ground: Ground) -> Verdict:
        well = ground.bounce.well
        fault = "holds no quantum state" if ground.is_too_shallow else "is not the 'minimum'"
        return Verdict(Status.INTERMEDIATE_WELL, place=self.spell(well.position), energy=well.energy, fault=fault)

    def deeper_paths(self, weight: Weight) -> Verdict | None:
        return self._intermediate_well(self.ground) if self.ground and self.ground.affects(weight) else None

    def _without_instanton(self, verdict: Verdict, period: float) -> Rate:
        """The wells may know better why there is none."""
        if not (ground := self.ground) or verdict.status not in _TOO_SLOW:
            return Rate(verdict)
        if ground.is_too_shallow and verdict.status is Status.FAMILY_ENDS:
            return Rate(self._intermediate_well(ground))
        is_coherent = (
            period > ground.bounce.period and self._quanta(ground.bounce.arcs, ground.bounce.energy).max() < COHERENT
        )
        return Rate(Verdict(Status.COHERENT) if is_coherent else verdict)

    def _rate(self, found: list[ShotInstanton], period: float) -> Rate:
        try:
            instantons = dominant(self.curves, found, period, self.hbar)
        except Verdict as verdict:
            return self._without_instanton(verdict, period)
        leading = instantons[0]
        quanta = self._quanta(leading.arcs, leading.energy)
        if deeper := self.deeper_paths(Weight.of(leading, self.hbar)):
            return Rate(deeper)
        if quanta.max() < COHERENT:
            return Rate(Verdict(Status.COHERENT))
        saddle = self.branches.saddle
        positions = leading.arcs.at(PATH_PHASES)[0, :, : saddle.dynamics.dof]
        rate = Rate.of(instantons, [one.error(self.hbar) for one in instantons], self.hbar)
        return replace(
            rate, quanta=float(quanta.min()), path=(positions / saddle.scale, saddle.dynamics.energy(positions))
        )

    def instanton_rates(self, periods: Array) -> list[Rate]:
        return list(map(self._rate, self.branches.at_periods(periods), periods.tolist()))

    @property
    def deepest_end(self) -> Stationary | None:
        """The slower end of the deepest instanton, described as if it were a saddle."""
        if not (arcs := self.curves.deepest):
            return None
        dynamics = self.branches.saddle.dynamics
        ends = arcs.ends[0]
        end = described(dynamics, ends[np.argmin(norm(dynamics.evaluate(ends)[1]))])
        if not end:
            return None
        along = int(np.argmax(np.abs(end.modes @ dynamics.evaluate(end.position)[1])))
        order = [along, *np.delete(np.arange(dynamics.dof), along)]
        curvatures = np.append(self.branches.saddle.point.curvatures[0], end.curvatures[order[1:]])
        if (curvatures[1:] <= 0).any() or (along and not dynamics.is_separable):
            return None
        return replace(end, curvatures=curvatures, modes=end.modes[order])

    def leading_at(self, period: float) -> ShotInstanton | None:
        (found,) = self.branches.at_periods(np.array([period]))
        valid = [one for one in found if one.status == Status.OK and one.morse_index == 1]
        return min(valid, key=lambda one: (round(one.euclidean_action / self.hbar, 6), one.branch), default=None)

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
        if not known.verdict.is_ok:
            return Blend(known)
        last = known.instantons[0]
        assert isinstance(last, ShotInstanton) and last.exponents is not None
        from_excited_states = abs(last.energy - ground.bounce.well.energy) * last.period / self.hbar
        from_excited_states += float(np.exp(-last.exponents.real).sum())
        return Blend.of_the_instanton(replace(known, error=known.error + from_excited_states), ground.bounce.period)

    @np.errstate(over="ignore", under="ignore", divide="ignore")
    def tunnelling(self, temperatures: Array) -> Tunnelling:
        periods = self.hbar / temperatures
        warmest = crossover(self.branches.saddle, self.hbar)
        is_cold = temperatures < warmest * (1 - _AT_CROSSOVER)
        # Under a flat top the period first falls, so there are instantons above the crossover, for the uniform rate.
        shortest = min((branch.family.periods.min() for _, branch in self.branches.tree.branches()), default=math.inf)
        rows = np.flatnonzero((is_cold | (periods > shortest * (1 + _BY_ITS_STEPS))) & (temperatures > 0))
        found = dict(zip(rows.tolist(), self.instanton_rates(periods[rows]), strict=True))
        rates = UniformRates(self.action_curve, self.hbar)
        too_hot = Rate(Verdict(Status.ABOVE_CROSSOVER, crossover=warmest))
        instanton = []
        uniform = []
        for row, period in enumerate(periods.tolist()):
            if math.isinf(period):
                rate = self._without_instanton(Verdict(Status.FAMILY_ENDS, NEVER_PERIODIC), period)
                uniform.append(self.plateau(period, rate) or Blend(rate))
            else:
                rate = found.get(row, too_hot)
                uniform.append(self.plateau(period, rate) or rates.at(period, rate))
            instanton.append(rate if is_cold[row] else too_hot)
        return Tunnelling(instanton, uniform, self.bounce_action)


def partitions(saddle: Saddle, minimum: Stationary | None, ground: Stationary | None, hbar: float) -> Partitions:
    def of(well: Stationary | None) -> Callable[[Array], Array] | None:
        return partial(log_partition, well, normal_modes(saddle.dynamics, well), hbar=hbar) if well else None

    reactant = of(minimum)
    return Partitions(
        partial(log_partition, saddle.point, saddle.modes, hbar=hbar),
        reactant,
        reactant if minimum and ground and minimum.is_at(ground) else of(ground),
        crossover(saddle, hbar) if saddle.has_instantons else math.nan,
    )
