"""Stationary points of a potential, found with no length scale given.

SciPy's root finders need one for their first step and their tolerances, and users' units are unknown.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import EPSILON, Array, dot, norm, signed, transform
from .._kernel.dynamics import Dynamics

_FLAT = 1e-12  # curvatures below this fraction of the largest count as zero
_LEVEL = 1e-3  # of what it was: a curvature on its way to being flat
_ON_A_PLAIN = 0.1  # share of the height that is still to be climbed, at most
_SAME_PLACE = 1e-3  # of the length scale
_PROBES = 4.0 ** np.arange(-60, 40)  # lengths, for any units from atomic to astronomical
_HARMONIC = 0.3  # relative change of the Hessian that ends the length scale
_BISECTIONS = 20  # of that length, for six digits
_SOFTEST = 1e-8  # of the largest curvature: a softer mode's change is measured against this
_CONVERGED = 1e-9  # of the length scale
_GRID = 2.0**-18  # of the length scale: coarse enough to forget the way, and fine enough for four more Newton steps
_TRUSTED = 0.2  # relative error of the gradient's linear model, within which a step is taken
_NOT_SHRINKING, _DRIFTING_STEPS = 0.8, 3  # more steps in a row that shrink by less than this lead out over a plain
_MOST_STEPS, _MOST_CORRECTIONS, _MOST_STRIDES = 150, 8, 2000
# Shares of the way between two sets of parameters. A short first stride measures the velocity; a long one could land
# on a neighbouring saddle.
_FIRST_STRIDE, _LONGEST_STRIDE, _SHORTEST_STRIDE = 1e-3, 0.25, 1e-9


@dataclass(frozen=True)
class Stationary:
    position: Array  # mass-weighted
    energy: float
    curvatures: Array  # ascending
    modes: Array  # one per row
    length: float  # how far the Hessian stays roughly constant

    @property
    def rank(self) -> int | None:
        """The number of unstable directions; None if one is flat."""
        size = np.abs(self.curvatures)
        return int((self.curvatures < 0).sum()) if size.min() > _FLAT * size.max() else None

    @property
    def frequencies(self) -> Array:
        return np.sqrt(np.abs(self.curvatures))

    def is_at(self, other: "Stationary") -> bool:
        return bool(norm(self.position - other.position) <= _SAME_PLACE * min(self.length, other.length))

    @property
    def kind(self) -> str:
        if self.rank is None:
            return "a stationary point with a flat direction"
        return f"a rank-{self.rank} saddle" if self.rank else "a minimum"


def _has_changed(
    dynamics: Dynamics, x: Array, hessian: Array, curvatures: Array, modes: Array, lengths: Array
) -> Array:
    """Whether the Hessian differs at each of these distances along some mode, relative to its own curvature."""
    weighted = modes / np.sqrt(np.maximum(np.abs(curvatures), _SOFTEST * np.abs(curvatures).max()))[:, None]
    probes = x + lengths[:, None, None] * np.concatenate([modes, -modes])
    with np.errstate(all="ignore"):
        change = weighted @ (dynamics.expand(probes)[2] - hessian) @ weighted.T
    return np.asarray(~(np.abs(change).max(axis=(1, 2, 3)) < _HARMONIC))


def _length(dynamics: Dynamics, x: Array, hessian: Array, curvatures: Array, modes: Array) -> float:
    """Half the first of the probes at which the Hessian has changed."""
    changed = _has_changed(dynamics, x, hessian, curvatures, modes, _PROBES)
    if changed[0]:  # the Hessian jumps right here, as where the pieces of a potential meet
        changed[: np.argmax(~changed)] = False
    fallback = _PROBES[np.searchsorted(_PROBES[:-1], norm(x))] if norm(x) > 1e-30 else 1.0
    return float(_PROBES[np.argmax(changed)] / 2 if changed.any() else fallback)


def with_unrounded_length(dynamics: Dynamics, point: Stationary) -> Stationary:
    """The length is a power of two, and so hangs on the units. This is the distance itself, which scales with them."""
    local = (dynamics, point.position, dynamics.expand(point.position)[2], point.curvatures, point.modes)
    low, high = point.length / 2, 2 * point.length
    if _has_changed(*local, np.array([low, high])).tolist() != [False, True]:
        return point
    for _ in range(_BISECTIONS):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if _has_changed(*local, np.array([middle]))[0] else (middle, high)
    return replace(point, length=high)


def _describe(dynamics: Dynamics, x: Array, length: float | None = None) -> tuple[Stationary, Array] | None:
    """The local quadratic model, and the gradient. Measuring the length takes most of the time."""
    energy, slope, hessian = dynamics.expand(x)
    if not (np.isfinite(energy) and np.isfinite(slope).all() and np.isfinite(hessian).all() and hessian.any()):
        return None
    curvatures, vectors = np.linalg.eigh(hessian)
    modes = signed(vectors.T)
    length = length or _length(dynamics, x, hessian, curvatures, modes)
    return Stationary(x, float(energy), curvatures, modes, length), slope


def described(dynamics: Dynamics, x: Array) -> Stationary | None:
    """The curvatures at any point, which need not be stationary."""
    local = _describe(dynamics, x)
    return local and local[0]


def _newton_step(point: Stationary, slope: Array, rank: int | None = None) -> Array:
    """With a `rank`, climb so many of the lowest modes and descend the others, whatever their curvature."""
    curvatures = point.curvatures
    if rank is not None:
        curvatures = np.abs(curvatures) * np.where(np.arange(len(curvatures)) < rank, -1, 1)
    curved = np.abs(curvatures) > _FLAT * np.abs(curvatures).max()
    return -(point.modes[curved] @ slope / curvatures[curved]) @ point.modes[curved]


def _arrived(point: Stationary, slope: Array) -> bool:
    """Whether Newton's step is negligible, and the gradient too: the step ignores flat directions."""
    resolution = _CONVERGED * point.length + 8 * EPSILON * norm(point.position)
    level = norm(slope) <= 100 * resolution * np.abs(point.curvatures).max()
    return bool(level and norm(_newton_step(point, slope)) <= resolution)


