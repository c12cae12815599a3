"""Motions of a molecule as a whole, and the coordinates that are left without them.

A geometry is a flat array x of the moving atoms' Cartesian coordinates.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from .._arrays import Array

_GENERATORS = -np.cross(np.eye(3)[:, None], np.eye(3))  # (axis, 3, 3): each turns a vector about that axis
_LINEAR = 0.03  # root of the least moment of inertia over the largest


def turned(vectors: Array, rotation: Array) -> Array:
    """Flat vectors (..., 3·atoms), with each atom's part multiplied by the rotation (3, 3)."""
    return np.reshape(vectors.reshape(-1, 3) @ rotation.T, vectors.shape)


def turned_matrix(matrix: Array, rotation: Array) -> Array:
    return turned(np.ascontiguousarray(turned(matrix, rotation).T), rotation).T


def centre(x: Array) -> Array:
    """The centroid, once for each atom."""
    return np.tile(x.reshape(-1, 3).mean(axis=0), len(x) // 3)


@dataclass(frozen=True, eq=False)
class Freedom:
    slides: Array  # (3·atoms, k): the translations that leave the energy as it is
    held: Array  # (3·atoms, k): the directions that constraints forbid
    turns: bool  # whether rotations leave it as it is

    @property
    def constant(self) -> Array:
        return np.hstack([self.slides, self.held])

    def aligned(self, x: Array, reference: Array, masses: Array | None = None) -> tuple[Array, Array]:
        """x moved rigidly as near to the reference as it gets, and the rotation that this takes.

        Kabsch, Acta Cryst. A 32, 922 (1976).
        """
        if not self.turns:
            return x + self.slides @ (self.slides.T @ (reference - x)), np.eye(3)
        weights = np.ones(len(x) // 3) if masses is None else masses
        own, other = (one.reshape(-1, 3) for one in (x, reference))
        own_centre, other_centre = (weights @ one / weights.sum() for one in (own, other))
        left, _, right = np.linalg.svd((other - other_centre).T * weights @ (own - own_centre))
        rotation = left * [1, 1, np.linalg.det(left @ right)] @ right
        return ((own - own_centre) @ rotation.T + other_centre).ravel(), rotation

    def axes(self, x: Array) -> Array:
        """(axis, 3): those about which a rotation moves x. A linear molecule has two."""
        if not self.turns:
            return np.zeros((0, 3))
        motions = np.array([turned(x - centre(x), generator) for generator in _GENERATORS])
        axes, sizes, _ = np.linalg.svd(motions, full_matrices=False)
        return axes.T[sizes > _LINEAR * sizes[0]]

    def rotated(self, vectors: Array, axes: Array) -> Array:
        """(3·atoms, axis): how a vector changes under small rotations about these axes."""
        return np.reshape([turned(vectors, np.tensordot(axis, _GENERATORS, 1)) for axis in axes], (-1, len(vectors))).T

    def internal(self, x: Array) -> Array:
        """(3·atoms, k): orthonormal directions that change the shape."""
        return complement(np.hstack([self.constant, self.rotated(x - centre(x), self.axes(x))]))


def complement(columns: Array) -> Array:
    return np.asarray(null_space(columns.T)) if columns.size else np.eye(len(columns))


@dataclass(frozen=True, eq=False)
class Space:
    """Mass-weighted coordinates q without translations and constraints. Rotations remain, about q = 0."""

    freedom: Freedom
    masses: Array  # (atom,)
    reference: Array  # a geometry that has the centre of mass, and the coordinates that are held

    @cached_property
    def _roots(self) -> Array:
        return np.repeat(np.sqrt(self.masses), 3)

    @cached_property
    def _basis(self) -> Array:
        return complement(self._roots[:, None] * self.freedom.constant)

    @cached_property
    def jacobian(self) -> Array:
        """dx/dq."""
        return self._basis / self._roots[:, None]

    def q(self, x: Array) -> Array:
        return np.asarray(x * self._roots @ self._basis)

    def x(self, q: Array) -> Array:
        return np.asarray(self.reference + (q - self.q(self.reference)) @ self.jacobian.T)

    def gradient(self, cartesian: Array) -> Array:
        return np.asarray(cartesian @ self.jacobian)

    def hessian(self, cartesian: Array) -> Array:
        return np.asarray(self.jacobian.T @ cartesian @ self.jacobian)

    def generators(self, x: Array) -> Array:
        """(axis, n, n): L, with which a small rotation changes q by L·q. A linear x has none about its own axis."""
        size = self._basis.shape[1]
        turned_bases = [
            turned(self._basis.T.copy(), np.tensordot(axis, _GENERATORS, 1)) for axis in self.freedom.axes(x)
        ]
        return np.reshape([(one @ self._basis).T for one in turned_bases], (len(turned_bases), size, size))

    def inertia(self, x: Array) -> Array:
        """The tensor (axis, axis)."""
        motions = self.generators(x) @ self.q(x)
        return np.asarray(motions @ motions.T)

    def modes(self, x: Array, hessian: Array) -> tuple[Array, Array]:
        """The squared frequencies in rising order, and the modes (n, mode) in q, from a Cartesian Hessian."""
        shapes = complement((self.generators(x) @ self.q(x)).T)
        squares, vectors = np.linalg.eigh(shapes.T @ self.hessian(hessian) @ shapes)
        return squares, shapes @ vectors


def made_exact(hessians: Array, directions: Array, images: Array) -> Array:
    """The least symmetric change of Hessians (..., n, n) with which H·directions = images, both (..., n, k).

    A direction that is all but missing, as the turn of a linear molecule about its axis, is left out smoothly.
    """
    overlaps = directions.mT @ directions
    slack = (_LINEAR / 3) ** 2 * np.trace(overlaps, axis1=-2, axis2=-1)[..., None, None] * np.eye(overlaps.shape[-1])
    inverse = np.linalg.solve(overlaps @ overlaps + slack @ slack, overlaps @ directions.mT)
    misses = images - hessians @ directions
    within = directions.mT @ misses
    change = (misses - inverse.mT @ (within + within.mT) / 4) @ inverse
    return np.asarray(hessians + change + change.mT)
