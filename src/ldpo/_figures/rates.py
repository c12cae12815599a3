"""The Arrhenius plot and the tunnelling factor; and for a sweep, the ratio of its isotopes or its bounce action."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from .._arrays import Array, groups, spread
from .._store.record import Record
from .._store.tables import result_name, swept_columns
from . import common

_DECADE = math.log(10)
_MOST_CURVES, _MOST_MARKERS = 5, 16
_LOOKS: dict[str, Any] = {
    "uniform": {"linestyle": "-", "label": "uniform"},
    "instanton": {"linestyle": "", "marker": "o", "markersize": 2.8, "markerfacecolor": "white", "label": "instanton"},
    "tst": {"linestyle": "--", "linewidth": 0.8, "label": "harmonic TST"},
}
_BAND: Any = {"alpha": 0.22, "linewidth": 0}
_CROSSOVER: Any = {"linestyle": ":", "linewidth": 0.6, "label": "crossover"}


@dataclass(frozen=True)
class _Curve:
    """The rows of one parameter point, from hot to cold."""

    rows: Record
    colour: Any
    suffix: str  # of the columns shown: rate, or kq without a minimum

    @property
    def has_units(self) -> bool:
        return self._has("kelvin") and self._has("time_unit")

    def _has(self, name: str) -> bool:
        name = result_name(self.rows, name)
        return name in self.rows and name not in swept_columns(self.rows)

    def coldness(self, temperature: Array) -> Array:
        """1/kT, or with units 1000 K/T."""
        if not self.has_units:
            return 1 / temperature
        return np.asarray(1e3 / temperature * self.rows["temperature"][0] / self._column("kelvin")[0])

    def _column(self, name: str) -> Array:
        return self.rows[result_name(self.rows, name)]

    def log_rate(self, kind: str) -> Array:
        """log₁₀, of the rate in 1/s if there are units. NaN for a column that results of earlier releases lack."""
        if not self._has(name := f"log_{kind}_{self.suffix}"):
            return np.full(len(self.rows), np.nan)
        return np.asarray(self._column(name) - (np.log(self._column("time_unit")) if self.has_units else 0)) / _DECADE

    def band(self, ax: Axes, values: Array) -> None:
        """The theory's error round these log₁₀ of the uniform rate."""
        if not self._has("theory_error"):
            return
        error = self._column("theory_error") / _DECADE
        coldness = self.coldness(self.rows["temperature"])
        ax.fill_between(coldness, values - error, values + error, color=self.colour, **_BAND)
        is_known = np.pad(np.isfinite(values), 1)
        alone = is_known[1:-1] & ~is_known[:-2] & ~is_known[2:]
        ax.vlines(coldness[alone], (values - error)[alone], (values + error)[alone], color=self.colour, linewidth=0.8)

    def plot(self, ax: Axes, kind: str, values: Array) -> None:
        marked = spread(np.flatnonzero(np.isfinite(values)), _MOST_MARKERS).tolist()
        look = _LOOKS[kind] | {"color": self.colour, "markevery": marked, "label": None}
        if len(values) == 1 and kind != "instanton":
            look |= {"marker": "_" if kind == "tst" else "."}
        ax.plot(self.coldness(self.rows["temperature"]), values, **look)


def _sweeps_masses(rates: Record) -> bool:
    masses = json.loads(rates.attrs.get("settings", "{}")).get("masses") or ()
    return any(isinstance(mass, str) for mass in masses)


def _arrhenius(ax: Axes, curves: Sequence[_Curve]) -> None:
    for curve in curves:
        for kind in _LOOKS:
            curve.plot(ax, kind, curve.log_rate(kind))
        curve.band(ax, curve.log_rate("uniform"))
    # Transition-state theory falls without bound, and would leave the others no room.
    quantum = np.concatenate([curve.log_rate(kind) for curve in curves for kind in ("uniform", "instanton")])
    if np.isfinite(quantum).any():
        top, least = np.nanmax([*quantum, *(curve.log_rate("tst").max() for curve in curves)]), np.nanmin(quantum)
        span = max(top - least, 1)
        ax.set_ylim(max(ax.get_ylim()[0], least - span / 2), top + 0.08 * span)
    name = "k" if curves[0].suffix == "rate" else "kQ"
    ax.set_ylabel(
        rf"$\log_{{10}}({name}\,/\,\mathrm{{s}}^{{-1}})$" if curves[0].has_units else rf"$\log_{{10}} {name}$"
    )


