"""The files that one system needs, and the settings that each depends on.

A stage file's name ends in a hash of everything that shapes its content. A changed setting, potential
or line of numerical code therefore asks for other files, and a stale one is never read.
"""

import json
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from .._config.schema import Entry
from .._config.values import expand
from .._errors import InputError
from .._model.model import Model, Point, check_sweep_size
from .._store.files import code_fingerprint, fingerprint, write_text
from .packs import LARGEST_PACK, SMALL_SWEEP, Item, Pack, arrange

STAGES = Path("results/stages")
_NUMERICS = (
    "_kernel/*.py", "_potential/*.py", "_orbit/*.py", "_search/*.py", "_reaction/*.py", "_config/text.py",
    "_arrays.py", "_maps/*.py", "_model/*.py", "_store/*.py",
)  # fmt: skip
_SEARCH = ("relative_energies", "grid", "simplex")
# stage -> the keys of a config entry that it depends on, besides the potential
_DEPENDS = {
    "system": (),
    "trace": _SEARCH[:1],
    "grid": _SEARCH[:2],
    "valley": _SEARCH[:2],
    "simplex": _SEARCH,
    "check": (*_SEARCH, "tolerances"),
    "family": (*_SEARCH, "tolerances", "continuation"),
    "surface": (*_SEARCH, "tolerances", "continuation", "dividing_surface"),
    "rates": ("tolerances", "rates", "minimum"),
    "cycles": ("relative_energies", "tolerances", "cycles"),
    "cut": (*_SEARCH, "tolerances", "continuation", "cut"),
    "valley_line": (*_SEARCH, "tolerances", "continuation", "cut"),
}
# public table -> the stage that computes its rows
TABLES = {"orbits": "family", "dividing_surfaces": "surface", "rates": "rates", "cycles": "cycles"}
_CHAINS = {
    "energies": ("trace", "grid", "valley", "simplex", "check", "family", "surface"),
    "rates": ("rates",),
    "cycles": ("cycles",),
}
_CHAIN_OF = {stage: chain for chain, stages in _CHAINS.items() for stage in stages}


def identity(model: Model) -> dict[str, Any]:
    """What all of a system's results depend on. The values of swept parameters are not part of it."""
    potential, settings = model.potential, model.settings
    return settings.model_dump(mode="json", include={"potential", "definitions", "saddle"}) | {
        "bounds": {name: list(map(repr, pair)) for name, pair in settings.bounds.items()},
        "coordinates": potential.coordinates,
        "masses": potential.masses.tolist(),
        "parameters": {
            name: "swept" if name in potential.swept else values[0] for name, values in potential.parameters.items()
        },
        "content": fingerprint(potential.energy.key.hex(), potential.source),
        "code": code_fingerprint(*_NUMERICS),
    }


