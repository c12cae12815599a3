"""From the keys of a system to its potential, whichever way that is given."""

import hashlib
import math
import os
import re
import unicodedata
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._arrays import Array
from .._config.schema import MAX_DOF, SystemSettings
from .._config.values import expand, is_swept
from .._errors import InputError, suggestion
from .._graph.graph import Expr, ordered, rounded_key, total, wrap
from .._graph.kinetic import Inertia, momentum, take_apart
from .._scan import spline
from .._scan.files import read_scan
from .._scan.fit import Fit
from .._scan.scan import MAX_DOF as MAX_SCAN_DOF
from .._scan.scan import Request
from .._store.hashes import fingerprint
from .builtin import BUILTINS, Builtin
from .formula import names_in, parse
from .python import PythonPotential
from .user_code import load

# A missing file should be reported as such, and not as a formula with an unknown symbol.
_LOOKS_LIKE_A_FILE = re.compile(r"[^*+^()]*\.[A-Za-z]\w{0,5}")
_UNKNOWN = Expr("constant", value=math.nan)


@dataclass(frozen=True, eq=False)
class Potential:
    """The graphs are over the mass-weighted coordinates √m·q and the run-time `arguments`."""

    energy: Expr  # NaN for a function that is yet to be sampled
    position: list[Expr]  # the user's coordinates
    inertia: Inertia | None  # None if the kinetic energy is given by masses
    coordinates: list[str]
    masses: Array  # with `inertia`, powers of four near the diagonal of the mass matrix
    parameters: dict[str, list[float]]  # sorted by name; all values of each
    swept: list[str]
    guess: Array | None
    bounds: Array  # (dof, 2): where the potential holds
    periods: list[float | None]
    content: str  # a hash of what the config does not show: the file that it came from, and what that computes
    fit: Fit | None = None
    builtin: Builtin | None = None
    python: PythonPotential | None = None
    grid_numbers: tuple[float, ...] = ()

    @property
    def swept_values(self) -> dict[str, list[float]]:
        return {name: self.parameters[name] for name in self.swept}

    @property
    def needs_sampling(self) -> bool:
        return self.energy.key == _UNKNOWN.key

    def with_fit(self, fit: Fit) -> "Potential":
        energy, numbers = spline.graph(fit.grid, self.position, len(self.parameters) + len(self.position))
        return replace(self, energy=energy, fit=fit, python=None, grid_numbers=tuple(numbers))

    def arguments(self, values: dict[str, float]) -> Array:
        return np.array([*(values[name] for name in self.parameters), *self.masses**-0.5, *self.grid_numbers])


@dataclass(frozen=True)
class _Source:
    """One way to give a potential. `graph` takes the coordinates and the parameters, by name."""

    graph: Callable[[dict[str, Expr], dict[str, Expr]], Expr | None]
    coordinates: list[str] | None
    digest: str = ""
    fit: Fit | None = None
    builtin: Builtin | None = None
    python: PythonPotential | None = None

    @property
    def is_formula(self) -> bool:
        return not (self.fit or self.builtin or self.python)


def _kinetic_names(settings: SystemSettings) -> set[str]:
    return names_in(settings.kinetic, *settings.definitions.values()) if settings.kinetic else set()


def _from_builtin(settings: SystemSettings, name: str) -> _Source:
    builtin = BUILTINS[name]
    for key in sorted(settings.parameters.keys() - builtin.parameters.keys() - _kinetic_names(settings)):
        raise InputError(f"parameters.{key}: {name} has none such. {suggestion(key, builtin.parameters)}")

    def graph(position: dict[str, Expr], parameters: dict[str, Expr]) -> Expr:
        own = dict(zip(builtin.coordinates, position.values(), strict=True))
        return parse(builtin.formula, own | parameters, builtin.definitions)

    return _Source(graph, _pair(settings.coordinates, name) or list(builtin.coordinates), builtin=builtin)


def _from_scan(settings: SystemSettings, path: Path, variable: str | None) -> _Source:
    if settings.parameters.keys() - _kinetic_names(settings):
        raise InputError("parameters: a table has none. Remove the key, or give each table its own system.")
    lengths = [len(own) for own in (settings.coordinates, settings.saddle, settings.masses) if own]
    scan = read_scan(Request(path, settings.coordinates, variable, next(iter(lengths), None)), settings.periodic)
    digest = hashlib.sha256(b"".join(part.tobytes() for part in (*scan.axes, scan.energy))).hexdigest()
    fit = Fit(scan, np.array(settings.saddle) if len(settings.saddle or ()) == len(scan.axes) else None)
    # A table depends on all its coordinates, which is all that is asked of this graph before `with_fit`.
    return _Source(lambda position, _: total(position.values()), scan.coordinates, digest, fit)


