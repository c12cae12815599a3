"""Floquet multipliers from the segments' Jacobians, without forming their product."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, complement, dot, transform, unit
from .arcs import Arcs, flow_direction

_LARGEST_FACTOR = 3e3  # its square times the rounding error bounds the error of a small multiplier
_LARGEST_PENCIL = 2048


@dataclass(frozen=True)
class Stability:
    logarithms: Array  # (orbit, 2·dof - 2): complex ln of the non-trivial multipliers, largest first
    trivial_error: Array  # how far the multipliers along the flow and across the energy shell are from 1
    pairing_error: Array  # how far the others are from reciprocal pairs, in their logarithms


def _pair_up(factors: Array) -> Array:
    return factors[:, 1::2] @ factors[:, ::2]


def product(factors: Array) -> Array:
    """Of a power of two of matrices (orbit, k, n, n), the first of which acts first."""
    while factors.shape[1] > 1:
        factors = _pair_up(factors)
    return factors[:, 0]


def log_eigenvalues(factors: Array) -> Array:
    """Complex logarithms of the eigenvalues of `product(factors)`, each to full relative accuracy.

    The block-cyclic matrix of k factors has as eigenvalues all k-th roots of the product's, and
    those lie close enough together for one `eig`.
    """
    count, k, size, _ = factors.shape
    if k > 1:
        merged = _pair_up(factors)
        mild = (np.abs(merged).max(axis=(1, 2, 3)) < _LARGEST_FACTOR) | (k * size > _LARGEST_PENCIL)
        if mild.any():
            result = np.empty((count, size), complex)
            result[mild] = log_eigenvalues(merged[mild])
            if not mild.all():
                result[~mild] = _cyclic_logarithms(factors[~mild])
            return result
    return _cyclic_logarithms(factors)


def _cyclic_logarithms(factors: Array) -> Array:
    count, k, size, _ = factors.shape
    cyclic = np.zeros((count, k, size, k, size))
    for i in range(k):
        cyclic[:, (i + 1) % k, :, i] = factors[:, i]
    roots = np.log(np.linalg.eigvals(cyclic.reshape(count, k * size, k * size)).astype(complex))
    # Keep one root of each: those in a sector of angle 2π/k whose edge is far from all roots.
    phases = np.sort(k * roots.imag % (2 * np.pi), axis=1)
    gaps = np.diff(phases, axis=1, append=phases[:, :1] + 2 * np.pi)
    edge = np.take_along_axis(phases + gaps / 2, np.argmax(gaps, axis=1)[:, None], axis=1) / k
    first = np.argsort((roots.imag - edge) % (2 * np.pi), axis=1, kind="stable")[:, :size]
    logarithms = k * np.take_along_axis(roots, first, axis=1)
    logarithms.imag = np.pi - (np.pi - logarithms.imag) % (2 * np.pi)
    return np.take_along_axis(logarithms, np.argsort(-logarithms.real, axis=1, kind="stable"), axis=1)


def stability(arcs: Arcs, jacobians: Array, rate: float) -> Stability:
    """From the Jacobians of all segments of the whole period. `rate` converts lengths to speeds."""
    dof = arcs.dynamics.dof
    units = np.repeat([1.0, rate], dof)
    states = np.concatenate([arcs.nodes[:, :-1], arcs.reverse().nodes[:, :-1]], axis=1)
    along = unit(flow_direction(arcs.dynamics, states) / units)
    across = np.concatenate([-along[..., dof:], along[..., :dof]], axis=-1)  # the gradient of the energy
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


def retraced(jacobians: Array) -> Array:
    """The Jacobians of the way back, from those of the way out, by time reversal."""
    dof = jacobians.shape[-1] // 2
    return np.roll(jacobians[:, ::-1].mT, (dof, dof), axis=(-2, -1))
