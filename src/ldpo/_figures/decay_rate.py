"""The decay rate of a driven barrier against each swept parameter; without a sweep, its spread over the seeds."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._arrays import Array, groups
from .._store.record import Record
from .._store.tables import result_name, swept_columns
from . import common

_WIDE_SWEEP = 50  # ratio of the ends, beyond which an axis is logarithmic


def _standard_error(rates: Array) -> float:
    return float(rates.std(ddof=1) / np.sqrt(len(rates))) if len(rates) > 1 else np.nan


def _along(ax: Axes, values: Array, rates: Array) -> bool:
    """Rates that are not ok are NaN, and leave a gap. Returns whether there are error bars."""
    sets = [rates[index][np.isfinite(rates[index])] for index in groups(values)]
    x, errors = np.unique(values), np.array(list(map(_standard_error, sets)))
    means = [known.mean() if len(known) else np.nan for known in sets]
    ax.errorbar(
        x, means, np.nan_to_num(errors), fmt="o-", color=common.BLUE, elinewidth=0.7, markevery=-(-len(x) // 40)
    )
    ax.set_xscale("log" if x[0] > 0 and x[-1] > _WIDE_SWEEP * x[0] else "linear")
    return bool(np.isfinite(errors).any())


def draw(point: Sequence[float], states: Record) -> Figure:
    known = common.verified(states, what="transition state")[result_name(states, "decay_rate")]
    fixed = dict(zip(swept_columns(states), point, strict=True))
    swept = [name for name in fixed if np.ptp(states[name]) > 0]
    figure, (axes,) = common.panels(1, max(1, len(swept)), common.PAGE if len(swept) > 1 else common.COLUMN, 2.6)
    if not swept:
        axes[0].hist(known, "auto", color=common.BLUE)
        error = rf" \pm {common.number(_standard_error(known), 2)}" if len(known) > 1 else ""
        axes[0].set(xlabel=common.DECAY_RATE, ylabel="seeds", title=f"mean ${common.number(known.mean(), 5)}{error}$")
    has_bars = False
    for ax, name in zip(axes, swept, strict=False):
        others = {other: value for other, value in fixed.items() if other != name}
        rows = states.take(np.all([np.ones(len(states), bool), *(states[k] == v for k, v in others.items())], axis=0))
        has_bars |= _along(ax, rows[name], rows[result_name(rows, "decay_rate")])
        title = ", ".join(f"{common.symbol(k)} $= {common.number(v)}$" for k, v in others.items())
        ax.set(xlabel=common.symbol(name), ylabel=common.DECAY_RATE, title=title)
    if has_bars:
        figure.supxlabel("mean and standard error over the seeds", fontsize="small")
    common.letter(axes)
    return figure
