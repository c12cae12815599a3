"""What the figure of a map shows: a few of its slices, thinned, and the places where orbits pierce them."""

from collections.abc import Iterable, Sequence

import numpy as np

from .._arrays import Array, spread
from .._config.schema import Map, SystemSettings
from .._store.record import Record
from .slices import Slice

_MOST_PANELS = 3
_MOST_PIXELS = 1000


def shown_energies(energies: Sequence[float]) -> list[float]:
    return spread(np.sort(energies), _MOST_PANELS).tolist()


def _wrapped(values: Array, period: float | None, axis: Array) -> Array:
    return (values - axis[0]) % period + axis[0] if period else values


def panel(
    record: Record,
    index: tuple[int, ...],
    settings: Map,
    system: SystemSettings,
    coordinates: Sequence[str],
    orbits: Record | None,
) -> Record:
    """A table of one row. `orbits` are those of its parameters."""
    plane, result = Slice.of(settings, system, coordinates), Record("panel")
    strides = [slice(None, None, -(-count // _MOST_PIXELS)) for count in record["total"].shape[-2:]]
    axes = [record[dim][stride] for dim, stride in zip(record.variables["total"].dims[-2:], strides, strict=True)]
    energy = record["energy"][index[-1]] if settings.solve else np.nan
    marks = [np.zeros((0, 2))]
    for row in range(len(orbits) if orbits else 0):
        assert orbits
        fits = orbits["status"][row] == "ok" and (orbits["kind"][row] == "instanton") == settings.inverted
        if fits and (not settings.solve or orbits["energy"][row] == energy):
            marks.append(plane.pierced(*(orbits[name][row] for name in ("position", "momentum", "velocity"))))
    places = np.concatenate(marks)
    for k, variable in enumerate(plane.axes):
        places[:, k] = _wrapped(places[:, k], plane.periods[variable], axes[k])
    result.column("energy", [energy], "energy")
    result.column("total", record["total"][index][strides[0], strides[1]][None].copy(), "descriptor", "i j")
    result.column("orbit", places[None], "where orbits lie in the slice", "mark axis")
    result.add("x", "i", axes[0], next(iter(settings.axes)))
    result.add("y", "j", axes[1], list(settings.axes)[1])
    return result


def labelled(panels: Record, system: SystemSettings, swept: Iterable[str]) -> Record:
    panels.attrs |= {"swept": list(swept), "relative": system.relative_energies}
    return panels
