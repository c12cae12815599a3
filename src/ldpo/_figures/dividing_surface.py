"""The orbit's dividing surface beside a plane through the saddle."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from .._netcdf import Record
from . import parts


def draw(point: Sequence[float], orbits: Record, surfaces: Record, cut: Record) -> Figure:
    rows, names = parts.verified(surfaces, point, "orbit above the saddle"), parts.variable_labels(orbits)
    figure, ((place, flux, recrossing),) = parts.panels(1, 3, parts.PAGE, 2.55, width_ratios=(1.15, 1, 1))
    parts.colour_bar(place, parts.show_potential(place, cut, list(cut["kind"]).index("classical")), "$V$")
    orbit = parts.verified(orbits, point)["position"][-1]
    place.plot(*rows["plane"][-1].T, color=parts.BLUE, scalex=False, scaley=False)
    place.plot(*orbit.T, color=parts.ORANGE)
    few = slice(0, 25)
    arrows = (*rows["sample_position"][-1, few].T, *rows["sample_velocity"][-1, few].T)
    place.quiver(*arrows, angles="xy", width=0.005, color="black", zorder=4)
    place.set(xlabel=names[0], ylabel=names[1], title=parts.orbit_label(rows, len(rows) - 1))

    energy, every = rows["energy"], -(-len(rows) // 20)
    flux.plot(energy, rows["plane_flux"], "s-", color=parts.BLUE, markevery=every, label="plane through the saddle")
    flux.plot(energy, rows["flux"], "-", color=parts.ORANGE, label="orbit's surface")
    sampled = (rows[name][::every] for name in ("energy", "sampled_flux", "sampled_flux_error"))
    flux.errorbar(*sampled, fmt="k.", linewidth=0.6, label="the same by Monte Carlo")
    recrossing.plot(energy, 100 * rows["plane_recrossing"], "s-", color=parts.BLUE, markevery=every)
    recrossing.plot(energy, 100 * rows["recrossing"], "o-", color=parts.ORANGE, markevery=every)
    if not np.nansum(rows["plane_recrossing"] + rows["recrossing"]):
        recrossing.set_ylim(-0.05, 1)
    for ax, label in ((flux, "one-way flux"), (recrossing, "recrossing trajectories (%)")):
        ax.set(xlabel=f"energy ${parts.energy_symbol(rows)}$", ylabel=label)
    parts.letter([place, flux, recrossing])
    figure.legend(loc="outside lower center", ncols=3, title=parts.point_label(orbits, point))
    return figure