def _from_function(settings: SystemSettings, function: Callable[..., Any], digest: str = "") -> _Source:
    python = PythonPotential(function, list(settings.parameters), _kinetic_names(settings))
    dof = len(
        settings.saddle or settings.masses or settings.bounds.keys() | settings.periodic.keys() or python.required
    )
    names = settings.coordinates or python.coordinates(dof)
    if not settings.coordinates and len(python.required) != dof and len(bounded := [*settings.bounds]) == dof:
        names = names if set(bounded) <= set(names) else bounded
    fixed = {name: value for name, value in settings.parameters.items() if isinstance(value, float)}
    return _Source(partial(python.graph, fixed=fixed), names, digest, python=python)


def _file(text: str, folder: Path) -> tuple[Path, str | None] | None:
    """The file that the text names, and the name after its colon."""
    head, colon, tail = text.rpartition(":")
    readings = [(text, None), *[(head.strip(), tail.strip())] * bool(colon)]
    for path, name in readings:
        if os.path.isfile(file := folder / os.path.expanduser(path)):
            return file, name
    if colon or _LOOKS_LIKE_A_FILE.fullmatch(text):
        raise InputError(f"potential: there is no file {folder / readings[-1][0]}. Paths start at the config's folder.")
    return None


def _source(settings: SystemSettings, folder: Path) -> _Source:
    text = "" if callable(settings.potential) else settings.potential.strip()
    file = None if not text or text in BUILTINS else _file(text, folder)
    if settings.definitions and not settings.kinetic and (file or text in BUILTINS or callable(settings.potential)):
        raise InputError("definitions: only a formula can have them. Remove the key.")
    if callable(settings.potential):
        return _from_function(settings, settings.potential)
    if text in BUILTINS:
        return _from_builtin(settings, text)
    if not file:
        if text.isidentifier() and text not in settings.definitions:
            raise InputError(f"potential: '{text}' is neither a file nor built in. {suggestion(text, BUILTINS)}")
        return _Source(
            lambda position, given: parse(text, position | given, settings.definitions), settings.coordinates
        )
    path, name = file
    if path.suffix.lower() != ".py":
        return _from_scan(settings, path, name)
    if not name:
        raise InputError(f"potential: name the function too, as in '{text}:energy'.")
    return _from_function(settings, *load(path, name))


def _check_sampling(
    python: PythonPotential, coordinates: list[str], bounds: Array, periods: list[float | None]
) -> None:
    why = f"ldpo could not follow the function to differentiate it ({python.problem})" if python.problem else "sampling"
    if len(coordinates) > MAX_SCAN_DOF:
        raise InputError(
            f"potential: {why}, and samples in at most {MAX_SCAN_DOF} coordinates. Freeze some, or let it return one "
            "number made by arithmetic, math or NumPy, without converting to float."
        )
    if open_ended := [
        name
        for name, own, period in zip(coordinates, bounds, periods, strict=True)
        if not period and np.isinf(own).any()
    ]:
        raise InputError(
            f"bounds: {why}. To sample it as a table, ldpo needs bounds for {open_ended}, as in "
            f"'bounds: {{{open_ended[0]}: [-1, 1]}}'. Or mend the function, which must return one number."
        )


def _typical_masses(
    settings: SystemSettings,
    coordinates: list[str],
    momenta: list[str],
    typical: Mapping[str, float],
    guess: Sequence[float] | None,
) -> Array:
    """They only set the scale of each coordinate, so that lengths along different ones can be compared."""
    if guess is None:
        return np.ones(len(coordinates))
    symbols = {name: wrap(value) for name, value in (*zip(coordinates, guess, strict=True), *typical.items())}
    symbols |= {name: momentum(i) for i, name in enumerate(momenta)}
    try:
        inverse = take_apart(
            parse(settings.kinetic or "", symbols, settings.definitions, "kinetic"), momenta
        ).inverse_mass
    except InputError:  # it is singular at the guess, or wrong, which the full graph will show
        return np.ones(len(coordinates))
    diagonal = [inverse[i][i].value for i in range(len(momenta))]
    return np.array([4.0 ** -round(math.log(entry, 4)) if 0 < entry < math.inf else 1.0 for entry in diagonal])


