"""Read a table of energies on a rectangular grid."""

import csv
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._arrays import Array
from .._config.text import read_text, to_number
from .._errors import InputError

NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")
SUFFIXES = (*NETCDF_SUFFIXES, ".csv", ".tsv", ".txt", ".dat", ".out", ".xyz")
MIN_POINTS, MAX_POINTS = 6, 1024
_MAX_BYTES = 200 * 10**6
_NUMBER_LIKE = re.compile(r"[-+(]?[.,]?\d")
_UNITS = re.compile(r"\s*(?:\([^)]*\)|\[[^]]*\]|/\s*\w+)")
_ENERGY_NAMES = ("v", "e", "u", "energy", "potential", "pes")


@dataclass(frozen=True)
class Scan:
    coordinates: list[str]
    x: Array
    y: Array
    energy: Array  # (x, y)


def read_scan(path: Path, coordinates: Sequence[str] | None, variable: str | None = None) -> Scan:
    """`variable` names the energy where the file holds more than one quantity."""
    read = _read_netcdf if path.suffix.lower() in NETCDF_SUFFIXES else _read_rows
    names, rows = read(path, coordinates, variable)
    return _grid(path, list(coordinates or names), rows)


def _read_netcdf(path: Path, coordinates: Sequence[str] | None, variable: str | None) -> tuple[list[str], Array]:
    from .._store.netcdf import open_netcdf

    with open_netcdf(path, "Save the table again.") as file:
        surfaces = [name for name, values in file.variables.items() if values.ndim == 2]
        chosen = [name for name in surfaces if variable in (None, name)]
        if len(chosen) != 1:
            raise InputError(
                f"{path}: its two-dimensional variables are {surfaces}. "
                f"Name the energy, as in 'potential: {path.name}:NAME'."
            )
        names = list(file[chosen[0]].dimensions)
        for name in names:
            if name not in file.variables:
                raise InputError(f"{path}: the dimension '{name}' has no coordinate values. Add them.")
        if file[chosen[0]].size > MAX_POINTS**2:
            raise InputError(f"{path}: more than {MAX_POINTS} x {MAX_POINTS} points. Thin the grid.")
        x, y, energy = (np.ma.filled(file[name][:].astype(float), np.nan) for name in (*names, chosen[0]))
    rows = np.stack([*np.meshgrid(x, y, indexing="ij"), energy], axis=-1).reshape(-1, 3)
    return names, rows[:, [*_position_columns(path, names, coordinates, [0, 1]), 2]]


def _position_columns(
    path: Path, header: Sequence[str], coordinates: Sequence[str] | None, otherwise: list[int]
) -> list[int]:
    folded, wanted = [name.casefold() for name in header], [name.casefold() for name in coordinates or []]
    if coordinates and set(coordinates) <= set(header):
        return [header.index(name) for name in coordinates]
    if wanted and set(wanted) <= set(folded):
        return [folded.index(name) for name in wanted]
    if any(name in folded and [folded.index(name)] != otherwise[i : i + 1] for i, name in enumerate(wanted)):
        raise InputError(f"coordinates: {list(coordinates or [])} match {path}'s {header} in part. Use its names.")
    return otherwise


def _split(line: str, delimiter: str | None) -> list[str]:
    cells = line.split() if delimiter is None else line.split(delimiter)
    if delimiter and '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip(" \t\"'") for cell in cells]


def _numbers(cells: Sequence[str]) -> list[float | None]:
    return [to_number(cell.replace(",", ".")) for cell in cells]


def _is_data(cells: Sequence[str]) -> bool:
    return sum(number is not None for number in _numbers(cells)) >= 3


def _resembles(cells: Sequence[str], model: Sequence[str]) -> bool:
    return abs(len(cells) - len(model)) <= 1 and sum(bool(_NUMBER_LIKE.match(cell)) for cell in cells) >= 2


def _delimiter(path: Path, probes: list[str]) -> tuple[str | None, list[str]]:
    """What separates the columns (None for white space), and the cells of a sound row."""
    for delimiter in (";", "\t", "|", None, ","):
        for line in probes:
            # "1, 2, 3" also splits at its spaces, into cells that end in a comma.
            if _is_data(cells := _split(line, delimiter)) and not (delimiter is None and re.search(r",\s", line)):
                return delimiter, cells
    raise InputError(f"{path}: found no rows of three numbers. Give a row per point: x, y and the energy.")


