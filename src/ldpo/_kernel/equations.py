"""What a kernel is compiled for."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from .._graph.graph import Expr
from .._graph.kinetic import Inertia

Integrand = Literal["arc_length", "action"] | float  # a number is the p of the p-norm


@dataclass(frozen=True, eq=False)
class Equations:
    energy: Expr  # at rest, over mass-weighted coordinates and the time
    dof: int
    inertia: Inertia | None = None  # None for unit masses

    @property
    def is_separable(self) -> bool:
        """Whether the kinetic energy is v²/2."""
        return self.inertia is None

    @property
    def graphs(self) -> list[Expr]:
        return [self.energy, *(self.inertia.graphs if self.inertia else ())]

    @cached_property
    def key(self) -> str:
        return f"{self.dof} {b''.join(graph.key for graph in self.graphs).hex()}"
