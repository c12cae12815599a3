"""The error of a semiclassical rate: the next term of its series in ħ. See docs/rates.md.

The instanton's share of a uniform rate takes that term from a ring of beads. The integral's share takes it from the
anharmonic levels of the saddle. The same term of the reactant's partition function is subtracted.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._arrays import Array
from .._model.status import Status
from .action_curve import Sample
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

    @property
    def reason(self) -> str:
        factor = f"{math.exp(self.size):.2g}" if self.size < math.log(100) else "100 or more"
        return Status.BEYOND_THEORY.reason(factor=factor, cause=self.cause)


@dataclass(frozen=True)
class Term:
    """Of order ħ, in ln k; or in ln kQ if there is no reactant."""

    value: float
    doubt: float = 0.0


class Anharmonicity(Protocol):
    """As a source of instantons knows it. `passing` is the part of the period for which a path feels the saddle."""

    def of_the_instantons(self, blend: Blend, period: float) -> Term | None:
        """None if it cannot be resolved. On a well's plateau the period is longer than the blend's own."""

    def of_the_top(self, passing: float, above: Array, shares: Array) -> Term:
        """From the saddle's levels at these W/2πħ ≤ 0, which have these shares."""

    def across(self, period: float, passing: float) -> tuple[float, float]:
        """The size of the oscillating modes' own term: while a path passes the saddle, and while it rests."""

    def beyond_the_quartic(self, period: float, passing: float) -> float:
        """The size of what the fourth derivatives miss."""

    def cause(self, blend: Blend, period: float, passing: float) -> str:
        """What is too anharmonic."""


@dataclass(frozen=True)
class Theory:
    anharmonicity: Anharmonicity
    top: Sample
    whole_action: float  # the largest W of any instanton
    ends_in_a_well: bool
    hbar: float

    def _at_the_top(self, period: float) -> float:
        """A cold path passes the saddle in about the crossover's period."""
        return min(period, self.top.period)

    def _of_the_integral(self, blend: Blend) -> Term:
        """From the uniform rate to the integral with its next order.

        Below the saddle the instantons already know how the levels depend on W. Above it the integral does not.
        """
        assert blend.integrand
        shares, terms = blend.integrand
        above = np.minimum(terms.action, 0) / (2 * math.pi * self.hbar)
        term = self.anharmonicity.of_the_top(self._at_the_top(blend.period), above, shares)
        departure = float(np.logaddexp.reduce(terms.log_kq)) - blend.rate.log_kq
        doubt = self._across_the_integral(blend) if len(self.top.exponents) else 0.0
        return Term(term.value + departure, term.doubt + doubt)

    def _across_the_integral(self, blend: Blend) -> float:
        """What the oscillating modes' own term gains from a longer period, and where they grow softer.

        Frequencies that vary with the energy also add a false term, half the variance of ln of the transverse factor.
        """
        assert blend.integrand
        shares, terms = blend.integrand
        at_the_top, resting = self.anharmonicity.across(blend.period, self._at_the_top(blend.period))
        softest = np.append(self.top.exponents.real.min() / self.top.period, terms.softest)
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
        if self.ends_in_a_well or not blend.integrand:
            return 0.0
        shares, terms = blend.integrand
        order = np.argsort(terms.energy)
        # The terms are those of an integral by parts. What passes has kT more energy than they, on average.
        actions = np.interp(terms.energy + self.hbar / blend.period, terms.energy[order], terms.action[order])
        return float(-np.log(shares @ np.expm1((actions - terms.action.max()) / self.hbar) ** 2))

    def _lowness(self, period: float) -> float:
        """Half the next order of an Eckart barrier with the same whole action, which falls off as 1/kT when hot."""
        action = self.whole_action / self.hbar
        return _LOW_BARRIER / action * self._at_the_top(period) / self.top.period if action > 0 else 0.0

    @np.errstate(all="ignore")
    def error(self, blend: Blend, period: float) -> TheoryError:
        """At the period ħ/kT. On a well's plateau that is longer than the blend's own."""
        # The ring speaks for all that lies well below the top, unless the integrand is far from its Gaussian.
        below = 1 - (1 - blend.instanton_share) * blend.top_matters
        by_ring = below if blend.instanton_share > max(_GAUSSIAN * below, _NO_SHARE) else 0.0
        cold = self.anharmonicity.of_the_instantons(blend, period) if by_ring else None
        if cold is None and not blend.integrand:
            return TheoryError(math.inf, cause=_AT_THE_THRESHOLD)
        by_ring = 0.0 if cold is None else 1.0 if by_ring > 1 - _NO_SHARE else by_ring
        parts = [(1 - by_ring, self._of_the_integral(blend))] if by_ring < 1 else []
        if cold:
            parts.append((by_ring, Term(cold.value + blend.log_instanton_side - blend.rate.log_kq, cold.doubt)))
        next_order = sum(share * term.value for share, term in parts)
        doubt = sum(share * term.doubt for share, term in parts)

        lowness = self._lowness(period)
        first = max(sum(share * abs(term.value) for share, term in parts) + doubt, (1 - by_ring) * lowness)
        beyond = lowness**2 * self.ends_in_a_well + self.anharmonicity.beyond_the_quartic(
            period, self._at_the_top(period)
        )
        is_on_a_side_branch = by_ring > 0 and blend.instantons[0].branch > 0
        second = first**2 * (_ON_A_SIDE_BRANCH if is_on_a_side_branch else _IF_IT_LOWERS * (next_order < 0))
        threshold = self._at_the_threshold(blend)
        size = math.hypot(first + second + beyond, threshold)
        size = math.inf if math.isnan(size) else size
        is_known = below - by_ring < _GAUSSIAN and doubt + beyond + threshold < _KNOWN + max(abs(next_order) - 0.3, 0)
        cause = self._cause(blend, period) if size > LARGEST else ""
        return TheoryError(size, next_order if is_known else math.nan, cause)

    def _cause(self, blend: Blend, period: float) -> str:
        action = self.whole_action / self.hbar
        if action < _TOO_LOW:
            return f"the barrier is too low, with a whole action of only {action:.2g} hbar"
        if self._at_the_threshold(blend) > LARGEST / 3:
            return _AT_THE_THRESHOLD
        return self.anharmonicity.cause(blend, period, self._at_the_top(period))
