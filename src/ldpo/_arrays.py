"""Small array helpers whose result for one row never depends on the other rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
EPSILON = float(np.finfo(float).eps)


def dot(a: Array, b: Array) -> Array:
    """Inner product over the last axis, summed in a fixed order.

    BLAS and einsum choose their order by the shape of the whole batch, which changes last digits.
    """
    total = a[..., 0] * b[..., 0]
    for i in range(1, a.shape[-1]):
        total = total + a[..., i] * b[..., i]
    return total


def norm(a: Array) -> Array:
    return np.sqrt(dot(a, a))


def unit(a: Array) -> Array:
    return a / norm(a)[..., None]


def transform(matrix: Array, vector: Array) -> Array:
    """Matrices times vectors, over any leading axes."""
    return dot(matrix, vector[..., None, :])


def combine(weights: Array, vectors: Array) -> Array:
    """The sum of `weights[..., k]` times `vectors[..., k, :]`."""
    return transform(vectors.mT, weights)


def product(factors: Array) -> Array:
    """Of a power of two of matrices (orbit, k, n, n), the first of which acts first."""
    while factors.shape[1] > 1:
        factors = factors[:, 1::2] @ factors[:, ::2]
    return factors[:, 0]


def power_of_two(at_least: Array | float) -> Array:
    return 2 ** np.ceil(np.log2(np.fmax(at_least, 1))).astype(int)


def signed(vectors: Array) -> Array:
    """Give each vector a sign by convention: its first large component is positive."""
    size = np.abs(vectors)
    leading = np.argmax(size > 0.9 * size.max(axis=-1, keepdims=True), axis=-1)
    return vectors * np.sign(np.take_along_axis(vectors, leading[..., None], axis=-1))


def complement(vectors: Array) -> Array:
    """Orthonormal rows that span what is perpendicular to the rows of `vectors`."""
    return np.linalg.qr(vectors.mT, mode="complete").Q.mT[..., vectors.shape[-2] :, :]


def spread(index: Array, count: int) -> Array:
    """At most `count` of them, evenly spaced, with the first and the last."""
    return index[np.unique(np.linspace(0, len(index) - 1, count).round().astype(int))] if len(index) else index


def groups(*keys: Array) -> Iterator[Array]:
    """The indices of the rows that agree in all keys, group by group."""
    if len(keys[0]) and all((key == key[0]).all() for key in keys):
        yield np.arange(len(keys[0]))
    elif len(keys[0]):
        order = np.lexsort(keys[::-1])
        is_new = np.any([key[order[1:]] != key[order[:-1]] for key in keys], axis=0)
        yield from np.split(order, np.flatnonzero(is_new) + 1)
