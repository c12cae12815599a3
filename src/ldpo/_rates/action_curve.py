"""The instantons' action W(E) and transverse frequencies ω_j(E) = u_j/T, interpolated between verified orbits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .._batch import cached_property
from .._model.status import Status, Verdict
from .instanton import log_two_sinh

# Rows: the quintics that have a value, a slope or a curvature of 1 at t = 0 or 1, in rising powers of t.
_QUINTICS = np.array([
    [1, 0, 0, -10, 15, -6], [0, 1, 0, -6, 8, -3], [0, 0, 0.5, -1.5, 1.5, -0.5],
    [0, 0, 0, 10, -15, 6], [0, 0, 0, -4, 7, -3], [0, 0, 0, 0.5, -1, 0.5],
])  # fmt: skip
_CUBICS = np.array([[1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1]])
_STEEPEST = 6  # times the largest |T - mean T|/ΔE of a step: a parabola's T(E) is no steeper, but that at a fold is
_NO_GROWTH = 1e-5  # a smaller real part of an exponent is rounding
_GAINS = (16, 4)  # in the accuracy of W and of the frequencies from twice the samples, well below their orders'
_PAST_A_BRANCH_POINT = "Past a branch point no instanton with just one negative mode was found."


@dataclass(frozen=True)
class Sample:
    """An instanton, by the numbers that the uniform rate needs."""

    place: float  # along its branch
    energy: float
    action: float
    period: float
    exponents: Array  # the u_j; NaN if the orbit was lost
    period_slope: float = math.nan
    closure: float = 0.0
    status: Status = Status.OK
    reason: str = ""
    log_rotation: float = 0.0  # ln of a molecule's factor for its rotation, over that on the saddle

    @classmethod
    def at_the_top(cls, energy: float, frequencies: Array) -> Sample:
        """Of a saddle with these frequencies, the unstable one first."""
        period = 2 * math.pi / frequencies[0]
        return cls(0.0, energy, 0.0, period, np.array(frequencies[1:], complex) * period)

    @cached_property
    def transverse(self) -> Array:
        """The ω_j² in rising order, which reach 0 smoothly at a branch point; and last the effect of a twist.

        That is what the multipliers' phases add to ln Π|2 sinh(u_j/2)|.
        """
        u = self.exponents[self.exponents.real > _NO_GROWTH]
        twist = log_two_sinh(u / 2) - log_two_sinh(u.real / 2) - self.log_rotation
        return np.append(np.sort((self.exponents.real / self.period) ** 2), twist)

    def lies_below(self, other: Sample) -> bool:
        return bool(self.energy < other.energy and self.action > other.action and np.isfinite(self.exponents).all())


def _at(coefficients: Array, t: Array) -> Array:
    """Polynomials (..., power) at t (...)."""
    value = coefficients[..., -1]
    for k in range(coefficients.shape[-1] - 2, -1, -1):
        value = value * t + coefficients[..., k]
    return value


@dataclass(frozen=True)
class Steps:
    """Pieces of curve, as polynomials in rising powers of the share t of each."""

    energy: Array  # (step, 3)
    action: Array  # (step, 6)
    transverse: Array  # (step, dof, 4): `Sample.transverse`. Its t is the share of W, in which it is the smoother.

    def __len__(self) -> int:
        return len(self.energy)

    @classmethod
    def joined(cls, parts: Sequence[Steps]) -> Steps:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    @classmethod
    def beyond(cls, sample: Sample, slope: float, bend: float) -> Steps:
        """One step with the sample's frequencies, along which E changes by slope·t + bend·t², and W by -T·slope·t."""
        action = np.array([[sample.action, -sample.period * slope, 0, 0, 0, 0]])
        return cls(np.array([[sample.energy, slope, bend]]), action, sample.transverse[None, :, None] * [1, 0, 0, 0])

    @classmethod
    def through(cls, samples: Sequence[Sample]) -> Steps:
        """W is matched with dW/dE = -T and dT/dE at both ends of a step, and the frequencies by their differences."""
        energies, actions, periods, slopes, values = (
            np.array([getattr(sample, name) for sample in samples])
            for name in ("energy", "action", "period", "period_slope", "transverse")
        )
        drop = -np.diff(energies)
        rise = np.diff(actions)
        first = periods[:-1] * drop
        last = periods[1:] * drop
        limit = _STEEPEST * np.maximum(np.abs(first - rise), np.abs(last - rise))
        of_a_cubic = 6 * rise - 4 * first - 2 * last, 2 * first + 4 * last - 6 * rise
        bends = [
            np.where(np.isnan(slope), rough, (-slope * drop**2).clip(-limit, limit))
            for slope, rough in zip((slopes[:-1], slopes[1:]), of_a_cubic, strict=True)
        ]
        rates = np.gradient(values, actions, axis=0, edge_order=2 if len(samples) > 2 else 1)
        ends = [values[:-1], rates[:-1] * rise[:, None], values[1:], rates[1:] * rise[:, None]]
        return cls(
            np.column_stack([energies[:-1], -drop, 0 * drop]),
            np.column_stack([actions[:-1], first, bends[0], actions[1:], last, bends[1]]) @ _QUINTICS,
            np.stack(ends, axis=-1) @ _CUBICS,
        )

    def at(self, step: Array, t: Array) -> tuple[Array, Array, Array, Array]:
        """E, W, dW/dt and `Sample.transverse`, for steps and shares that broadcast."""
        polynomial = self.action[step]
        action = _at(polynomial, t)
        share = (action - polynomial[..., 0]) / polynomial[..., 1:].sum(axis=-1)
        rise = _at(polynomial[..., 1:] * np.arange(1, 6), t)
        return _at(self.energy[step], t), action, rise, _at(self.transverse[step], share[..., None])


