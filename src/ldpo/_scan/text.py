"""Scans as text: a row per point, or a matrix with its axes in the first row and column."""

import csv
import math
import re
from collections.abc import Sequence

import numpy as np

from .._config.text import to_number
from .._errors import InputError
from .scan import MAX_DOF, MIN_POINTS, Points, Request, on_grid

ENERGY_NAMES = ("v", "e", "u", "energy", "energies", "potential", "pes", "file.free", "fes")
_INDEX_NAMES = ("", "n", "index", "step", "point")
_NUMBER_LIKE = re.compile(r"[-+(]?[.,]?\d")
_UNITS = re.compile(r"\s*(?:\([^)]*\)|\[[^]]*\]|/\s*\w+)")
_FAILED = re.compile(r"|\*+|-+|\?|#?n/?a|none|null|fail(ed)?|error|missing", re.IGNORECASE)
_PLUMED_SETTING = re.compile(r"(?m)^#! SET (min|max|periodic)_(\S+) +(\S+)")
Line = tuple[int, list[str]]  # its number, and its cells


def _split(line: str, delimiter: str | None) -> list[str]:
    cells = line.split() if delimiter is None else line.split(delimiter)
    if delimiter and '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip(" \t\"'") for cell in cells]


def _numbers(cells: Sequence[str]) -> list[float | None]:
    return [to_number(cell.replace(",", ".")) for cell in cells]


def _energy(cell: str) -> float | None:
    return math.nan if _FAILED.fullmatch(cell) else _numbers([cell])[0]


def _resembles(cells: Sequence[str], model: Sequence[str]) -> bool:
    numeric = sum(bool(_NUMBER_LIKE.match(cell)) for cell in cells)
    return abs(len(cells) - len(model)) <= 1 and numeric >= min(2, len(model) - 1, len(cells) or 1)


def _delimiter(request: Request, probes: list[str]) -> tuple[str | None, list[str]]:
    """What separates the columns (None for white space), and the cells of a sound row."""
    for least in (2,) if request.dof == 1 else (3, 2):
        for delimiter in (";", "\t", "|", None, ","):
            for line in probes:
                cells = _split(line, delimiter)
                # "1, 2, 3" also splits at its spaces, into cells that end in a comma.
                spaced = delimiter is None and re.search(r",\s", line)
                if sum(number is not None for number in _numbers(cells)) >= least and not spaced:
                    return delimiter, cells
    raise request.error("found no rows of numbers. Give a row per point: the coordinates, and then the energy.")


def _is_monotonic(values: Sequence[float | None]) -> bool:
    steps = np.diff(np.array(values, float))
    return len(values) >= MIN_POINTS and bool((steps > 0).all() or (steps < 0).all())


def _as_matrix(request: Request, lines: list[Line], width: int) -> Points | None:
    """The first column is the first coordinate, unless the corner names them the other way, as in y\\x."""
    while not any(any(cells[width - 1 :]) for _, cells in lines):  # every line ends in a separator
        width -= 1
    if width <= MIN_POINTS or request.variable:
        return None
    body = [cells[:width] for _, cells in lines if len(cells) >= width - 1 and not any(cells[width:])]
    start = next((i for i, cells in enumerate(body) if None not in _numbers(cells[1 - width :])), 0)
    (*corner, _), top = body[start][: len(body[start]) - width + 2], _numbers(body[start][1 - width :])
    side = _numbers([cells[0] for cells in body[start + 1 :]])
    if not (_is_monotonic(top) and _is_monotonic(side)):
        return None
    energy = []
    for number, cells in lines[next(i for i, (_, cells) in enumerate(lines) if cells[:width] == body[start]) + 1 :]:
        energy.append([_energy(cell) for cell in cells[1:width]])
        if None in energy[-1] or len(energy[-1]) != len(top):
            raise request.error(f"line {number}: expected {width} numbers in this matrix, found {len(cells)}. Mend it.")
    names = [name.strip() for name in re.split(r"[\\/|]", "".join(corner))]
    names = names if len(names) == 2 else ["", ""]
    rows = on_grid([np.array(side), np.array(top)], np.array(energy))
    order = request.columns(names, [0, 1])
    return Points([names[i] for i in order], rows[:, [*order, 2]])


