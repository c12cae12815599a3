"""The workflow's stages as functions that return xarray datasets."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Array
from .._config.schema import Branches, Cycles, DividingSurface, Energies, Rates, validate
from .._config.values import Section, expand
from .._dividing import surface
from .._driven import checks, transition
from .._errors import InputError
from .._model import system as saddle_stage
from .._model.model import Model, check_sweep_size
from .._model.points import Point, at_point, by_point, select
from .._model.quantities import with_units
from .._model.saddle import Saddle
from .._model.sizes import check_sizes
from .._orbit import chain
from .._orbit.results import Orbits
from .._reaction import branches, cycles, rates
from .._reaction.bottleneck import with_bottlenecks
from .._store.record import Record, concatenate
from .._store.rows import Rows
from .._store.tables import labelled, labels, with_notes, without_gaps
from .._version import commit
from .model import LibraryModel
from .progress import progress_bar
from .system import System, thread_count

if TYPE_CHECKING:
    import xarray

Values = float | Iterable[float] | Mapping[str, Any]  # a number, a list, or {start, stop, count}
_BATCH = 256
_ORBITS_ALONE: dict[str, Any] = {"maps": {}, "dividing_surface": None}


def _over_sweep(
    system: System,
    values: list[float],
    stage: Callable[[Point, Saddle | None, Array], Rows],
    threads: int | None,
    progress: bool,
) -> Record:
    model, parts = system.model, []
    model.threads = thread_count(threads)
    check_sweep_size(len(model.points) * len(values))
    with progress_bar(len(model.points) * len(values), " points", progress) as bar:
        for point in model.points:
            saddle = system.model.find_saddle(point, progress)
            for first in range(0, len(values), _BATCH):
                batch = np.array(values[first : first + _BATCH])
                parts.append(at_point(stage(point, saddle, batch).to_record(), point))
                bar.update(len(batch))
    return concatenate(parts)


def _published(model: LibraryModel, rows: Record, options: Section | None) -> xarray.Dataset:
    rows = with_notes(rows, model.potential.swept, model.saddle_notes)
    rows = with_units(rows, model.settings.units, model.potential.coordinates)
    for note in rows.attrs["notes"].splitlines() if rows.rows != "bifurcation" else ():
        warnings.warn(f"{note}.", stacklevel=3)
    table = labelled(rows, model.name, model.potential.swept, model.potential.coordinates)
    table.stamp(model.stored_settings() | (options.model_dump(mode="json") if options else {})).with_commit(commit())
    if notes := [*model.remarks, *table.attrs.get("notes", "").splitlines()]:
        table.attrs["notes"] = "\n".join(notes)
    if table.rows == "cycle" and (reason := (table := without_gaps(table)).attrs.get("reason")):
        warnings.warn(reason, stacklevel=4)
    return table.to_xarray(labels(table))


def _orbits(model: Model, saddle: Saddle | None, energies: Array) -> Orbits:
    return chain.orbits(saddle, energies, model.settings, len(model.scale))


def _merged(of_system: Section | None, **given: Any) -> dict[str, Any]:
    return (of_system.model_dump() if of_system else {}) | {
        key: value for key, value in given.items() if value is not None
    }


def find_saddles(system: System, *, progress: bool = True) -> xarray.Dataset:
    """The rank-1 saddles within the system's bounds or table: a row for each, by rising energy.

    A coordinate without bounds is searched round the system's `saddle`. The search can miss a very narrow one.
    """
    model = system.model
    if model.potential.needs_sampling:
        model.require_guess()
    parts = [saddle_stage.every_saddle(model.prepared(point, progress), point) for point in model.points]
    return _published(model, concatenate([rows.to_record() for rows in parts]), None)


def find_orbits(
    system: System, energies: Values, *, threads: int | None = None, progress: bool = True
) -> xarray.Dataset:
    """The periodic orbits at the system's saddle: classical ones above its energy, instantons below.

    There is a row per orbit, and one for each energy that has none, with the variables of
    `results/orbits.nc`. Trust a row only if its `status` is "ok".
    """
    values = expand(validate(Energies, {"energies": energies}).energies)
    check_sizes(system.model, system.model.settings.model_copy(update=_ORBITS_ALONE), len(values))
    rows = _over_sweep(system, values, lambda _, saddle, batch: _orbits(system.model, saddle, batch), threads, progress)
    return _published(system.model, rows, None)


def find_rates(
    system: System,
    temperatures: Values | None = None,
    *,
    kelvin: Values | None = None,
    hbar: float | None = None,
    minimum: Iterable[float] | None = None,
    progress: bool = True,
) -> xarray.Dataset:
    """Uniform, instanton and harmonic transition-state rates, as in `results/rates.nc`.

    `temperatures` are kT. A system with `units` takes `kelvin` in place of them and of `hbar`. Arguments left out are
    taken from the system's `rates`.
    """
    model = system.model
    given = _merged(model.settings.rates, temperatures=temperatures, kelvin=kelvin, hbar=hbar, minimum=minimum)
    if objection := (settings := validate(Rates, given)).objection(model.settings.units):
        raise InputError(objection)

    def stage(point: Point, saddle: Saddle | None, batch: Array) -> Rows:
        return rates.run(model, point, saddle, batch, settings)

    return _published(system.model, _over_sweep(system, settings.values, stage, 1, progress), settings)


def find_cycles(
    system: System,
    energy: float | None = None,
    *,
    threads: int | None = None,
    progress: bool = True,
    **options: Any,
) -> xarray.Dataset:
    """The n-cycles at one energy, as in `results/cycles.nc`. The options are the keys of `cycles`."""
    model = system.model
    settings = validate(Cycles, _merged(model.settings.cycles, energy=energy, **options))
    rows = _over_sweep(
        system,
        [settings.energy],
        lambda point, saddle, _: cycles.run(model.at(point), saddle, settings),
        threads,
        progress,
    )
    return _published(system.model, rows, settings)


def find_dividing_surfaces(
    system: System,
    energies: Values | None = None,
    *,
    samples: int | None = None,
    seed: int | None = None,
    progress: bool = True,
) -> xarray.Dataset:
    """The dividing surface at each energy, as in `results/dividing_surfaces.nc`. A driven system has no energies."""
    model = system.model
    settings = validate(DividingSurface, _merged(model.settings.dividing_surface, samples=samples, seed=seed))
    if model.settings.driving and energies is None:
        return _published(model, _over_seeds(model, "dividing_surfaces", settings, progress), settings)
    model.require_dividing_surface()

    def stage(point: Point, saddle: Saddle | None, batch: Array) -> Rows:
        return surface.run(saddle, _orbits(model, saddle, batch), settings)

    values = expand(validate(Energies, {"energies": energies}).energies)
    check_sizes(model, model.settings.model_copy(update=_ORBITS_ALONE | {"dividing_surface": settings}), len(values))
    rows = _over_sweep(system, values, stage, 1, progress)
    if model.settings.branches and model.dof == 2:
        more = by_point(
            [
                tables["dividing_surfaces"]
                for tables in trace_branches(system, values, model.settings.branches, settings, progress)
            ]
        )
        rows = select(with_bottlenecks(rows, more), list(itertools.product(model.points, values)))
    return _published(system.model, rows, settings)


def _over_seeds(model: Model, table: str, dividing: DividingSurface | None, progress: bool) -> Record:
    assert model.settings.driving
    items, rows = list(itertools.product(model.points, model.settings.driving.seeds)), []
    check_sweep_size(len(items))
    check_sizes(model, model.settings.model_copy(update=_ORBITS_ALONE), 0)
    checks.require_barrier(model)
    with progress_bar(len(items), " trajectories", progress) as bar:
        for point, seed in items:
            rows.append(transition.run(model, point, seed, dividing)[table])
            bar.update(1)
    return concatenate(rows)


def find_transition_states(system: System, *, progress: bool = True, **keys: Any) -> xarray.Dataset:
    """The trajectory that stays near a driven barrier, for each parameter point and seed.

    The result is as in `results/transition_states.nc`. The keys are those of `driving`, and amend the system's.
    """
    model = system.model.driven_by(keys)
    return _published(model, _over_seeds(model, "transition_states", None, progress), None)


def trace_branches(
    system: System,
    energies: list[float],
    settings: Branches,
    dividing: DividingSurface | None,
    progress: bool,
    points: Iterable[Point] | None = None,
) -> list[dict[str, Record]]:
    """The results of the stage at each parameter point."""
    model, results = system.model, []
    with progress_bar(None, " steps", progress) as bar:
        for point in points or model.points:
            saddle = system.model.find_saddle(point, progress)
            found = branches.run(model.at(point), saddle, np.array(energies), settings, dividing, bar.update)
            results.append({name: at_point(record, point) for name, record in found.to_records().items()})
    return results


def find_branches(
    system: System, energies: Values, *, progress: bool = True, **keys: Any
) -> tuple[xarray.Dataset, xarray.Dataset]:
    """Every orbit on the saddle's branches at these energies, and the bifurcations.

    They are as in `results/branches.nc` and `bifurcations.nc`. The keys are those of `branches`.
    """
    settings = validate(Branches, _merged(system.model.settings.branches, **keys))
    results = trace_branches(
        system, expand(validate(Energies, {"energies": energies}).energies), settings, None, progress
    )
    orbits, points = (by_point([tables[name] for tables in results]) for name in ("branches", "bifurcations"))
    return _published(system.model, orbits, settings), _published(system.model, points, settings)
