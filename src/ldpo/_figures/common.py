"""Pieces that several figures share."""

import re
import string
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from .._arrays import Array
from .._store.record import Record
from .._store.tables import at_parameters, math_number, swept_columns

COLUMN, PAGE = 3.4, 7.0  # inches, as in two-column journals
DESCRIPTOR = r"$\mathcal{L}$"
RELATIVE_ENERGY = r"E - V^\ddagger"
QUANTITIES = {"period": "period $T$", "action": "action $W$", "log_multiplier": r"$\ln|\mu|$"}
DECAY_RATE = "decay rate $k$"
BLUE, ORANGE = "#0072b2", "#d55e00"
OUTLINE: list[Any] = [withStroke(linewidth=1.9, foreground="black")]
_GREEK = re.compile("alpha|beta|gamma|delta|epsilon|z?eta|theta|kappa|lambda|mu|nu|xi|rho|sigma|tau|phi|chi|psi|omega")


class NothingToDraw(Exception):
    """The results hold nothing for this figure."""


def _math(name: str) -> str:
    """A user's name for math mode: omega_y, q1 and r_OH come out as they would be typeset."""
    head, *tail = re.split(r"_|(?<=[^\d_])(?=\d+$)", name.strip("_") or "q", maxsplit=1)

    def word(text: str) -> str:
        plain = text.replace("_", r"\_")
        return f"\\{text}" if _GREEK.fullmatch(text) else text if len(text) == 1 else rf"\mathrm{{{plain}}}"

    if len(head) > 1 and not _GREEK.fullmatch(head):
        return word(name)
    return word(head) + "".join(f"_{{{word(text)}}}" for text in tail)


def symbol(name: str) -> str:
    return f"${_math(name)}$"


def variable_labels(table: Record) -> list[str]:
    return state_labels(table["coordinate_name"][0])


def state_labels(names: Collection[str]) -> list[str]:
    """Positions, then velocities."""
    return [*map(symbol, names), *(f"$v_{{{_math(name)}}}$" for name in names)]


def number(value: float, digits: int = 6) -> str:
    return math_number(value, digits)


def energy_symbol(table: Record) -> str:
    return "E" if np.allclose(table["energy"], table["total_energy"], 0, 0, True) else RELATIVE_ENERGY


def orbit_label(table: Record, row: int) -> str:
    mode = f", mode {table['mode'][row]}" if "mode" in table and table["mode"].max() > 1 and table["mode"][row] else ""
    return f"${energy_symbol(table)} = {number(table['energy'][row])}${mode}"


def point_label(table: Record, point: Iterable[float]) -> str:
    return ", ".join(
        f"${_math(name)} = {number(value)}$" for name, value in zip(swept_columns(table), point, strict=True)
    )


def verified(table: Record, point: Sequence[float] | None = None, what: str = "orbit") -> Record:
    """The rows that are ok, at one parameter point or at all."""
    rows = table if point is None else table.take(at_parameters(table, point))
    rows = rows.take(rows["status"] == "ok")
    if not len(rows):
        raise NothingToDraw(f"No verified {what}" + (f" at {point_label(table, point)}." if point else "."))
    return rows


def own_surfaces(surfaces: Record) -> Record:
    """Those of the saddle's orbits, row for row. Other bottlenecks follow them at each energy."""
    keys = np.column_stack([surfaces[name] for name in (*swept_columns(surfaces), "energy")])
    return surfaces.take(np.diff(keys, axis=0, prepend=np.nan).any(axis=1))


def shades(count: int, colormap: str | None = None, low: float = 0.0, high: float = 0.85) -> Array:
    """Ordered colours that stay visible on white."""
    return matplotlib.colormaps[colormap or matplotlib.rcParams["image.cmap"]](np.linspace(low, high, count))


def orbit_colours(count: int) -> Array:
    """Warm, to stand out from the descriptor's colours."""
    return shades(count, "plasma", 0.42, 0.98)


def panels(rows: int, columns: int, width: float, height: float, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def letter(axes: Collection[Axes]) -> None:
    for ax, name in zip(axes, string.ascii_lowercase if len(axes) > 1 else "", strict=False):
        ax.annotate(f"({name})", (0, 1), xycoords="axes fraction", xytext=(-24, 5), textcoords="offset points")


def value_range(values: Array, lower: float = 0, upper: float = 99) -> Normalize:
    finite = values[np.isfinite(values)]
    return Normalize(*np.percentile(finite, [lower, upper]).tolist()) if finite.size else Normalize(0, 1)


def show(ax: Axes, x: Array, y: Array, values: Array, **options: Any) -> ScalarMappable:
    """A field (x, y) on an even grid."""
    dx, dy = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
    extent = (x[0] - dx, x[-1] + dx, y[0] - dy, y[-1] + dy)
    image = ax.imshow(values.T, origin="lower", extent=extent, aspect="auto", interpolation="bilinear", **options)
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    return image


def colour_bar(ax: Axes, image: ScalarMappable, label: str) -> None:
    bar = ax.figure.colorbar(image, ax.inset_axes((1.03, 0, 0.05, 1)), label=label)
    bar.ax.yaxis.set_offset_position("left")
    if bar.ax.get_yscale() == "linear":
        bar.ax.locator_params(axis="y", nbins=5)
    else:
        bar.ax.tick_params(which="minor", labelright=False)


def potential_label(cut: Record) -> str:
    return r"$V_\mathrm{eff}$" if cut["effective"] else "$V$"


def add_arrow(ax: Axes, path: Array, colour: Any) -> None:
    """The sense of a loop (sample, 2)."""
    tail, head = path[len(path) // 2], path[len(path) // 2 + 1]
    look = {"arrowstyle": "-|>", "facecolor": colour, "edgecolor": "black", "linewidth": 0.4, "mutation_scale": 11}
    ax.annotate("", head, tail, arrowprops=look | {"shrinkA": 0, "shrinkB": 0}, zorder=6)


def show_potential(ax: Axes, cut: Record, side: int) -> ScalarMappable:
    """In grey, with contours, over the energies that the orbits explore."""
    x, y, values = cut["x"][side], cut["y"][side], cut["potential"][side]
    top, span = float(cut["saddle_energy"]), 1.5 * abs(cut["reach"][side] - cut["saddle_energy"])
    levels = MaxNLocator(14).tick_values(max(top - span, np.nanmin(values)), min(top + span, np.nanmax(values)))
    greys = ListedColormap(matplotlib.colormaps["gray"](np.linspace(0.35, 1, 256)))
    image = show(ax, x, y, values, cmap=greys, norm=Normalize(levels[0], levels[-1]))
    ax.contour(x, y, values.T, levels, colors="0.25", linewidths=0.3, linestyles="solid")
    ax.plot(*cut["saddle"][cut["shown"]], "kx", markersize=4, markeredgewidth=0.8, zorder=5)
    return image
