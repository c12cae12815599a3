"""Public tables: their labels, their order of columns, and their CSV form."""

import csv
import io
import json
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from .._arrays import Array
from .record import Record, concatenate

_LEADING = (
    "temperature", "energy", "kind", "status", "reason", "period", "action", "log_multiplier", "ld_error", "closure",
)  # fmt: skip
SUBJECTS = ("kelvin", "temperature", "energy", "seed")  # a row is about the first of these that it has
_BIFURCATIONS = ("branch", "energy", "period", "kind")
# A swept parameter with one of these names gives way to the result. With any other, the result gives way.
_TAKEN = """system mode total_energy saddle_energy accuracy energy_error trivial_error pairing_error period_slope size
    turning_point log_multipliers multiplier_phases monodromy position velocity phase ld_status ld_period rung_tau
    rung_ld rung_error found_by stability momentum sample_phase coordinate_name orbit end coordinate multiplier row
    column rung branch bottleneck bifurcation stability_index
    crossover_temperature euclidean_action instanton_kq log_instanton_kq tst_kq log_tst_kq instanton_rate
    log_instanton_rate tst_rate log_tst_rate tunnelling_factor log_tunnelling_factor bounce_action hbar rate
    order ld tau arc_length symmetry_class cycle
    flux sampled_flux sampled_flux_error recrossing plane_flux plane_recrossing sample sample_position
    sample_velocity stable_manifold unstable_manifold manifold_point section_axis plane"""
RESERVED = frozenset([*_LEADING, *_TAKEN.split()])  # it must not grow, or released columns of parameters are renamed


def column_name(parameter: str) -> str:
    clashes = parameter in RESERVED or parameter.startswith("parameter_")
    return f"parameter_{parameter}" if clashes else parameter


def sweep_notes(swept: Sequence[str], notes: Iterable[tuple[Sequence[float], str]]) -> list[str]:
    """From lines of text at the points of a sweep. Of those about one key, the first stands for all."""
    first: dict[str, str] = {}
    points: dict[str, dict[tuple[float, ...], None]] = {}
    for point, text in notes:
        for line in filter(None, text.splitlines()):
            first.setdefault(key := line.partition(":")[0], line)
            points.setdefault(key, {})[tuple(point)] = None
    lines = []
    for key, line in first.items():
        point, *others = points[key]
        place = ", ".join(f"{name}={value:.15g}" for name, value in zip(swept, point, strict=True))
        more = f", and likewise at {len(others)} more" * bool(others)
        lines.append(f"{key} at {place}{more}{line.removeprefix(key)}" if swept else line)
    return lines


def with_notes(record: Record, swept: Sequence[str], of_points: Mapping[tuple[float, ...], str]) -> Record:
    """With the notes on the points, and those in the column `note`, in the attribute `notes`."""
    of_rows = zip(record["swept_value"].tolist(), record["note"], strict=True) if "note" in record else ()
    result = record.only(name for name in record.variables if name != "note")
    lines = [*sweep_notes(swept, [*of_points.items(), *of_rows]), *record.attrs.get("notes", "").splitlines()]
    result.attrs["notes"] = "\n".join(lines)
    return result


def labelled(record: Record, system: str, swept: Sequence[str], coordinates: Sequence[str]) -> Record:
    """With the columns `system` and one per swept parameter in front."""
    result, count = Record(record.rows), len(record)
    result.column("system", np.full(count, system, object), "name of the system")
    for name, values in zip(swept, record["swept_value"].T, strict=True):
        result.column(column_name(name), values, f"swept parameter {name}")
    order = [
        name
        for name in (_BIFURCATIONS if record.rows == "bifurcation" else ("seed", "kelvin", *_LEADING))
        if name in record
    ]
    for name in dict.fromkeys((*order, *record.variables)):
        if name != "swept_value":
            result.variables[f"result_{name}" if name in result else name] = record.variables[name]
    if record.rows != "bifurcation":
        result.column("coordinate_name", np.tile(np.array(coordinates, object), (count, 1)), "coordinate", "coordinate")
    result.attrs |= {name: text for name, text in record.attrs.items() if name == "notes" and text}
    result.attrs["swept"] = json.dumps([column_name(name) for name in swept], ensure_ascii=False)
    return result


