"""One rate at every temperature: a blend of the instanton's rate and the integral over the energy.

The instanton's rate is that integral's Gaussian approximation. It is the better of the two where it holds, since it
treats a well's levels and the transverse modes correctly. Its share of ln kQ is

    gaussian · (1 - top_matters · integral_holds)

and each of these three falls from 1 to 0 as a computed error grows. See docs/rates.md.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array
from .._model.status import OK, Status, Verdict
from .action_curve import Sample, Stretch
from .energy_integral import Curve, Integral, Terms
from .instanton import NEGLIGIBLE, Instanton, Rate, Weight

_TOP_DEPTH = 2.0  # in ħ: where the instanton's action is so far below the saddle's, 2 % of its Gaussian lies above it
_MISFIT = 0.2  # of ln k, between the integral and its Gaussian form: about the theory's own error
_USELESS = 6.0  # an error of ln k with which the integral gets no share at all
_NEAR_THE_WELL = 0.25  # with this share of the rate in the same share of the height, only an instanton can vouch for it
# The faults of the steepest descent in the energy. The integral is free of them, or finds them itself.
_OF_THE_FORMULA = (
    Status.ABOVE_CROSSOVER, Status.NOT_GAUSSIAN, Status.WRONG_SLOPE, Status.ILL_CONDITIONED, Status.FAMILY_ENDS,
    Status.INTERMEDIATE_WELL,
)  # fmt: skip
_WORST_ERROR = 0.3  # of the estimate, which counts every share of the rate that is in doubt
_TOO_COARSE = "Between the verified instantons ln k is uncertain by {:.2g}. Move the temperature."
NEVER_PERIODIC = "No instanton has an infinite period. Only a metastable well has a rate at absolute zero."
_QUADRATURE = 1e-6  # its relative error, at most
_Doubt = tuple[float, Verdict]  # the share of the integral that it concerns, and the status


@dataclass(frozen=True)
class ActionCurve:
    """What the integral needs to know of a barrier."""

    top: Sample
    stretches: Callable[[float], tuple[Stretch, ...]]  # those that a rate at this period rests on
    floor: float = -math.inf  # the energy of the higher well beside the saddle
    unexplored: Sequence[tuple[float, Verdict]] = ()  # below each of these energies some instantons are missing
    deeper_paths: Callable[[Weight], Verdict | None] = lambda weight: None  # objects if paths under a well add


@dataclass(frozen=True)
class Blend:
    """A uniform rate, and what it is made of."""

    rate: Rate
    period: float = math.nan  # ħ/kT
    instantons: tuple[Instanton, ...] = ()
    instanton_share: float = 0.0
    log_instanton_side: float = math.nan  # the ln kQ that has this share
    top_matters: float = 1.0
    integrand: tuple[Array, Terms] | None = None  # the shares of the integral's terms, and those

    @classmethod
    def of_the_instanton(cls, rate: Rate, period: float) -> Blend:
        return cls(rate, period, rate.instantons, 1.0, rate.log_kq, top_matters=0.0)


def _fading(error: float) -> float:
    """Smoothly from 1 to 0, as an error grows past 1."""
    return math.exp(-(min(max(error, 0.0), 30.0) ** 2))


@dataclass(frozen=True)
class Tunnelling:
    instanton: list[Rate]  # at each temperature
    uniform: list[Blend]  # on a well's plateau, that of a shorter period
    bounce_action: float = math.nan

    @classmethod
    def refused(cls, verdict: Verdict, count: int) -> Tunnelling:
        return cls([Rate(verdict)] * count, [Blend(Rate(verdict))] * count)


@dataclass(frozen=True)
class _Summed:
    """The integral at one temperature."""

    terms: Terms
    log_kq: float
    shares: Array  # of the terms
    interpolation_error: float
    doubts: list[_Doubt]
    weight: Weight


class UniformRates:
    def __init__(self, barrier: ActionCurve, hbar: float) -> None:
        self._barrier = barrier
        self._top = barrier.top
        self._hbar = hbar
        self._curves: dict[tuple[Stretch, ...], Curve] = {}

    @np.errstate(all="ignore")
    def at(self, period: float, instanton: Rate) -> Blend:
        """At the period ħ/kT, given the instanton's own rate there; under a flat top, even above the crossover."""
        verdict = instanton.verdict
        # The integral takes a well's levels for a continuum. At q quanta above the bottom that is off by 1/24q in ln k:
        # the next term of Stirling's series for the q! in a level's width.
        error_of_levels = float(np.divide(1, 24 * instanton.quanta))
        if error_of_levels > _USELESS and self._depth(instanton.instantons[0]) > _USELESS * _TOP_DEPTH:
            return Blend.of_the_instanton(instanton, period)
        if not (summed := self._integral(period)):
            return Blend(Rate(Verdict(Status.NOT_CONVERGED, "Newton's method found no instanton beside the saddle.")))
        terms = summed.terms
        integrand = (summed.shares, terms)
        if verdict.is_ok:
            return self._blended(summed, instanton, error_of_levels)
        rate = self._with_doubts(summed, 1.0, Rate(OK, summed.log_kq, summed.interpolation_error))
        if self._needs_the_instanton(summed, verdict):
            rate = replace(rate, verdict=verdict)
        depth = float(((self._top.energy - terms.energy) * period - terms.action)[terms.action >= 0].max()) / self._hbar
        top_matters = _fading(depth / _TOP_DEPTH)
        return Blend(rate, period, top_matters=top_matters, integrand=integrand)

    def _depth(self, instanton: Instanton) -> float:
        """How far its Euclidean action lies below that of resting on the saddle, in ħ."""
        return ((self._top.energy - instanton.energy) * instanton.period - instanton.action) / self._hbar

    def _blended(self, summed: _Summed, instanton: Rate, error_of_levels: float) -> Blend:
        instantons = instanton.instantons
        leading = instantons[0]
        depth = self._depth(leading)
        integral_error = summed.interpolation_error + error_of_levels
        gauss = Weight.of_all(instantons, self._hbar)
        misfit = abs(summed.weight.log_total - gauss.log_total) + abs(np.log(summed.weight.spread / gauss.spread))
        gaussian = _fading((misfit - integral_error) / _MISFIT)
        top_matters = _fading(depth / _TOP_DEPTH)
        integral_holds = _fading(integral_error)
        share = gaussian * (1 - top_matters * integral_holds)

        # Where neither serves alone, the instanton stands for the well, and the integral for the barrier's top.
        height = (summed.terms.energy - leading.energy) / (self._top.energy - leading.energy)
        upper = summed.shares @ np.clip(2 * height - 0.5, 0, 1) * top_matters * (1 - integral_holds)
        side = float(np.logaddexp(instanton.log_kq, summed.log_kq + np.log(upper)))

        log_kq = side + (1 - share) * (summed.log_kq - side)
        of_the_gaussian = min(abs(summed.log_kq - side), self._hbar / leading.action + math.exp(-max(depth, 0)))
        error = share * (instanton.error + of_the_gaussian) + (1 - share) * summed.interpolation_error
        rate = self._with_doubts(summed, 1 - share, Rate(OK, log_kq, error), share * of_the_gaussian)
        integrand = (summed.shares, summed.terms)
        return Blend(rate, summed.weight.period, instantons, share, side, top_matters, integrand)

    def _with_doubts(self, summed: _Summed, share: float, rate: Rate, of_the_theory: float = 0.0) -> Rate:
        """The rate with the integral's doubts, as far as the integral has a share in it."""
        doubts = [(min(part, 1) * share, doubt) for part, doubt in summed.doubts]
        error = rate.error + sum(part for part, _ in doubts)
        verdict = next((doubt for part, doubt in doubts if not part <= NEGLIGIBLE), None)
        if not verdict and share > NEGLIGIBLE:
            verdict = self._barrier.deeper_paths(summed.weight)
        if not verdict and not error - of_the_theory <= _WORST_ERROR:
            verdict = Verdict(Status.ILL_CONDITIONED, _TOO_COARSE.format(error))
        return Rate(verdict or rate.verdict, rate.log_kq, error)

    def _needs_the_instanton(self, summed: _Summed, verdict: Verdict) -> bool:
        """Whether the fault of the instanton at this temperature is one of the integral too."""
        if summed.weight.period > self._top.period and verdict.status not in _OF_THE_FORMULA:
            return True
        floor = self._barrier.floor
        if math.isinf(floor) or verdict.status == Status.ABOVE_CROSSOVER:
            return False
        is_low = summed.terms.energy - floor < _NEAR_THE_WELL * (self._top.energy - floor)
        return bool(summed.shares @ is_low > _NEAR_THE_WELL)

    def _integral(self, period: float) -> _Summed | None:
        if (stretches := self._barrier.stretches(period)) not in self._curves:
            self._curves[stretches] = Curve.of(stretches, self._top, self._hbar)
        curve = self._curves[stretches]
        if not curve.spans:
            return None
        integral = Integral(period, self._hbar)
        lowest = np.array([ending.lowest for ending in curve.endings], int)
        terms = Terms.joined([integral.along(curve.steps), integral.at_the_ends(curve.steps, lowest)])
        total = float(np.logaddexp.reduce(terms.log_kq))
        shares = np.exp(terms.log_kq - total)
        error = float(shares @ curve.errors[terms.step] @ [1 / self._hbar, period / 2]) + _QUADRATURE
        doubts = [*self._doubts(curve, terms, shares), *self._loose_ends(curve, integral, terms, total)]
        return _Summed(terms, total, shares, error, doubts, Weight.mixed(period, terms.log_weight, terms.energy))

    def _doubts(self, curve: Curve, terms: Terms, shares: Array) -> Iterator[_Doubt]:
        """About instantons that failed a check, or that were not followed."""
        failed = []
        for stretch, span in curve.spans:
            for low, high, sample in stretch.failures:
                is_between = np.isin(terms.step, span) & (low <= terms.energy) & (terms.energy <= high)
                failed.append((is_between, Verdict(sample.status, sample.reason)))
        if failed:
            worst = max(failed, key=lambda failure: shares @ failure[0])[1]
            yield float(shares @ np.any([where for where, _ in failed], axis=0)), worst
        for energy, doubt in self._barrier.unexplored:
            yield float(shares @ (terms.energy < energy)), doubt

    def _loose_ends(self, curve: Curve, integral: Integral, terms: Terms, total: float) -> Iterator[_Doubt]:
        """About the share of ∫ dE P exp(-E/kT) that lies below the lowest instanton of a branch."""
        for ending in curve.endings:
            at_its_end = np.exp(integral.at_the_ends(curve.steps, np.array([ending.last])).log_kq[0] - total)
            if ending.tail is not None:
                share = abs(np.exp(terms.log_kq[terms.step == ending.tail] - total).sum() - at_its_end)
            else:  # as if the period stayed. If that is too short, the integral diverges.
                excess = ending.stretch.samples[-1].period / integral.period - 1
                share = at_its_end / excess if excess > 0 else math.inf
            yield float(share), ending.stretch.cut_short
