"""How trajectories leave a driven transition state."""

import numpy as np

from .._arrays import Array, dot, norm, power_of_two, unit
from .._orbit.floquet import log_eigenvalues
from .barrier import Barrier
from .chain import Chain

_MOST_DAMPING = 8  # γ times a segment's duration, or its Jacobian loses the small multipliers to rounding


def log_multipliers(chain: Chain, friction: float) -> Array:
    """Complex, of a periodic chain, largest first.

    The flow times exp(γt/2) is symplectic, so they pair up about -γT/2, and that factor keeps them in range.
    """
    chain = chain.finer(int(power_of_two(friction * chain.spacing / _MOST_DAMPING)))
    balanced = chain.linearise()[1] * np.exp(friction * chain.spacing / 2)
    return log_eigenvalues(balanced[None])[0] - friction * chain.spacing * chain.segments / 2


def fastest_growing(factors: Array, start: Array, repeats: bool) -> tuple[Array, Array]:
    """The unit vector (factor + 1, n) that grows most under these matrices, and ln of its growth up to each.

    Unless they repeat it is carried from `start`, and takes some twenty e-foldings to forget that.
    """
    if repeats:
        total = factors
        while len(total) > 1:
            total = total[1::2] @ total[::2]
            total = total / np.abs(total).max(axis=(1, 2), keepdims=True)
        values, vectors = np.linalg.eig(total[0])
        start = vectors[:, np.argmax(np.abs(values))].real
    vectors, stretch = np.empty((len(factors) + 1, len(start))), np.ones(len(factors) + 1)
    vectors[0] = unit(start)
    for k, factor in enumerate(factors):
        grown = factor @ vectors[k]
        stretch[k + 1] = np.sqrt(grown @ grown)
        vectors[k + 1] = grown / stretch[k + 1]
    return vectors, np.cumsum(np.log(stretch))


def unstable_direction(chain: Chain, barrier: Barrier, jacobians: Array) -> tuple[Array, Array]:
    """`fastest_growing` at each node, in the chain's units."""
    start = np.append(barrier.direction, barrier.direction * barrier.growth / chain.rate)
    return fastest_growing(jacobians, start, chain.is_periodic)


def mean_exponent(chain: Chain, barrier: Barrier, jacobians: Array, first: float, last: float) -> float:
    """The mean of d ln|δq|/dt between these times, for δq along the unstable direction. They may be equal."""
    vectors, growth = unstable_direction(chain, barrier, jacobians)
    node, _, onwards = chain.flow_to(np.array([first, last]))
    offsets, drifts = np.hsplit((onwards @ vectors[node, :, None])[..., 0], 2)
    if first == last:
        return float(chain.rate * dot(offsets[0], drifts[0]) / dot(offsets[0], offsets[0]))
    return float(np.diff(growth[node] + np.log(norm(offsets)))[0] / (last - first))


def memory_of_the_ends(chain: Chain, jacobians: Array, inner: Array) -> tuple[float, float]:
    """How far a kick of unit size at the start of an open chain, and one at its end, moves the `inner` nodes."""
    memories = []
    for end in (0, -1):
        kicks = np.zeros((2, *chain.nodes[1:].shape))
        kicks[:, end] = chain.units * np.random.default_rng(0).normal(size=(2, len(chain.units)))
        memories.append(max(chain.measure(chain.correction(kick, jacobians)[inner]) for kick in kicks))
    return memories[0], memories[1]
