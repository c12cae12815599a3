"""The thermal rate as an integral over the instantons' energy, which is smooth through the crossover.

    kQ = kT/2πħ ∫ dP exp(-E/kT) / Π 2 sinh(ħω_j(E)/2kT),    P = 1/(1 + exp(W(E)/ħ))

P is Kemble's transmission (Phys. Rev. 48, 549 (1935)). Above the saddle W = 2π(E‡ - E)/ω_b, with the saddle's ω_j. This
is the sum over the transverse levels n_j of ∫ dE' P exp(-E'/kT)/2πħ, with E' = E + Σ ħω_j(n_j + ½), taken by parts.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._arrays import Array
from .action_curve import Sample, Steps, Stretch
from .instanton import log_two_sinh

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_SMOOTH = 1.5  # change of the integrand's logarithm, or of W/ħ, over a cell that Gauss's rule integrates to 1e-6
_NOTHING = 25.0  # so far below the largest term, in the logarithm, a cell is left as it is
_MOST_PARTS, _MOST_ROUNDS = 16, 12  # into which a cell is split at once, and how often


@dataclass(frozen=True)
class Terms:
    """Those of a quadrature, which add up to kQ."""

    step: Array  # that each lies on
    energy: Array
    action: Array
    log_weight: Array  # without the transverse modes
    log_kq: Array
    softest: Array  # the lowest transverse frequency

    @classmethod
    def joined(cls, parts: list[Terms]) -> Terms:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def _is_continued(stretch: Stretch, others: Sequence[Stretch]) -> bool:
    """Whether other instantons take over at the bifurcation that ends a stretch."""
    before, end = (sample.energy for sample in stretch.samples[-2:])
    return not stretch.is_open and any(
        other is not stretch and other.samples[-1].energy < end and other.samples[0].energy > 2 * end - before
        for other in others
    )


@dataclass(frozen=True)
class LowerEnd:
    """A stretch below which no instantons are known."""

    stretch: Stretch
    last: int  # its last step, among all
    tail: int | None  # the step that guesses at the rest

    @property
    def lowest(self) -> int:
        return self.last if self.tail is None else self.tail


@dataclass(frozen=True)
class Curve:
    """All the steps of the integral: those of the stretches, the one over the top, and the tails."""

    steps: Steps
    errors: Array  # as `Stretch.errors`
    spans: list[tuple[Stretch, range]]  # the steps of each stretch
    endings: list[LowerEnd]

    @classmethod
    def of(cls, stretches: Sequence[Stretch], top: Sample, hbar: float) -> Curve:
        ends = np.cumsum([0, *(len(stretch.steps) for stretch in stretches)]).tolist()
        spans = [(stretch, range(*pair)) for stretch, pair in zip(stretches, pairwise(ends), strict=True)]
        guessed, endings = [Steps.beyond(top, _NOTHING * hbar / top.period, 0.0)], []  # up, until all is transmitted
        for stretch, span in spans:
            if not _is_continued(stretch, stretches):
                endings.append(LowerEnd(stretch, span[-1], ends[-1] + len(guessed) if stretch.tail else None))
                guessed += filter(None, [stretch.tail])
        errors = np.concatenate([*(stretch.errors for stretch in stretches), np.zeros((len(guessed), 2))])
        return cls(Steps.joined([*(stretch.steps for stretch in stretches), *guessed]), errors, spans, endings)


@dataclass(frozen=True)
class Integral:
    period: float  # ħ/kT
    hbar: float

    def _terms(self, steps: Steps, step: Array, t: Array, width: Array | None) -> Terms:
        """With dP over a `width` in t; or with P itself, which is what integration by parts leaves at a lower end."""
        energy, action, rise, transverse = steps.at(step, t)
        quanta = action / self.hbar
        weight = -energy * self.period / self.hbar - math.log(2 * math.pi * self.period) - np.logaddexp(0, quanta)
        if width is not None:  # dP = P·(1 - P)·dW/ħ
            weight += np.log(np.abs(rise) * width / self.hbar) - np.logaddexp(0, -quanta)
        frequencies = np.sqrt(np.abs(transverse[..., :-1]))
        modes = log_two_sinh(frequencies * self.period / 2) + transverse[..., -1]
        softest = frequencies.min(axis=-1, initial=math.inf)
        return Terms(np.broadcast_to(step, t.shape), energy, action, weight, weight - modes, softest)

    def at_the_ends(self, steps: Steps, last: Array) -> Terms:
        """What is left at the lower ends of these steps."""
        return self._terms(steps, last, np.ones(len(last)), None)

    def along(self, steps: Steps) -> Terms:
        """The weight may lie in any sliver of a step, so cells are split until they are smooth.

        SciPy's quadratures would take longer to import than the stage takes.
        """
        step = np.arange(len(steps))
        low = np.zeros(len(steps))
        width = np.ones(len(steps))
        done = []
        largest = -math.inf
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            cells = width[:, None] / 2
            terms = self._terms(steps, step[:, None], low[:, None] + cells * (_NODES + 1), cells * _WEIGHTS)
            change = np.ptp(terms.log_kq - np.log(_WEIGHTS), axis=1)
            sweep = np.ptp(terms.action, axis=1) / self.hbar
            is_at_the_top = np.abs(terms.action).min(axis=1) / self.hbar < _NOTHING + sweep
            largest = max(largest, terms.log_kq.max())
            roughness = np.maximum(change, sweep * is_at_the_top) / _SMOOTH
            is_rough = (roughness > 1) & (terms.log_kq.max(axis=1) + change > largest - _NOTHING) & (rounds_left > 0)
            done.append(Terms(*(values[~is_rough].ravel() for values in vars(terms).values())))
            if not is_rough.any():
                break
            parts = np.ceil(roughness[is_rough].clip(2, _MOST_PARTS)).astype(int)
            step, low, width = (np.repeat(x, parts) for x in (step[is_rough], low[is_rough], width[is_rough] / parts))
            low += width * (np.arange(len(step)) - np.repeat(np.cumsum(parts) - parts, parts))
        return Terms.joined(done)
