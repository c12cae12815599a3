"""The periodic-orbit dividing surface in two degrees of freedom: flux, samples and recrossings."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array, dot, unit
from .._config.schema import DividingSurface
from .._kernel.dynamics import Dynamics
from .._model.saddle import Saddle
from .._orbit.arcs import Arcs, cut_into_arcs
from .._orbit.results import has_valley, paths, windows
from .._search.window import Window
from .._store.record import Record
from . import manifolds

_VERTICES = 2049
_MONTE_CARLO_POINTS = 100_000
_TRAJECTORIES = 2000
_POLYGON_ERROR = 1e-5  # of the curve's length: the polygon strays from it by less
_COLUMNS = {
    "flux": ("", "one-way flux through the surface: the orbit's action"),
    "sampled_flux": ("", "that flux by Monte Carlo"),
    "sampled_flux_error": ("", "its standard error"),
    "recrossing": ("", "fraction of the flux that crosses the surface again near the saddle"),
    "plane_flux": ("", "one-way flux through the plane through the saddle"),
    "plane_recrossing": ("", "fraction of it that crosses the plane again near the saddle"),
    "plane": ("end coordinate", "where that plane meets the zero-velocity curve"),
    "sample_position": ("sample coordinate", "flux-weighted sample of the surface: position"),
    "sample_velocity": ("sample coordinate", "flux-weighted sample of the surface: velocity"),
    "stable_manifold": ("manifold_point section_axis", "stable manifold on the section: offset, drift"),
    "unstable_manifold": ("manifold_point section_axis", "unstable manifold on the section: offset, drift"),
}


def _left_of(tangents: Array) -> Array:
    return tangents[..., ::-1] * [-1, 1]


@dataclass(frozen=True)
class Curve:
    """A curve in configuration space from wall to wall, as a fine polygon, and the surface above it."""

    dynamics: Dynamics
    energy: float
    vertices: Array

    @cached_property
    def lengths(self) -> Array:
        """Measured with the mass matrix, so that the momentum along the curve reaches ± the `speed`."""
        middles, edges = (self.vertices[1:] + self.vertices[:-1]) / 2, np.diff(self.vertices, axis=0)
        return np.concatenate([[0], np.cumsum(self._length(middles, edges))])

    def _length(self, q: Array, vectors: Array) -> Array:
        return np.sqrt(2 * self.dynamics.kinetic(q, np.broadcast_to(vectors, q.shape)))

    def at(self, length: Array) -> Array:
        return np.column_stack([np.interp(length, self.lengths, column) for column in self.vertices.T])

    def speed(self, q: Array) -> Array:
        return np.sqrt(2 * np.maximum(self.energy - self.dynamics.energy(q), 0))

    def cumulative_flux(self) -> Array:
        """The flux is the area in the plane of arc length and the momentum along the curve."""
        middles = (self.vertices[1:] + self.vertices[:-1]) / 2
        return np.concatenate([[0], np.cumsum(2 * self.speed(middles) * np.diff(self.lengths))])

    def monte_carlo_flux(self, random: np.random.Generator) -> tuple[float, float]:
        """By hit or miss in a rectangle of that plane; and the standard error."""
        speeds = self.speed(self.vertices)
        length, fastest = self.lengths[-1], 1.05 * speeds.max()
        places, momenta = random.random((2, _MONTE_CARLO_POINTS))
        # The speed's square is smooth up to the walls, and sorted places are interpolated faster.
        share = np.mean((momenta * fastest) ** 2 < np.interp(np.sort(places) * length, self.lengths, speeds**2))
        area = 2 * fastest * length
        return area * share, area * np.sqrt(share * (1 - share) / _MONTE_CARLO_POINTS)

    def launch(self, q: Array, tangents: Array, random: np.random.Generator) -> Array:
        """States that cross to the left, with the momentum along the curve drawn uniformly."""
        along = random.uniform(-1, 1, (len(q), 1))
        normals = _left_of(self.dynamics.mass_times(q, np.broadcast_to(tangents, q.shape)))
        tangents, normals = (own / self._length(q, own)[:, None] for own in (tangents, normals))
        return np.hstack([q, self.speed(q)[:, None] * (along * tangents + np.sqrt(1 - along**2) * normals)])

    def draw(self, count: int, random: np.random.Generator) -> Array:
        """Flux-weighted places on the curve, as fractional indices of its vertices."""
        flux = self.cumulative_flux()
        return np.interp(random.random(count) * flux[-1], flux, np.arange(len(flux)))

    @cached_property
    def _middles(self) -> Any:
        from scipy.spatial import KDTree  # slow to import, and a straight curve does without

        return KDTree((self.vertices[1:] + self.vertices[:-1]) / 2)

    @cached_property
    def _across_chord(self) -> tuple[Array, Array]:
        """The chord's normal to the left, and the curve's extremes along it."""
        normal = _left_of(unit(self.vertices[-1] - self.vertices[0]))
        return normal, np.sort(self.vertices @ normal)[[0, -1]]

    def is_beyond(self, q: Array, side: int) -> Array:
        """Whether points lie to the right of the curve (side 1), or to its left (-1)."""
        (normal, extremes), slack = self._across_chord, _POLYGON_ERROR * self.lengths[-1]
        heights, (low, high) = q @ (side * normal), side * extremes[::side]
        beyond = heights < low - slack
        # Only between the curve's own extremes across its chord does its shape matter.
        if high - low > slack and (near := np.flatnonzero(~beyond & (heights < high))).size:
            _, edge = self._middles.query(q[near])
            left = _left_of(unit(self.vertices[edge + 1] - self.vertices[edge]))
            beyond[near] = side * dot(q[near] - self.vertices[edge], left) < -slack
        return beyond

    def recrossing(self, states: Array, slabs: Array, step: float, horizon: float) -> float:
        """The fraction of trajectories that cross again, earlier or later, before they leave the slabs."""
        crossed = np.zeros(len(states), bool)
        for direction in (1, -1):
            index, current = np.arange(len(states)), states
            for _ in range(int(horizon / step)):
                current = self.dynamics.advance(current, direction * step)
                heights = slabs[:, :2] @ current[:, :2].T
                inside = ((heights >= slabs[:, 2:3]) & (heights <= slabs[:, 3:])).all(axis=0)
                going = np.flatnonzero(inside & ~crossed[index])
                index, current = index[going], current[going]
                if not index.size:
                    break
                crossed[index[self.is_beyond(current[:, :2], direction)]] = True
        return float(crossed.mean())


def _plane(saddle: Saddle, energy: float, size: float, heading: Array) -> Curve | None:
    """The straight line through the saddle across its unstable mode, if it meets a wall on both sides."""
    along = saddle.modes.directions[1] * np.sign(saddle.modes.directions[1] @ heading)
    dynamics, ends = saddle.dynamics, []
    for side in (-1, 1):
        inner, outer = 0.0, side * 4 * size
        for _ in range(5):  # each scan narrows in on the first wall, to 1e-13 in all
            reach = np.linspace(inner, outer, 513)
            if not (wall := np.argmax(dynamics.energy(saddle.point.position + reach[:, None] * along) > energy)):
                return None
            inner, outer = reach[wall - 1 : wall + 1]
        ends.append(saddle.point.position + inner * along)
    return Curve(
        dynamics,
        energy,
        ends[0] + (1 - np.cos(np.linspace(0, np.pi, _VERTICES)))[:, None] / 2 * (ends[1] - ends[0]),
    )


def _neighbourhood(window: Window, orbit: Curve, plane: Curve | None) -> Array:
    """The search's escape region, widened to hold the plane with the same margin."""
    slabs = window.slabs[0].copy()
    margin = slabs[0, 3] - (orbit.vertices @ slabs[0, :2]).max()
    if plane:
        heights = plane.vertices @ slabs[:, :2].T
        slabs[:, 2] = np.minimum(slabs[:, 2], heights.min(axis=0) - margin)
        slabs[:, 3] = np.maximum(slabs[:, 3], heights.max(axis=0) + margin)
    return slabs


