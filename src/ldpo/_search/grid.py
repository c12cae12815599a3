"""Stage `grid`: the descriptor along the zero-velocity curve, and on a section of the energy shell."""

import numpy as np

from .._arrays import Array
from .._config.schema import Grid
from .._kernel.dynamics import Dynamics
from .._model.saddle import Saddle
from .._store.record import Record
from . import wanted
from .minimise import FIRST_E_FOLDINGS
from .window import Window

_COARSE = 2  # times the step that resolves the orbit to 1e-9
_BATCH = 2**15  # states built at a time


def sample_section(dynamics: Dynamics, window: Window, tau: Array, axis: Array, out: Array, index: Array) -> None:
    """Fill `out[0, index]` and `out[1, index]` with the forward and backward descriptor, piece by piece."""
    lines = max(1, _BATCH // len(axis))
    orbits = max(1, lines // len(axis))
    for first in range(0, len(tau), orbits):
        some = slice(first, first + orbits)
        part = window[some]
        for line in range(0, len(axis), lines):
            chart = np.stack(np.meshgrid(axis[line : line + lines], axis, indexing="ij"), axis=-1)
            states = part.on_section(dynamics, chart.reshape(1, -1, 2))
            for backward in (0, 1):
                values = part.descriptor(dynamics, states, tau[some], _COARSE * part.step, bool(backward))
                out[backward, index[some], line : line + lines] = values.reshape(-1, *chart.shape[:2])


def run(saddle: Saddle | None, record: Record, settings: Grid, section: bool = True) -> Record:
    """Add the grids to what `trace` made."""
    count, points = len(record), settings.points
    axis = np.linspace(-1, 1, points)
    (tau, curve_tau), curve = np.full((2, count), np.nan), np.full((count, points), np.nan)
    plane = np.full((3, count, *[points if section else 0] * 2), np.nan, np.float32)
    for mode, index in wanted.by_mode(record) if record["curve_centre"].shape[1] > 1 else ():
        assert saddle
        dynamics, window = saddle.moving(mode).rough(), Window.read(record)[index]
        tau[index] = settings.tau or FIRST_E_FOLDINGS / window.growth
        if dynamics.reversible:
            curve_tau[index] = settings.tau or (FIRST_E_FOLDINGS + window.curve_lag) / window.growth
            states = window.on_curve(dynamics, axis[None, :, None])
            curve[index] = window.descriptor(dynamics, states, curve_tau[index], _COARSE * window.step)
        if section:
            sample_section(dynamics, window, tau[index], axis, plane, index)
    np.add(plane[0], plane[1], out=plane[2])
    record.column("tau", tau, "integration time on the section")
    record.column("curve_tau", curve_tau, "integration time along the zero-velocity curve")
    record.add("curve", "curve", axis, "place on the zero-velocity curve, in units of curve_axes[0]")
    record.column("curve_ld", curve, "forward descriptor at rest; the backward one is the same", "curve")
    if section:
        record.add("offset", "offset", axis, "position on the section, in units of section_axes[0]")
        record.add("drift", "drift", axis, "velocity on the section, in units of growth times section_axes[0]")
        for name, values in zip(("forward", "backward", "total"), plane, strict=True):
            record.column(name, values, f"{name} descriptor on the section", "offset drift")
    return record
