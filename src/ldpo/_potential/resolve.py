"""From the keys of a system to its potential, whichever way that is given."""

import hashlib
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .._arrays import Array
from .._config.schema import MAX_DOF, SystemSettings
from .._config.values import expand, is_swept
from .._errors import InputError, suggestion
from . import spline
from .builtin import BUILTINS, Builtin
from .formula import parse
from .graph import Expr, ordered
from .python import PythonPotential, load
from .table import SUFFIXES, Table, read_table

_FILE = re.compile(
    rf"(?P<path>.+(?:\.py|{'|'.join(map(re.escape, SUFFIXES))}))(?:\s*:\s*(?P<name>\w+))?", re.IGNORECASE
)


@dataclass(frozen=True, eq=False)
class Potential:
    """`energy` is a graph over the mass-weighted coordinates √m·q and the run-time `arguments`."""

    energy: Expr
    coordinates: list[str]
    masses: Array
    parameters: dict[str, list[float]]  # sorted by name; all values of each
    swept: list[str]
    guess: Array | None
    bounds: Array  # (dof, 2): where the potential holds
    source: str  # a hash of the file that it came from
    table: Table | None = None
    builtin: Builtin | None = None

    def arguments(self, values: dict[str, float]) -> Array:
        return np.array([*(values[name] for name in self.parameters), *self.masses**-0.5])


def resolve(settings: SystemSettings, folder: Path) -> Potential:
    given, text = settings.potential, str(settings.potential).strip()
    builtin = BUILTINS.get(text)
    parameters = {name: expand(values) for name, values in settings.parameters.items()}
    swept = sorted(name for name, values in settings.parameters.items() if is_swept(values))
    coordinates, guess, source, table = settings.coordinates, settings.saddle, "", None
    make: Callable[[dict[str, Expr], dict[str, Expr]], Expr]
    file = None if callable(given) else _FILE.fullmatch(text)
    if settings.definitions and (file or builtin or callable(given)):
        raise InputError("definitions: only a formula can have them. Remove the key.")
    if file:
        path = folder / Path(file["path"]).expanduser()
        if not path.is_file():
            raise InputError(f"potential: there is no file {path}. Paths start at the config's folder.")
        if path.suffix.lower() != ".py":
            table = read_table(path, _pair(coordinates, "a table"), file["name"])
            source = hashlib.sha256(np.concatenate([table.x, table.y, table.energy.ravel()])).hexdigest()
        elif file["name"]:
            given, source = load(path, file["name"]), hashlib.sha256(path.read_bytes()).hexdigest()
        else:
            raise InputError(f"potential: name the function too, as in '{text}:energy'.")

    if builtin:
        for name in parameters.keys() - builtin.parameters.keys():
            raise InputError(
                f"parameters.{name}: {text} has none such. {suggestion(name, builtin.parameters)}"
            )
        parameters = {name: [value] for name, value in builtin.parameters.items()} | parameters
        coordinates = _pair(coordinates, text) or list(builtin.coordinates)

        def make(position: dict[str, Expr], symbols: dict[str, Expr]) -> Expr:
            own = dict(zip(builtin.coordinates, position.values(), strict=True))
            return parse(builtin.formula, own | symbols, builtin.definitions)

    elif table:
        if parameters:
            raise InputError(
                "parameters: a table has none. Remove the key, or give each table its own system."
            )
        coordinates = table.coordinates

        def make(position: dict[str, Expr], symbols: dict[str, Expr]) -> Expr:
            return spline.graph(table, *position.values())

    elif callable(given):
        function = PythonPotential(given, list(parameters))
        coordinates = coordinates or function.coordinates(len(guess or settings.masses or function.required))
        fixed = {name: values[0] for name, values in parameters.items() if name not in swept}

        def make(position: dict[str, Expr], symbols: dict[str, Expr]) -> Expr:
            return function.graph(position, symbols, fixed)

    else:
        if text.isidentifier() and text not in settings.definitions:
            raise InputError(f"potential: '{text}' is not built in. {suggestion(text, BUILTINS)}")

        def make(position: dict[str, Expr], symbols: dict[str, Expr]) -> Expr:
            return parse(text, position | symbols, settings.definitions)

    if not coordinates:
        raise InputError("coordinates: missing. List the potential's variables, as in 'coordinates: [x, y]'.")
    _check_names(settings, coordinates, list(parameters))
    parameters = dict(sorted(parameters.items()))
    masses = np.array(settings.masses or [1.0] * len(coordinates))
    position = {name: Expr("coordinate", value=i) for i, name in enumerate(coordinates)}
    if (masses != 1).any():
        scales = (Expr("parameter", value=len(parameters) + i) for i in range(len(coordinates)))
        position = {name: x * scale for (name, x), scale in zip(position.items(), scales, strict=True)}
    energy = make(position, {name: Expr("parameter", value=i) for i, name in enumerate(parameters)})
    _check_uses(energy, coordinates, list(parameters), swept)
    bounds = _bounds(settings, coordinates, table)
    return Potential(
        energy, coordinates, masses, parameters, swept, np.array(guess) if guess else None, bounds, source,
        table, builtin,
    )  # fmt: skip


def _pair(coordinates: list[str] | None, owner: str) -> list[str] | None:
    if coordinates and len(coordinates) != 2:
        raise InputError(f"coordinates: {owner} has 2, not {len(coordinates)}. Give two names, or none.")
    return coordinates


def _check_names(settings: SystemSettings, coordinates: list[str], parameters: list[str]) -> None:
    if len(coordinates) > MAX_DOF:
        raise InputError(
            f"coordinates: {len(coordinates)} are more than the limit of {MAX_DOF}. Freeze some."
        )
    names = [*coordinates, *parameters, *settings.definitions]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"coordinates, parameters, definitions: '{name}' is named twice. Rename one.")
    for key, values in (("masses", settings.masses), ("saddle", settings.saddle), ("minimum", settings.well)):
        if values is not None and len(values) != len(coordinates):
            raise InputError(
                f"{key}: its length is {len(values)}, but the coordinates are {coordinates}. Give one value each."
            )


def _check_uses(energy: Expr, coordinates: list[str], parameters: list[str], swept: list[str]) -> None:
    used = {(node.op, node.value) for node in ordered([energy])}
    for index, name in enumerate(coordinates):
        if ("coordinate", index) not in used:
            raise InputError(f"coordinates: the potential does not depend on '{name}'. Remove it.")
    for name in swept:
        if ("parameter", parameters.index(name)) not in used:
            raise InputError(f"parameters.{name}: swept, but the potential does not depend on it. Remove it.")


def _bounds(settings: SystemSettings, coordinates: list[str], table: Table | None) -> Array:
    for name in settings.bounds.keys() - set(coordinates):
        raise InputError(f"bounds.{name}: not a coordinate. {suggestion(name, coordinates)}")
    bounds = np.array([settings.bounds.get(name, (-math.inf, math.inf)) for name in coordinates])
    if table:
        bounds = bounds.clip([[table.x[0]], [table.y[0]]], [[table.x[-1]], [table.y[-1]]])
    return bounds