def _settle(dynamics: Dynamics, point: Stationary) -> Stationary:
    """Converge again from a rounded position, so that the last digits forget the way here."""
    quantum = point.length * _GRID
    x = np.round(point.position / quantum) * quantum + 0.0
    for _ in range(4):
        if (local := _describe(dynamics, x)) is None:
            return point
        x = x + _newton_step(*local)
    return local[0] if local else point


@np.errstate(over="ignore")  # into a singular pit
def _walk(
    dynamics: Dynamics, x: Array, rank: int | None, give_up: bool, ceiling: float
) -> tuple[Stationary | None, bool]:
    """The last point of Newton's method, and whether it has arrived there."""
    point = None
    fractions = 0.5 ** np.arange(60)
    length, last_step, drifting, softness = None, math.inf, 0, []
    for _ in range(_MOST_STEPS):
        if (local := _describe(dynamics, x, length)) is None:
            break
        if local[0].energy > ceiling:
            return None, False
        if _arrived(*local) and (measured := _describe(dynamics, x)) and _arrived(*(local := measured)):
            return _settle(dynamics, local[0]), True
        (point, slope), length = local, local[0].length
        steps = fractions[:, None] * _newton_step(point, slope, rank)
        # Where the potential levels off, the curvature dies away while the steps stay as long.
        softness.append(np.abs(point.curvatures).min() / np.abs(point.curvatures).max())
        drifting = (
            drifting + 1 if softness[-1] < _LEVEL * softness[0] and norm(steps[0]) > _NOT_SHRINKING * last_step else 0
        )
        last_step = float(norm(steps[0]))
        if give_up and drifting > _DRIFTING_STEPS:
            break
        predicted = (transform(point.modes, steps) * point.curvatures) @ point.modes
        with np.errstate(all="ignore"):
            error = norm(dynamics.evaluate(x + steps)[1] - slope - predicted)
            holds = error <= _TRUSTED * (norm(slope) + norm(predicted))
        x = x + steps[np.argmax(holds[:-2] & holds[1:-1] & holds[2:])]  # three in a row, since one may hold by chance
    return point, False


