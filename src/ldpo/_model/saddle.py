"""A saddle, with all that the stages need to compute at it."""

from dataclasses import dataclass, field

from .._arrays import Array
from .._kernel.dynamics import Dynamics
from .._orbit.continuation import Family
from .stationary import Stationary


@dataclass(frozen=True, eq=False)
class Saddle:
    """A rank-1 saddle. Mode 0 is unstable and carries the instantons; the others oscillate."""

    dynamics: Dynamics
    point: Stationary
    noise: float  # rounding error of V
    scale: Array  # √m: from the user's coordinates to mass-weighted ones
    bounds: Array  # mass-weighted
    _families: dict[int, Family] = field(default_factory=dict)

    def family(self, mode: int) -> Family:
        if mode not in self._families:
            self._families[mode] = Family(self.dynamics, self.point, mode, self.bounds)
        return self._families[mode]