def _ratios(ax: Axes, curves: Sequence[_Curve], name: str) -> None:
    """Of the first curve's rate to each other's: the kinetic isotope effect."""
    first, ratios = curves[0], []
    for curve in (
        curve for curve in curves[1:] if np.array_equal(curve.rows["temperature"], first.rows["temperature"])
    ):
        for kind in _LOOKS:
            ratios.append(10 ** (first.log_rate(kind) - curve.log_rate(kind)).clip(-300, 300))
            curve.plot(ax, kind, ratios[-1])
    if ratios and np.isfinite(ratios).any() and np.nanmax(ratios) > 3 * np.nanmin(ratios):
        ax.set_yscale("log")
        if np.nanmax(ratios) < 1e3 and np.nanmin(ratios) > 1e-2:
            ax.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter=StrMethodFormatter("{x:g}"))
            ax.yaxis.set_minor_formatter(NullFormatter())
    rate = "$k$" if first.suffix == "rate" else "$kQ$"
    ax.set_ylabel(f"{rate}({name}) / {rate}")


def _bounce_actions(ax: Axes, firsts: Record, varied: Sequence[str]) -> None:
    for line in groups(np.zeros(len(firsts)), *(firsts[name] for name in varied[1:])):
        ax.plot(firsts[varied[0]][line], firsts["bounce_action"][line], "o-", color="0.2")
    ax.set(xlabel=common.symbol(varied[0]), ylabel="bounce action")


def draw(point: Sequence[float], rates: Record) -> Figure:
    rows = rates.take(np.isfinite(rates["log_tst_kq"]))
    if not len(rows):
        raise common.NothingToDraw("No saddle was found.")
    rows = rows.take(np.argsort(-rows["temperature"], kind="stable"))
    swept, suffix = swept_columns(rows), "rate" if np.isfinite(rows["log_tst_rate"]).any() else "kq"
    sets = list(groups(np.zeros(len(rows)), *(rows[name] for name in swept)))
    varied = [name for name in swept if np.ptp(rows[name]) > 0]
    shown = [sets[i] for i in spread(np.arange(len(sets)), _MOST_CURVES)]
    colours = common.shades(len(shown)) if len(shown) > 2 else [common.BLUE, common.ORANGE]
    curves = [_Curve(rows.take(np.sort(index)), colour, suffix) for index, colour in zip(shown, colours, strict=False)]
    names = [common.point_label(curve.rows, (curve.rows[name][0] for name in swept)) for curve in curves]
    kinds = [kind for kind in _LOOKS if any(np.isfinite(curve.log_rate(kind)).any() for curve in curves)]
    tunnels, with_ratios = kinds != ["tst"], bool(varied) and _sweeps_masses(rates)
    with_bounce = bool(varied) and not with_ratios and bool(np.isfinite(rows["bounce_action"]).any())
    count = 1 + tunnels + with_ratios + with_bounce
    figure, (axes,) = common.panels(1, count, common.PAGE if count > 1 else common.COLUMN, 2.7)

    _arrhenius(axes[0], curves)
    if tunnels:
        for curve in curves:
            for kind in ("uniform", "instanton"):
                curve.plot(axes[1], kind, curve.log_rate(kind) - curve.log_rate("tst"))
            curve.band(axes[1], curve.log_rate("uniform") - curve.log_rate("tst"))
        axes[1].set_ylabel(r"$\log_{10}$ tunnelling factor")
    if with_ratios:
        _ratios(axes[-1], curves, names[0])
    if with_bounce:
        _bounce_actions(axes[-1], rows.take(np.array([index[0] for index in sets])), varied)
    for ax in axes[: count - with_bounce]:
        for curve in curves:
            ax.axvline(curve.coldness(curve.rows["crossover_temperature"])[0], color=curve.colour, **_CROSSOVER)
        ax.set(xlabel="1000 K / $T$" if curves[0].has_units else "$1/kT$", xlim=axes[0].get_xlim())

    handles: list[Artist] = [
        Line2D([], [], color=one.colour, label=name) for one, name in zip(curves, names, strict=True) if varied
    ]
    looks = [*(_LOOKS[kind] for kind in kinds), *[_CROSSOVER] * bool(np.isfinite(rows["crossover_temperature"]).any())]
    handles += [Line2D([], [], color="0.2", **look) for look in looks]
    if "uniform" in kinds and result_name(rows, "theory_error") in rows:
        handles.append(Patch(color="0.2", label="theory's error", **_BAND))
    common.letter(axes)
    columns = max(1, (2 if count == 1 else 7 if len(handles) <= 7 else 5) // max(1, len(swept)))
    figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), columns))
    return figure
