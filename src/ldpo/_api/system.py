"""The public face of a potential."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array
from .._config.schema import SystemSettings, validate
from .._errors import InputError, require_posix
from .._kernel.dynamics import Dynamics
from .._model.model import Model
from .._model.points import Point
from .._model.saddle import Saddle
from .._potential.symbolic import as_formula, is_symbolic
from .._sampling import assess
from .progress import progress_bar


def _without_sympy(keys: dict[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """With formulas and names in place of its expressions and symbols; and what that assumes."""

    def plain(key: str, given: Any) -> Any:
        if is_symbolic(given):
            return float(given) if given.is_number and given.is_real else as_formula(given, key)
        if key != "potential" and isinstance(given, Mapping):
            return {plain(key, name): plain(key, value) for name, value in given.items()}
        return [plain(key, item) for item in given] if key != "potential" and isinstance(given, list | tuple) else given

    if "sympy" not in sys.modules:
        return keys, []
    result = {key: plain(key, given) for key, given in keys.items()}
    if not is_symbolic(keys["potential"]) or keys.get("coordinates") is not None:
        return result, []
    names = sorted(
        set(map(str, keys["potential"].free_symbols))
        - {*(result.get("parameters") or ()), *(result.get("definitions") or ())}
    )
    return result | {"coordinates": names}, [f"it is assumed that the coordinates are {names}, in this order"] * (
        len(names) > 1
    )


class System:
    """A potential with its masses and a rough saddle.

    It takes the keys of a config entry, less `energies`; docs/configuration.md lists them. `potential` may
    also be a Python function, a sympy expression, or a table in memory. Relative paths start at the working directory.
    """

    def __init__(self, potential: Any, **keys: Any) -> None:
        if "energies" in keys:
            raise InputError("energies: a System has none. Give them to ldpo.find_orbits.")
        require_posix()
        keys, assumed = _without_sympy({"potential": potential, **keys})
        self._model = Model(validate(SystemSettings, keys), Path.cwd())
        self._notes = [*self._model.reading, *assumed, *self._model.notes]
        self._saddle_notes: dict[Point, str] = {}
        for note in (*assumed, *self._model.notes):
            warnings.warn(f"{self._model.name}: {note}.", stacklevel=2)

    def _sample(self, point: Point, progress: bool = True) -> Model:
        """The model at a point. A function that cannot be followed is sampled on its first use."""
        model = self._model
        if model.potential.needs_sampling and point not in model.sampled:
            with progress_bar(None, " calls", progress) as bar:
                record = assess.all_at_once(model, point, bar.update)
            assess.adopt(model, point, record)
            self._notes.append(record.attrs["verdict"])
            if progress:
                print(f"ldpo: {model.name}: {record.attrs['verdict']}.", file=sys.stderr)
        return model.at(point)

    def _saddle(self, point: Point, progress: bool) -> Saddle | None:
        saddle = self._sample(point, progress).saddle(point)
        if point not in self._saddle_notes:
            self._saddle_notes[point] = self._model.saddle_note(point, saddle)
        return saddle

    @property
    def coordinates(self) -> list[str]:
        """The names of the coordinates, in the order that arrays have them."""
        return list(self._model.potential.coordinates)

    def energy(self, positions: ArrayLike) -> Array:
        """The potential as written, at positions (..., dof)."""
        return self._only_model().bare_energy(self._values(), self._vectors("positions", positions)).copy()

    def __repr__(self) -> str:
        return f"System({self._model.name!r}, coordinates={self.coordinates})"

    def _settings(self) -> dict[str, Any]:
        return self._model.settings.model_copy(update={"potential": self._model.name}).model_dump(mode="json")

    def _dynamics(self) -> Dynamics:
        return self._only_model().dynamics(self._values())

    def _only_model(self) -> Model:
        self._values()
        return self._sample(self._model.points[0])

    def _values(self) -> dict[str, float]:
        model = self._model
        if len(model.points) > 1:
            raise InputError(f"parameters: {model.potential.swept} are swept. Give each a single value here.")
        return model.values(model.points[0])

    def _vectors(self, key: str, given: ArrayLike) -> Array:
        dof = len(self.coordinates)
        try:
            values = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{key}: not an array of numbers. Give one of shape (n, {dof}).") from None
        if values.shape[-1:] != (dof,):
            raise InputError(f"{key}: has the shape {values.shape}. Give one of shape (n, {dof}).")
        return values


def thread_count(threads: int | None) -> int:
    """As asked; or else what the usual variables allow; or else the cores that this process may use."""
    if threads is not None:
        if not isinstance(threads, int | np.integer) or threads < 1:
            raise InputError(f"threads: {threads!r} is not a count. Give 1 or more.")
        return int(threads)
    for variable in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if os.environ.get(variable, "").isdecimal():
            return max(1, int(os.environ[variable]))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
