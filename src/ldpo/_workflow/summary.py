"""The few lines that end a run."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from .._arrays import Array, spread
from .._store.record import Record
from .._store.tables import describe_row, labels, result_name

_ROWS, _LISTED, _NAMED, _NOTES, _TEMPERATURES = 16, 12, 8, 100, 4
_VAGUE = 0.05  # relative error of a multiplier's logarithm
_ROUGH = 1e-6  # an accuracy that the user must be told of
_ROUGH_RATE = 0.01  # the same for a uniform rate, whose theory is no better than that
_SHOWN = ("kind", "period", "action", "log_multiplier", "accuracy", "found_by")


def describe_removal(results: Path, removed: Sequence[str]) -> str:
    public = [path for path in removed if not path.startswith(("stages/", "logs/"))]
    named = public[:_NAMED] + [f"{len(public) - _NAMED} more"] * (len(public) > _NAMED)
    if cached := len(removed) - len(public):
        named.append(f"{cached} stage files and logs")
    return f"ldpo: removed what the config no longer asks for: {', '.join(named)}. See {results}/logs/removed.log."


def _orbit_lines(orbits: Record) -> list[str]:
    """A short table of the verified orbits, evenly chosen."""
    ok, names = np.flatnonzero(orbits["status"] == "ok"), [*labels(orbits), *_SHOWN]
    shown = spread(ok, _ROWS)

    def cell(name: str, value: object) -> str:
        digits = {"log_multiplier": 6, "accuracy": 1}.get(name, 10)
        return ("" if value != value else f"{value:.{digits}g}") if isinstance(value, float) else str(value)

    columns = [[name, *(cell(name, value) for value in orbits[name][shown].tolist())] for name in names]
    padded = [[text.ljust(max(map(len, column))) for text in column] for column in columns]
    lines = ["  " + "  ".join(cells).rstrip() for cells in zip(*padded, strict=True)] if ok.size else []
    return lines + [f"  ({len(shown)} of {len(ok)} shown)"] * (len(shown) < len(ok))


def _driven_lines(states: Record) -> list[str]:
    """The decay rate at each parameter point, evenly chosen; with noise, over the seeds that are ok."""
    names, rates = labels(states)[:-1], states[result_name(states, "decay_rate")]
    points: dict[tuple[str, ...], list[int]] = {}
    for row in range(len(states)):
        points.setdefault(tuple(str(states[name][row]) for name in names), []).append(row)
    lines, unseeded = [], states.only(name for name in states.variables if name != result_name(states, "seed"))
    for rows in points.values():
        known, place = rates[rows][states["status"][rows] == "ok"], describe_row(unseeded, rows[0])
        if len(known) > 1:
            mean, error = known.mean(), known.std(ddof=1) / np.sqrt(len(known))
            of_all = f" of {len(rows)}" * (len(known) < len(rows))
            over = f"mean and standard error over {len(known)}{of_all} seeds"
            lines.append(f"  {place}: decay rate {mean:.6g} ± {error:.2g}, {over}")
        elif len(known):
            lines.append(f"  {place}: decay rate {known[0]:.10g}")
    shown = [lines[i] for i in spread(np.arange(len(lines)), _ROWS)]
    shown += [f"  ({len(shown)} of {len(lines)} shown)"] * (len(shown) < len(lines))
    return shown + _failures(states)


def _rate_lines(rates: Record) -> list[str]:
    """How many uniform rates there are, those in 1/s evenly chosen, and why the first of each status failed."""
    statuses, reasons = (rates[result_name(rates, name)] for name in ("uniform_status", "uniform_reason"))
    theory = rates[result_name(rates, "theory_error")]
    lines = [f"  uniform rates, {_counted(statuses)}"]
    if (name := result_name(rates, "rate_per_second")) in rates:
        known, kelvin = np.isfinite(rates[name]), rates[result_name(rates, "kelvin")]
        chosen = np.flatnonzero(known & np.isin(kelvin, spread(np.unique(kelvin[known]), _TEMPERATURES)))
        for row in spread(chosen, _ROWS):
            lines.append(f"  {describe_row(rates, row)}: k = {rates[name][row]:.3g} /s, ln k ± {theory[row]:.2g}")
    if (statuses == "ok").any():
        worst = int(np.argmax(np.where(statuses == "ok", theory, 0)))
        lines.append(f"  worst theory_error: {theory[worst]:.2g} in ln k, for {describe_row(rates, worst)}")
    errors = np.where(statuses == "ok", rates[result_name(rates, "uniform_accuracy")], 0)
    if errors.max(initial=0) > _ROUGH_RATE:
        lines.append(f"  worst uniform_accuracy: {errors.max():.1e}, for {describe_row(rates, int(errors.argmax()))}")
    firsts = np.sort(np.unique(statuses.astype(str), return_index=True)[1])
    return lines + [f"  {describe_row(rates, i)}: {statuses[i]}. {reasons[i]}" for i in firsts if statuses[i] != "ok"]


def _counted(codes: Array) -> str:
    return ", ".join(f"{count} {code}" for code, count in sorted(Counter(codes).items())) or "none"


def _failures(table: Record) -> list[str]:
    """And how many rows the descriptor did not find."""
    failed = np.flatnonzero(table["status"] != "ok")
    lines = [f"  {describe_row(table, i)}: {table['status'][i]}. {table['reason'][i]}" for i in failed[:_LISTED]]
    if len(failed) > _LISTED:
        lines.append(f"  and {len(failed) - _LISTED} more")
    if continued := (table["found_by"] == "continuation").sum():
        lines.append(f"  {continued} found by continuation; ld_status says why not by the descriptor")
    return lines


def summarise(tables: Mapping[str, Record], results: Path, notes: Sequence[str]) -> str:
    orbits = tables["orbits"]
    failed, lines = np.flatnonzero(orbits["status"] != "ok"), []
    if len(orbits):
        lines.append(f"{len(orbits) - len(failed)} of {len(orbits)} orbits ok: {results}/orbits.csv")
    lines += _orbit_lines(orbits)
    lines += _failures(orbits)
    if (stable := np.flatnonzero(orbits["stability"] == "elliptic")).size:
        lines.append(f"  {stable.size} stable, and so no transition state, as at {describe_row(orbits, stable[0])}")
    if "branches" in tables:
        others = np.flatnonzero(tables["branches"]["bottleneck"] & (tables["branches"]["branch"] > 1))
        if others.size:
            first = describe_row(tables["branches"], others[0])
            lines.append(f"  the bottleneck is not the saddle's own orbit at {first}: see {results}/branches.csv")
    if "rates" in tables and (aside := np.flatnonzero(tables["rates"]["branch"] > 0)).size:
        first, number = describe_row(tables["rates"], aside[0]), tables["rates"]["branch"][aside[0]]
        lines.append(f"  {aside.size} rates come from side branches of the instantons, as from {number} at {first}")
    lines += [f"  {note}" for note in notes[:_NOTES]]
    lines += [f"  and {len(notes) - _NOTES} more notes"] * (len(notes) > _NOTES)
    error = orbits[result_name(orbits, "log_multiplier_error")]
    rough = error > _VAGUE * np.maximum(orbits["log_multiplier"], _VAGUE)
    if (vague := np.flatnonzero(rough & (orbits["status"] == "ok"))).size:
        lines.append(f"  {vague.size} with a log_multiplier_error above 5 %, as at {describe_row(orbits, vague[0])}")
    for name, table in tables.items():
        ok = np.flatnonzero(table["status"] == "ok") if "status" in table else np.zeros(0, int)
        if (
            "accuracy" in table
            and ok.size
            and table["accuracy"][worst := ok[np.argmax(table["accuracy"][ok])]] > _ROUGH
        ):
            lines.append(
                f"  worst accuracy of the {name}: {table['accuracy'][worst]:.1e}, for {describe_row(table, worst)}"
            )
    for name, table in tables.items():
        if name != "orbits":
            counts = _counted(table["status" if "status" in table else "kind"])
            lines.append(f"{name.replace('_', ' ')}, {counts}: {results}/{name}.csv")
            if name == "transition_states":
                lines += _driven_lines(table)
            elif len(table) and "reason" in table and "ok" not in table["status"]:
                lines.append(f"  {describe_row(table, 0)}: {table['reason'][0]}")
            lines += _rate_lines(table) if name == "rates" else []
            lines += [f"  {line}" for line in table.attrs.get("reason", "").splitlines()]
    return "".join(f"{line}\n" for line in lines)
