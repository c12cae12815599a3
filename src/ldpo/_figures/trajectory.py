"""A driven transition state against time, beside the barrier's top."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from .._store.record import Record
from . import common

_MOST_COORDINATES = 3
_MOST_SEEDS = 3
_FEW_TIMES = 30  # up to so many are drawn as points, since lines between them would mislead


def draw(point: Sequence[float], states: Record) -> Figure:
    rows = common.verified(states, point, "transition state")
    seeds = rows["seed"]
    names = rows["coordinate_name"][0]
    order = np.argsort(time := rows["time"][0])
    time = time[order]
    tops = rows["barrier_top"][0, order]
    shown = sorted(np.argsort(-np.ptp(rows["position"][0], axis=0), kind="stable")[:_MOST_COORDINATES])
    figure, grid = common.panels(len(shown), 1, common.PAGE, 1.0 + 1.6 * len(shown), sharex=True)
    colours = [common.ORANGE, common.BLUE, "#009e73"][: min(len(rows), _MOST_SEEDS)]
    top_style, style = ("x", "o") if len(time) <= _FEW_TIMES else ("--", "-")
    for ax, k in zip(grid.flat, shown, strict=True):
        ax.plot(time, tops[:, k], top_style, color="0.3", linewidth=0.8, label="barrier's top")
        for row, colour in enumerate(colours):
            label = "transition state" + f", seed {seeds[row]}" * int(seeds[row] >= 0)
            ax.plot(time, rows["position"][row, order, k], style, color=colour, label=label)
        ax.set_ylabel(common.symbol(names[k]))
    grid[-1, 0].set_xlabel("time $t$")
    common.letter(grid.flat)
    common.legend(figure, grid[0, 0].get_legend_handles_labels()[0], common.point_label(states, point))
    return figure
