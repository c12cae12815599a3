"""All systems of a config, and the results that they make together."""

import json
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from .._config.reader import read_config
from .._errors import InputError
from .._store.files import PARTIAL, code_fingerprint, fingerprint
from .._version import __version__
from .plan import STAGES, TABLES, SystemPlan

RESULTS = STAGES.parent
FIGURES = (
    "valley", "phase_space", "family", "convergence", "sections", "sweep",
    "rates", "cycles", "dividing_surface", "manifolds",
)  # fmt: skip
_LIBRARIES = ("llvmlite", "matplotlib", "netCDF4", "numba", "numpy", "scipy", "snakemake", "sympy")


@contextmanager
def refusing(prefix: str = "") -> Iterator[None]:
    """End the process on bad input, with its message and no traceback."""
    try:
        yield
    except InputError as error:
        sys.exit(f"ldpo: {prefix}{error}")


class Project:
    def __init__(self, files: Sequence[Path], overrides: Mapping[str, Any], frozen: bool = False) -> None:
        files = [Path(path) for path in files] or [Path("config.yaml")]
        with refusing():
            self.config = read_config(files, overrides)
        folder = Path(os.path.relpath(files[-1].parent))
        self.plans: dict[str, SystemPlan] = {}
        for name, entry in sorted(self.config.systems.items()):
            with refusing(f"systems.{name}: "):
                self.plans[name] = SystemPlan(name, entry, folder, self.config.energies_per_job, frozen)
        # Jobs get this as Snakemake's `config`, which unlike `params` triggers no rerun.
        entries = {name: plan.entry.model_dump(mode="json", exclude={"energies"}) for name, plan in self.plans.items()}
        self.for_jobs = {"folder": str(folder), "systems": entries}
        self.tables = [table for table in TABLES if table == "orbits" or self.parts(table)]
        self.style = self.config.figures.model_dump_json()
        settings = {
            name: {key: value for table in plan.tables for key, value in plan.settings(TABLES[table]).items()}
            for name, plan in self.plans.items()
        }
        versions = {name: version(name) for name in _LIBRARIES}
        versions |= {"ldpo": __version__, "python": ".".join(map(str, sys.version_info[:3]))}
        self.provenance = json.dumps({"systems": settings, "versions": versions}, sort_keys=True)
        # Empty files whose names stand for what the final outputs depend on, even if Snakemake's records are lost.
        hashes = {
            "figures": fingerprint(self.style, code_fingerprint("_figures/*.py")),
            "tables": fingerprint(list(map(self.parts, TABLES)), code_fingerprint("_workflow/*.py")),
        }
        self.stamps = {name: f"{STAGES}/.stamps/{name}_{digest}" for name, digest in hashes.items()}

    def parts(self, table: str) -> list[str]:
        return [plan.table_file(table) for plan in self.plans.values() if table in plan.tables]

    def figure_files(self) -> list[str]:
        return [
            path
            for name, plan in self.plans.items()
            for figure in plan.figures
            for path in (
                f"{RESULTS}/figures/{name}/{figure}.pdf",
                f"{RESULTS}/figures/{name}/{figure}.png",
                f"{RESULTS}/paper/{name}-{figure}.pdf",
            )
        ]

    def table_files(self, *suffixes: str) -> list[str]:
        return [f"{RESULTS}/{table}.{suffix}" for table in self.tables for suffix in suffixes]

    def targets(self) -> list[str]:
        """With the final outputs' own inputs: Snakemake would not rebuild a missing one for its own sake."""
        inputs = {path for plan in self.plans.values() for own in plan.figures.values() for path in own.values()}
        return [*self.table_files("csv", "nc"), *self.figure_files(), *sorted(inputs), *self.stamps.values()]

    def begin(self) -> None:
        for name, plan in self.plans.items():
            with refusing(f"systems.{name}: "):
                plan.begin()
        for stamp in STAGES.glob(".stamps/*_*"):
            if str(stamp) not in self.stamps.values():
                stamp.unlink()

    def finish(self) -> None:
        """Delete results that the config no longer asks for. A system that is left out keeps its stage files."""
        current = {*self.figure_files(), *self.table_files("csv", "nc")}
        made = [RESULTS / f"{table}.{suffix}" for table in TABLES for suffix in ("csv", "nc")]
        for folder in STAGES.glob("*/packs.json"):
            name = folder.parent.name
            for figure in FIGURES:
                made += [
                    *RESULTS.glob(f"figures/{name}/{figure}.p[dn][fg]"),
                    RESULTS / f"paper/{name}-{figure}.pdf",
                ]
        for plan in self.plans.values():
            files = plan.stage_files()
            current |= files | {path.replace("/stages/", "/logs/", 1).removesuffix("nc") + "log" for path in files}
            made += [*plan.folder.glob("*/*.nc"), *RESULTS.glob(f"logs/{plan.name}/*/*.*.log")]
        for path in (*made, *RESULTS.rglob(f".*{PARTIAL}")):
            if str(path) not in current:
                path.unlink(missing_ok=True)
        for folder in RESULTS.glob("figures/*/"):
            if not any(folder.iterdir()):
                folder.rmdir()
