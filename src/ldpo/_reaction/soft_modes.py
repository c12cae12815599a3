"""How far the oscillating modes of a saddle or a well are from harmonic, over their thermal range.

A mode's quantum partition function is about its harmonic one times the classical ratio

    ∫ ds exp(-V(s)/kT) / ∫ ds exp(-ω²s²/2kT)

(Pitzer and Gwinn, J. Chem. Phys. 10, 428 (1942)). It is far from 1 for a hindered torsion, or a flat-bottomed valley.
It knows nothing of the tunnelling path, so it serves to warn, and not to correct.
"""

import math

import numpy as np

from .._arrays import Array
from .._model.modes import Modes, modes_without_field
from .._model.saddle import Saddle
from .._model.stationary import Stationary

_NEAREST, _FURTHEST = 1e-3, 5.0  # displacements, in harmonic standard deviations
_GROWTH = 1.03  # from one to the next, which is how well a ridge is placed
_RELAXATIONS = 20
_PAST_A_RIDGE = 0.9  # of the highest V so far: the way has led into another valley, which does not count
_ABOVE_ROUNDING = 100  # times V's: a lower ridge is none


def _valley_floor(saddle: Saddle, point: Stationary, modes: Modes, mode: int, displacements: Array) -> Array:
    """V above the point's along a mode; NaN outside the bounds. The others relax, since a valley may curve."""
    others = (point.curvatures > 0) & (np.arange(len(point.curvatures)) != mode)
    compliance = modes.vectors[others].T / modes.frequencies[others] ** 2 @ modes.vectors[others]
    positions = point.position + displacements[:, None] * modes.vectors[mode]
    (energies, slopes, _), strides = saddle.dynamics.evaluate(positions), np.ones(len(positions))
    for _ in range(_RELAXATIONS * bool(others.any())):
        tried = positions - strides[:, None] * (slopes @ compliance)
        new_energies, new_slopes, _ = saddle.dynamics.evaluate(tried)
        is_lower = (new_energies < energies) & saddle.contains(tried[:, None])
        energies, strides = np.where(is_lower, new_energies, energies), np.where(is_lower, 1.5, 0.25) * strides
        positions, slopes = np.where(is_lower[:, None], [tried, new_slopes], [positions, slopes])
    return np.where(saddle.contains(positions[:, None]), energies - point.energy, np.nan)


@np.errstate(all="ignore")
def log_anharmonicity(saddle: Saddle, point: Stationary, temperatures: Array, coldest: float) -> Array:
    """ln of the product of those ratios at each kT ≥ `coldest`, for the saddle's own point or a well beside it."""
    modes = modes_without_field(saddle.dynamics, point)  # no classical partition function depends on a field
    steps = math.log(_FURTHEST / _NEAREST * math.sqrt(temperatures.max(initial=coldest) / coldest), _GROWTH)
    reduced = np.append(0, _NEAREST * math.sqrt(coldest) * _GROWTH ** np.arange(math.ceil(steps) + 1))  # ω·s
    harmonic, total = reduced**2 / 2, np.zeros(len(temperatures))

    def integral(energies: Array) -> Array:
        is_in_range = reduced < _FURTHEST * np.sqrt(temperatures[:, None])
        return np.asarray(np.trapezoid(np.exp(-energies / temperatures[:, None]) * is_in_range, reduced))

    for mode in np.flatnonzero(point.curvatures > 0).tolist():
        sides = []
        for sense in (1, -1):
            floor = _valley_floor(saddle, point, modes, mode, sense * reduced / modes.frequencies[mode])
            # Where the potential is unknown, it is taken to be no softer than its harmonic form.
            highest = np.fmax.accumulate(np.where(np.isnan(floor), harmonic, floor))
            falls = (floor < _PAST_A_RIDGE * highest) & (highest > _ABOVE_ROUNDING * saddle.noise)
            ridge = highest[falls].min(initial=np.inf)
            sides.append(integral(np.where(highest < ridge, highest, np.inf)))
        total += np.log(np.mean(sides, axis=0) / integral(harmonic))
    return total
