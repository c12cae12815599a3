"""The opt-in stages, with a landscape's settings turned into their arguments."""

from collections.abc import Mapping

import numpy as np

from .._arrays import Array
from .._config.schema import Cycles, Rates
from .._errors import InputError, suggestion
from .._model.system import Landscape, Point, Saddle
from .._store.netcdf import Record


def weighted_window(landscape: Landscape, key: str, window: Mapping[str, tuple[float, float]]) -> Array:
    """(dof, 2), NaN for the coordinates that the user left out."""
    names = landscape.potential.coordinates
    for name in sorted(window.keys() - set(names)):
        raise InputError(f"{key}.window.{name}: not a coordinate. {suggestion(name, names)}")
    return np.array([window.get(name, (np.nan, np.nan)) for name in names]) * landscape.scale[:, None]


def require_plane(landscape: Landscape, key: str) -> None:
    if len(landscape.scale) != 2:
        raise InputError(f"{key}: needs two degrees of freedom, not {len(landscape.scale)}. Remove the key.")


def check_settings(landscape: Landscape) -> None:
    """Refuse now what a later stage would."""
    settings = landscape.settings
    weighted_window(landscape, "cut", settings.cut.window)
    if settings.dividing_surface:
        require_plane(landscape, "dividing_surface")
    if settings.cycles:
        require_plane(landscape, "cycles")
        weighted_window(landscape, "cycles", settings.cycles.window)


def total_energy(landscape: Landscape, saddle: Saddle | None, energy: list[float] | float) -> Array:
    return np.add(energy, saddle.point.energy if saddle and landscape.settings.relative_energies else 0.0)


def rates(landscape: Landscape, point: Point, saddle: Saddle | None, temperatures: Array, settings: Rates) -> Record:
    from .._reaction import rates

    anchor = landscape.anchor_minimum(settings.minimum or landscape.settings.minimum)
    minimum = anchor and landscape.carry(anchor, landscape.values(point))
    return rates.run(saddle, minimum, temperatures, settings, landscape.settings.tolerances)


def cycles(landscape: Landscape, saddle: Saddle | None, settings: Cycles) -> Record:
    from .._reaction import cycles

    require_plane(landscape, "cycles")
    energy, box = (
        total_energy(landscape, saddle, settings.energy),
        weighted_window(landscape, "cycles", settings.window),
    )
    return cycles.run(saddle, float(energy), box, settings, landscape.settings.tolerances)
