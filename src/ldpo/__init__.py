"""Unstable periodic orbits and instantons at saddles, by minimising Lagrangian descriptors."""

from ._descriptor import descriptor
from ._errors import InputError
from ._find import find_cycles, find_dividing_surfaces, find_orbits, find_rates
from ._system import System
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
