"""Newton's method for a chain, and continuation in the strength of the driving for those that are far off."""

import numpy as np

from .._arrays import Array
from .chain import Chain

_CONVERGED = 1e-7  # size of a correction: the next would be about its square
_ITERATIONS = 10
_SHRINKING = 0.3  # from one correction to the next. A slower approach may end on another trajectory.
_SHORTEST_STRIDE, _MOST_STRIDES = 1e-3, 200


@np.errstate(all="ignore")
def solve(chain: Chain, mismatch: Array | float = 0.0) -> Chain | None:
    """The chain whose segments miss the next nodes by just this. None unless Newton's method closes in at once."""
    previous = np.inf
    for _ in range(_ITERATIONS):
        found, jacobians = chain.linearise()
        correction = chain.correction(found - mismatch, jacobians)
        size = chain.measure(correction)
        if size < _CONVERGED + chain.rounding:
            return chain.moved(correction)
        if not size < _SHRINKING * previous:
            break
        chain, previous = chain.moved(correction), size
    return None


def by_continuation(reference: Chain) -> tuple[Chain, float]:
    """The last chain that was reached, and the share of the driving there: 1 if all went well.

    The reference is a trajectory itself if kicks cancel the mismatch of its segments. They are taken away bit by bit.
    For a force that is added to the potential, or a barrier that moves as a whole, that turns up the amplitude.
    """
    chain, kicks, share, stride = reference, reference.linearise()[0], 0.0, 0.25
    for _ in range(_MOST_STRIDES):
        following = min(share + stride, 1.0)
        if solved := solve(chain, (1 - following) * kicks):
            chain, share, stride = solved, following, 1.5 * stride
        else:
            stride = (following - share) / 3
        if share == 1 or stride < _SHORTEST_STRIDE:
            break
    return chain, share
