"""Measure a refined trajectory, and decide whether it may be called `ok`."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .._batch import pooled
from .._config.schema import Tolerances
from .._model.saddle import WORST_ACCURACY
from .._model.status import Status, Verdict
from .._orbit.certify import WORST_MULTIPLIERS, refine
from .._orbit.floquet import ON_THE_CIRCLE
from .._orbit.shooting import mismatch
from .barrier import Barrier
from .chain import AtStrength, Chain
from .stability import log_multipliers, mean_exponent

_GROWS = "no periodic trajectory exists, and any motion grows without bound"


@dataclass(frozen=True)
class Certified:
    chain: Chain
    closure: float
    accuracy: float  # of the states over the chain's units, and of the exponent over itself
    exponent: float
    log_multipliers: Array  # none for an open chain

    @property
    def unstable_modes(self) -> int:
        return int((self.log_multipliers.real > ON_THE_CIRCLE).sum()) if self.chain.is_periodic else 1


def _stability(chain: Chain, barrier: Barrier, times: Array) -> tuple[float, Array]:
    if not chain.is_periodic:
        return float(mean_exponent(chain, barrier.shape, np.array([[times.min(), times.max()]]))[0]), np.zeros(
            0, complex
        )
    logarithms = log_multipliers(chain, barrier.drive.friction)
    return float(logarithms[0].real / chain.duration[0]), logarithms


@pooled
@np.errstate(all="ignore")
def _errors(chain: Chain, inner: range) -> tuple[Array, Array, Array]:
    """The closure, the error of the `inner` nodes, and what rounding alone leaves of both."""
    ends, jacobians = chain.linearise()
    return mismatch(chain, ends), chain.measure(chain.correction(ends, jacobians)[:, inner]), chain.rounding


@np.errstate(all="ignore")
def certify(chain: Chain, barrier: Barrier, times: Array, tolerances: Tolerances) -> Certified:
    """Of a single solved chain, with half the step that refined it. `times` are those that count."""
    ((_, chain),) = refine(chain, AtStrength(np.ones(1)), tolerances.closure)
    finer = chain.finer()
    closure, error, rounding = (
        float(values[0]) for values in _errors(finer, chain.nodes_over(times.min(), times.max()))
    )
    if not math.isfinite(error):
        raise Verdict(Status.NOT_CLOSED, figure=closure)
    exponent, logarithms = _stability(finer, barrier, times)
    if not closure <= tolerances.closure + rounding:
        is_resonant = chain.dynamics.dof > 1 and (np.abs(np.expm1(logarithms)) < ON_THE_CIRCLE).any()
        raise (Verdict(Status.RESONANCE, cause=_GROWS) if is_resonant else Verdict(Status.NOT_CLOSED, figure=closure))
    # With the friction γ, each pair of the multipliers' logarithms adds up to -γT.
    sums = logarithms.real + logarithms.real[::-1] + barrier.drive.friction * chain.duration[0]
    if not (miss := float(np.abs(sums).max(initial=0))) <= WORST_MULTIPLIERS:
        raise Verdict(Status.BAD_MULTIPLIERS, figure=miss if math.isfinite(miss) else math.inf)
    in_exponent = abs(exponent - _stability(chain, barrier, times)[0]) / max(abs(exponent), 0.1 * barrier.growth)
    certified = Certified(chain, closure, max(error, in_exponent, closure, rounding), exponent, logarithms)
    if not certified.unstable_modes:
        raise Verdict(
            Status.BARRIER_VANISHES, "The barrier vanishes on average: the driving holds the trajectory stable."
        )
    if not certified.accuracy <= WORST_ACCURACY:
        raise Verdict(
            Status.ILL_CONDITIONED,
            f"Rounding leaves the trajectory uncertain by {certified.accuracy:.1e}. Move the period away from a "
            "resonance, or the origin of time and space nearer to the barrier.",
        )
    return certified
