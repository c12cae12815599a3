"""The workflow's stages as functions that return xarray datasets."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Array
from .._config.schema import Cycles, DividingSurface, Energies, Rates, validate
from .._config.values import Section, expand
from .._model.model import Model, check_sweep_size
from .._model.points import Point, at_point
from .._model.saddle import Saddle
from .._orbit import chain
from .._reaction import cycles, rates
from .._store.record import Record, concatenate
from .._store.tables import labelled, labels, without_gaps
from .progress import progress_bar
from .system import System, thread_count

if TYPE_CHECKING:
    import xarray

Values = float | Iterable[float] | Mapping[str, Any]  # a number, a list, or {start, stop, count}
_BATCH = 256


def _over_sweep(
    system: System,
    values: list[float],
    stage: Callable[[Point, Saddle | None, Array], Record],
    options: Section | None,
    threads: int | None,
    progress: bool,
) -> xarray.Dataset:
    model, parts = system._model, []
    model.threads = thread_count(threads)
    check_sweep_size(len(model.points) * len(values))
    with progress_bar(len(model.points) * len(values), " points", progress) as bar:
        for point in model.points:
            saddle = system._sample(point, progress).saddle(point)
            for first in range(0, len(values), _BATCH):
                batch = np.array(values[first : first + _BATCH])
                parts.append(at_point(stage(point, saddle, batch), point))
                bar.update(len(batch))
    table = labelled(concatenate(parts), model.name, model.potential.swept, system.coordinates)
    settings = model.settings.model_copy(update={"potential": model.name}).model_dump(mode="json")
    table.stamp(settings | (options.model_dump(mode="json") if options else {}))
    if system._notes:
        table.attrs["notes"] = "\n".join(system._notes)
    if table.rows == "cycle" and (reason := (table := without_gaps(table)).attrs.get("reason")):
        warnings.warn(reason, stacklevel=3)
    return table.to_xarray(labels(table))


def _orbits(model: Model, saddle: Saddle | None, energies: Array) -> Record:
    return chain.orbits(saddle, energies, model.settings, len(model.scale))


def _merged(own: Section | None, **given: Any) -> dict[str, Any]:
    return (own.model_dump() if own else {}) | {key: value for key, value in given.items() if value is not None}


def find_orbits(
    system: System, energies: Values, *, threads: int | None = None, progress: bool = True
) -> xarray.Dataset:
    """The periodic orbits at the system's saddle: classical ones above its energy, instantons below.

    There is a row per orbit, and one for each energy that has none, with the variables of
    `results/orbits.nc`. Trust a row only if its `status` is "ok".
    """
    values = expand(validate(Energies, {"energies": energies}).energies)
    return _over_sweep(
        system,
        values,
        lambda _, saddle, batch: _orbits(system._model, saddle, batch),
        None,
        threads,
        progress,
    )


def find_rates(
    system: System,
    temperatures: Values | None = None,
    *,
    hbar: float | None = None,
    minimum: Iterable[float] | None = None,
    progress: bool = True,
) -> xarray.Dataset:
    """Instanton and harmonic transition-state rates at temperatures kT, as in `results/rates.nc`.

    Arguments left out are taken from the system's `rates`.
    """
    model = system._model
    settings = validate(Rates, _merged(model.settings.rates, temperatures=temperatures, hbar=hbar, minimum=minimum))

    def stage(point: Point, saddle: Saddle | None, batch: Array) -> Record:
        return rates.run(model, point, saddle, batch, settings)

    return _over_sweep(system, expand(settings.temperatures), stage, settings, 1, progress)


def find_cycles(
    system: System,
    energy: float | None = None,
    *,
    threads: int | None = None,
    progress: bool = True,
    **options: Any,
) -> xarray.Dataset:
    """The n-cycles at one energy, as in `results/cycles.nc`. The options are the keys of `cycles`."""
    model = system._model
    settings = validate(Cycles, _merged(model.settings.cycles, energy=energy, **options))
    return _over_sweep(
        system,
        [settings.energy],
        lambda _, saddle, __: cycles.run(model, saddle, settings),
        settings,
        threads,
        progress,
    )


def find_dividing_surfaces(
    system: System,
    energies: Values,
    *,
    samples: int | None = None,
    seed: int | None = None,
    progress: bool = True,
) -> xarray.Dataset:
    """The periodic-orbit dividing surface at each energy, as in `results/dividing_surfaces.nc`."""
    from .._reaction import surface

    model = system._model
    model.require_plane("dividing_surface")
    settings = validate(DividingSurface, _merged(model.settings.dividing_surface, samples=samples, seed=seed))

    def stage(point: Point, saddle: Saddle | None, batch: Array) -> Record:
        return surface.run(saddle, _orbits(model, saddle, batch), settings)

    return _over_sweep(
        system, expand(validate(Energies, {"energies": energies}).energies), stage, settings, 1, progress
    )
