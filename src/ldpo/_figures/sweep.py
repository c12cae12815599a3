"""Period, action and multiplier against each swept parameter, with the others at their medians."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from .._store.record import Record
from .._store.tables import swept_columns
from . import house
from .family import mode_handles, plot_curves, quantities


def draw(point: Sequence[float], orbits: Record) -> Figure:
    rows, fixed = house.verified(orbits), dict(zip(swept_columns(orbits), point, strict=True))
    swept = [name for name in fixed if np.ptp(orbits[name]) > 0]
    figure = Figure(figsize=(house.PAGE, 2.5 * len(swept)), layout="constrained")
    every = []
    for part, name in zip(figure.subfigures(len(swept), squeeze=False).flat, swept, strict=True):
        others = {other: value for other, value in fixed.items() if other != name}
        own = rows.take(np.all([np.ones(len(rows), bool), *(rows[k] == v for k, v in others.items())], axis=0))
        if not len(own):
            continue
        (axes,) = part.subplots(1, len(quantities(own)), squeeze=False)
        labels = [f"${house.energy_symbol(own)} = {house.number(energy)}$" for energy in own["energy"]]
        handles = plot_curves(axes, own, name, [own["energy"]], labels) + mode_handles(own)
        for ax in axes:
            ax.set_xlabel(house.symbol(name))
        part.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 5))
        if others:
            part.suptitle(
                ", ".join(f"{house.symbol(k)} $= {house.number(v)}$" for k, v in others.items()),
                size="medium",
            )
        every += list(axes)
    house.letter(every)
    return figure
