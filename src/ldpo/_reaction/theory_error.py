"""The error of a semiclassical rate: the next term of its series in ħ. See docs/rates.md.

The instanton's share of a uniform rate takes that term from a ring of beads. The integral's share takes it from the
anharmonic levels of the saddle. The same term of the reactant's partition function is subtracted.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._model.saddle import Saddle
from .._model.stationary import Stationary
from .fluctuations import Fluctuations
from .instanton_terms import InstantonTerms, Term
from .soft_modes import SoftModes
from .tunnelling import Spelling, Tunnelling
from .uniform import Blend

LARGEST = 1.0  # error of ln k with which a rate is ok

_NO_SHARE = 3e-3
_GAUSSIAN = 0.2  # the least share of the instanton in what lies below the top, for its series to be of use
_KNOWN = 0.06  # what a small next order may leave unexplained, if it is to be given
# Allowances for the terms after the next, chosen to cover exact rates. They multiply the square of the next term.
_IF_IT_LOWERS = 0.4  # one that raises the rate was found to overshoot
_ON_A_SIDE_BRANCH = 1.0  # paths that switch between mirror images are not summed
_LOW_BARRIER = 2.5  # over the whole action in ħ: half an Eckart barrier's next term, and the root of a well's second
_TOO_LOW = 8  # a whole action, in ħ, that takes the blame
_SOFTENED = 2.0  # times its variance on the saddle, from which a mode counts as heading for a branch point
_AT_A_BRANCH_POINT = 2.0  # error of ln k, at most, of the instantons beside one. The series diverges, but not the rate.
_AT_THE_THRESHOLD = "what tunnels has so little kinetic energy that its wavelength exceeds the barrier's width"


@dataclass(frozen=True)
class TheoryError:
    size: float = math.nan  # in ln k
    next_order: float = math.nan  # signed, where it is known
    cause: str = ""  # of a size above `LARGEST`


@dataclass(frozen=True)
class Theory:
    saddle: Saddle
    minimum: Stationary | None  # with it the error is that of k, and without it that of kQ
    found: Tunnelling
    hbar: float
    spell: Spelling

    @cached_property
    def _fluctuations(self) -> Fluctuations:
        return Fluctuations(self.saddle, self.hbar)

    @cached_property
    def _instantons(self) -> InstantonTerms:
        return InstantonTerms(self._fluctuations, self.minimum, self.found.leading_at)

    @cached_property
    def _soft_modes(self) -> SoftModes:
        return SoftModes(self.saddle, self.hbar)

    @cached_property
    def _rests_in_the_reactant(self) -> bool:
        return bool(self.minimum and self.found.ground and self.minimum.is_at(self.found.ground))

    @property
    def _resting(self) -> Stationary:
        """Where a cold path spends most of its time."""
        return self.found.ground or self.found.deepest_end or self.saddle.point

    def _at_the_top(self, period: float) -> float:
        """For how long a path feels the saddle: a cold one passes it in about the crossover's period."""
        return min(period, float(2 * math.pi / self.saddle.modes.frequencies[0]))

    def _level_shift(self, well: Stationary | None, period: float) -> float:
        """The anharmonic part of a well's free energy, over ħ."""
        return self.hbar * self._fluctuations.force_field(well, period).in_a_well(period) if well else 0.0

    def _across(self, point: Stationary, period: float) -> float:
        """The size of that shift for the modes across the path."""
        return abs(self.hbar * self._fluctuations.force_field(point, period).across().in_a_well(period))

    def _on_the_plateau(self, blend: Blend, period: float) -> float:
        """What the term gains from the period of the last instanton to a longer one, which only rests for longer."""
        if period <= blend.period or self._rests_in_the_reactant:
            return 0.0
        shift = self._level_shift(self.minimum, blend.period) - self._level_shift(self.found.ground, blend.period)
        return (period - blend.period) * shift

    def _of_the_instantons(self, blend: Blend, period: float) -> Term:
        """From the uniform rate to theirs with its next order."""
        term = self._instantons.of(blend.instantons)
        departure = blend.log_instanton_side - blend.rate.log_kq
        return Term(term.value + self._on_the_plateau(blend, period) + departure, term.doubt)

    def _of_the_integral(self, blend: Blend) -> Term:
        """From the uniform rate to the integral with its next order.

        Below the saddle the instantons already know how the levels depend on W. Above it the integral does not.
        """
        assert blend.integrand
        shares, terms = blend.integrand
        passing = self._at_the_top(blend.period)
        levels = self._fluctuations.force_field(self.saddle.point, passing).at_a_saddle(passing)
        above = np.minimum(terms.action, 0) / (2 * math.pi * self.hbar)
        shift = self.hbar * float(shares @ (levels[0] + above * (levels[1] + above * levels[2])))
        departure = float(np.logaddexp.reduce(terms.log_kq)) - blend.rate.log_kq
        doubt = self._across_the_integral(blend) if self.saddle.dynamics.dof > 1 else 0.0
        return Term(passing * (self._level_shift(self.minimum, passing) - shift) + departure, doubt)

    def _across_the_integral(self, blend: Blend) -> float:
        """What the oscillating modes' own term gains from a longer period, and where they grow softer.

        Frequencies that vary with the energy also add a false term, half the variance of ln of the transverse factor.
        """
        assert blend.integrand
        shares, terms = blend.integrand
        passing = self._at_the_top(blend.period)
        at_the_top = passing * self._across(self.saddle.point, passing)
        resting = (blend.period - passing) * self._across(self._resting, blend.period)
        softest = np.append(self.saddle.modes.frequencies[1:].min(), terms.softest)
        variances = 1 / (softest * np.tanh(softest * blend.period / 2))
        growth = np.maximum((variances[1:] / variances[0] / _SOFTENED) ** 2 - 1, 0)
        softened = shares @ np.fmin(at_the_top * growth, _AT_A_BRANCH_POINT)
        log_transverse = np.where(shares > 0, terms.log_kq - terms.log_weight, 0)
        variance = shares @ (log_transverse - shares @ log_transverse) ** 2
        return float(resting + softened + (1 - blend.top_matters) * variance / 2)

    def _at_the_threshold(self, blend: Blend) -> float:
        """Just above a plain the true transmission vanishes, and no order in ħ says so.

        For an Eckart barrier it is lower by (1 - exp(-D))², where D·ħ is the action that is left down to the plain.
        """
        if self.found.ground or not blend.integrand:
            return 0.0
        shares, terms = blend.integrand
        order = np.argsort(terms.energy)
        # The terms are those of an integral by parts. What passes has kT more energy than they, on average.
        actions = np.interp(terms.energy + self.hbar / blend.period, terms.energy[order], terms.action[order])
        return float(-np.log(shares @ np.expm1((actions - terms.action.max()) / self.hbar) ** 2))

    def _lowness(self, period: float) -> float:
        """Half the next order of an Eckart barrier with the same whole action, which falls off as 1/kT when hot."""
        action = self.found.whole_action / self.hbar
        return _LOW_BARRIER / action * self._at_the_top(period) / self._at_the_top(math.inf) if action > 0 else 0.0

    def _beyond_the_quartic(self, period: float) -> float:
        """What the fourth derivatives miss of the modes at the saddle, and of those where the path rests."""
        excess = self._soft_modes.excess
        passing = self._at_the_top(period)
        if math.isinf(period) and not self._rests_in_the_reactant:
            return math.inf
        total = excess(self.saddle.point, passing) - excess(self._resting, passing)
        if not self._rests_in_the_reactant:
            total += excess(self._resting, period) - (excess(self.minimum, period) if self.minimum else 0.0)
        return abs(total)

    @np.errstate(all="ignore")
    def error(self, blend: Blend, period: float) -> TheoryError:
        """At the period ħ/kT. On a well's plateau that is longer than the blend's own."""
        # The ring speaks for all that lies well below the top, unless the integrand is far from its Gaussian.
        below = 1 - (1 - blend.instanton_share) * blend.top_matters
        by_ring = below if blend.instanton_share > max(_GAUSSIAN * below, _NO_SHARE) else 0.0
        if by_ring and not self._instantons.can_resolve(blend.instantons[0]):
            if not blend.integrand:
                return TheoryError(math.inf, cause=_AT_THE_THRESHOLD)
            by_ring = 0.0
        by_ring = 1.0 if by_ring > 1 - _NO_SHARE else by_ring
        parts = [(by_ring, self._of_the_instantons(blend, period))] if by_ring > 0 else []
        parts += [(1 - by_ring, self._of_the_integral(blend))] if by_ring < 1 else []
        next_order = sum(share * term.value for share, term in parts)
        doubt = sum(share * term.doubt for share, term in parts)

        lowness = self._lowness(period)
        first = max(sum(share * abs(term.value) for share, term in parts) + doubt, (1 - by_ring) * lowness)
        beyond = lowness**2 * bool(self.found.ground) + self._beyond_the_quartic(period)
        is_on_a_side_branch = by_ring > 0 and blend.instantons[0].branch > 0
        second = first**2 * (_ON_A_SIDE_BRANCH if is_on_a_side_branch else _IF_IT_LOWERS * (next_order < 0))
        threshold = self._at_the_threshold(blend)
        size = math.hypot(first + second + beyond, threshold)
        size = math.inf if math.isnan(size) else size
        is_known = below - by_ring < _GAUSSIAN and doubt + beyond + threshold < _KNOWN + max(abs(next_order) - 0.3, 0)
        cause = self._cause(blend, period) if size > LARGEST else ""
        return TheoryError(size, next_order if is_known else math.nan, cause)

    def _cause(self, blend: Blend, period: float) -> str:
        if math.isinf(period) and not self._rests_in_the_reactant:
            return "at absolute zero only the metastable well has a rate. Give it as the 'minimum'"
        if abs(self._on_the_plateau(blend, period)) > LARGEST / 2:
            return "the well's zero-point energy is anharmonic, and the error from that grows as 1/kT"
        action = self.found.whole_action / self.hbar
        if action < _TOO_LOW:
            return f"the barrier is too low, with a whole action of only {action:.2g} hbar"
        if self._at_the_threshold(blend) > LARGEST / 3:
            return _AT_THE_THRESHOLD
        if self.saddle.dynamics.dof == 1:
            return "the barrier or the well is too anharmonic at the energy of the tunnelling"
        if blend.instanton_share > _GAUSSIAN:
            leading = blend.instantons[0]
            count = min(self._instantons.first_count(leading), 64)
            positions = self._instantons.positions(leading, count)
            place = self.spell(positions[np.argmin(self._fluctuations.stiffness_across(positions))])
            return f"the valley is too anharmonic across the instanton. It is softest at {place}"
        passing = self._at_the_top(period)
        place = (
            "well"
            if abs(self._level_shift(self.minimum, passing)) > self._across(self.saddle.point, passing)
            else "saddle"
        )
        return f"an oscillating mode of the {place} is too soft or too anharmonic"