def resolve(settings: SystemSettings, folder: Path, untraceable: Container[str] = ()) -> Potential:
    """`untraceable` may hold the `content` of a function that is known to need sampling, which spares it a call."""
    source = _source(settings, folder)
    if not (coordinates := source.coordinates):
        raise InputError("coordinates: missing. List the potential's variables, as in 'coordinates: [x, y]'.")
    given = (source.builtin.parameters if source.builtin else {}) | settings.parameters
    parameters = {name: expand(given[name]) for name in sorted(given)}
    swept = [name for name in parameters if is_swept(given[name])]
    momenta, dof = settings.momentum_names(coordinates), len(coordinates)
    _check_names(settings, coordinates, list(parameters), momenta)
    masses = np.array(settings.masses or [1.0] * dof)
    if settings.kinetic:
        typical = {name: sorted(values)[len(values) // 2] for name, values in parameters.items()}
        rough = settings.saddle or (source.builtin and source.builtin.saddle) or None
        masses = _typical_masses(settings, coordinates, momenta, typical, rough)
    scales = [Expr("parameter", value=len(parameters) + i) if (masses != 1).any() else wrap(1) for i in range(dof)]
    position = {name: Expr("coordinate", value=i) * scales[i] for i, name in enumerate(coordinates)}
    symbols, inertia = {name: Expr("parameter", value=i) for i, name in enumerate(parameters)}, None
    if settings.kinetic:
        moving = {name: momentum(i) / scales[i] for i, name in enumerate(momenta)}
        kinetic = parse(settings.kinetic, position | symbols | moving, settings.definitions, "kinetic")
        inertia = take_apart(kinetic, momenta)
        symbols |= moving if source.is_formula else {}  # its definitions may hold them
    guess, bounds = np.array(settings.saddle) if settings.saddle else None, _bounds(settings, coordinates, source.fit)
    periods = source.fit.scan.periods if source.fit else [settings.periodic.get(name) for name in coordinates]
    content = fingerprint(source.digest, source.python and source.python.parameters)
    sampled = source.python and (content in untraceable or settings.sampling.always)
    energy = (None if sampled else source.graph(position, symbols)) or _UNKNOWN
    if source.python and energy is _UNKNOWN:
        _check_sampling(source.python, coordinates, bounds, periods)
    else:
        _check_uses([energy, *(inertia.graphs if inertia else ())], coordinates, list(parameters), swept)
        content = fingerprint(source.digest, source.python and rounded_key(energy))
    potential = Potential(
        energy, list(position.values()), inertia, coordinates, masses, parameters, swept, guess, bounds,
        periods, content, source.fit, source.builtin, source.python,
    )  # fmt: skip
    return potential.with_fit(source.fit) if source.fit else potential


def _pair(coordinates: list[str] | None, owner: str) -> list[str] | None:
    if coordinates and len(coordinates) != 2:
        raise InputError(f"coordinates: {owner} has 2, not {len(coordinates)}. Give two names, or none.")
    return coordinates


def _check_names(settings: SystemSettings, coordinates: list[str], parameters: list[str], momenta: list[str]) -> None:
    if settings.kinetic and settings.masses:
        raise InputError("kinetic, masses: give only one. Put the masses into 'kinetic', as in p_x^2/(2*m).")
    if len(coordinates) > MAX_DOF:
        raise InputError(f"coordinates: {len(coordinates)} are more than the limit of {MAX_DOF}. Freeze some.")
    stored = [unicodedata.normalize("NFC", name) for name in parameters]  # as NetCDF will spell them
    names = [*coordinates, *stored, *settings.definitions]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"coordinates, parameters, definitions: '{name}' is named twice. Rename one.")
    for name in momenta if settings.kinetic or settings.momenta else ():
        if name in names or momenta.count(name) > 1:
            raise InputError(f"momenta: '{name}' is named twice. Give other names, as in 'momenta: [px, py]'.")
    for key, values in (
        ("masses", settings.masses),
        ("momenta", settings.momenta),
        ("saddle", settings.saddle),
        ("minimum", settings.well),
    ):
        if values is not None and len(values) != len(coordinates):
            raise InputError(
                f"{key}: its length is {len(values)}, but the coordinates are {coordinates}. Give one value each."
            )


def _check_uses(graphs: list[Expr], coordinates: list[str], parameters: list[str], swept: list[str]) -> None:
    used = {(node.op, node.value) for node in ordered(graphs)}
    if any(op == "momentum" for op, _ in used):
        raise InputError("potential: it depends on a momentum. Move that term to 'kinetic'.")
    for index, name in enumerate(coordinates):
        if ("coordinate", index) not in used:
            raise InputError(f"coordinates: the potential does not depend on '{name}'. Remove it.")
    for name in swept:
        if ("parameter", parameters.index(name)) not in used:
            raise InputError(f"parameters.{name}: swept, but the potential does not depend on it. Remove it.")


def _bounds(settings: SystemSettings, coordinates: list[str], fit: Fit | None) -> Array:
    for key, given in (("bounds", settings.bounds), ("periodic", settings.periodic)):
        for name in sorted(given.keys() - set(coordinates)):
            raise InputError(f"{key}.{name}: not a coordinate. {suggestion(name, coordinates)}")
    bounds = np.array([settings.bounds.get(name, (-math.inf, math.inf)) for name in coordinates])
    return bounds.clip(fit.scan.bounds[:, :1], fit.scan.bounds[:, 1:]) if fit else bounds
