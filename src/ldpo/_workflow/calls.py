"""The stored calls of a user's function. They may have cost days, so nothing ever deletes them.

A *revision* is a set of calls to one and the same function. A new one begins when a file that the function has read
changes in more than its comments, or when the function no longer gives a stored value. An *attempt* repeats the calls
that have failed.
"""

from __future__ import annotations

import json
import os
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._arrays import spread
from .._potential.calls import Call, Calls, Costly, call_now, key_of
from .._store import journal, netcdf
from .._store.hashes import file_digest, meaning_digest

RETRY = "To try the failed calls again: ldpo run --retry-failed"
_REPEATED = 4  # stored calls, before a revision is trusted
_SAME = 1e-10  # of the range of V: a change that no orbit would show
_ROUNDING = 1e-13  # of V
_BEYOND_NOISE = 10  # times the scatter of fresh calls
_MOST_ROUNDS = 8  # of those calls. Noise then passes for a change about once in 10,000 runs.


class Revision(NamedTuple):
    number: int
    attempt: int
    system: str  # in whose folder it lies


@dataclass
class _Stored:
    """One revision."""

    calls: dict[str, Call] = field(default_factory=dict)
    failed_in: dict[str, int] = field(default_factory=dict)  # the last attempt, for each call that has failed
    files: set[tuple[str, str, str]] = field(default_factory=set)  # the name, the digest, and that without comments
    attempt: int = 0
    seconds: float | None = None  # that one call took
    damaged: int = 0  # entries

    def add(self, call: Call, attempt: int) -> None:
        key = key_of(call.parameters, call.position)
        self.attempt = max(self.attempt, attempt)
        if key not in self.calls or self.calls[key].has_failed:
            self.calls[key] = call
        self.failed_in[key] = max(self.failed_in.get(key, 0), attempt)

    def add_journal(self, attempt: int, entries: list[dict[str, Any] | None]) -> None:
        for entry in entries:
            if entry is None:
                self.damaged += 1
            elif "files" in entry:
                self.files |= {tuple(file) for file in entry["files"]}
            elif "seconds" in entry:
                self.seconds = max(self.seconds or 0, entry["seconds"])
            else:
                self.add(Call(**entry), attempt)

    def add_pack(self, path: Path, label: Mapping[str, Any]) -> None:
        """Versions 0.1 and 0.2 kept a NetCDF file for each job's calls."""
        record = netcdf.read(path)
        self.files |= {(name, digest, "") for name, digest in json.loads(record.attrs.get("files", "{}")).items()}
        for position, energy in zip(record["position"].tolist(), record["energy"].tolist(), strict=True):
            place = dict(zip(label["coordinates"], position, strict=True))
            problem = "" if np.isfinite(energy) else record.attrs["problem"]
            self.add(Call(label["parameters"], place, [energy], problem), int(record.attrs.get("attempt", 0)))


class _Keeper:
    def __init__(self, store: CallStore, revision: Revision) -> None:
        heading = {"function": store.label, "revision": revision.number, "attempt": revision.attempt}
        self.journal = journal.Journal(store.folder(revision.system), heading)
        self._home = store.home.resolve()
        self._kept: dict[str, str] = {}

    def keep(self, call: Call) -> None:
        self.journal.append(call._asdict())

    def keep_files(self, files: Mapping[str, str]) -> None:
        """Paths start at the config's folder, which may be copied elsewhere with its results."""
        new = [
            [os.path.relpath(name, self._home) if Path(name).is_relative_to(self._home) else name, digest, meaning]
            for name, digest in files.items() - self._kept.items()
            for meaning in [meaning_digest(Path(name))]
        ]
        if new:
            self.journal.append({"files": new})
            self._kept |= files


