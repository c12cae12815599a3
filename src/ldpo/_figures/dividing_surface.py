"""The orbit's dividing surface beside a plane through the saddle."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from .._store.record import Record
from . import house


def draw(point: Sequence[float], orbits: Record, surfaces: Record, cut: Record) -> Figure:
    rows, names = house.verified(surfaces, point, "orbit above the saddle"), house.variable_labels(orbits)
    figure, ((place, flux, recrossing),) = house.panels(1, 3, house.PAGE, 2.55, width_ratios=(1.15, 1, 1))
    house.colour_bar(place, house.show_potential(place, cut, list(cut["kind"]).index("classical")), "$V$")
    orbit = house.verified(orbits, point)["position"][-1]
    place.plot(*rows["plane"][-1].T, color=house.BLUE, scalex=False, scaley=False)
    place.plot(*orbit.T, color=house.ORANGE)
    few = slice(0, 25)
    arrows = (*rows["sample_position"][-1, few].T, *rows["sample_velocity"][-1, few].T)
    place.quiver(*arrows, angles="xy", width=0.005, color="black", zorder=4)
    place.set(xlabel=names[0], ylabel=names[1], title=house.orbit_label(rows, len(rows) - 1))

    energy, every = rows["energy"], -(-len(rows) // 20)
    flux.plot(energy, rows["plane_flux"], "s-", color=house.BLUE, markevery=every, label="plane through the saddle")
    flux.plot(energy, rows["flux"], "-", color=house.ORANGE, label="orbit's surface")
    sampled = (rows[name][::every] for name in ("energy", "sampled_flux", "sampled_flux_error"))
    flux.errorbar(*sampled, fmt="k.", linewidth=0.6, label="the same by Monte Carlo")
    recrossing.plot(energy, 100 * rows["plane_recrossing"], "s-", color=house.BLUE, markevery=every)
    recrossing.plot(energy, 100 * rows["recrossing"], "o-", color=house.ORANGE, markevery=every)
    if not np.nansum(rows["plane_recrossing"] + rows["recrossing"]):
        recrossing.set_ylim(-0.05, 1)
    for ax, label in ((flux, "one-way flux"), (recrossing, "recrossing trajectories (%)")):
        ax.set(xlabel=f"energy ${house.energy_symbol(rows)}$", ylabel=label)
    house.letter([place, flux, recrossing])
    figure.legend(loc="outside lower center", ncols=3, title=house.point_label(orbits, point))
    return figure
