"""Scans as named arrays: NetCDF, HDF5 and NumPy's files."""

import itertools
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._arrays import Array
from .._store.netcdf import open_netcdf
from .scan import MAX_DOF, MAX_POINTS, MIN_POINTS, Points, Request, on_grid
from .text import ENERGY_NAMES

_MOST_VALUES = (MAX_DOF + 1) * MAX_POINTS**2


def _is_axis(values: Array) -> bool:
    """Whether an array varies along one of its dimensions only, and steadily, as those of `meshgrid` do."""
    moving = [steps for k in range(values.ndim) if (steps := np.diff(values, axis=k)).any()]
    return len(moving) == 1 and bool((moving[0] > 0).all() or (moving[0] < 0).all())


def _energy_name(request: Request, arrays: Mapping[str, Array], found: str) -> str:
    if request.variable:
        names = [name for name in arrays if request.variable.lstrip("/") in (name, name.rpartition("/")[2])]
    else:
        names = [name for name in arrays if name.rpartition("/")[2] not in (request.coordinates or ())]
        names = [name for name in names if not _is_axis(arrays[name])] or names[-1:]
        deepest = min(request.dof or MAX_DOF, max((arrays[name].ndim for name in names), default=0))
        names = [name for name in names if arrays[name].ndim == deepest] or names
        if len(names) > 1 and deepest == 1:  # columns
            names = [name for name in names if name.rpartition("/")[2].casefold() in ENERGY_NAMES]
    if len(names) != 1:
        raise request.error(f"it holds {found}. Name the energy, as in 'potential: {request.path.name}:NAME'.")
    return names[0]


def _from_arrays(request: Request, arrays: dict[str, Array], dimensions: Mapping[str, tuple[str, ...]]) -> Points:
    """`dimensions` names the axes of those arrays for which the file does."""
    arrays = {name: values for name, values in arrays.items() if values.size >= MIN_POINTS}
    found = ", ".join(f"{name} {values.shape}" for name, values in arrays.items()) or "no array of numbers"
    chosen = _energy_name(request, arrays, found)
    energy, others = arrays[chosen], {name.rpartition("/")[2]: own for name, own in arrays.items() if name != chosen}
    if not others and energy.ndim == 2 and energy.shape[1] <= MAX_DOF + 1:  # a row per point
        return Points([""] * (energy.shape[1] - 1), energy)
    if request.coordinates and set(request.coordinates) <= others.keys():
        others = {name: others[name] for name in request.coordinates}
    names = [name for name, own in others.items() if own.shape == energy.shape and (own.ndim == 1 or _is_axis(own))]
    if len(names) == (request.dof or (energy.ndim if energy.ndim > 1 else len(names))) > 0:
        rows = np.column_stack([array.ravel() for array in (*(others[name] for name in names), energy)])
    else:
        choices = [[name for name, own in others.items() if own.shape == (n,) and _is_axis(own)] for n in energy.shape]
        orders = [order for order in itertools.product(*choices) if len(set(order)) == energy.ndim]
        stated = [order for order in (dimensions.get(chosen), tuple(request.coordinates or ())) if order in orders]
        if not stated and len(orders) != 1:
            raise request.error(
                f"it holds {found}, and the axes of {chosen} "
                + ("could be either way round. List them under 'coordinates', in the order of its dimensions." if orders
                   else "are not among them. Store an array of coordinate values for each dimension.")
            )  # fmt: skip
        names = list((stated or orders)[0])
        rows = on_grid([others[name] for name in names], energy)
    # Without word from the file or the config, coordinates are in the order in which the file lists them.
    listed = range(len(names)) if chosen in dimensions else np.argsort([list(others).index(name) for name in names])
    order = request.columns(names, list(map(int, listed)))
    return Points([names[i] for i in order], rows[:, [*order, -1]])


def _variables(group: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    yield from (
        (prefix + name, own) for name, own in group.variables.items() if getattr(own.dtype, "kind", "") in "fiu"
    )
    for name, inner in group.groups.items():
        yield from _variables(inner, f"{prefix}{name}/")


def read_hdf5(request: Request) -> Points:
    """NetCDF's library reads both."""
    with open_netcdf(request.path, "Save the table again.") as file:
        variables = {name: own for name, own in _variables(file) if own.dtype is not str and own.size <= _MOST_VALUES}
        arrays = {name: np.ma.filled(own[...].astype(float), np.nan) for name, own in variables.items()}
        named = {name: own.dimensions for name, own in variables.items() if "phony_dim" not in "".join(own.dimensions)}
    return _from_arrays(request, arrays, named)


def read_numpy(request: Request) -> Points:
    try:
        loaded = np.load(request.path)
        arrays = {"array": loaded} if isinstance(loaded, np.ndarray) else {name: loaded[name] for name in loaded}
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise request.error(f"NumPy cannot read it ({error}). Save plain arrays with numpy.savez.") from None
    numeric = {name: own for name, own in arrays.items() if isinstance(own, np.ndarray) and own.dtype.kind in "fiu"}
    if not numeric:
        raise request.error("it is a zip archive without arrays of numbers. Save a spreadsheet as CSV.")
    return _from_arrays(request, {name: own.astype(float) for name, own in numeric.items()}, {})
