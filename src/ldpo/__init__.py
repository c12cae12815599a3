"""Unstable periodic orbits and instantons at saddles, by minimising Lagrangian descriptors."""

from ._api.descriptor import descriptor
from ._api.find import find_cycles, find_dividing_surfaces, find_orbits, find_rates
from ._api.system import System
from ._errors import InputError
from ._version import __version__

__all__ = [
    "InputError",
    "System",
    "__version__",
    "descriptor",
    "find_cycles",
    "find_dividing_surfaces",
    "find_orbits",
    "find_rates",
]