class SystemPlan:
    def __init__(self, name: str, entry: Entry, folder: Path, pack_size: int | None, frozen: bool) -> None:
        """`frozen` is for the Snakemake inside a cluster job, which must see the packs as they were submitted."""
        self.name, self.entry, self.folder = name, entry, STAGES / name
        self.model = model = Model(entry, folder)
        model.require_guess()
        model.check_settings()
        values = {
            "energies": expand(entry.energies),
            "rates": expand(entry.rates.temperatures) if entry.rates else [],
            "cycles": [entry.cycles.energy] if entry.cycles else [],
        }
        check_sweep_size(len(model.points) * max(map(len, values.values())))
        self.energies = sorted(values["energies"])
        self.wanted = {
            chain: sorted((point, value) for point in model.points for value in own) for chain, own in values.items()
        }
        self._identity, self._keys = identity(model), dict[str, str]()
        self.remembered = self._read_manifest()
        self.packs: dict[str, dict[str, Pack]] = {}
        for chain, wanted in self.wanted.items():
            earlier = [Pack.of(items) for items in self.remembered.get(chain, [])]
            earlier = [pack for pack in earlier if frozen or self._started(chain, pack)]
            packs = arrange(wanted, earlier, pack_size or self._pack_size(chain))
            self.packs[chain] = {pack.name: pack for pack in packs}

    def _pack_size(self, chain: str) -> int:
        if chain != "energies":
            return {"rates": LARGEST_PACK, "cycles": 4}[chain]
        if len(self.wanted[chain]) <= SMALL_SWEEP:
            return 1
        # Bounds a job's memory, whatever the grids and samples.
        per_energy = self.entry.grid.points**2 + (
            self.entry.dividing_surface.samples if self.entry.dividing_surface else 0
        )
        return max(1, min(LARGEST_PACK, 1_200_000 // per_energy))

    def _started(self, chain: str, pack: Pack) -> bool:
        return any(Path(self._file(stage, pack.name)).exists() for stage in _CHAINS[chain])

    def _read_manifest(self) -> dict[str, Any]:
        path = self.folder / "packs.json"
        try:
            return dict(json.loads(path.read_text())) if path.exists() else {}
        except ValueError:
            raise InputError(f"{path} is truncated or damaged. Delete it and run again: it will be rebuilt.") from None

    def begin(self) -> None:
        """Refuse a bad guess before any job starts, and remember the packs."""
        model, key = self.model, self._key("system")
        values, saddle = model.saddle_origin
        model.minimum_origin(self.entry.well)
        before = self.remembered.get("anchor", {})
        if before.get("key") == key and before["parameters"] != values:
            again = model.carry(model.saddle_origin, before["parameters"])
            if again is None or abs(again.position - before["position"]).max() > 1e-3 * again.length:
                raise InputError(
                    f"saddle: with the new parameter values the guess leads to another saddle than the one "
                    f"in {self.folder}. Make the guess more exact, or delete that folder."
                )
        anchor = {"key": key, "parameters": values, "position": saddle.position.tolist()}
        packs = {chain: [pack.items for pack in own.values()] for chain, own in self.packs.items()}
        write_text(self.folder / "packs.json", json.dumps(packs | {"anchor": anchor}))

    def settings(self, stage: str) -> dict[str, Any]:
        own = self.entry.model_dump(mode="json", include=set(_DEPENDS[stage]), exclude={"rates": {"temperatures"}})
        return self._identity | own

    def _key(self, stage: str) -> str:
        if stage not in self._keys:
            self._keys[stage] = fingerprint(self.settings(stage))[:10]
        return self._keys[stage]

    def _file(self, stage: str, name: str, like: str | None = None) -> str:
        return f"{self.folder}/{stage}/{name}.{self._key(like or stage)}.nc"

    def pack(self, stage: str, name: str) -> Pack:
        return self.packs[_CHAIN_OF[stage]][name]

    def files(self, stage: str) -> list[str]:
        return [self.file(stage, name) for name in self.packs[_CHAIN_OF[stage]]]

    def file(self, stage: str, name: str) -> str:
        return self._file("check" if stage == "family" and not self.entry.continuation else stage, name)

    @cached_property
    def shown_point(self) -> Point:
        """The parameters of the figures that show a single landscape: the median of each."""
        potential = self.model.potential
        return tuple(
            sorted(values)[(len(values) - 1) // 2] for values in map(potential.parameters.__getitem__, potential.swept)
        )

    @cached_property
    def point_sets(self) -> dict[str, list[Point]]:
        sets = [pack.points for packs in self.packs.values() for pack in packs.values()] + [[self.shown_point]]
        return {fingerprint(points)[:12]: points for points in sets}

    def system_file(self, points: Sequence[Point]) -> str:
        return self._file("system", fingerprint(points)[:12])

    def cut_file(self, stage: str = "cut") -> str:
        return self._file(stage, fingerprint(self.items("orbits"))[:12])

    @cached_property
    def tables(self) -> list[str]:
        surface = self.entry.dividing_surface
        return [table for table, stage in TABLES.items() if self.items(table) and (stage != "surface" or surface)]

    def items(self, table: str) -> list[Item]:
        return self.wanted[_CHAIN_OF[TABLES[table]]]

    def table_file(self, table: str) -> str:
        return self._file("collect", f"{table}_{fingerprint(self.items(table))[:12]}", like=TABLES[table])

    def portrait_file(self) -> str:
        return self._file("portrait", fingerprint(self.items("orbits"))[:12], like="family")

    def grid_threads(self, name: str) -> int:
        """More than one only where the grids outweigh the start of the job."""
        return min(8, 1 + len(self.pack("grid", name).items) * self.entry.grid.points**2 // 10**6)

    @cached_property
    def figures(self) -> dict[str, dict[str, str]]:
        """Each figure's inputs."""
        tables, figures = {table: self.table_file(table) for table in self.tables}, {}
        if "orbits" in tables:
            orbits = {"orbits": tables["orbits"]}
            portrait = orbits | {"portrait": self.portrait_file()}
            figures["valley"] = orbits | {"cut": self.cut_file(), "valley_line": self.cut_file("valley_line")}
            figures["family"] = orbits
            if len(self.model.scale) > 1:
                figures |= {"phase_space": portrait, "sections": portrait, "convergence": orbits}
            if len(self.model.points) > 1:
                figures["sweep"] = orbits
            if "dividing_surfaces" in tables:
                surfaces = {"surfaces": tables["dividing_surfaces"]}
                figures["manifolds"] = portrait | surfaces
                figures["dividing_surface"] = orbits | surfaces | {"cut": self.cut_file()}
        return figures | {table: {table: tables[table]} for table in ("rates", "cycles") if table in tables}

    def stage_files(self) -> set[str]:
        packed = {path for stage in _CHAIN_OF for path in self.files(stage)}
        drawn = {path for inputs in self.figures.values() for path in inputs.values()}
        return packed | drawn | {self.system_file(points) for points in self.point_sets.values()}