def without_gaps(cycles: Record) -> Record:
    """A survey that could not be made has no cycle to list, so its reason becomes an attribute."""
    gaps = np.flatnonzero(cycles["status"] != "ok")
    listed = cycles.take(cycles["status"] == "ok").only(name for name in cycles.variables if name != "reason")
    if gaps.size:
        listed.attrs["reason"] = "\n".join(f"{describe_row(cycles, row)}: {cycles['reason'][row]}" for row in gaps[:5])
    return listed


def describe_row(table: Record, row: int) -> str:
    system, *names = labels(table)
    if (kelvin := result_name(table, "kelvin")) in names[len(swept_columns(table)) :] and table[kelvin][row] >= 0:
        names = names[: names.index(kelvin) + 1]
    known = [name for name in names if np.isfinite(table[name][row]) and (name, table[name][row]) != ("seed", -1)]
    values = ", ".join(f"{name}={table[name][row]:.15g}" for name in known)
    return f"{table[system][row]} ({values})" if values else table[system][row]


def merged(tables: Sequence[Record]) -> Record:
    """The rows of several systems, with all their swept parameters in front."""
    table, swept = concatenate(tables), sorted({name for of_system in tables for name in swept_columns(of_system)})
    sample_counts = {len(of_system["phase"]) for of_system in tables if "phase" in of_system}
    if len(sample_counts) > 1:
        phases = [of_system.only([]) for of_system in tables]
        for of_system, part in zip(tables, phases, strict=True):
            part.column(
                "sample_phase", np.tile(of_system["phase"], (len(of_system), 1)), "time over the period", "phase"
            )
        table.variables = {
            name: variable for name, variable in table.variables.items() if name != "phase"
        } | concatenate(phases).variables
    table = table.only(dict.fromkeys(["system", *swept, *table.variables]))
    table.attrs = {"swept": json.dumps(swept, ensure_ascii=False)}
    return table


def at_parameters(table: Record, point: Sequence[float]) -> Array:
    """The indices of one system's rows at one point of its sweep."""
    matches = [table[name] == value for name, value in zip(swept_columns(table), point, strict=True)]
    return np.flatnonzero(np.all([np.ones(len(table), bool), *matches], axis=0))


def swept_columns(record: Record) -> list[str]:
    """NetCDF stores a name in Unicode's composed form, in which the ohm sign is an omega."""
    names = json.loads(record.attrs["swept"])
    return [name if name in record else unicodedata.normalize("NFC", name) for name in names]


def labels(record: Record) -> list[str]:
    """The columns that say what a row is about."""
    swept = swept_columns(record)
    subjects = [
        name for name in (result_name(record, subject) for subject in SUBJECTS) if name in record and name not in swept
    ]
    is_in_kelvin = subjects[:1] == [result_name(record, "kelvin")]  # kT stays, for other systems' rows
    return ["system", *swept, *subjects[: 1 + is_in_kelvin]]


def result_name(record: Record, name: str) -> str:
    """That of a result in a table where a swept parameter may have taken it."""
    return f"result_{name}" if f"result_{name}" in record else name


def math_number(value: float, digits: int, padded: bool = False) -> str:
    """For the math mode of LaTeX or Matplotlib. `padded` keeps trailing zeros."""
    mantissa, _, exponent = f"{value:{'#' * padded}.{digits}g}".partition("e")
    return mantissa.rstrip(".") + (rf"\times10^{{{int(exponent)}}}" if exponent else "")


def _cell(value: object) -> object:
    return str(value).lower() if isinstance(value, bool) else "" if value != value else value


def to_csv(record: Record) -> str:
    """Numbers in their shortest exact form; a missing one is an empty cell."""
    text, names = io.StringIO(), record.columns()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(names)
    for row in zip(*(record[name].tolist() for name in names), strict=True):
        writer.writerow(map(_cell, row))
    return text.getvalue()
