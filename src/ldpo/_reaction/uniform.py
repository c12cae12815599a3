"""One rate at every temperature: the integral over the energy, which passes into the instanton's rate in a well."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, norm
from .._model.stationary import Stationary
from .._model.status import Status
from .action_curve import Sample, Stretch
from .dominant import DISTINCT, Verdict, near_branch_point, unexplored
from .energy_integral import Curve, Integral, Terms
from .instantons import Instanton
from .sampled_branches import ActionCurves
from .wells import NEGLIGIBLE, Weight

# The instanton's own rate takes over between each pair of limits. Above them it grows too large towards the crossover.
# In a well, whose levels the integral takes for a continuum:
_COLDNESS = (0.85, 0.5)  # kT over the crossover
_QUANTA = (0.6, 0.1)  # the instanton's height above the well, in its ħω. The integral is too large by 10 % at 0.05.
# And where the two agree, but W/ħ is so large that interpolation would spoil the integral:
_ACTION = (300, 1500)  # its W/ħ
_DEPTH = (6, 18)  # of the instanton below the saddle, in standard deviations of the tunnelling energy
# Frequencies that vary with the energy add a false term of order 1/kT² to the integral's logarithm. So between these
# shares of the crossover, its mean transverse factor gives way to the instanton's own.
_OWN_MODES = (0.7, 0.15)
_NEAR_THE_WELL = 0.25  # with this share of the rate in the same share of the height, only an instanton can vouch for it
_IN_THE_ZONE = 0.25  # share of the rate from beside a branch point, where a term may be off by a factor of 2
_WORST_THEORY = math.log(2)  # error of ln k from the next order in ħ
# The faults of the steepest descent in the energy. The integral is free of them, or finds them itself.
_OF_THE_FORMULA = (
    Status.ABOVE_CROSSOVER, Status.NOT_GAUSSIAN, Status.WRONG_SLOPE, Status.ILL_CONDITIONED, Status.FAMILY_ENDS,
)  # fmt: skip
_WORST_ERROR = 0.3  # of the estimate, which counts every share of the rate that is in doubt
_TOO_COARSE = "Between the verified instantons ln k is uncertain by {:.2g}. Move the temperature."
_QUADRATURE = 1e-6  # its relative error, at most
_Doubt = tuple[float, float, Verdict]  # the share of the rate that it concerns, the share allowed, and the status


@dataclass(frozen=True)
class Rate:
    """With a doubt it may still have its value, for the error of a table."""

    verdict: Verdict
    log_kq: float = math.nan
    error: float = math.nan  # relative, within the theory


def _ramp(value: float, limits: tuple[float, float]) -> float:
    """From 0 to 1 between the limits, evenly in the logarithm and with two smooth derivatives."""
    t = math.log(min(max(value, min(limits)), max(limits)) / limits[0]) / math.log(limits[1] / limits[0])
    return t**3 * (10 - 15 * t + 6 * t**2)


def _cut_short(stretch: Stretch) -> Verdict:
    """Why there are no instantons below a stretch."""
    if not stretch.is_open:
        return Verdict(Status.NOT_HYPERBOLIC, "Past a branch point no instanton with just one negative mode was found.")
    ending = stretch.family.ending
    cause = ending.cause if ending else "deeper ones would carry the rate, if there are any"
    return Verdict.of(Status.FAMILY_ENDS, orbits="instantons", energy=stretch.samples[-1].energy, cause=cause)


class UniformRates:
    def __init__(
        self,
        curves: ActionCurves,
        hbar: float,
        wells: Sequence[Stationary],
        deeper_paths: Callable[[Weight], Verdict | None],
    ) -> None:
        """`wells` lie beside the saddle. `deeper_paths` objects to a rate that paths under one of them add to."""
        self._branches, self._stretches = curves.branches, curves.stretches
        self._hbar, self._wells, self._deeper_paths = hbar, wells, deeper_paths
        self._top = Sample.at_the_top(curves.branches.saddle)
        self._curves: dict[tuple[Stretch, ...], Curve] = {}

    def at(self, period: float, instanton: Rate) -> Rate:
        """At the period ħ/kT, given the instanton's own rate there; under a flat top, even above the crossover."""
        verdict, is_cold = instanton.verdict, period > self._top.period
        by_sharpness = self._share_by_sharpness(verdict) * is_cold
        share = 1 - (1 - by_sharpness) * (1 - _ramp(self._top.period / period, _COLDNESS) * bool(self._wells))
        rate = instanton if share == 1 else self._integral(period, instanton)
        if verdict.status != Status.OK and (share > 0 or (is_cold and verdict.status not in _OF_THE_FORMULA)):
            return Rate(verdict, rate.log_kq)
        if share > 0:  # the Gaussian form is off by the order of ħ/W
            error = instanton.error + by_sharpness * self._hbar / verdict.instantons[0].action
            log_kq = share * instanton.log_kq + (1 - share) * rate.log_kq
            rate = Rate(rate.verdict, log_kq, share * error + (1 - share) * rate.error)
        if rate.verdict.status != Status.OK:
            return rate
        if not rate.error <= _WORST_ERROR:
            return replace(rate, verdict=Verdict(Status.ILL_CONDITIONED, _TOO_COARSE.format(rate.error)))
        return rate if share == 1 else replace(rate, verdict=self._too_low(period) or rate.verdict)

    def _share_by_sharpness(self, verdict: Verdict) -> float:
        depths = [(self._top.energy - one.energy) / Weight.of(one, self._hbar).spread for one in verdict.instantons]
        return _ramp(min(depths), _DEPTH) * _ramp(verdict.instantons[0].action / self._hbar, _ACTION) if depths else 0.0

    def _curve(self, period: float) -> Curve:
        if (stretches := self._stretches(period)) not in self._curves:
            self._curves[stretches] = Curve.of(stretches, self._top, self._hbar)
        return self._curves[stretches]

    def _quanta(self, instanton: Instanton) -> float:
        """h/ħω at the height h above a well, where ω² = h/K(d) for the way d from there to the turning point."""
        dynamics, ends, least = self._branches.saddle.dynamics, instanton.arcs.ends[0], math.inf
        for well in self._wells:
            way = min(ends - well.position, key=norm)
            least = min(least, abs(instanton.energy - well.energy) * float(dynamics.kinetic(well.position, way)))
        return math.sqrt(least) / self._hbar

    @np.errstate(all="ignore")
    def _integral(self, period: float, instanton: Rate) -> Rate:
        curve, integral = self._curve(period), Integral(period, self._hbar)
        if not curve.spans:
            return Rate(Verdict(Status.NOT_CONVERGED, "Newton's method found no instanton beside the saddle."))
        lowest = np.array([ending.lowest for ending in curve.endings], int)
        terms = Terms.joined([integral.along(curve.steps), integral.at_the_ends(curve.steps, lowest)])
        total = float(np.logaddexp.reduce(terms.log_kq))
        shares = np.exp(terms.log_kq - total)
        error, verdict = float(shares @ curve.errors[terms.step] @ [1 / self._hbar, period / 2]) + _QUADRATURE, None
        doubts = [*self._doubts(curve, terms, shares), *self._loose_ends(curve, integral, terms, total)]
        for share, allowed, doubt in doubts:
            error, verdict = error + share, verdict or (None if share <= allowed else doubt)
        weight = _weight(terms, period)
        verdict = verdict or self._deeper_paths(weight)
        if instanton.verdict.instantons:
            total, share = self._with_the_instanton(terms, weight, instanton)
            error += share * instanton.error
        elif self._wells and instanton.verdict.status != Status.ABOVE_CROSSOVER:
            floor = max(well.energy for well in self._wells)
            is_low = terms.energy - floor < _NEAR_THE_WELL * (self._top.energy - floor)
            verdict = verdict or (instanton.verdict if shares @ is_low > _NEAR_THE_WELL else None)
        return Rate(verdict or Verdict(Status.OK), total, error)

    def _with_the_instanton(self, terms: Terms, weight: Weight, instanton: Rate) -> tuple[float, float]:
        """ln kQ with the instanton's transverse factor when cold, and with its rate near a well; and its share."""
        verdict, leading = instanton.verdict, instanton.verdict.instantons[0]
        by_coldness = _ramp(self._top.period / weight.period, _OWN_MODES)
        modes = verdict.log_kq(self._hbar) - verdict.log_weight(self._hbar)
        log_kq = terms.log_kq + by_coldness * (weight.log_total + modes - np.logaddexp.reduce(terms.log_kq))
        if not (by_height := _ramp(self._quanta(leading), _QUANTA)):
            return float(np.logaddexp.reduce(log_kq)), by_coldness
        # The top of the barrier may add as much, and is not the instanton's.
        height = (terms.energy - leading.energy) / (self._top.energy - leading.energy)
        is_upper = np.clip(2 * height - 0.5, 0, 1)
        upper, lower = (float(np.logaddexp.reduce(log_kq + np.log(part))) for part in (is_upper, 1 - is_upper))
        return float(np.logaddexp(upper, lower + by_height * (instanton.log_kq - lower))), max(by_coldness, by_height)

    def _doubts(self, curve: Curve, terms: Terms, shares: Array) -> Iterator[_Doubt]:
        """About instantons that failed a check, that were not followed, or that lie beside a branch point."""
        failed = []
        for stretch, span in curve.spans:
            for low, high, sample in stretch.failures:
                is_between = np.isin(terms.step, span) & (low <= terms.energy) & (terms.energy <= high)
                failed.append((is_between, Verdict(sample.status, sample.reason)))
        if failed:
            worst = max(failed, key=lambda failure: shares @ failure[0])[1]
            yield float(shares @ np.any([where for where, _ in failed], axis=0)), NEGLIGIBLE, worst
        for point in self._branches.tree.unexplored:
            yield float(shares @ (terms.energy < point.energy)), NEGLIGIBLE, unexplored(point, self._hbar)
        mergers = [merger for merger in self._branches.mergers if merger.least_gap < DISTINCT * self._hbar]
        periods = np.full(len(shares), self._top.period)
        for stretch, span in curve.spans if mergers else ():
            on_it, known = np.isin(terms.step, span), [(sample.action, sample.period) for sample in stretch.samples]
            periods[on_it] = np.interp(terms.action[on_it], *np.transpose(known))
        for merger in {merger.period: merger for merger in mergers}.values():  # mirror images share theirs
            is_near = merger.curvature * (periods - merger.period) ** 2 < DISTINCT * self._hbar
            yield float(shares @ is_near), _IN_THE_ZONE, near_branch_point(self._hbar / merger.period)

    def _loose_ends(self, curve: Curve, integral: Integral, terms: Terms, total: float) -> Iterator[_Doubt]:
        """About the share of ∫ dE P exp(-E/kT) that lies below the lowest instanton of a branch."""
        for ending in curve.endings:
            at_its_end = np.exp(integral.at_the_ends(curve.steps, np.array([ending.last])).log_kq[0] - total)
            if ending.tail is not None:
                share = abs(np.exp(terms.log_kq[terms.step == ending.tail] - total).sum() - at_its_end)
            else:  # as if the period stayed. If that is too short, the integral diverges.
                excess = ending.stretch.samples[-1].period / integral.period - 1
                share = at_its_end / excess if excess > 0 else math.inf
            yield float(share), NEGLIGIBLE, _cut_short(ending.stretch)

    def _too_low(self, period: float) -> Verdict | None:
        """The next order in ħ adds π²ħ/2W to ln kQ of an Eckart barrier whose whole action is W; less when hot."""
        curve = self._curve(0.0)
        actions = [curve.steps.action[ending.lowest].sum() for ending in curve.endings if ending.has_floor]
        action = min(actions, default=math.inf) / self._hbar
        if math.pi**2 / (2 * action) * min(1, period / self._top.period) > _WORST_THEORY:
            return Verdict.of(Status.BARRIER_TOO_LOW, action=action)
        return None


def _weight(terms: Terms, period: float) -> Weight:
    total = float(np.logaddexp.reduce(terms.log_weight))
    shares = np.exp(terms.log_weight - total)
    mean = float(shares @ terms.energy)
    return Weight(period, total, mean, math.sqrt(shares @ (terms.energy - mean) ** 2))