def _read_rows(path: Path, coordinates: Sequence[str] | None, variable: str | None) -> tuple[list[str], Array]:
    text = read_text(path, _MAX_BYTES)
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"')]
    uncommented = [(number, bare) for number, line in lines if (bare := re.split("[#!]", line)[0]).strip()]
    delimiter, model = _delimiter(path, [line for _, line in uncommented[len(uncommented) // 2 :][:20]])
    records, width = [(number, _split(line, delimiter)) for number, line in uncommented], len(model)
    # Titles end where cells start like numbers, even mistyped ones, which deserve an error.
    start = next(i for i, (_, cells) in enumerate(records) if cells == model or _resembles(cells, model))
    above = [_UNITS.sub("", line.lstrip("#!% ")) for number, line in lines if number < records[start][0]]
    header = next((cells for line in above[::-1] if 0 <= width - len(cells := _split(line, delimiter)) <= 1), [])
    columns, rows = _columns(path, header, model, coordinates, variable), []
    for number, cells in records[start:]:
        x, y, energy = (cells[column] if column < len(cells) else "" for column in columns)
        values = _numbers([x, y, energy or "nan"])
        if None not in values and all(math.isfinite(value or 0) for value in values[:2]) and not any(cells[width:]):
            rows.append(values)
        elif [_UNITS.sub("", cell) for cell in cells] != header:  # files joined end to end repeat their header
            raise InputError(f"{path}, line {number}: expected {width} numbers, found {cells}. Mend or delete it.")
    names = [header[column] if column < len(header) else "" for column in columns[:2]]
    usable = all(name.isidentifier() for name in names) and names[0] != names[1]
    return (names if usable else ["x", "y"]), np.array(rows)


def _columns(
    path: Path, header: list[str], cells: list[str], coordinates: Sequence[str] | None, variable: str | None
) -> list[int]:
    """The columns of x, y and the energy."""
    numeric = [i for i, number in enumerate(_numbers(cells)) if number is not None]
    if len(numeric) > 3 and header[:1] == [""]:
        numeric = numeric[1:]  # an index, as pandas writes it
    taken = [name.casefold() for name in coordinates or []]
    named = [
        i
        for i, name in enumerate(header)
        if (name == variable if variable else name.casefold() in set(_ENERGY_NAMES) - set(taken))
    ]
    energy = named[-1:] if len(named) == 1 or len(numeric) == 3 else []
    position = _position_columns(path, header, coordinates, [i for i in numeric if i not in energy][:2])
    energy = energy or ([] if variable else [i for i in numeric if i not in position])
    if len(energy) != 1 or (len(numeric) > 3 and not set(taken) <= {name.casefold() for name in header}):
        raise InputError(
            f"{path}: cannot tell x, y and the energy among its {len(numeric)} columns {header or ''}. Keep "
            f"three columns, or name them in a header, under 'coordinates' and as 'potential: {path.name}:NAME'. "
            "With decimal commas, separate the columns by semicolons."
        )
    return [*position, *energy]


def _axis(values: Array) -> tuple[Array, Array]:
    """The distinct values, and the index of each row's. Values that differ by rounding count as one."""
    distinct, inverse = np.unique(values, return_inverse=True)
    starts = np.diff(distinct, prepend=-np.inf) > 1e-7 * np.ptp(distinct)
    return distinct[starts], (np.cumsum(starts) - 1)[inverse]


def _grid(path: Path, names: list[str], rows: Array) -> Scan:
    if not np.isfinite(rows[:, :2]).all():
        raise InputError(f"{path}: a coordinate is NaN or infinite. Delete that point.")
    (x, i), (y, j) = _axis(rows[:, 0]), _axis(rows[:, 1])
    if not MIN_POINTS <= min(len(x), len(y)) <= max(len(x), len(y)) <= MAX_POINTS:
        raise InputError(
            f"{path}: its points span {len(x)} x {len(y)} values. "
            f"Give a rectangular grid with {MIN_POINTS} to {MAX_POINTS} values on each axis."
        )
    counts, energy = np.zeros((len(x), len(y)), int), np.full((len(x), len(y)), np.nan)
    np.add.at(counts, (i, j), 1)
    energy[i, j] = rows[:, 2]
    faults = []
    for bad, fault in ((counts > 1, "duplicate points"), (~np.isfinite(energy), "holes")):
        places = [f"({names[0]}={x[a]:.10g}, {names[1]}={y[b]:.10g})" for a, b in np.argwhere(bad)[:5]]
        if places:
            faults.append(f"{fault} ({bad.sum()}) at {', '.join(places)}")
    if faults:
        raise InputError(f"{path}: {'; '.join(faults)}. Give each point of the grid exactly one finite energy.")
    return Scan(names, x, y, energy)