def _columns(request: Request, header: list[str], cells: list[str]) -> list[int]:
    """The columns of the coordinates, and then that of the energy."""
    numeric = [i for i, number in enumerate(_numbers(cells)) if number is not None]
    numeric = [i for i in numeric if i >= len(header) or not header[i].startswith("der_")]  # PLUMED's gradient
    taken = [name.casefold() for name in request.coordinates or []]
    first = header[0].casefold() if header else None
    if len(numeric) > (request.dof or 2) + 1 and first in _INDEX_NAMES and first not in taken:
        numeric = numeric[1:]
    dof = request.dof or (len(numeric) - 1 if len(numeric) - 1 <= MAX_DOF and not request.variable else 2)
    wanted = set(ENERGY_NAMES) - set(taken)
    named = [
        i
        for i, name in enumerate(header)
        if name == request.variable or (not request.variable and name.casefold() in wanted)
    ]
    energy = named[-1:] if len(named) == 1 or len(numeric) == dof + 1 else []
    position = request.columns(header, [i for i in numeric if i not in energy][:dof])
    energy = energy or ([] if request.variable else [i for i in numeric if i not in position])
    unnamed = len(numeric) > dof + 1 and not set(taken) <= {name.casefold() for name in header}
    if len(energy) != 1 or len(position) != dof or unnamed:
        raise request.error(
            f"cannot tell {dof} coordinates and the energy among its {len(numeric)} columns {header or ''}. Keep "
            f"just those, or name them in a header, under 'coordinates' and as 'potential: {request.path.name}:NAME'. "
            "With decimal commas, separate the columns by semicolons. "
            "A matrix needs its axes in the first row and column."
        )
    return [*position, *energy]


def _plumed_periods(text: str, names: Sequence[str]) -> dict[int, float]:
    def number(word: str) -> float:
        factor = word.removesuffix("pi").removesuffix("*")
        return float(word) if factor == word else math.pi * float(factor + "1" * (factor in ("", "-", "+")))

    settings = {(key, name): value for key, name, value in _PLUMED_SETTING.findall(text[:10_000])}
    return {
        k: number(settings["max", name]) - number(settings["min", name])
        for k, name in enumerate(names)
        if settings.get(("periodic", name)) == "true" and {("min", name), ("max", name)} <= settings.keys()
    }


def _header(above: list[str], delimiter: str | None, width: int) -> list[str]:
    if fields := next((line.split()[2:] for line in above if line.startswith("#! FIELDS")), None):
        return fields
    titles = [_UNITS.sub("", line.lstrip("#!% ")) for line in above[::-1] if line.strip("-=_ \t#|+")]
    return next((cells for line in titles if 0 <= width - len(cells := _split(line, delimiter)) <= 1), [])


def read(request: Request, text: str) -> Points:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t,;|"-=')]
    uncommented = [(number, bare) for number, line in lines if (bare := re.split("#(?!N/A)|!", line)[0]).strip()]
    delimiter, model = _delimiter(request, [line for _, line in uncommented[len(uncommented) // 2 :][:20]])
    records, width = [(number, _split(line, delimiter)) for number, line in uncommented], len(model)
    if matrix := _as_matrix(request, records, width):
        return matrix
    # Titles end where cells start like numbers, even mistyped ones, which deserve an error.
    start = next(i for i, (_, cells) in enumerate(records) if cells == model or _resembles(cells, model))
    header = _header([line for number, line in lines if number < records[start][0]], delimiter, width)
    columns, rows = _columns(request, header, model), []
    for number, cells in records[start:]:
        *position, energy = (cells[column] if column < len(cells) else "" for column in columns)
        values = [*_numbers(position), _energy(energy)]
        if None not in values and all(math.isfinite(value or 0) for value in values[:-1]) and not any(cells[width:]):
            rows.append(values)
        elif [_UNITS.sub("", cell) for cell in cells] != header:  # files joined end to end repeat their header
            raise InputError(
                f"{request.path}, line {number}: expected {width} numbers, found {cells}. Mend or delete it."
            )
    names = [header[column] if column < len(header) else "" for column in columns[:-1]]
    return Points(names, np.array(rows), _plumed_periods(text, names))
