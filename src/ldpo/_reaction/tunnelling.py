"""The instanton rate and the uniform rate of one saddle, at some temperatures."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._arrays import Array
from .._config.schema import Tolerances
from .._model.modes import Modes, normal_modes
from .._model.saddle import Saddle
from .._model.stationary import Stationary, wells_beside, with_unrounded_length
from .._model.status import Status
from .dominant import Verdict, judge
from .instantons import Instantons, log_two_sinh
from .sampled_branches import ActionCurves
from .uniform import Rate, UniformRates
from .wells import Ground, Weight

Spelling = Callable[[Array], str]  # of a mass-weighted position, in the user's coordinates

_AT_CROSSOVER = 1e-9  # relative: nearer to it the instanton is smaller than rounding allows
_BY_ITS_STEPS = 1e-4  # relative error of a member's period, at most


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
    uniform: list[Rate]
    bounce_action: float = math.nan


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

    @property
    def wells(self) -> list[Stationary]:
        saddle = self.branches.saddle
        known = [*wells_beside(saddle.dynamics, saddle.point), self.minimum, self.ground and self.ground.bounce.well]
        return [well for well in known if well and well.energy < saddle.point.energy]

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

    def instanton_rates(self, periods: Array) -> list[Rate]:
        rates = []
        for period, found in zip(periods.tolist(), self.branches.at_periods(periods), strict=True):
            verdict = judge(self.curves, found, period, self.hbar)
            if verdict.instantons:
                verdict = self.deeper_paths(Weight.of(verdict.instantons[0], self.hbar)) or verdict
            elif verdict.status is Status.FAMILY_ENDS and self.ground and self.ground.is_too_shallow:
                verdict = self._intermediate_well(self.ground)
            figures = (verdict.log_kq(self.hbar), verdict.error(self.hbar)) if verdict.instantons else ()
            rates.append(Rate(verdict, *figures))
        return rates

    @cached_property
    def _nearly_the_bounce(self) -> Rate:
        assert self.ground
        return self.instanton_rates(np.array([self.ground.bounce.period]))[0]

    def on_the_plateau(self, period: float, rate: Rate) -> Rate:
        """The rate itself, unless its instanton rests too near a metastable well for doubles to tell them apart.

        By then the well decays from its ground state, and kQ changes only as the well's Q does.
        """
        ground, is_too_slow = self.ground, rate.verdict.status in (Status.FAMILY_ENDS, Status.ILL_CONDITIONED)
        if not (is_too_slow and ground and math.isfinite(ground.bounce.action) and period > ground.bounce.period):
            return rate
        well, known = ground.bounce.well, self._nearly_the_bounce
        if not known.verdict.instantons:
            return rate
        temperatures = self.hbar / np.array([ground.bounce.period, period])
        warm, cold = log_partition(well, normal_modes(self.branches.saddle.dynamics, well), temperatures, self.hbar)
        from_excited_states = abs(known.verdict.instantons[0].energy - well.energy) / temperatures[0]
        return Rate(known.verdict, known.log_kq + cold - warm, known.error + from_excited_states)


@np.errstate(over="ignore", under="ignore")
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
        return Tunnelling(nothing, nothing)
    periods, warmest = hbar / temperatures, crossover(saddle, hbar)
    # The members of a family follow from the length. So they, and the rate, are the same in any units.
    saddle = replace(saddle, point=with_unrounded_length(saddle.dynamics, saddle.point))
    branches = Instantons(saddle, periods.max(), tolerances)
    barrier = _Barrier(branches, ActionCurves(branches, periods.max()), minimum, hbar, spell)
    is_cold = temperatures < warmest * (1 - _AT_CROSSOVER)
    # Under a flat top the period first falls, so there are instantons above the crossover, for the uniform rate.
    shortest = min((branch.family.periods.min() for _, branch in branches.tree.branches()), default=math.inf)
    rows = np.flatnonzero(is_cold | (periods > shortest * (1 + _BY_ITS_STEPS)))
    found = dict(zip(rows.tolist(), barrier.instanton_rates(periods[rows]), strict=True))
    rates, instanton, uniform = UniformRates(barrier.curves, hbar, barrier.wells, barrier.deeper_paths), [], []
    too_hot = Rate(Verdict.of(Status.ABOVE_CROSSOVER, crossover=warmest))
    for row, period in enumerate(periods.tolist()):
        instanton.append(found[row] if is_cold[row] else too_hot)
        uniform.append(rates.at(period, barrier.on_the_plateau(period, found.get(row, too_hot))))
    return Tunnelling(instanton, uniform, barrier.bounce_action)