def _measure(
    saddle: Saddle, window: Window, arcs: Arcs, settings: DividingSurface, with_plane: bool
) -> dict[str, object]:
    random, energy = np.random.default_rng(settings.seed), float(window.total_energy[0])
    # Orient the orbit so that its left is the positive side of the saddle's unstable mode.
    chord, (unstable, oscillating) = arcs.ends[0, 1] - arcs.ends[0, 0], saddle.modes.directions
    forward = arcs if (chord @ oscillating) * (_left_of(oscillating) @ unstable) > 0 else arcs.reverse()
    orbit = Curve(arcs.dynamics, energy, forward.at(np.linspace(0, 0.5, _VERTICES))[0, :, :2])
    on_orbit = forward.at(orbit.draw(settings.samples, random) / (_VERTICES - 1) / 2)[0]
    sample = orbit.launch(on_orbit[:, :2], unit(on_orbit[:, 2:]), random)
    plane = _plane(saddle, energy, arcs.size[0], orbit.vertices[-1] - orbit.vertices[0]) if with_plane else None
    trial = (
        _neighbourhood(window, orbit, plane),
        2 * window.step[0],
        40 * arcs.duration[0] + 20 / saddle.modes.frequencies[0],
    )
    result: dict[str, object] = {
        "sample_position": sample[:, :2] / saddle.scale,
        "sample_velocity": sample[:, 2:] / saddle.scale,
        "recrossing": orbit.recrossing(sample[:_TRAJECTORIES], *trial),
    }
    result["sampled_flux"], result["sampled_flux_error"] = orbit.monte_carlo_flux(random)
    if plane:
        places = np.interp(plane.draw(_TRAJECTORIES, random), np.arange(_VERTICES), plane.lengths)
        starts = plane.launch(plane.at(places), unit(plane.vertices[-1] - plane.vertices[0]), random)
        result["plane"], result["plane_flux"] = (
            plane.vertices[[0, -1]] / saddle.scale,
            plane.cumulative_flux()[-1],
        )
        result["plane_recrossing"] = plane.recrossing(starts, *trial)
    return result


