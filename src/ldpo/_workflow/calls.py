"""The stored calls of a sampled function. They may have cost days, so nothing ever deletes them.

A *revision* is a set of calls to one and the same function. A new one begins when a file that the function has read
changes, or when the function no longer gives a stored value. An *attempt* repeats the calls that have failed.
"""

from __future__ import annotations

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Array, spread
from .._model.model import Model
from .._model.points import Point
from .._sampling import sample
from .._store import netcdf
from .._store.hashes import file_digest, fingerprint
from .._store.record import Record

RETRY = "To try the failed calls again: ldpo run --retry-failed"
_REPEATED = 4  # stored calls, before a revision is trusted
_SAME = 1e-10  # of the range of V: a change that no orbit would show
_ROUNDING = 1e-13  # of V
_BEYOND_NOISE = 10  # times the scatter of fresh calls
_MOST_ROUNDS = 8  # of those calls. Noise then passes for a change about once in 10,000 runs.


@dataclass
class Revision:
    number: int = 0
    attempt: int = 0
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Stored:
    path: Path
    label: dict[str, Any]
    files: dict[str, str]
    attempt: int


@dataclass(frozen=True)
class CallStore:
    model: Model
    identity: Mapping[str, Any]  # of the system
    folder: Path  # of the calls
    home: Path  # where the config's paths start

    @property
    def _function(self) -> dict[str, Any]:
        return {key: self.identity[key] for key in ("potential", "content", "coordinates")}

    def call_once(self, revision: Revision, point: Point, positions: Array) -> Record:
        python, values = self.model.potential.python, self.model.values(point)
        assert python
        label = self._function | {"parameters": {name: values[name] for name in python.signature.parameters}}
        label |= {"revision": revision.number} if revision.number else {}
        path = self.folder / f"{fingerprint(label, positions.tolist())}.nc"
        record = netcdf.read(path) if path.exists() else None
        if record is None:
            record = sample.call(self.model, point, positions)
        elif record.attrs.get("attempt", 0) < revision.attempt and (failed := np.isnan(record["energy"])).any():
            again = sample.call(self.model, point, positions[failed])
            record["energy"][failed], record.attrs["problem"] = again["energy"], again.attrs["problem"]
        else:
            return record
        home = self.home.resolve()  # a folder may be copied elsewhere, with its results
        files = {
            os.path.relpath(name, home) if Path(name).is_relative_to(home) else name: digest
            for name, digest in python.files.items()
        }
        files = json.loads(record.attrs.get("files", "{}")) | files
        record.attrs |= {"files": json.dumps(files), "attempt": revision.attempt}
        netcdf.write(path, record.stamp(label))
        return record

    def _revisions(self) -> dict[int, list[_Stored]]:
        revisions: dict[int, list[_Stored]] = {}
        for path in sorted(self.folder.glob("*.nc")):
            attrs = netcdf.attributes(path)
            label = json.loads(attrs.get("settings", "{}"))
            if self._function.items() <= label.items():
                stored = _Stored(path, label, json.loads(attrs.get("files", "{}")), int(attrs.get("attempt", 0)))
                revisions.setdefault(label.get("revision", 0), []).append(stored)
        return revisions

    def current(self, retry_failed: bool) -> Revision:
        """The newest revision that the function still agrees with, or else a new one."""
        revisions, changes = self._revisions(), []

        @cache
        def digest(name: str) -> str:
            return file_digest(self.home / name) if os.access(self.home / name, os.R_OK) else ""

        for number, calls in sorted(revisions.items(), reverse=True):
            changed = sorted({name for stored in calls for name, was in stored.files.items() if digest(name) != was})
            agrees = not changed and self._agrees(calls)
            if agrees is not False:
                has_failed = retry_failed and any(
                    np.isnan(netcdf.read(stored.path)["energy"]).any() for stored in calls
                )
                caveat = f"its stored calls could not be confirmed, since it fails now: {self._problem}"
                return Revision(
                    number, max(stored.attempt for stored in calls) + has_failed, [caveat] * (agrees is None)
                )
            changes.append(changed)
        notes = []
        for changed in sorted(changes, key=len)[:1]:
            cause = f"{', '.join(changed[:3])} changed" if changed else "it gives other values than those stored"
            notes.append(f"its function is sampled anew, since {cause}. The old calls stay in {self.folder}")
        return Revision(max(revisions, default=-1) + 1, 0, notes)

    @property
    def _problem(self) -> str:
        assert self.model.potential.python
        return self.model.potential.python.problem

    def _agrees(self, calls: Sequence[_Stored]) -> bool | None:
        """Whether the function gives some of these values again, as far as its noise lets it. None if it fails."""
        python, places, olds, span = self.model.potential.python, [], [], 0.0
        assert python
        records = (
            (stored, netcdf.read(stored.path))
            for stored in map(calls.__getitem__, spread(np.arange(len(calls)), 4 * _REPEATED))
        )
        sound = [(stored, record.take(np.isfinite(record["energy"]))) for stored, record in records]
        sound = [pair for pair in sound if len(pair[1])]
        for turn in range(_REPEATED * bool(sound)):
            stored, record = sound[turn * len(sound) // _REPEATED]
            row = int(len(record) * (turn + 0.618) / _REPEATED)  # off the middle, where symmetry hides changes
            places.append(
                (
                    dict(zip(stored.label["coordinates"], record["position"][row].tolist(), strict=True)),
                    stored.label["parameters"],
                )
            )
            olds.append(record["energy"][row])
            span = max(span, np.ptp(np.quantile(record["energy"], [0.25, 0.75])))
        floor = _SAME * span + _ROUNDING * np.abs(olds).max(initial=0)
        with python.running():
            fresh = np.array([[python.value(*place) for place in places]])
            if not np.isfinite(fresh).any():
                return None if places else True
            while (np.abs(fresh.mean(axis=0) - olds) > floor + _BEYOND_NOISE * fresh.std(axis=0)).any():
                if len(fresh) == _MOST_ROUNDS or (len(fresh) > 1 and not (fresh.std(axis=0) > floor).any()):
                    return False
                fresh = np.vstack([fresh, [python.value(*place) for place in places[::-1]][::-1]])
        return True
