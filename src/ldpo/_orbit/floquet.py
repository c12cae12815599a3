"""Floquet multipliers from the segments' Jacobians, without forming their product.

The product of a very unstable orbit has lost its small eigenvalues to rounding, but the factors still hold them
(Lust, Int. J. Bifurcation Chaos 11, 2389 (2001)).
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._arrays import Array, complement, dot, product, transform, unit
from .._kinds.arcs import Arcs
from .._model.shell import flow_direction

ON_THE_CIRCLE = 1e-5  # a double multiplier splits by the root of the rounding error
_LARGEST_FACTOR = 3e3  # its square times the rounding error bounds the error of a small multiplier
_DECOUPLED = 1e-11  # entries of the frame's turn below a block: that block's eigenvalues are then separate
_LIKE_SIZE = 8  # spread of ln|eigenvalue| within a block, at which its product still keeps twelve digits
_LAPS_PER_DIMENSION = 8


@dataclass(frozen=True)
class Multipliers:
    logarithms: Array  # (orbit, 2·dof - 2): complex ln of the non-trivial multipliers, largest first
    trivial_error: Array  # how far the multipliers along the flow and across the energy shell are from 1
    pairing_error: Array  # how far the others are from reciprocal pairs, in their logarithms


def log_eigenvalues(factors: Array) -> Array:
    """Complex logarithms of the eigenvalues of `product(factors)`, largest first, each to its own accuracy.

    Neighbouring factors (orbit, 2ᵏ, n, n) are multiplied for as long as that loses no digits.
    """
    result, index = np.empty((len(factors), factors.shape[-1]), complex), np.arange(len(factors))
    while factors.shape[1] > 1 and index.size:
        merged = factors[:, 1::2] @ factors[:, ::2]
        is_mild = np.abs(merged).max(axis=(1, 2, 3)) < _LARGEST_FACTOR
        for i in np.flatnonzero(~is_mild):
            result[index[i]] = _periodic_qr(factors[i])
        factors, index = merged[is_mild], index[is_mild]
    result[index] = np.log(np.linalg.eigvals(factors[:, 0]).astype(complex))
    return np.take_along_axis(result, np.argsort(-result.real, axis=1, kind="stable"), axis=1)


def _periodic_qr(factors: Array) -> Array:
    """Carry an orthonormal frame round the orbit, Qₖ₊₁·Rₖ = Jₖ·Qₖ, until it separates eigenvalues of unlike size.

    The product is then similar to Q₀ᵀQₙ·Rₙ₋₁ ⋯ R₀, which is block triangular. Eigenvalues of like size stay together
    in a diagonal block, whose product loses no digits. LAPACK, and so SciPy, has no periodic Schur decomposition.
    """
    size, triangles = factors.shape[-1], np.empty_like(factors)
    frame = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size))).Q
    for _ in range(_LAPS_PER_DIMENSION * size):
        start = frame
        for k, factor in enumerate(factors):
            frame, triangles[k] = np.linalg.qr(factor @ frame)
        turn = start.T @ frame
        cuts = [0, *(i for i in range(1, size) if np.abs(turn[i:, :i]).max() < _DECOUPLED), size]
        blocks = [slice(*pair) for pair in pairwise(cuts)]
        growth = np.log(np.abs(np.diagonal(triangles, axis1=1, axis2=2)))
        if all(np.ptp(growth[:, block].sum(axis=0)) < _LIKE_SIZE for block in blocks):
            break
    logarithms = []
    for block in blocks:
        mean = growth[:, block].mean(axis=1)  # taken out of each factor, so that their product cannot overflow
        total = turn[block, block] @ product((triangles[:, block, block] / np.exp(mean)[:, None, None])[None])[0]
        logarithms.append(np.log(np.linalg.eigvals(total).astype(complex)) + mean.sum())
    return np.concatenate(logarithms)


def classify(logarithms: Array) -> Array:
    """A name for each orbit's leading multiplier; none in one degree of freedom."""
    if not logarithms.shape[1]:
        return np.full(len(logarithms), "", object)
    size, angle = logarithms[:, 0].real, np.abs(logarithms[:, 0].imag)
    tests = [size < ON_THE_CIRCLE, angle < ON_THE_CIRCLE, angle > np.pi - ON_THE_CIRCLE]
    return np.select(tests, ["elliptic", "hyperbolic", "inverse_hyperbolic"], "complex").astype(object)


@np.errstate(all="ignore")
def log_multipliers(arcs: Arcs, frequency: float) -> Array:
    """`Multipliers.logarithms` alone. NaN where an orbit is lost."""
    jacobians, result = arcs.whole().linearise()[1], np.full((len(arcs), 2 * arcs.dynamics.dof - 2), np.nan, complex)
    if (finite := np.flatnonzero(np.isfinite(jacobians).all(axis=(1, 2, 3)))).size:
        result[finite] = floquet(arcs[finite], jacobians[finite], frequency).logarithms
    return result


def floquet(arcs: Arcs, jacobians: Array, frequency: float) -> Multipliers:
    """From the Jacobians of all segments of the whole period. A typical `frequency` converts lengths to speeds.

    Each Jacobian maps the direction of the flow to that at the next node, and its transpose does the like for ∇H.
    The products of those stretches are the trivial multipliers. The others belong to the space across both.
    """
    dof = arcs.dynamics.dof
    units, states = np.repeat([1.0, frequency], dof), arcs.whole().nodes[:, :-1]
    along_flow = unit(flow_direction(arcs.dynamics, states) / units)
    across_shell = unit(arcs.dynamics.hamiltonian(states)[1] * units)
    factors, trivial_error = jacobians * (units / units[:, None]), np.zeros(len(arcs))
    for direction in (along_flow, across_shell):
        stretch = dot(np.roll(direction, -1, axis=1), transform(factors, direction))
        trivial_error = np.maximum(trivial_error, np.abs(np.expm1(np.cumsum(np.log(np.abs(stretch)), axis=1)[:, -1])))
    if dof == 1:
        return Multipliers(np.zeros((len(arcs), 0), complex), trivial_error, np.zeros(len(arcs)))
    # The trivial pair is a Jordan block, which rounding would split: project it out.
    bases = np.ascontiguousarray(complement(np.stack([along_flow, across_shell], axis=-2)))
    logarithms = log_eigenvalues(np.roll(bases, -1, axis=1) @ factors @ bases.mT)
    return Multipliers(logarithms, trivial_error, np.abs(logarithms.real + logarithms.real[:, ::-1]).max(axis=1))
