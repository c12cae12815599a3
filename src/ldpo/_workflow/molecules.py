"""A molecule in the workflow: its plan, and its calls in the store."""

import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

from .._config.schema import MoleculeEntry
from .._molecule.molecule import Molecule
from .calls import CallStore, Revision
from .internals import CALLS_MADE
from .plan import Plan

_SCF_RESOLUTION = 2e-6  # eV, by which an SCF's energy depends on the call before it
_BETWEEN_REPORTS = 5.0  # seconds


def identity(molecule: Molecule) -> dict[str, Any]:
    """What all of its results depend on."""
    given = molecule.settings.given()
    return {key: given[key] for key in ("calculator", "saddle", "minimum", "units")} | {
        "coordinates": molecule.coordinates,
        "parameters": {
            name: "swept" if name in molecule.swept_values else values[0]
            for name, values in molecule.parameters.items()
        },
        "content": molecule.content,
    }


def _store(name: str, molecule: Molecule, results: Path) -> CallStore:
    return CallStore(
        molecule.function, molecule.label, molecule.content, results, name, molecule.folder, _SCF_RESOLUTION
    )


def plan_of(name: str, molecule: Molecule, entry: MoleculeEntry, results: Path, retry_failed: bool) -> Plan:
    """It makes one call, to learn what one costs; or repeats a few, to see that the calculator is the same."""
    from .._molecule.overview import rough_calls

    plan = Plan(name, entry, identity(molecule), molecule.swept_values, has_saddle=False)
    store = _store(name, molecule, results)
    plan.adopt(*store.current(retry_failed))
    revision = Revision(*plan.revision, plan.calls_of)
    plan.seconds = store.seconds(revision, molecule.values(molecule.points[0]), molecule.first_call)
    plan.calls = rough_calls(molecule)
    plan.function = getattr(molecule.function, "memory", {})
    return plan


def use_the_store(molecule: Molecule, plan: Plan, results: Path, threads: int) -> None:
    """Each thread gets a process of the calculator."""
    store = _store(plan.name, molecule, results)
    molecule.new_calls = partial(store.calls, Revision(*plan.revision, plan.calls_of))
    molecule.threads = threads


class CallCounter:
    """It tells of a job's new calls now and then."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._count = 0
        self._told = time.monotonic()

    def __call__(self, count: int) -> None:
        self._count += count
        if time.monotonic() - self._told > _BETWEEN_REPORTS:
            self._told = time.monotonic()
            print(f"{CALLS_MADE}, {self._plan.name}: {self._count} of roughly {self._plan.calls}", file=sys.stderr)
