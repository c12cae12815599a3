"""The summary of a scan in the output of an electronic-structure program: Gaussian or ORCA."""

import itertools
import re
from dataclasses import replace

import numpy as np

from .._errors import suggestion
from .request import Field, Points, Request
from .text import read_text_table

_RIGID = re.compile(r"Summary of the potential surface scan:.*\n(.*\n)[- ]+\n((?: *\d+ +[-\d*].*\n?)+)")
_RELAXED = re.compile(r"Summary of Optimized Potential Surface Scan(?: \(add +(\S+) to energies\))?.*\n")
_MARKED = re.compile(r"(?m)^ *! +(\w+) .*\bScan\b")  # in the table of initial parameters
_NUMBER = re.compile(r"-?\d*\.\d{5}|\*{5,10}")  # wide numbers run into each other
_ORCA_SURFACE = re.compile(r"The Calculated Surface using the '?(.*?)'? *\n((?: *-?\d.*\n?)+)")
_ORCA_COLUMN = re.compile(r"(?m)^Column +(\d+): *(\S+)")


def _looks_scanned(values: list[float]) -> bool:
    """A scanned coordinate keeps coming back to a few evenly spaced values; the relaxed ones do not."""
    spacings = np.diff(np.unique(np.round(values, 2) % 360))
    return len(spacings) > 4 and bool(np.ptp(np.sort(spacings)[:-1]) < 0.2 * spacings.min())


def _relaxed(request: Request, before: str, text: str, offset: float) -> Points:
    """Blocks of five points, with a line for the energy and one for each internal coordinate."""
    series: dict[str, list[float]] = {}
    lines = itertools.takewhile(lambda line: not re.match(r"\s*(Grad|Largest|Normal|-{9}|$)", line), text.split("\n"))
    for line in lines:
        if values := _NUMBER.findall(line):
            series.setdefault(line.split()[0], []).extend(np.nan if "*" in value else float(value) for value in values)
    energy = np.array(series.pop("Eigenvalues", [])) + offset
    if not energy.size or any(len(values) != len(energy) for values in series.values()):
        raise request.error("its summary of the scan is cut short. Give the whole output, or a row per point.")
    marked = [name for name in dict.fromkeys(_MARKED.findall(before)) if name in series]
    scanned = marked or [name for name, values in series.items() if _looks_scanned(values)]
    stated = [list(series)[k] for k in sorted(request.match(request.coordinates or [], list(series)).values())]
    names = stated if len(stated) == len(request.coordinates or [None]) else scanned
    if not names or len(names) != (request.dof or len(names)) or not set(stated) <= set(names):
        raise request.error(f"name its scanned variables under 'coordinates'. These look scanned: {scanned}.")
    rows = np.column_stack([*(series[name] for name in names), energy])
    rows = rows[np.sort(np.unique(rows[:, :-1].round(3), axis=0, return_index=True)[1])]
    left_out = [f"{len(series) - len(names)} relaxed variables"] * (len(series) > len(names))
    left_out += [f"{len(energy) - len(rows)} repeated points"] * (len(energy) > len(rows))
    assumed = ["the scanned variables are those that are evenly spaced"] * (names is scanned and not marked)
    return Points([Field(name, "variable") for name in names], Field("Eigenvalues", "row"), rows, left_out, assumed)


def _orca(request: Request, text: str, surfaces: dict[str, str]) -> Points:
    """ORCA lists the same points once for each kind of energy, and the one that it optimised first."""
    titles, wanted = list(surfaces), (request.variable or "").casefold()
    chosen = [title for title in titles if title.casefold() in (wanted, f"{wanted} energy")] if wanted else titles[:1]
    if not chosen:
        raise request.error(f"it has no surface called '{request.variable}'. {suggestion(wanted, titles)}")
    points = read_text_table(replace(request, variable=None, coordinates=None), surfaces[chosen[0]])
    names = dict(_ORCA_COLUMN.findall(text))
    labels = [names.get(str(k + 1), "").replace("NONAME", "") for k in range(len(points.coordinates))]
    fields = [replace(field, label=label) for field, label in zip(points.coordinates, labels, strict=True)]
    others = [f"surface '{title}'" for title in titles if title != chosen[0]]
    return Points(fields, Field(chosen[0], "surface"), points.rows, others)


def read_output(request: Request, text: str) -> Points | None:
    """None if it is no such output."""
    if found := list(_RIGID.finditer(text)):
        points = read_text_table(request, found[-1][1] + found[-1][2])
    elif found := list(_RELAXED.finditer(text)):
        before = text[found[-2].end() if len(found) > 1 else 0 : found[-1].start()]
        points = _relaxed(request, before, text[found[-1].end() :], float(found[-1][1] or 0))
    elif surfaces := dict(_ORCA_SURFACE.findall(text)):
        return _orca(request, text, surfaces)
    else:
        return None
    return replace(points, left_out=[*points.left_out, *[f"{len(found) - 1} earlier scans"] * (len(found) > 1)])
