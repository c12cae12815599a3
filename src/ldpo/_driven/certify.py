"""Refine a driven trajectory to full accuracy, measure it, and decide whether it may be called `ok`."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array
from .._config.schema import Tolerances
from .._model.saddle import WORST_ACCURACY
from .._model.status import Status, Verdict
from .._orbit.floquet import ON_THE_CIRCLE
from .barrier import Barrier
from .chain import Chain
from .stability import log_multipliers, mean_exponent

_FINER, _MOST_REFINEMENTS = 4, 4  # times the steps, from one integration to that which checks it
_TIGHTER, _TIGHTEST = 10, 1e-14  # the same for their tolerance
_AIMED_ERROR = 1e-10
_WORST_MULTIPLIERS = 1e-4  # a miss of their pairing this large means a wrong Jacobian
_GROWS = "no periodic trajectory exists, and any motion grows without bound"
_PUMPED = "it pumps that mode, which so becomes unstable too"


@dataclass(frozen=True)
class Certified:
    chain: Chain
    jacobians: Array
    closure: float
    accuracy: float  # of the states over the chain's units, and of the exponent over itself
    exponent: float
    log_multipliers: Array  # none for an open chain


def _stability(chain: Chain, barrier: Barrier, jacobians: Array, times: Array) -> tuple[float, Array]:
    if not chain.is_periodic:
        return mean_exponent(chain, barrier, jacobians, times.min(), times.max()), np.zeros(0, complex)
    logarithms = log_multipliers(chain, barrier.drive.friction)
    return float(logarithms[0].real / (chain.segments * chain.spacing)), logarithms


def _with_finer_steps(chain: Chain) -> Chain:
    stepper = chain.dynamics.stepper
    tolerance = max(chain.dynamics.settings.tolerance / _TIGHTER, _TIGHTEST)
    dynamics = replace(chain.dynamics, stepper=replace(stepper, tolerance=tolerance))  # type: ignore[call-arg]
    return replace(chain, dynamics=dynamics, steps=_FINER * chain.steps)


@np.errstate(all="ignore")
def certify(chain: Chain, barrier: Barrier, times: Array, tolerances: Tolerances) -> Certified:
    """Integrate a solved chain with ever finer steps, until they no longer matter. `times` are those that count."""
    exponent = _stability(chain, barrier, chain.linearise()[1], times)[0]
    inner = chain.within(times.min(), times.max())
    for _ in range(_MOST_REFINEMENTS):
        chain, before = _with_finer_steps(chain), exponent
        mismatch, jacobians = chain.linearise()
        correction, closure = chain.correction(mismatch, jacobians), chain.measure(mismatch)
        if not np.isfinite(correction).all():
            raise Verdict(Status.NOT_CLOSED, figure=closure)
        exponent, logarithms = _stability(chain, barrier, jacobians, times)
        in_exponent = abs(exponent - before) / max(abs(exponent), 0.1 * barrier.growth)
        chain, error = chain.moved(correction), max(chain.measure(correction[inner]), in_exponent)
        if error < _AIMED_ERROR + chain.rounding and closure <= tolerances.closure + chain.rounding:
            break
    if not closure <= tolerances.closure + chain.rounding:
        is_resonant = chain.dynamics.dof > 1 and (np.abs(np.expm1(logarithms)) < ON_THE_CIRCLE).any()
        raise (Verdict(Status.RESONANCE, cause=_GROWS) if is_resonant else Verdict(Status.NOT_CLOSED, figure=closure))
    if chain.is_periodic:
        _require_one_unstable_mode(logarithms, barrier.drive.friction * chain.segments * chain.spacing)
    if not (accuracy := max(error, closure, chain.rounding)) <= WORST_ACCURACY:
        raise Verdict(
            Status.ILL_CONDITIONED,
            f"Rounding leaves the trajectory uncertain by {accuracy:.1e}. Move the period away from a resonance, or "
            "the origin of time and space nearer to the barrier.",
        )
    return Certified(chain, jacobians, closure, accuracy, exponent, logarithms)


def _require_one_unstable_mode(logarithms: Array, damping: float) -> None:
    """`damping` is γT, by which each pair of the multipliers' logarithms falls short of 0."""
    unstable = int((logarithms.real > ON_THE_CIRCLE).sum())
    if not (miss := float(np.abs(logarithms.real + logarithms.real[::-1] + damping).max())) <= _WORST_MULTIPLIERS:
        raise Verdict(Status.BAD_MULTIPLIERS, figure=miss if math.isfinite(miss) else math.inf)
    if unstable > 1:
        raise Verdict(Status.RESONANCE, cause=_PUMPED)
    if not unstable:
        raise Verdict(
            Status.BARRIER_VANISHES, "The barrier vanishes on average: the driving holds the trajectory stable."
        )