@dataclass(frozen=True, eq=False)
class Stretch:
    """A part of a branch whose orbits may have Morse index 1. Its samples fall in energy, and a step joins each two."""

    number: int  # of the branch
    samples: Sequence[Sample]
    is_open: bool  # whether its lowest sample is where the branch ends or was left, and not a bifurcation
    cut_short: Verdict  # why there are no instantons below it
    failures: Sequence[tuple[float, float, Sample]]  # between two energies, the curve rests on one that is not ok

    @classmethod
    def of(cls, number: int, samples: Sequence[Sample], open_end: float | None, cause: str = "") -> Stretch:
        """From samples in the order of the branch. If it ends at the place `open_end`, the `cause` may say why."""
        samples = samples if samples[0].energy > samples[-1].energy else samples[::-1]
        kept = [samples[0]]
        for sample in samples[1:]:
            kept += [sample] * sample.lies_below(kept[-1])
        around = zip([samples[0], *samples[:-1]], samples, [*samples[1:], samples[-1]], strict=True)
        failures = [(low.energy, high.energy, one) for high, one, low in around if one.status != Status.OK]
        is_open = samples[-1].place == open_end
        cut_short = Verdict(Status.NOT_HYPERBOLIC, _PAST_A_BRANCH_POINT)
        if is_open:
            cause = cause or "deeper ones would carry the rate, if there are any"
            cut_short = Verdict(Status.FAMILY_ENDS, orbits="instantons", energy=kept[-1].energy, cause=cause)
        return cls(number, kept, is_open, cut_short, failures)

    @cached_property
    def steps(self) -> Steps:
        return Steps.through(self.samples)

    @cached_property
    def errors(self) -> Array:
        """(step, 2): of W and of Σ ω_j, from how well every other sample is predicted by the rest, and from closure."""
        left_out = self.samples[1:-1:2]
        errors = np.zeros((len(self.steps), 2))
        if left_out:
            thinned = Steps.through([*self.samples[:-1:2], self.samples[-1]])
            step = np.arange(len(left_out))
            shares = ([sample.energy for sample in left_out] - thinned.energy[step, 0]) / thinned.energy[step, 1]
            _, actions, _, values = thinned.at(step, shares)
            true = np.array([sample.transverse for sample in left_out])
            in_frequencies = (np.sqrt(np.abs(values)) - np.sqrt(np.abs(true)))[:, :-1].sum(axis=1)
            misses = np.column_stack([actions - [sample.action for sample in left_out], in_frequencies])
            around = (np.arange(len(errors))[:, None] + [-1, 1]) // 2  # two of them, since one may hit by chance
            errors = np.abs(misses)[around.clip(0, len(step) - 1)].max(axis=1) / _GAINS
        errors[:, 0] += [4 * np.fmin(sample.closure, 1) * sample.action for sample in self.samples[1:]]
        return errors

    @property
    def tail(self) -> Steps | None:
        """A guess at the curve below the lowest sample, if the period grows there.

        It goes on as T ∝ 1/√(E - E₀), as it does towards a plain. Towards a well little is left either way.
        """
        last = self.samples[-1]
        depth = -last.period / (2 * last.period_slope) if last.period_slope < 0 else None
        return Steps.beyond(last, -2 * depth, depth) if depth else None
