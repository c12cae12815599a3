"""The compiled loops of one system, and the choice between the two steppers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._arrays import Array
from .._graph.graph import ordered
from .cache import compiled
from .equations import Equations
from .target import has_avx512

_LARGE_GRAPH = 300
# Several registers hide the latency of a short formula's dependency chain.
_REGISTERS = {"verlet.integral": 4, "verlet.free_flight": 4, "verlet.flow": 2, "runge_kutta.integral": 2}


@dataclass(frozen=True, eq=False)
class Kernel:
    equations: Equations
    lookup: Array = field(default_factory=lambda: np.zeros(1))  # the numbers of a spline
    _loops: dict[tuple[object, ...], Callable[..., None]] = field(default_factory=dict)

    @property
    def stepper(self) -> str:
        return "runge_kutta" if self.equations.inertia else "verlet"

    @cached_property
    def _is_large(self) -> bool:
        return len(ordered(self.equations.graphs)) > _LARGE_GRAPH or self.lookup.size > 1

    def width(self, name: str) -> int:
        """Lanes per block."""
        return (1 if self._is_large else _REGISTERS.get(name, 1)) * (8 if has_avx512() else 4)

    def loop(self, name: str, *variant: object) -> Callable[..., None]:
        """`name` is a module of this room and a function in it, which takes `variant` too."""
        if (name, *variant) not in self._loops:
            self._loops[name, *variant] = compiled(name, self.equations, self.width(name), variant)
        return self._loops[name, *variant]

    def prepare(self) -> None:
        """Compile what a search needs."""
        self.loop("verlet.evaluate")
        self.loop(f"{self.stepper}.flow")
        self.loop(f"{self.stepper}.integral", "arc_length", *[False] * (self.stepper == "verlet"))
