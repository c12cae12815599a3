"""The few lines that end a run."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from .._store.record import Record
from .._store.tables import labels

_LISTED = 20


def describe_row(table: Record, row: int) -> str:
    system, *names = labels(table)
    values = ", ".join(f"{name}={table[name][row]:.15g}" for name in names if np.isfinite(table[name][row]))
    return f"{table[system][row]} ({values})"


def summarise(tables: Mapping[str, Record]) -> str:
    orbits, lines = tables["orbits"], []
    failed = np.flatnonzero(orbits["status"] != "ok")
    if len(orbits):
        lines.append(f"{len(orbits) - len(failed)} of {len(orbits)} orbits ok: results/orbits.csv")
    lines += [f"  {describe_row(orbits, i)}: {orbits['status'][i]}. {orbits['reason'][i]}" for i in failed[:_LISTED]]
    if len(failed) > _LISTED:
        lines.append(f"  and {len(failed) - _LISTED} more")
    if continued := (orbits["found_by"] == "continuation").sum():
        lines.append(f"  {continued} found by continuation; ld_status says why not by the descriptor")
    for name, table in tables.items():
        if name != "orbits":
            counts = ", ".join(f"{count} {status}" for status, count in sorted(Counter(table["status"]).items()))
            lines.append(f"{name.replace('_', ' ')}, {counts or 'none'}: results/{name}.csv")
    return "\n".join(lines) + "\n"
