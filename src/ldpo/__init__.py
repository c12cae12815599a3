"""Unstable periodic orbits and instantons at saddles, by minimising Lagrangian descriptors."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._errors import InputError
from ._version import __version__

if TYPE_CHECKING:
    from ._api.descriptor import descriptor
    from ._api.find import (
        find_branches,
        find_cycles,
        find_dividing_surfaces,
        find_manifold,
        find_orbits,
        find_rates,
        find_saddles,
        find_splittings,
        find_transition_states,
    )
    from ._api.maps import descriptor_map
    from ._api.plot import plot
    from ._api.system import System
    from ._workflow.bundle import SNAKEFILE

__all__ = [
    "SNAKEFILE",
    "InputError",
    "System",
    "__version__",
    "descriptor",
    "descriptor_map",
    "find_branches",
    "find_cycles",
    "find_dividing_surfaces",
    "find_manifold",
    "find_orbits",
    "find_rates",
    "find_saddles",
    "find_splittings",
    "find_transition_states",
    "plot",
]
# Imported on first use: the command line and the jobs start sooner without NumPy.
_HOMES = {"SNAKEFILE": "_workflow.bundle", "System": "_api.system", "descriptor": "_api.descriptor"}
_HOMES |= {"descriptor_map": "_api.maps", "plot": "_api.plot"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'ldpo' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES.get(name, '_api.find')}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
