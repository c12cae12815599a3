"""Stage `surface`: the periodic-orbit dividing surface in a plane, beside the plane through the saddle."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array, unit
from .._config.schema import DividingSurface
from .._kinds.arcs import Arcs, cut_into_arcs
from .._model.saddle import Saddle
from .._model.status import Status
from .._orbit.results import LabelledOrbits
from .._search.window import Window
from .._store.rows import Rows, column
from . import manifolds
from .curve import Curve, left_of

_VERTICES = 2049
_TRAJECTORIES = 2000
_LONGEST_TRIAL = (40, 20)  # a trajectory is followed for so many pieces of the orbit, and e-foldings of the saddle


@dataclass(frozen=True, eq=False)
class Surfaces(Rows):
    energy: Array = column("energy, as given")
    status: Array = column("ok only if every check passed", dtype=str)
    reason: Array = column("why the status is not ok", dtype=str)
    total_energy: Array = column("energy on the potential as given")
    flux: Array = column("one-way flux through the surface: the orbit's action")
    sampled_flux: Array = column("that flux by Monte Carlo")
    sampled_flux_error: Array = column("its standard error")
    recrossing: Array = column("fraction of the flux that crosses the surface again near the saddle")
    plane_flux: Array = column("one-way flux through the plane through the saddle")
    plane_recrossing: Array = column("fraction of it that crosses the plane again near the saddle")
    plane: Array = column("where that plane meets the zero-velocity curve", "end coordinate")
    sample_position: Array = column("flux-weighted sample of the surface: position", "sample coordinate")
    sample_velocity: Array = column("flux-weighted sample of the surface: velocity", "sample coordinate")
    stable_manifold: Array = column("stable manifold on the section: offset, drift", "manifold_point section_axis")
    unstable_manifold: Array = column("unstable manifold on the section: offset, drift", "manifold_point section_axis")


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
    row: Surfaces, saddle: Saddle, window: Window, arcs: Arcs, settings: DividingSurface, with_plane: bool
) -> None:
    """Fill a view of one row, from its orbit."""
    random, energy = np.random.default_rng(settings.seed), float(window.total_energy[0])
    # Orient the orbit so that its left is the positive side of the saddle's unstable mode.
    chord, (unstable, oscillating) = arcs.ends[0, 1] - arcs.ends[0, 0], saddle.modes.directions
    forward = arcs if (chord @ oscillating) * (left_of(oscillating) @ unstable) > 0 else arcs.from_other_end()
    orbit = Curve(arcs.dynamics, energy, forward.at(np.linspace(0, 0.5, _VERTICES))[0, :, :2])
    on_orbit = forward.at(orbit.draw(settings.samples, random) / (_VERTICES - 1) / 2)[0]
    sample = orbit.launch(on_orbit[:, :2], unit(on_orbit[:, 2:]), random)
    row.sample_position[0], row.sample_velocity[0] = sample[:, :2] / saddle.scale, sample[:, 2:] / saddle.scale

    plane = _plane(saddle, energy, arcs.size[0], orbit.vertices[-1] - orbit.vertices[0]) if with_plane else None
    slabs, step = _neighbourhood(window, orbit, plane), 2 * window.step[0]
    horizon = _LONGEST_TRIAL[0] * arcs.duration[0] + _LONGEST_TRIAL[1] / saddle.modes.frequencies[0]
    row.recrossing[0] = orbit.recrossing(sample[:_TRAJECTORIES], slabs, step, horizon)
    row.sampled_flux[0], row.sampled_flux_error[0] = orbit.monte_carlo_flux(random)
    if plane:
        places = np.interp(plane.draw(_TRAJECTORIES, random), np.arange(_VERTICES), plane.lengths)
        starts = plane.launch(plane.at(places), unit(plane.vertices[-1] - plane.vertices[0]), random)
        row.plane[0], row.plane_flux[0] = plane.vertices[[0, -1]] / saddle.scale, plane.cumulative_flux()[-1]
        row.plane_recrossing[0] = plane.recrossing(starts, slabs, step, horizon)


def run(saddle: Saddle | None, orbits: LabelledOrbits, settings: DividingSurface, with_plane: bool = True) -> Surfaces:
    """A row for each row of `orbits`."""
    sizes = {"sample": settings.samples, "manifold_point": manifolds.POINTS}
    surfaces = Surfaces.blank(len(orbits), end=2, coordinate=2, section_axis=2, **sizes)
    surfaces.energy[:], surfaces.total_energy[:] = orbits.energy, orbits.total_energy
    is_below = orbits.kind == "instanton"
    surfaces.status[:] = np.where(is_below, Status.BELOW_SADDLE, orbits.status)
    surfaces.reason[:] = np.where(is_below, Status.BELOW_SADDLE.sentence, orbits.reason)
    for i in np.flatnonzero(surfaces.status == Status.OK):
        assert saddle
        orbit, row = orbits[i : i + 1], surfaces[i : i + 1]
        path = orbit.paths(saddle)
        window = orbit.windows(path)
        ((_, arcs),) = cut_into_arcs(path, window.growth)
        arcs = arcs.finer().finer()
        row.flux[0] = orbit.action[0]
        if arcs.runs_between_walls[0]:  # otherwise its surface is no curve in the plane of positions
            _measure(row, saddle, window, arcs, settings, with_plane)
        if orbit.has_valley[0]:
            row.stable_manifold[0], row.unstable_manifold[0] = manifolds.cut_by_section(arcs, window)
    return surfaces
