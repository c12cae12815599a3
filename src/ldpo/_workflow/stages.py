"""The stages of the workflow: what each reads, and the keys of a system that shape it."""

from dataclasses import dataclass
from functools import cache

from .._store.hashes import code_fingerprint, fingerprint
from .bundle import SCRIPTS


@dataclass(frozen=True)
class Stage:
    after: str | None = None  # the stage that it builds on, whose keys and code shape it too
    keys: tuple[str, ...] = ()
    chain: str | None = None  # what it has a file per pack of


STAGES = {
    "sample": Stage(None, ("sampling",)),
    "assess": Stage("sample"),
    "system": Stage(),
    "trace": Stage("system", ("relative_energies", "descriptor", "continuation"), "energies"),
    "grid": Stage("trace", ("grid",), "energies"),
    "valley": Stage("grid", (), "energies"),
    "simplex": Stage("valley", ("simplex",), "energies"),
    "check": Stage("simplex", ("tolerances", "samples"), "energies"),
    "family": Stage("check", (), "energies"),
    "surface": Stage("family", ("dividing_surface",), "energies"),
    "rates": Stage("system", ("tolerances", "rates", "minimum"), "rates"),
    "cycles": Stage("system", ("relative_energies", "tolerances", "samples", "cycles"), "cycles"),
    "branches": Stage(
        "system", ("relative_energies", "tolerances", "samples", "branches", "dividing_surface"), "branches"
    ),
    "cut": Stage("family", ("cut",)),
    "valley_line": Stage("cut"),
    "portrait": Stage("family"),
    "map": Stage("system", ("relative_energies", "driving")),
    "transition": Stage(
        None, ("driving", "tolerances", "samples", "descriptor", "continuation", "dividing_surface"), "seeds"
    ),
    "snapshots": Stage("transition"),
}
# public table -> the stage that computes its rows
TABLES = {"orbits": "family", "dividing_surfaces": "surface", "rates": "rates", "cycles": "cycles"}
TABLES |= {"branches": "branches", "bifurcations": "branches", "transition_states": "transition"}


def keys_of(stage: str | None) -> set[str]:
    return {*STAGES[stage].keys, *keys_of(STAGES[stage].after)} if stage else set()


@cache
def code_of(stage: str) -> str:
    """A hash of the stage's script, the rooms that it uses, and the same for the stages before it."""
    before = STAGES[stage].after if stage in STAGES else None
    return fingerprint(code_fingerprint(SCRIPTS / f"{stage}.py"), before and code_of(before))
