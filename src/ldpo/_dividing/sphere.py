"""The invariant sphere at one energy: it is followed out of the saddle, and then gives verified points on request."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, norm, unit
from .._kinds.path import fitted_step
from .._model.frame import Frame
from .._model.status import Status
from .._search import centre_manifold
from .._search.centre_manifold import Estimate, SurfacePoints, term_count
from .._search.window import Region
from .directions import on_the_sphere, on_the_surface
from .hyperbolicity import WEAKEST_GROWTH, Tangents, tangents

_BATCH = 2048  # points at a time, which bounds the memory
_SURVEY_POINTS = (256, 512, 1024)  # at each energy on the way, for one, two and more oscillators
_SCOUTS = 48  # of them go first, since a search that fails is slow
_FIRST_RADIUS = 2  # times that at which the slowest mode reaches the saddle's length scale
_AIMED_MISS, _STRIDE_FACTORS = 0.3, (0.5, 1.5)  # of an estimate, over the margin; and from one stride to the next
_FIRST_STRIDE, _LONGEST_STRIDE, _SHORTEST_STRIDE = 0.5, 0.7, 0.02  # in ln(radius)
_MOST_SURVEYS = 40
_MARGIN = 0.3  # of the sphere's extent along each mode, on either side
_SPEED_LIMIT = 3  # times the largest on the dividing surface
_BRACKET = 4  # times the largest error of the estimate
_NARROWEST_BRACKET = 1e-6
_FADING = 0.4  # of the saddle's growth rate: a sphere that is lost while weaker than this is losing its hyperbolicity
_SAME_POINT = 1e-5  # of the radius: far above the search's resolution, and far below the gap to another sphere
_OPEN = "the energy shell is open round the saddle"
_LEAVING = "the points that the descriptor finds do not stay; it may break up, or fold over the saddle's modes"
_ORBIT_OFF = "a mode's periodic orbit does not lie on it"


class NoSphere(Exception):
    def __init__(self, status: Status, cause: str = "") -> None:
        self.status, self.cause, self.reached = status, cause, math.nan  # the last energy that had one


@dataclass(frozen=True)
class Sphere:
    frame: Frame
    energy: float
    estimate: Estimate
    region: Region  # a single row
    margin: float  # of the region along X
    miss: float  # largest error of the estimate, over the margin; infinite if it is untried

    @classmethod
    def expected(cls, frame: Frame, energy: float, estimate: Estimate, directions: Array) -> Sphere:
        """With an escape region round the estimated points in these directions: a box along the modes."""
        points, dynamics, plain = (
            centre_manifold.estimated(frame, estimate, energy, directions),
            frame.dynamics,
            frame.without_field(),
        )
        if not np.isfinite(points.radius).all():
            raise NoSphere(Status.SPHERE_LOST, _OPEN)
        states, dof = frame.states(points.feet), dynamics.dof
        normals = np.linalg.inv(plain.axes[::2, :dof]).T
        heights, radius = states[:, :dof] @ normals.T, float(np.median(points.radius))
        # Along X the sphere may be flat. Beyond the saddle's length scale a well could send trajectories back.
        least = min(_MARGIN * radius, frame.saddle.point.length / float(norm(plain.axes[0, :dof])))
        margins = np.maximum(_MARGIN * np.ptp(heights, axis=0), least)
        margins[1:] += margins[0]
        slabs = np.column_stack([normals, heights.min(axis=0) - margins, heights.max(axis=0) + margins])

        shortest = 2 * math.pi / frame.modes.frequencies.max(keepdims=True)
        size, step = norm(np.ptp(states[:, :dof], axis=0))[None], shortest / 16
        for _ in range(2):
            step = fitted_step(dynamics, states[None], size, shortest, step)
        speed_limit = _SPEED_LIMIT * norm(frame.states(points.y)[:, dof:]).max(keepdims=True)
        # Trajectories escape when they do, so a τ that suffices for the weakest growth costs nothing.
        region = Region(np.array([2 * WEAKEST_GROWTH * frame.growth]), step, slabs[None], speed_limit)
        return cls(frame, energy, estimate, region, float(margins[0]), math.inf)

    def estimated(self, directions: Array) -> SurfacePoints:
        return centre_manifold.estimated(self.frame, self.estimate, self.energy, directions)

    def points(self, directions: Array) -> tuple[SurfacePoints, Tangents]:
        """Found by the descriptor, and checked without it. Raises `NoSphere` if any one fails."""
        batches = [self._batch(directions[first : first + _BATCH]) for first in range(0, len(directions), _BATCH)]
        found, planes = (
            [np.concatenate(values) for values in zip(*(vars(part).values() for part in parts), strict=True)]
            for parts in zip(*batches, strict=True)
        )
        return SurfacePoints(*found), Tangents(*planes)

    def _batch(self, directions: Array) -> tuple[SurfacePoints, Tangents]:
        expected, width = self.estimated(directions), float(np.clip(_BRACKET * self.miss, _NARROWEST_BRACKET, 1))
        if not np.isfinite(expected.radius).all():
            raise NoSphere(Status.SPHERE_LOST, _OPEN)
        found = centre_manifold.locate(self.frame, self.region, self.margin, self.energy, expected, width)
        planes = tangents(self.frame, self.region, found.feet)
        if (planes.stays & ~planes.is_hyperbolic).any():
            raise NoSphere(Status.NOT_NORMALLY_HYPERBOLIC)
        if not planes.stays.all():
            is_fading = planes.rate[planes.stays].min(initial=math.inf) < _FADING * self.frame.growth
            raise NoSphere(Status.NOT_NORMALLY_HYPERBOLIC) if is_fading else NoSphere(Status.SPHERE_LOST, _LEAVING)
        outward = directions.copy()
        outward[:, :2] += np.einsum("pcz,pz->pc", planes.slopes, directions[:, 2:])
        value, rise = self.frame.energy(found.y, outward)
        if not (
            (np.abs(value - self.energy) < _SAME_POINT**2 * found.radius * rise + 16 * self.frame.saddle.noise)
            & (rise > 0)
        ).all():
            raise NoSphere(Status.SPHERE_LOST, _LEAVING)
        return replace(found, outward=outward, rise=rise), planes

    def error_of(self, estimate: Estimate, points: SurfacePoints) -> float:
        """The largest, over the margin."""
        return float(np.abs(estimate(points.y[:, 2:]) - points.feet[:, :2]).max() / self.margin)

    def require(self, states: Array) -> None:
        """That these states (n, 2·dof), of periodic orbits that shooting has found, lie on it."""
        y = self.frame.coordinates(states)
        found, _ = self.points(unit(y * (np.arange(y.shape[1]) >= 2)))
        if not (norm(found.y - y) < _SAME_POINT * found.radius).all():
            raise NoSphere(Status.SPHERE_LOST, _ORBIT_OFF)


def _survey_directions(oscillators: int) -> Array:
    """Alternately on the sphere and on the rest of the surface, so that a fit holds for both."""
    usual, random = _SURVEY_POINTS[min(oscillators, len(_SURVEY_POINTS)) - 1], np.random.default_rng(0)
    cube = random.random((2, max(usual, 4 * term_count(2 * oscillators, 2)) // 2, 2 * oscillators))
    return np.stack([on_the_sphere(cube[0, :, 1:]), on_the_surface(cube[1])], axis=1).reshape(-1, 2 * oscillators + 2)


def follow(frame: Frame, energy: float) -> tuple[Sphere, SurfacePoints]:
    """The sphere at this energy, and random points of it. The points at each energy on the way give the next estimate.

    Energies are counted by the harmonic radius √(2(E - E‡)).
    """
    top, directions = frame.saddle.point.energy, _survey_directions(frame.oscillators)
    goal = math.sqrt(2 * (energy - top))
    harmonic = _FIRST_RADIUS * frame.saddle.point.length / float(norm(frame.axes[2:, : frame.dynamics.dof]).max())
    estimate, reached, stride = Estimate(), min(harmonic, goal) / math.exp(_FIRST_STRIDE) * (1 + 1e-9), _FIRST_STRIDE
    failure = NoSphere(Status.SPHERE_LOST, f"ldpo stops at its limit of {_MOST_SURVEYS} steps")
    for _ in range(_MOST_SURVEYS):
        radius = min(reached * math.exp(stride), goal)
        level, predicted = energy if radius == goal else top + radius**2 / 2, estimate.enlarged(radius / reached)
        try:
            sphere = Sphere.expected(frame, level, predicted, directions)
            sphere.points(directions[:_SCOUTS])
            points, _ = sphere.points(directions)
        except NoSphere as error:
            failure, stride = error, math.log(radius / reached) / 2
            if not estimate.coefficients:  # begin nearer to the saddle
                reached = radius / math.exp(2 * stride) / 2
            if stride < _SHORTEST_STRIDE:
                break
            continue
        estimate, reached = Estimate.through(points.feet), radius
        if radius == goal:
            sphere = Sphere.expected(frame, energy, estimate, directions)
            on_it = SurfacePoints(*(values[::2] for values in vars(points).values()))
            return replace(sphere, miss=sphere.error_of(estimate, points)), on_it
        factor = np.clip(_AIMED_MISS / (sphere.error_of(predicted, points) + 1e-9), *_STRIDE_FACTORS)
        stride = min(stride * float(factor), _LONGEST_STRIDE)
    failure.reached = top + reached**2 / 2 * bool(estimate.coefficients)
    raise failure
