"""The stable and unstable manifolds, from trajectories, over the descriptor's section."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from .._netcdf import Record
from . import parts
from .sections import show_section


def draw(point: Sequence[float], orbits: Record, portrait: Record, surfaces: Record) -> Figure:
    shown = np.flatnonzero(surfaces["status"][portrait["row"]] == "ok")
    if not shown.size:
        raise parts.NothingToDraw("No verified unstable orbit above the saddle.")
    figure, (axes,) = parts.panels(1, len(shown), max(parts.COLUMN, parts.PAGE * len(shown) / 3), 2.4)
    for ax, i in zip(axes, shown.tolist(), strict=True):
        image = show_section(ax, portrait, i, portrait["forward"][i] + portrait["backward"][i])
        parts.colour_bar(ax, image, parts.DESCRIPTOR)
        for name, colour, dashes in (("stable", "white", "--"), ("unstable", parts.orbit_colours(3)[1], "-")):
            curve = surfaces[f"{name}_manifold"][portrait["row"][i]] * [
                portrait["offset_unit"][i],
                portrait["drift_unit"][i],
            ]
            ax.plot(
                *curve.T,
                color=colour,
                linestyle=dashes,
                linewidth=0.8,
                path_effects=parts.OUTLINE,
                label=f"{name} manifold",
            )
        ax.set_title(parts.orbit_label(orbits, portrait["row"][i]))
    parts.letter(axes)
    figure.legend(
        *axes[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=2,
        title=parts.point_label(orbits, point),
    )
    return figure
