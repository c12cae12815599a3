"""Period, action and multiplier against each swept parameter, with the others at their medians."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from .._store.record import Record
from .._store.tables import swept_columns
from . import common
from .family import mode_handles, plot_curves, quantities


def draw(point: Sequence[float], orbits: Record) -> Figure:
    rows, fixed = common.verified(orbits), dict(zip(swept_columns(orbits), point, strict=True))
    swept = [name for name in fixed if np.ptp(orbits[name]) > 0]
    figure = Figure(figsize=(common.PAGE, 2.5 * len(swept)), layout="constrained")
    every = []
    for part, name in zip(figure.subfigures(len(swept), squeeze=False).flat, swept, strict=True):
        others = {other: value for other, value in fixed.items() if other != name}
        along_sweep = rows.take(np.all([np.ones(len(rows), bool), *(rows[k] == v for k, v in others.items())], axis=0))
        if not len(along_sweep):
            continue
        (axes,) = part.subplots(1, len(quantities(along_sweep)), squeeze=False)
        labels = [
            f"${common.energy_symbol(along_sweep)} = {common.number(energy)}$" for energy in along_sweep["energy"]
        ]
        handles = plot_curves(axes, along_sweep, name, [along_sweep["energy"]], labels) + mode_handles(along_sweep)
        for ax in axes:
            ax.set_xlabel(common.symbol(name))
        part.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 5))
        if others:
            part.suptitle(
                ", ".join(f"{common.symbol(k)} $= {common.number(v)}$" for k, v in others.items()),
                size="medium",
            )
        every += list(axes)
    common.letter(every)
    return figure
