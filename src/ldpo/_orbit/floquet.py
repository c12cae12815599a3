"""Floquet multipliers from the segments' Jacobians, without forming their product."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._arrays import Array, complement, dot, product, transform, unit
from .._model.shell import flow_direction
from .arcs import Arcs

ON_THE_CIRCLE = 1e-5  # a double multiplier splits by the root of the rounding error
_LARGEST_FACTOR = 3e3  # its square times the rounding error bounds the error of a small multiplier


@dataclass(frozen=True)
class Stability:
    logarithms: Array  # (orbit, 2·dof - 2): complex ln of the non-trivial multipliers, largest first
    trivial_error: Array  # how far the multipliers along the flow and across the energy shell are from 1
    pairing_error: Array  # how far the others are from reciprocal pairs, in their logarithms


def log_eigenvalues(factors: Array) -> Array:
    """Complex logarithms of the eigenvalues of `product(factors)`, largest first, each to its own accuracy."""
    result, index = np.empty((len(factors), factors.shape[-1]), complex), np.arange(len(factors))
    while factors.shape[1] > 1 and index.size:
        merged = factors[:, 1::2] @ factors[:, ::2]
        mild = np.abs(merged).max(axis=(1, 2, 3)) < _LARGEST_FACTOR
        for i in np.flatnonzero(~mild):
            result[index[i]] = _periodic_qr(factors[i])
        factors, index = merged[mild], index[mild]
    result[index] = np.log(np.linalg.eigvals(factors[:, 0]).astype(complex))
    return np.take_along_axis(result, np.argsort(-result.real, axis=1, kind="stable"), axis=1)


def _periodic_qr(factors: Array) -> Array:
    """Carry an orthonormal frame round the orbit until it separates eigenvalues of very different size.

    Those of like size stay together in a diagonal block, whose product loses no digits.
    LAPACK, and so SciPy, has no periodic Schur decomposition.
    """
    size, triangles = factors.shape[-1], np.empty_like(factors)
    frame = np.linalg.qr(np.random.default_rng(0).normal(size=(size, size))).Q
    for _ in range(8 * size):
        start = frame
        for k, factor in enumerate(factors):
            frame, triangles[k] = np.linalg.qr(factor @ frame)
        turn = start.T @ frame
        cuts = [0, *(i for i in range(1, size) if np.abs(turn[i:, :i]).max() < 1e-11), size]
        blocks = [slice(*pair) for pair in pairwise(cuts)]
        growth = np.log(np.abs(np.diagonal(triangles, axis1=1, axis2=2)))
        if all(np.ptp(growth[:, block].sum(axis=0)) < 8 for block in blocks):
            break
    logarithms = []
    for block in blocks:
        mean = growth[:, block].mean(axis=1)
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
def log_multipliers(arcs: Arcs, rate: float) -> Array:
    """`Stability.logarithms` alone. NaN where an orbit is lost."""
    jacobians, result = arcs.whole().linearise()[1], np.full((len(arcs), 2 * arcs.dynamics.dof - 2), np.nan, complex)
    if (sane := np.flatnonzero(np.isfinite(jacobians).all(axis=(1, 2, 3)))).size:
        result[sane] = stability(arcs[sane], jacobians[sane], rate).logarithms
    return result


def stability(arcs: Arcs, jacobians: Array, rate: float) -> Stability:
    """From the Jacobians of all segments of the whole period. `rate` converts lengths to speeds."""
    dof = arcs.dynamics.dof
    units = np.repeat([1.0, rate], dof)
    states = arcs.whole().nodes[:, :-1]
    along = unit(flow_direction(arcs.dynamics, states) / units)
    across = unit(arcs.dynamics.hamiltonian(states)[1] * units)
    factors = jacobians * (units / units[:, None])
    trivial = np.zeros(len(arcs))
    for direction in (along, across):
        stretch = dot(np.roll(direction, -1, axis=1), transform(factors, direction))
        trivial = np.maximum(trivial, np.abs(np.expm1(np.cumsum(np.log(np.abs(stretch)), axis=1)[:, -1])))
    if dof == 1:
        return Stability(np.zeros((len(arcs), 0), complex), trivial, np.zeros(len(arcs)))
    # The trivial pair is a Jordan block, which rounding would split: project it out.
    bases = np.ascontiguousarray(complement(np.stack([along, across], axis=-2)))
    logarithms = log_eigenvalues(np.roll(bases, -1, axis=1) @ factors @ bases.mT)
    return Stability(logarithms, trivial, np.abs(logarithms.real + logarithms.real[:, ::-1]).max(axis=1))
