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
from .._model.stationary import Stationary
from .._model.status import Status
from .action_curve import Sample, Stretch
from .dominant import Verdict, unexplored
from .energy_integral import Curve, Integral, Terms
from .instantons import Instanton
from .sampled_branches import ActionCurves
from .wells import NEGLIGIBLE, Weight, quanta_above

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
_QUADRATURE = 1e-6  # its relative error, at most
_Doubt = tuple[float, Verdict]  # the share of the integral that it concerns, and the status


@dataclass(frozen=True)
class Rate:
    """With a doubt it may still have its value."""

    verdict: Verdict
    log_kq: float = math.nan
    error: float = math.nan  # relative, within the theory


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
        return cls(rate, period, rate.verdict.instantons, 1.0, rate.log_kq, top_matters=0.0)


def _fading(error: float) -> float:
    """Smoothly from 1 to 0, as an error grows past 1."""
    return math.exp(-(min(max(error, 0.0), 30.0) ** 2))


def _cut_short(stretch: Stretch) -> Verdict:
    """Why there are no instantons below a stretch."""
    if not stretch.is_open:
        return Verdict(Status.NOT_HYPERBOLIC, "Past a branch point no instanton with just one negative mode was found.")
    ending = stretch.family.ending
    cause = ending.cause if ending else "deeper ones would carry the rate, if there are any"
    return Verdict.of(Status.FAMILY_ENDS, orbits="instantons", energy=stretch.samples[-1].energy, cause=cause)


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
    def __init__(
        self,
        curves: ActionCurves,
        hbar: float,
        wells: Sequence[Stationary],
        deeper_paths: Callable[[Weight], Verdict | None],
    ) -> None:
        """`wells` lie beside the saddle. `deeper_paths` objects to a rate that paths under one of them add to."""
        self._branches = curves.branches
        self._stretches = curves.stretches
        self._hbar = hbar
        self._wells = wells
        self._deeper_paths = deeper_paths
        self._top = Sample.at_the_top(curves.branches.saddle)
        self._curves: dict[tuple[Stretch, ...], Curve] = {}

    @np.errstate(all="ignore")
    def at(self, period: float, instanton: Rate) -> Blend:
        """At the period ħ/kT, given the instanton's own rate there; under a flat top, even above the crossover."""
        verdict = instanton.verdict
        is_ok = verdict.status == Status.OK
        error_of_levels = self._error_of_levels(verdict.instantons[0]) if is_ok else 0.0
        if error_of_levels > _USELESS and self._depth(verdict.instantons[0]) > _USELESS * _TOP_DEPTH:
            return Blend.of_the_instanton(instanton, period)
        if not (summed := self._integral(period)):
            return Blend(Rate(Verdict(Status.NOT_CONVERGED, "Newton's method found no instanton beside the saddle.")))
        terms = summed.terms
        integrand = (summed.shares, terms)
        if is_ok:
            return self._blended(summed, instanton, error_of_levels)
        rate = self._with_doubts(summed, 1.0, Rate(Verdict(Status.OK), summed.log_kq, summed.interpolation_error))
        if self._needs_the_instanton(summed, verdict):
            rate = replace(rate, verdict=verdict)
        depth = float(((self._top.energy - terms.energy) * period - terms.action)[terms.action >= 0].max()) / self._hbar
        top_matters = _fading(depth / _TOP_DEPTH)
        return Blend(rate, period, top_matters=top_matters, integrand=integrand)

    def _depth(self, instanton: Instanton) -> float:
        """How far its Euclidean action lies below that of resting on the saddle, in ħ."""
        return ((self._top.energy - instanton.energy) * instanton.period - instanton.action) / self._hbar

    def _error_of_levels(self, instanton: Instanton) -> float:
        """Of the integral's ln k, for taking a well's levels for a continuum: 1/24q at q quanta above its bottom.

        That is the next term of Stirling's series for the q! in a level's width.
        """
        quanta = quanta_above(self._branches.saddle, self._wells, instanton.arcs, instanton.energy, self._hbar)
        return float(1 / (24 * quanta.min()))

    def _blended(self, summed: _Summed, instanton: Rate, error_of_levels: float) -> Blend:
        instantons = instanton.verdict.instantons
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
        rate = self._with_doubts(summed, 1 - share, Rate(Verdict(Status.OK), log_kq, error), share * of_the_gaussian)
        integrand = (summed.shares, summed.terms)
        return Blend(rate, summed.weight.period, instantons, share, side, top_matters, integrand)

    def _with_doubts(self, summed: _Summed, share: float, rate: Rate, of_the_theory: float = 0.0) -> Rate:
        """The rate with the integral's doubts, as far as the integral has a share in it."""
        doubts = [(min(part, 1) * share, doubt) for part, doubt in summed.doubts]
        error = rate.error + sum(part for part, _ in doubts)
        verdict = next((doubt for part, doubt in doubts if not part <= NEGLIGIBLE), None)
        if not verdict and share > NEGLIGIBLE:
            verdict = self._deeper_paths(summed.weight)
        if not verdict and not error - of_the_theory <= _WORST_ERROR:
            verdict = Verdict(Status.ILL_CONDITIONED, _TOO_COARSE.format(error))
        return Rate(verdict or rate.verdict, rate.log_kq, error)

    def _needs_the_instanton(self, summed: _Summed, verdict: Verdict) -> bool:
        """Whether the fault of the instanton at this temperature is one of the integral too."""
        if summed.weight.period > self._top.period and verdict.status not in _OF_THE_FORMULA:
            return True
        if not self._wells or verdict.status == Status.ABOVE_CROSSOVER:
            return False
        floor = max(well.energy for well in self._wells)
        is_low = summed.terms.energy - floor < _NEAR_THE_WELL * (self._top.energy - floor)
        return bool(summed.shares @ is_low > _NEAR_THE_WELL)

    def _integral(self, period: float) -> _Summed | None:
        if (stretches := self._stretches(period)) not in self._curves:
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
        for point in self._branches.tree.unexplored:
            yield float(shares @ (terms.energy < point.energy)), unexplored(point, self._hbar)

    def _loose_ends(self, curve: Curve, integral: Integral, terms: Terms, total: float) -> Iterator[_Doubt]:
        """About the share of ∫ dE P exp(-E/kT) that lies below the lowest instanton of a branch."""
        for ending in curve.endings:
            at_its_end = np.exp(integral.at_the_ends(curve.steps, np.array([ending.last])).log_kq[0] - total)
            if ending.tail is not None:
                share = abs(np.exp(terms.log_kq[terms.step == ending.tail] - total).sum() - at_its_end)
            else:  # as if the period stayed. If that is too short, the integral diverges.
                excess = ending.stretch.samples[-1].period / integral.period - 1
                share = at_its_end / excess if excess > 0 else math.inf
            yield float(share), _cut_short(ending.stretch)
