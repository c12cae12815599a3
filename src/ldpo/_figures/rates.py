"""The Arrhenius plot, the tunnelling factor, and the bounce action of a sweep."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._arrays import groups, spread
from .._store.record import Record
from .._store.tables import swept_columns
from . import common

_DECADE = math.log(10)
_LEGEND: Any = {
    "log_instanton_kq": ("instanton", "-", "o"),
    "log_tst_kq": ("harmonic TST", "--", ""),
    "crossover_temperature": ("crossover", ":", ""),
}


def draw(point: Sequence[float], rates: Record) -> Figure:
    rows = rates.take(np.isfinite(rates["log_tst_kq"]))
    if not len(rows):
        raise common.NothingToDraw("No saddle was found.")
    swept, known = swept_columns(rows), np.isfinite(rows["log_tst_rate"]).any()
    sets = list(groups(np.zeros(len(rows)), *(rows[name] for name in swept)))
    varied = [name for name in swept if np.ptp(rows[name]) > 0]
    with_bounce = bool(varied) and bool(np.isfinite(rows["bounce_action"]).any())
    tunnels = bool(np.isfinite(rows["log_tunnelling_factor"]).any())
    count = 1 + tunnels + with_bounce
    figure, (axes,) = common.panels(1, count, common.PAGE if count > 1 else common.COLUMN, 2.7)
    suffix, handles = "rate" if known else "kq", []
    shown = [sets[i] for i in spread(np.arange(len(sets)), 5)]
    for index, colour in zip(shown, common.shades(len(shown)) if varied else [common.BLUE], strict=True):
        curve = rows.take(index)
        beta, look = (
            1 / curve["temperature"],
            {"color": colour, "marker": "o", "markevery": -(-len(curve) // 25), "markersize": 2.5},
        )
        axes[0].plot(beta, curve[f"log_instanton_{suffix}"] / _DECADE, **look)
        axes[0].plot(
            beta,
            curve[f"log_tst_{suffix}"] / _DECADE,
            "--",
            color=colour,
            linewidth=0.8,
            marker="_" if len(curve) == 1 else "",
        )
        if tunnels:
            axes[1].plot(beta, curve["log_tunnelling_factor"] / _DECADE, **look)
        for ax in axes[: 1 + tunnels]:
            ax.axvline(1 / curve["crossover_temperature"][0], color=colour, linewidth=0.6, linestyle=":")
        if varied:
            handles.append(
                Line2D([], [], color=colour, label=common.point_label(curve, (curve[name][0] for name in swept)))
            )
    # Transition-state theory falls without bound, and would leave the instanton no room.
    instanton = rows[f"log_instanton_{suffix}"] / _DECADE
    if tunnels:
        bottom, top = axes[0].get_ylim()
        top = np.nanmax([np.nanmax(instanton), np.nanmax(rows[f"log_tst_{suffix}"]) / _DECADE])
        span = max(top - np.nanmin(instanton), 1)
        axes[0].set_ylim(max(bottom, np.nanmin(instanton) - span), top + 0.08 * span)
        axes[1].set(xlabel="$1/kT$", ylabel=r"$\log_{10}$ tunnelling factor", xlim=axes[0].get_xlim())
    axes[0].set(xlabel="$1/kT$", ylabel=r"$\log_{10} k$" if known else r"$\log_{10} kQ$")
    if with_bounce:
        firsts = rows.take(np.array([index[0] for index in sets]))
        for line in groups(np.zeros(len(firsts)), *(firsts[name] for name in varied[1:])):
            axes[-1].plot(firsts[varied[0]][line], firsts["bounce_action"][line], "o-", color="0.2")
        axes[-1].set(xlabel=common.symbol(varied[0]), ylabel="bounce action")
    for label, dashes, marker in (entry for name, entry in _LEGEND.items() if np.isfinite(rows[name]).any()):
        handles.append(Line2D([], [], color="0.2", linestyle=dashes, marker=marker, linewidth=0.8, label=label))
    common.letter(axes)
    columns = max(1, (8 if count > 1 else 2) // max(1, len(swept)))
    figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), columns))
    return figure