@dataclass(frozen=True)
class CallStore:
    function: Costly
    label: Mapping[str, Any]  # what names the function
    content: str  # a hash of its file, by which earlier versions knew it
    results: Path
    system: str
    home: Path  # where the config's paths start
    resolution: float = 0.0  # a smaller change of a value is none

    def folder(self, system: str) -> Path:
        return self.results / "stages" / system / "calls"

    def _revisions(self, system: str) -> dict[int, _Stored]:
        revisions: dict[int, _Stored] = {}
        for path in sorted(self.folder(system).glob(f"*{journal.SUFFIX}")):
            heading, *entries = journal.read(path) or [None]
            if heading and heading["function"] == self.label:
                revisions.setdefault(heading["revision"], _Stored()).add_journal(heading["attempt"], entries)
        for path in sorted(self.folder(system).glob("*.nc")):
            label = json.loads(netcdf.attributes(path).get("settings", "{}"))
            if {**self.label, "content": self.content}.items() <= label.items():
                revisions.setdefault(label.get("revision", 0), _Stored()).add_pack(path, label)
        return revisions

    def calls(self, revision: Revision, processes: int = 1) -> Calls:
        """Those that are stored. New ones are added to the store as they end."""
        stored = self._revisions(revision.system).get(revision.number, _Stored())
        known = {
            key: call
            for key, call in stored.calls.items()
            if not call.has_failed or stored.failed_in[key] >= revision.attempt
        }
        return Calls(self.function, known, _Keeper(self, revision), processes)

    def seconds(self, revision: Revision, parameters: Mapping[str, float], position: Mapping[str, Any]) -> float:
        """What a call costs. It is measured once for a revision, at a position that is needed anyway."""
        if (known := self._revisions(revision.system).get(revision.number, _Stored()).seconds) is not None:
            return known
        keeper = _Keeper(self, revision)
        with self.function.running():
            self.function.files_read()  # which starts its process
            start = time.perf_counter()
            call = call_now(self.function, parameters, position)
            seconds = time.perf_counter() - start
            keeper.keep_files(self.function.files_read())
        if not call.has_failed:
            keeper.keep(call)
        keeper.journal.append({"seconds": seconds})
        return seconds

    def _candidates(self) -> Iterator[tuple[str, int, _Stored]]:
        """The system's own revisions, from the newest; then those of other systems, which it may have been called."""
        others = sorted(path.parent.name for path in self.results.glob("stages/*/calls"))
        for system in dict.fromkeys([self.system, *others]):
            for number, stored in sorted(self._revisions(system).items(), reverse=True):
                yield system, number, stored

    def current(self, retry_failed: bool) -> tuple[Revision, list[str]]:
        """The first revision that the function still agrees with, or else a new one; and what to tell the user."""

        @cache
        def digests(name: str) -> tuple[str, str]:
            path = self.home / name
            return (file_digest(path), meaning_digest(path)) if os.access(path, os.R_OK) else ("", "")

        changes = {}
        for system, number, stored in self._candidates():
            edited = {(name, meaning) for name, digest, meaning in stored.files if digests(name)[0] != digest}
            changed = sorted({name for name, meaning in edited if not meaning or digests(name)[1] != meaning})
            agrees = not changed and self._agrees(stored)
            if agrees is not False and (agrees or system == self.system):
                has_failed = retry_failed and any(call.has_failed for call in stored.calls.values())
                notes = self._notes_on(system, stored, sorted({name for name, _ in edited}), agrees)
                return Revision(number, stored.attempt + has_failed, system), notes
            if system == self.system:
                changes[number] = changed
        notes = []
        for changed in sorted(changes.values(), key=len)[:1]:
            cause = f"{', '.join(changed[:3])} changed" if changed else "it gives other values than those stored"
            notes.append(
                f"its function is sampled anew, since {cause}. The old calls stay in {self.folder(self.system)}"
            )
        return Revision(max(changes, default=-1) + 1, 0, self.system), notes

    def _notes_on(self, system: str, stored: _Stored, edited: list[str], agrees: bool | None) -> list[str]:
        count = len(stored.calls)
        notes = []
        if agrees is None:
            notes.append(f"its stored calls could not be confirmed, since it fails now: {self.function.problem}")
        elif edited:
            notes.append(f"only comments changed in {', '.join(edited[:3])}, so its {count} stored calls are reused")
        if system != self.system:
            notes.append(f"it agrees with the {count} stored calls in {self.folder(system)}, and reuses them")
        if stored.damaged:
            notes.append(f"{stored.damaged} stored calls are half written or damaged, and are not used")
        return notes

    def _agrees(self, stored: _Stored) -> bool | None:
        """Whether the function gives some of these energies again, as far as its noise lets it. None if it fails."""
        sound = [call for _, call in sorted(stored.calls.items()) if not call.has_failed]
        if not sound:
            return True
        # Off the middle and the ends, where symmetry or a wall hides changes.
        chosen = np.unique((len(sound) * (np.arange(_REPEATED) + 0.618) / _REPEATED).astype(int))
        repeated = [sound[k] for k in chosen]
        olds = np.array([call.values[0] for call in repeated])
        span = np.ptp(np.quantile([sound[k].values[0] for k in spread(np.arange(len(sound)), 200)], [0.25, 0.75]))
        floor = _SAME * span + _ROUNDING * np.abs(olds).max() + self.resolution

        def again(calls: list[Call]) -> list[float]:
            return [call_now(self.function, call.parameters, call.position).values[0] for call in calls]

        with self.function.running():
            fresh = np.array([again(repeated)])
            if not np.isfinite(fresh).any():
                return None
            while (np.abs(fresh.mean(axis=0) - olds) > floor + _BEYOND_NOISE * fresh.std(axis=0)).any():
                if len(fresh) == _MOST_ROUNDS or (len(fresh) > 1 and not (fresh.std(axis=0) > floor).any()):
                    return False
                fresh = np.vstack([fresh, again(repeated[::-1])[::-1]])
        return True
