"""The summary of a scan in the output of the program Gaussian, rigid or relaxed."""

import itertools
import re

import numpy as np

from .scan import Points, Request
from .text import read as read_columns

_RIGID = re.compile(r"Summary of the potential surface scan:.*\n(.*\n)[- ]+\n((?: *\d+ +[-\d*].*\n?)+)")
_RELAXED = re.compile(r"Summary of Optimized Potential Surface Scan(?: \(add +(\S+) to energies\))?.*\n")
_NUMBER = re.compile(r"-?\d*\.\d{5}|\*{5,10}")  # wide numbers run into each other


def _relaxed(request: Request, text: str, offset: float) -> Points:
    """Blocks of five points, with a line for the energy and one for each internal coordinate."""
    series: dict[str, list[float]] = {}
    for line in itertools.takewhile(
        lambda line: not re.match(r"\s*(Grad|Largest|Normal|-{9}|$)", line), text.split("\n")
    ):
        if values := _NUMBER.findall(line):
            series.setdefault(line.split()[0], []).extend(np.nan if "*" in own else float(own) for own in values)
    energy = np.array(series.pop("Eigenvalues", [])) + offset
    if not energy.size or any(len(values) != len(energy) for values in series.values()):
        raise request.error("its summary of the scan is cut short. Give the whole output, or a row per point.")
    # A scanned coordinate keeps coming back to a few evenly spaced values; the relaxed ones do not.
    spacings = {name: np.diff(np.unique(np.round(values, 2) % 360)) for name, values in series.items()}
    scanned = [name for name, own in spacings.items() if len(own) > 4 and np.ptp(np.sort(own)[:-1]) < 0.2 * own.min()]
    names = list(request.coordinates or scanned)
    if not set(names) <= series.keys() or len(names) != (request.dof or len(names)) or not names:
        raise request.error(f"name its scanned variables under 'coordinates'. These look scanned: {scanned}.")
    rows = np.column_stack([*(series[name] for name in names), energy])
    return Points(names, rows[np.sort(np.unique(rows[:, :-1].round(3), axis=0, return_index=True)[1])])


def read(request: Request, text: str) -> Points | None:
    """None if it is no such output."""
    if found := list(_RIGID.finditer(text)):
        return read_columns(request, found[-1][1] + found[-1][2])
    if found := list(_RELAXED.finditer(text)):
        return _relaxed(request, text[found[-1].end() :], float(found[-1][1] or 0))
    return None
