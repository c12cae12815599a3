"""An ASE calculator as a costly function. For a user's file this runs in that file's own process."""

from __future__ import annotations

import inspect
import math
import os
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._errors import InputError, suggestion
from .._potential.user_code import describe


def _is_a_calculator(given: Any) -> bool:
    return hasattr(given, "get_forces") and not inspect.isclass(given)


class Calculating:
    """A position names its `species` and has the `positions` of all its atoms. With `hessian` it asks for that."""

    def __init__(self, species: Sequence[Any], parameters: Sequence[str], source: Any) -> None:
        """`species` are Atoms. `source` is a calculator, or a function that makes one."""
        self.problem = ""
        self._species = species
        self._source = source
        self._calculators: dict[Any, Any] = {}
        self._folders: list[tempfile.TemporaryDirectory[str]] = []
        if not _is_a_calculator(source) and not callable(source):
            raise InputError("calculator: it is no ASE calculator, nor a function that returns one. Give one of those.")
        self._arguments = {} if _is_a_calculator(source) else dict(inspect.signature(source).parameters)
        takes_any = any(one.kind is one.VAR_KEYWORD for one in self._arguments.values())
        for name in (name for name in parameters if name not in self._arguments and not takes_any):
            raise InputError(
                f"parameters.{name}: the calculator's function takes no such argument. "
                f"{suggestion(name, self._arguments)}"
            )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_calculators": {}, "_folders": []}

    def _made(self, species: int, parameters: Mapping[str, float]) -> Any:
        if _is_a_calculator(self._source):
            return self._source
        # A charge or a multiplicity must arrive as a whole number.
        arguments: dict[str, Any] = {
            name: int(value) if value % 1 == 0 else value for name, value in parameters.items()
        }
        arguments |= {"atoms": self._species[species].copy()} if "atoms" in self._arguments else {}
        try:
            calculator = self._source(**arguments)
        except Exception as error:
            raise InputError(f"calculator: its function failed: {describe(error)}. Mend it.") from None
        if not _is_a_calculator(calculator):
            raise InputError(f"calculator: its function returns {type(calculator).__name__}. Return an ASE calculator.")
        return calculator

    def _calculator(self, species: int, parameters: Mapping[str, float]) -> Any:
        key = (species, *parameters.items())
        if key not in self._calculators:
            self._calculators[key] = self._made(species, parameters)
        return self._calculators[key]

    @contextmanager
    def _in_its_own_folder(self, calculator: Any) -> Iterator[None]:
        """Within the one that the user chose, or else among the temporary files."""
        if not hasattr(calculator, "directory"):
            yield
            return
        chosen = calculator.directory
        parent = None if os.path.abspath(chosen) == os.getcwd() else os.path.abspath(chosen)
        if not self._folders:
            os.makedirs(parent or ".", exist_ok=True)
            self._folders.append(tempfile.TemporaryDirectory(prefix="ldpo-", dir=parent, ignore_cleanup_errors=True))
        folder = os.path.join(self._folders[0].name, str(id(calculator)))
        os.makedirs(folder, exist_ok=True)
        calculator.directory = type(chosen)(folder)
        try:
            yield
        finally:
            calculator.directory = chosen

    def _hessian(self, calculator: Any, atoms: Any) -> list[float]:
        """Empty if it has none."""
        if hasattr(calculator, "get_hessian"):
            return list(np.ravel(calculator.get_hessian(atoms)).tolist())
        if "hessian" in getattr(calculator, "implemented_properties", ()):
            return list(np.ravel(calculator.get_property("hessian", atoms)).tolist())
        return []

    def value(self, position: Mapping[str, Any], parameters: Mapping[str, float]) -> list[float]:
        """The energy, and then the gradient or the Hessian. After a failure the calculator is made anew."""
        calculator = self._calculator(position["species"], parameters)
        atoms = self._species[position["species"]].copy()
        del atoms.constraints
        atoms.positions = np.reshape(position["positions"], (-1, 3))
        atoms.calc = calculator
        try:
            with self._in_its_own_folder(calculator):
                if "hessian" in position:
                    second = self._hessian(calculator, atoms)
                    return [float(atoms.get_potential_energy()), *second]
                gradient = -atoms.get_forces()
                # With smeared occupations the forces belong to the free energy.
                energy = getattr(calculator, "results", {}).get("free_energy") or atoms.get_potential_energy()
        except (Exception, SystemExit) as error:
            self.problem = describe(error)
            self._calculators.pop((position["species"], *parameters.items()))
            return [math.nan]
        self.problem = "its result is not finite"
        return [float(energy), *gradient.ravel().tolist()]

    def files_read(self) -> dict[str, str]:
        return {}

    @contextmanager
    def running(self) -> Iterator[None]:
        yield
