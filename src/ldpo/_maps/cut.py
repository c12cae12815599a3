"""The paper's cut: the descriptor of trajectories that start at rest, over a plane of positions."""

import numpy as np

from .._arrays import Array, norm
from .._config.schema import Cut
from .._kernel.dynamics import Escape
from .._model.saddle import Saddle
from .._orbit.arcs import Arcs
from .._search.window import box_slabs
from .._store.record import Record

_SHOWN, _TRACED = 8.0, 5.0  # growth rate times τ, for the picture and for the valley line
_SPEED_LIMIT = 3.0  # times the orbits' largest speed
_BATCH = 2**16


def leading_coordinates(saddle: Saddle) -> list[int]:
    """The (at most) two coordinates that take the largest part in the unstable mode."""
    return sorted(np.argsort(-np.abs(saddle.point.modes[0]).round(6), kind="stable")[:2].tolist())


def _largest_orbits(saddle: Saddle, energy: float) -> list[tuple[Arcs, float]]:
    """For each mode on this side of the saddle: the orbit at the energy or the last before, and its growth rate."""
    found = []
    for mode in range(1, saddle.dynamics.dof) if energy > saddle.point.energy else [0]:
        family = saddle.family(mode)
        reached = [(sketch.arcs, sketch.log_multiplier[0]) for sketch in family.at_energies(np.array([energy]))]
        # At the very end of a family the period may diverge, so step back from it.
        nearly = 0.995 * abs(family.last_energy - saddle.point.energy)
        last = next(anchor for anchor in family.anchors if anchor.excess >= nearly)
        for arcs, log_multiplier in reached or [(last.arcs, last.log_multiplier)] * (last.excess > 0):
            found.append((arcs, log_multiplier / (2 * arcs.duration[0])))
    return found


def frame(values: Array, bounds: Array) -> Array:
    """A window (column, 2) round points (n, column), with room to see their surroundings."""
    extent = np.ptp(values, axis=0)
    margin = np.where(extent < 0.1 * extent.max(), 0.5 * extent.max(), 0.3 * extent)
    window = np.column_stack([values.min(axis=0) - margin, values.max(axis=0) + margin])
    holds = (bounds[:, :1] <= values.min(axis=0)[:, None]) & (values.max(axis=0)[:, None] <= bounds[:, 1:])
    return np.where(holds, window.clip(bounds[:, :1], bounds[:, 1:]), window)


def run(saddle: Saddle | None, extremes: Array, window: Array, outer: Array, settings: Cut) -> Record:
    """A row for each side of the saddle that the lowest or the highest energy is on.

    `window` and `outer` are mass-weighted: what the user chose, NaN elsewhere; and the most to show.
    In one degree of freedom the plane is that of position and velocity.
    """
    top = saddle.point.energy if saddle else np.nan
    sides = [energy for energy, sign in zip(extremes[::-1], (1, -1), strict=True) if sign * (energy - top) > 0]
    cuts = [(energy, orbits) for energy in sides if saddle and (orbits := _largest_orbits(saddle, energy))]
    points, shown = settings.points, leading_coordinates(saddle) if saddle else [0]
    axes, fields = np.zeros((len(cuts), 2, points)), np.zeros((3, len(cuts), points, points))
    taus, reach = np.zeros((len(cuts), 2)), np.zeros(len(cuts))
    for row, (_, orbits) in enumerate(cuts):
        assert saddle
        dynamics = orbits[0][0].dynamics
        dof, states = dynamics.dof, np.concatenate([arcs.trace()[0] for arcs, _ in orbits])
        plane, speed = shown if dof > 1 else [0, 1], norm(states[:, dof:]).max()
        centre = np.concatenate([saddle.point.position, np.zeros(dof)])
        if dof > 1:
            limits = frame(np.vstack([states, centre])[:, plane], outer[plane])
        else:
            limits = np.vstack([frame(states[:, :1], outer), [-1.5 * speed, 1.5 * speed]])
        limits[: len(shown)] = np.where(np.isnan(window[shown]), limits[: len(shown)], window[shown])
        axes[row] = np.linspace(limits[:, 0], limits[:, 1], points).T
        growth = max(max(rate for _, rate in orbits), saddle.point.frequencies.min() / 4)
        taus[row] = settings.tau or _SHOWN / growth, _TRACED / growth
        reach[row] = dynamics.energy(orbits[0][0].ends[0, 0])
        escape = Escape(box_slabs(saddle.bounds), _SPEED_LIMIT * speed, halvings=8)
        step, lines = min(arcs.step[0] for arcs, _ in orbits), max(1, _BATCH // points)
        for line in range(0, points, lines):
            some = slice(line, line + lines)
            starts = np.tile(centre, (len(axes[row, 0, some]), points, 1))
            starts[..., plane[0]], starts[..., plane[1]] = axes[row, 0, some, None], axes[row, 1]
            q, v = starts[..., :dof], starts[..., dof:]
            fields[2, row, some] = dynamics.energy(q)
            for field, tau in zip(fields, taus[row], strict=False):
                forward = dynamics.descriptor(q, v, tau, step, escape)
                field[row, some] = forward + (forward if dof > 1 else dynamics.descriptor(q, -v, tau, step, escape))
        axes[row] /= saddle.scale[[shown[0], shown[-1]], None]

    record = Record("side")
    record.column(
        "kind",
        np.array(["classical" if energy > top else "instanton" for energy, _ in cuts], object),
        "kind of orbit",
    )
    record.column("reach", reach, "energy of the largest orbit in the window")
    record.column("tau", taus[:, 0], "integration time of ld")
    record.column("short_tau", taus[:, 1], "integration time of short_ld")
    record.column("x", axes[:, 0], "first axis of the plane", "i")
    record.column("y", axes[:, 1], "second axis of the plane", "j")
    record.column("ld", fields[0], "descriptor, forward plus backward; on -V for instantons", "i j")
    record.column("short_ld", fields[1], "the same at a time short enough for the grid to resolve its valley", "i j")
    record.column("potential", fields[2], "potential as given", "i j")
    record.add("shown", "shown_axis", shown, "indices of the coordinates that span the plane")
    record.add("saddle", "coordinate", saddle.point.position / saddle.scale if saddle else [np.nan], "the saddle")
    record.add("saddle_energy", "", top, "potential at the saddle")
    return record
