"""One rate at every temperature: the integral over the energy, which passes into the instanton's rate in a well."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._arrays import Array, norm
from .._model.stationary import Stationary
from .._model.status import Status
from .action_curve import ActionCurves, Sample, Steps, Stretch
from .dominant import DISTINCT, Verdict, near_branch_point, unexplored
from .energy_integral import Integral, Terms, over_the_top
from .instantons import Instanton, Instantons
from .wells import NEGLIGIBLE, Weight

# The integral treats a well's levels as a continuum, and the instanton's formula diverges from the truth towards the
# crossover. Each pair says where the first still gives all of the rate, and where the second does.
_COLDNESS = (0.85, 0.5)  # kT over the crossover
_QUANTA = (0.6, 0.1)  # the instanton's height above the well, in its ħω. The integral is too large by 10 % at 0.05.
_IN_THE_ZONE = 0.25  # share of the rate from beside a branch point, where a term may be off by a factor of 2
_WORST_THEORY = math.log(2)  # error of ln k from the next order in ħ
_NEAR_A_FLOOR = 2  # times the first period
# The faults of the steepest descent in the energy. The integral is free of them, or finds them itself.
_OF_THE_FORMULA = (
    Status.ABOVE_CROSSOVER, Status.NOT_GAUSSIAN, Status.WRONG_SLOPE, Status.ILL_CONDITIONED, Status.FAMILY_ENDS,
)  # fmt: skip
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
    t = min(max(math.log(max(value, 1e-300) / limits[0]) / math.log(limits[1] / limits[0]), 0), 1)
    return t**3 * (10 - 15 * t + 6 * t**2)


def _is_continued(stretch: Stretch, others: Sequence[Stretch]) -> bool:
    """Whether other instantons take over at the bifurcation that ends a stretch."""
    before, end = (sample.energy for sample in stretch.samples[-2:])
    return not stretch.is_open and any(
        other is not stretch and other.samples[-1].energy < end and other.samples[0].energy > 2 * end - before
        for other in others
    )


def _cut_short(stretch: Stretch) -> Verdict:
    """Why there are no instantons below a stretch."""
    if not stretch.is_open:
        return Verdict(Status.NOT_HYPERBOLIC, "Past a branch point no instanton with just one negative mode was found.")
    ending = stretch.family.ending
    cause = ending.cause if ending else "deeper ones would carry the rate, if there are any"
    return Verdict.of(Status.FAMILY_ENDS, orbits="instantons", energy=stretch.samples[-1].energy, cause=cause)


@dataclass(frozen=True)
class _Ending:
    """A stretch below which no instantons are known."""

    stretch: Stretch
    last: int  # its last step, among all
    tail: int | None  # the step that guesses at the rest

    @property
    def lowest(self) -> int:
        return self.last if self.tail is None else self.tail

    @property
    def has_floor(self) -> bool:
        """Whether it runs towards a well or a plain, and not merely out of the bounds or into a bifurcation."""
        periods = [sample.period for sample in self.stretch.samples]
        return self.stretch.is_open and self.tail is not None and periods[-1] > _NEAR_A_FLOOR * periods[0]


@dataclass(frozen=True)
class _Curve:
    """All the steps of the integral: those of the stretches, the one over the top, and the tails."""

    steps: Steps
    errors: Array  # as `Stretch.errors`
    spans: list[tuple[Stretch, range]]  # the steps of each stretch
    endings: list[_Ending]

    @classmethod
    def of(cls, stretches: Sequence[Stretch], top: Steps) -> _Curve:
        ends = np.cumsum([0, *(len(stretch.steps) for stretch in stretches)]).tolist()
        spans = [(stretch, range(*pair)) for stretch, pair in zip(stretches, pairwise(ends), strict=True)]
        guessed, endings = [top], []
        for stretch, span in spans:
            if not _is_continued(stretch, stretches):
                endings.append(_Ending(stretch, span[-1], ends[-1] + len(guessed) if stretch.tail else None))
                guessed += filter(None, [stretch.tail])
        errors = np.concatenate([*(stretch.errors for stretch in stretches), np.zeros((len(guessed), 2))])
        return cls(Steps.joined([*(stretch.steps for stretch in stretches), *guessed]), errors, spans, endings)


class UniformRates:
    def __init__(
        self,
        branches: Instantons,
        longest_period: float,
        hbar: float,
        wells: Sequence[Stationary],
        deeper_paths: Callable[[Weight], Verdict | None],
    ) -> None:
        """`wells` lie beside the saddle. `deeper_paths` objects to a rate that paths under one of them add to."""
        self._branches, self._hbar, self._wells, self._deeper_paths = branches, hbar, wells, deeper_paths
        self._stretches, self._top = (
            ActionCurves(branches, longest_period).stretches,
            Sample.at_the_top(branches.saddle),
        )
        self._curves: dict[tuple[Stretch, ...], _Curve] = {}

    def at(self, period: float, instanton: Rate) -> Rate:
        """At the period ħ/kT, given the instanton's own rate there."""
        verdict, share = instanton.verdict, self._share_of_the_instanton(period, instanton.verdict)
        if share == 1:
            return instanton
        rate = self._integral(period)
        if verdict.status != Status.OK and (share > 0 or verdict.status not in _OF_THE_FORMULA):
            return Rate(verdict, rate.log_kq)
        if share == 0:
            return rate
        log_kq = share * instanton.log_kq + (1 - share) * rate.log_kq
        return Rate(rate.verdict, log_kq, share * instanton.error + (1 - share) * rate.error)

    def _share_of_the_instanton(self, period: float, verdict: Verdict) -> float:
        """In ln kQ. It is 0 without a well."""
        if not self._wells:
            return 0.0
        by_coldness = _ramp(self._top.period / period, _COLDNESS)
        by_height = _ramp(self._quanta(verdict.instantons[0]), _QUANTA) if verdict.instantons else 0.0
        return 1 - (1 - by_coldness) * (1 - by_height)

    def _quanta(self, instanton: Instanton) -> float:
        """h/ħω at the height h above a well, where ω² = h/K(d) for the way d from there to the turning point."""
        dynamics, ends, least = self._branches.saddle.dynamics, instanton.arcs.ends[0], math.inf
        for well in self._wells:
            way = min(ends - well.position, key=norm)
            least = min(least, abs(instanton.energy - well.energy) * float(dynamics.kinetic(well.position, way)))
        return math.sqrt(least) / self._hbar

    @np.errstate(all="ignore")
    def _integral(self, period: float) -> Rate:
        if not (stretches := self._stretches(period)):
            return Rate(Verdict(Status.NOT_CONVERGED, "Newton's method found no instanton beside the saddle."))
        if stretches not in self._curves:
            self._curves[stretches] = _Curve.of(stretches, over_the_top(self._top, self._hbar))
        curve, integral = self._curves[stretches], Integral(period, self._hbar)
        lowest = np.array([ending.lowest for ending in curve.endings], int)
        terms = Terms.joined([integral.along(curve.steps), integral.at_the_ends(curve.steps, lowest)])
        total = float(np.logaddexp.reduce(terms.log_kq))
        shares = np.exp(terms.log_kq - total)
        error, verdict = float(shares @ curve.errors[terms.step] @ [1 / self._hbar, period / 2]) + _QUADRATURE, None
        doubts = [*self._doubts(curve, terms, shares), *self._loose_ends(curve, integral, terms, total)]
        for share, allowed, doubt in doubts:
            error, verdict = error + share, verdict or (None if share <= allowed else doubt)
        verdict = verdict or self._deeper_paths(_weight(terms, period)) or self._too_low(curve, period)
        return Rate(verdict or Verdict(Status.OK), total, error)

    def _doubts(self, curve: _Curve, terms: Terms, shares: Array) -> Iterator[_Doubt]:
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

    def _loose_ends(self, curve: _Curve, integral: Integral, terms: Terms, total: float) -> Iterator[_Doubt]:
        """About the share of ∫ dE P exp(-E/kT) that lies below the lowest instanton of a branch."""
        for ending in curve.endings:
            at_its_end = np.exp(integral.at_the_ends(curve.steps, np.array([ending.last])).log_kq[0] - total)
            if ending.tail is not None:
                share = abs(np.exp(terms.log_kq[terms.step == ending.tail] - total).sum() - at_its_end)
            else:  # as if the period stayed. If that is too short, the integral diverges.
                excess = ending.stretch.samples[-1].period / integral.period - 1
                share = at_its_end / excess if excess > 0 else math.inf
            yield float(share), NEGLIGIBLE, _cut_short(ending.stretch)

    def _too_low(self, curve: _Curve, period: float) -> Verdict | None:
        """The next order in ħ adds π²ħ/2W to ln kQ of an Eckart barrier whose whole action is W; less when hot."""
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
