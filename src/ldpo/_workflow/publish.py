"""The public tables, and what a paper needs of them."""

import json
import sys

from .._config.schema import SystemSettings
from .._orbit.chain import no_orbits
from .._store import netcdf
from .._store.files import write_text
from .._store.tables import labelled, labels, merged, to_csv, without_gaps
from . import latex, maps, receipts
from .calls import RETRY
from .project import DIGESTS, Project
from .summary import describe_removal, summarise

_MADE_FOR = "stages/.stamps/made"  # holds the name of the stamp that the tables were last made for


def _notes(project: Project) -> list[str]:
    notes = []
    for name, plan in project.plans.items():
        files = [plan.assessment(point) for point in plan.points] if plan.levels else []
        assessed = [netcdf.attributes(project.results / path) for path in files]
        verdicts = [attrs["verdict"] + f". {RETRY}" * bool(attrs["problem"]) for attrs in assessed]
        notes += [f"{name}: {note}." for note in (*plan.notes, *verdicts)]
        for table in plan.tables:
            stored = netcdf.attributes(project.results / plan.table_file(table)).get("notes", "")
            notes += [f"{name}: {note}." for note in stored.splitlines()]
    return list(dict.fromkeys(notes))


def write_tables(project: Project) -> list[str]:
    """Returns the files written."""
    results, tables = project.results, {}
    for name in project.tables:
        parts = [netcdf.read(results / path) for path in project.parts(name)] or [
            labelled(no_orbits(SystemSettings(potential=""), 1), "", [], [""])
        ]
        table = merged(parts).stamp(project.provenance).with_commit(project.commit)
        tables[name] = table = without_gaps(table) if name == "cycles" else table
        netcdf.write(results / f"{name}.nc", table, labels(table))
        write_text(results / f"{name}.csv", to_csv(table))
    provenance = json.dumps(project.provenance, indent=2, ensure_ascii=False) + "\n"
    texts = (
        summarise(tables, results, _notes(project)) + "".join(f"{line}\n" for line in maps.summary_lines(project)),
        provenance,
        latex.orbit_table(tables["orbits"]),
        latex.macros(tables),
    )
    for path, text in zip(DIGESTS, texts, strict=True):
        write_text(results / path, text)
    write_text(results / _MADE_FOR, project.stamps["tables"])
    return [*project.table_files("csv", "nc"), *DIGESTS]


def are_current(project: Project) -> bool:
    """Whether the tables were computed for this very config, whatever Snakemake has been told."""
    made, summary = project.results / _MADE_FOR, project.results / "summary.txt"
    return summary.exists() and made.exists() and made.read_text() == project.stamps["tables"]


def clean_up(project: Project) -> None:
    """Only once the new tables stand: until then the old stage files are all that there is."""
    if removed := receipts.clean_up(project):
        write_text(project.results / "logs/removed.log", "".join(f"{path}\n" for path in removed))
        print(describe_removal(project.results, removed), file=sys.stderr)