def of_bottlenecks(saddle: Saddle | None, branches: Record, settings: DividingSurface) -> Record:
    """The plane through the saddle is left to the saddle's own orbit."""
    orbits = branches.take(branches["bottleneck"])
    record = run(saddle, orbits, settings, with_plane=False)
    record.variables |= orbits.only(["branch", "bottleneck"]).variables
    return record


def run(saddle: Saddle | None, orbits: Record, settings: DividingSurface, with_plane: bool = True) -> Record:
    record = orbits.only(["energy", "status", "reason", "total_energy"]).take(np.arange(len(orbits)))
    sizes = {
        "end": 2,
        "coordinate": 2,
        "sample": settings.samples,
        "manifold_point": manifolds.POINTS,
        "section_axis": 2,
    }
    for name, (dims, meaning) in _COLUMNS.items():
        record.column(name, np.full([len(record), *(sizes[dim] for dim in dims.split())], np.nan), meaning, dims)
    below = orbits["kind"] == "instanton"
    record["status"][below], record["reason"][below] = (
        "below_saddle",
        "Nothing crosses classically below the saddle.",
    )
    for row in np.flatnonzero(record["status"] == "ok"):
        assert saddle
        orbit = orbits.take([row])
        path = paths(saddle, orbit)
        window = windows(path, orbit)
        ((_, arcs),) = cut_into_arcs(path, window.growth)
        arcs = arcs.finer().finer()
        record["flux"][row] = orbit["action"][0]
        if not arcs.closed:  # the surface of a loop is no curve in the plane of positions
            record.put(row, _measure(saddle, window, arcs, settings, with_plane))
        if has_valley(orbit)[0]:
            record["stable_manifold"][row], record["unstable_manifold"][row] = manifolds.cut_by_section(arcs, window)
    return record