def search(
    dynamics: Dynamics, x: Array, rank: int | None = None, give_up: bool = False, ceiling: float = math.inf
) -> Stationary | None:
    """Newton's method, with each step cut back to where the local model of the gradient holds.

    It ends without a result above the `ceiling` in energy, and with `give_up` where the potential levels off.
    """
    point, has_arrived = _walk(dynamics, x, rank, give_up, ceiling)
    return point if has_arrived else None


def rim(dynamics: Dynamics, well: Stationary, x: Array, ceiling: float) -> Stationary | None:
    """Where the way up a valley from x leads out of a well: to a saddle, or to a plain, whose length is infinite."""
    point, has_arrived = _walk(dynamics, x, 1, True, ceiling)
    if not point or point.energy <= well.energy:
        return None
    if has_arrived and point.rank == 1:
        return point
    way = norm(point.position - well.position)
    slope = dynamics.evaluate(point.position)[1] @ point.modes[0]
    still_to_climb = abs(slope) * way + abs(point.curvatures[0]) * way**2 / 2
    return replace(point, length=math.inf) if still_to_climb < _ON_A_PLAIN * (point.energy - well.energy) else None


def nearest(dynamics: Dynamics, guess: Array, rank: int) -> Stationary | None:
    """The stationary point of this rank near the guess, unless another stationary point is much nearer."""
    found = [point for aim in (None, rank) if (point := search(dynamics, guess, aim))]
    return min(found, key=lambda point: norm(point.position - guess) * (1 if point.rank == rank else 2), default=None)


def wells_beside(dynamics: Dynamics, saddle: Stationary) -> list[Stationary]:
    """The minima that lie downhill of a saddle, on either side."""
    starts = (saddle.position + side * saddle.length * saddle.modes[0] for side in (-1, 1))
    return [well for start in starts if (well := search(dynamics, start, 0, give_up=True)) and well.rank == 0]


def follow(path: Callable[[float], Dynamics], start: Stationary) -> Stationary | None:
    """Carry a stationary point of `path(0)` to `path(1)`. None if it vanishes or changes rank on the way."""
    point, done, stride, velocity = start, 0.0, _FIRST_STRIDE, np.zeros_like(start.position)
    for _ in range(_MOST_STRIDES):
        stride = min(stride, 1 - done)
        moved = _correct(path(done + stride), point.position + stride * velocity, point)
        if moved:
            velocity = (moved.position - point.position) / stride
            point, done, stride = moved, done + stride, min(4 * stride, _LONGEST_STRIDE)
            if done >= 1:
                return _settle(path(1.0), point)
        elif (stride := stride / 8) < _SHORTEST_STRIDE:
            break
    return None


def _correct(dynamics: Dynamics, predicted: Array, previous: Stationary) -> Stationary | None:
    """Newton's method, for as long as it keeps the rank and stays within the length scale."""
    x = predicted
    for _ in range(_MOST_CORRECTIONS):
        local = _describe(dynamics, x)
        if local is None or local[0].rank != previous.rank:
            return None
        if norm(x - predicted) > min(previous.length, local[0].length):
            return None
        if _arrived(*local):
            return local[0]
        x = x + _newton_step(*local)
    return None


def energy_noise(dynamics: Dynamics, point: Stationary) -> float:
    """The rounding error of V here, measured, since large terms may cancel."""
    offsets = np.arange(-16, 17)[:, None, None] * 1.234e-9 * point.length * point.modes
    parabola = dot(offsets, offsets) * point.curvatures / 2
    scatter = np.ptp(dynamics.energy(point.position + offsets) - parabola) / 2
    # The parabola's own rounding is none of V's here. It would dominate where V is quadratic, and so has no length.
    return float(max(scatter - 16 * EPSILON * np.abs(parabola).max(), EPSILON * abs(point.energy) / 2))
