"""Draw a figure by name, in the house style, to files that are the same byte for byte every time."""

import importlib
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from .._config.schema import Style
from .._store.files import atomic
from .._store.record import Record
from .house import COLUMN, NothingToDraw


def _settings(style: Style) -> dict[Any, Any]:
    small = style.font_size - 1
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    return defaults | {
        "font.family": ["STIXGeneral", "DejaVu Sans"], "mathtext.fontset": "stix", "font.size": style.font_size,
        "axes.titlesize": style.font_size, "axes.labelsize": style.font_size + 1, "legend.fontsize": small,
        "xtick.labelsize": small, "ytick.labelsize": small, "legend.frameon": False,
        "axes.linewidth": 0.6, "lines.linewidth": 1.1, "lines.markersize": 3, "grid.linewidth": 0.3,
        "xtick.major.width": 0.6, "ytick.major.width": 0.6, "xtick.major.size": 2.5, "ytick.major.size": 2.5,
        "axes.formatter.use_mathtext": True, "axes.formatter.limits": (-3, 4), "axes.titlelocation": "center",
        "image.cmap": style.colormap, "savefig.dpi": style.dpi, "pdf.fonttype": 42,
    }  # fmt: skip


def draw(
    name: str,
    inputs: Mapping[str, Record],
    point: Sequence[float],
    style: Style,
    pdfs: Sequence[str],
    png: str,
) -> None:
    """`point` holds the swept parameters of the figures that show a single landscape."""
    with matplotlib.rc_context(_settings(style)):
        try:
            figure = importlib.import_module(f".{name}", __package__).draw(point, **inputs)
        except NothingToDraw as reason:
            figure = Figure(figsize=(COLUMN, 1))
            figure.text(0.5, 0.5, f"{reason}\nSee results/summary.txt.", ha="center", va="center")
        for paths, kind, metadata in (([png], "png", {}), (pdfs, "pdf", {"CreationDate": None})):
            content = io.BytesIO()
            figure.savefig(content, format=kind, metadata=metadata)
            figure.set_layout_engine("none")  # once is enough, and keeps both formats alike
            for path in paths:
                with atomic(Path(path)) as scratch:
                    scratch.write_bytes(content.getvalue())
