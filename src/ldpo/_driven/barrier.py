"""The top of a moving barrier, and the scales that follow from it. All of this is without the noise."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import EPSILON, Array, combine, dot, norm, signed, spread, transform
from .._kernel.dynamics import Dynamics
from .._model.driven import Drive
from .._model.stationary import nearest

_TIMES_TRIED = 16  # at which the guess may lead to a saddle, if it does not at t = 0
_PROBES = 2.0 ** np.arange(-120, 80, 0.25)  # lengths, for any units from atomic to astronomical
_BLOCK, _NEWTON_STEPS = 128, 14  # times at which the top is sought at once
_SUBSTEPS, _DEPTH = 16, 3  # where it moves too far from one time to the next
_NUDGE = 1e-4  # of the barrier's own time, for the top's velocity
_CONVERGED = 1e-9  # of the width
_ON_THE_WAY = np.arange(1, 13) * math.sqrt(0.5) % 1  # shares of it, uneven so that no lattice fits them


@dataclass(frozen=True)
class Tops:
    """Where ∇V = 0 with one unstable direction, at each time. NaN where the barrier has vanished."""

    time: Array
    position: Array
    velocity: Array
    curvatures: Array  # ascending

    def __getitem__(self, index: Array | slice) -> Tops:
        return Tops(self.time[index], self.position[index], self.velocity[index], self.curvatures[index])

    @property
    def exists(self) -> Array:
        return np.isfinite(self.curvatures[:, 0])


@dataclass(frozen=True)
class Barrier:
    """As it is at one typical time."""

    dynamics: Dynamics
    drive: Drive
    top: Tops  # at that time
    direction: Array  # of its unstable mode
    width: float  # from the top to where that mode's curvature has changed by its own size; infinite for a parabola

    @classmethod
    def at(cls, dynamics: Dynamics, drive: Drive, time: float, position: Array) -> Barrier:
        times = np.array([time])
        curvatures, modes = np.linalg.eigh(dynamics.expand(position[None], times)[2][0])
        direction = signed(modes[:, 0])
        probes = position + _PROBES[:, None, None] * np.array([direction, -direction])
        with np.errstate(all="ignore"):
            along = dot(dynamics.evaluate(probes, np.broadcast_to(direction, probes.shape), time)[2], direction)
        has_changed = ~(np.abs(along / curvatures[0] - 1) < 1).all(axis=1)
        width = float(_PROBES[np.argmax(has_changed)]) if has_changed.any() else math.inf
        return cls(dynamics, drive, _tops_near(dynamics, times, position[None], width), direction, width)

    @classmethod
    def near(cls, dynamics: Dynamics, drive: Drive, guess: Array, times: Array) -> Barrier | None:
        """From a rough top at t = 0, or else at the first other time that has one. `times` are the user's."""
        for time in _times_to_try(dynamics, drive, guess, times):
            found = nearest(replace(dynamics, time=time), guess, rank=1)
            if found and found.rank == 1:
                return cls.at(dynamics, drive, time, found.position)
        return None

    def typical(self, tops: Tops) -> Barrier:
        """At the time of these whose curvature is the median."""
        if not (known := np.flatnonzero(tops.exists)).size:
            return self
        middle = known[np.argsort(tops.curvatures[known, 0], kind="stable")[len(known) // 2]]
        return Barrier.at(self.dynamics, self.drive, float(tops.time[middle]), tops.position[middle])

    @property
    def rates(self) -> Array:
        """(2, mode): the complex roots of μ² + γ·μ + curvature = 0, the larger real parts first."""
        half, curvatures = self.drive.friction / 2, self.top.curvatures[0]
        lower = -half - np.sqrt(half**2 - curvatures + 0j)
        return np.array([curvatures / lower, lower])

    @property
    def growth(self) -> float:
        return float(self.rates[0, 0].real)

    @property
    def slowest_decay(self) -> float:
        """The rate at which a trajectory that stays forgets where it came from. 0 if it never does."""
        return float(-np.delete(self.rates.real, 0).max())

    def holds(self, times: Array, positions: Array) -> bool:
        """Whether a trajectory is this barrier's: it comes within the width of the top, at some time or on average."""
        tops = self.tops(times)
        known = tops if tops.exists.any() else self.top
        offsets = (positions - tops.position)[tops.exists] @ self.direction
        of_the_means = (positions.mean(axis=0) - np.nanmean(known.position, axis=0)) @ self.direction
        return bool(np.abs(np.append(offsets, of_the_means)).min() <= self.width)

    def tops(self, times: Array) -> Tops:
        """At rising times, followed from its own."""
        later = times >= self.top.time[0]
        halves = (
            _follow(self, self.top, times[~later][::-1], _DEPTH)[::-1],
            _follow(self, self.top, times[later], _DEPTH),
        )
        return Tops(*(np.concatenate(parts) for parts in zip(*(vars(half).values() for half in halves), strict=True)))


def _times_to_try(dynamics: Dynamics, drive: Drive, guess: Array, times: Array) -> Iterator[float]:
    yield 0.0
    if drive.period:
        yield from (drive.period * np.arange(1, _TIMES_TRIED) / _TIMES_TRIED).tolist()
        return
    if 0 < (stiffness := float(np.abs(dynamics.expand(guess)[2]).max())) < math.inf:
        yield from (
            sense * 2.0**k / math.sqrt(stiffness) for k in range(-2, _TIMES_TRIED // 2 - 2) for sense in (-1, 1)
        )
    yield from spread(times, _TIMES_TRIED).tolist()


def instantaneous_modes(dynamics: Dynamics, positions: Array, times: Array) -> tuple[Array, Array, Array]:
    """∇V, and the Hessian's eigenvalues and eigenvectors (as rows), at each position and time."""
    _, slope, hessian = dynamics.expand(positions, times)
    curvatures, modes = np.linalg.eigh(np.nan_to_num(hessian, posinf=0, neginf=0))
    return slope, curvatures, modes.mT


@np.errstate(all="ignore")
def _tops_near(dynamics: Dynamics, times: Array, starts: Array, width: float) -> Tops:
    """By Newton's method, at each time from its own start. A top that is further off than the width is another's."""
    position = starts
    for _ in range(_NEWTON_STEPS):
        slope, curvatures, modes = instantaneous_modes(dynamics, position, times)
        step = -combine(transform(modes, slope) / curvatures, modes)
        position = position + step * np.fmin(1, width / 2 / norm(step))[:, None]
        scale = width if math.isfinite(width) else norm(position - starts)
        if not (is_far := norm(step) > _CONVERGED * scale + 100 * EPSILON * norm(position)).any():
            break
    is_top = ~is_far & ((curvatures < 0).sum(axis=1) == 1) & (norm(position - starts) <= width)
    # Of the two one-sided rates of change the smaller is taken, since a force may be switched on at this very time.
    nudge, slope = _NUDGE / np.sqrt(np.abs(curvatures[:, :1])), dynamics.evaluate(position, time=times)[1]
    ahead, behind = ((dynamics.evaluate(position, time=times + dt[:, 0])[1] - slope) / dt for dt in (nudge, -nudge))
    change = np.where(np.abs(ahead) < np.abs(behind), ahead, behind)
    velocity = -combine(transform(modes, change) / curvatures, modes)
    return Tops(times, *(np.where(is_top[:, None], values, np.nan) for values in (position, velocity, curvatures)))


@np.errstate(all="ignore")
def _joined_to(barrier: Barrier, last: Tops, tops: Tops) -> Tops:
    """Without those of other barriers. From each top to the next, V must stay concave on the straight way."""
    known = np.flatnonzero(tops.exists)
    events = np.column_stack([np.append(last.time, tops.time[known]), np.vstack([last.position, tops.position[known]])])
    strides = np.diff(events, axis=0)
    long = np.flatnonzero(norm(strides[:, 1:]) > barrier.width / 2)
    between = (events[long, None] + _ON_THE_WAY[:, None] * strides[long, None]).reshape(-1, events.shape[1])
    if not len(between):
        return tops
    curvatures = instantaneous_modes(barrier.dynamics, between[:, 1:], between[:, 0])[1]
    breaks = long[(curvatures[:, 0].reshape(len(long), -1) >= 0).any(axis=1)]
    is_other = np.arange(len(tops.time)) >= (known[breaks[0]] if breaks.size else math.inf)
    values = (np.where(is_other[:, None], np.nan, part) for part in (tops.position, tops.velocity, tops.curvatures))
    return Tops(tops.time, *values)


def _follow(barrier: Barrier, last: Tops, times: Array, depth: int) -> Tops:
    """From one known top, a block of times at once: the next ones are sought at its place, and along its velocity."""
    tops, done, is_connected = Tops(times, *np.full((3, len(times), len(barrier.direction)), np.nan)), 0, True
    while done < len(times):
        block = times[done : done + _BLOCK]
        at_rest = np.tile(last.position, (len(block), 1))
        moving = at_rest + (block - last.time)[:, None] * last.velocity
        tries = [_tops_near(barrier.dynamics, block, start, barrier.width) for start in (moving, at_rest)]
        tries[0] = _joined_to(barrier, last, tries[0])
        runs = [int(np.cumprod(found.exists).sum()) for found in tries]
        found = tries[int(np.argmax(runs))][: max(runs)]
        if not max(runs) and is_connected and depth:
            found = _follow(barrier, last, np.linspace(last.time[0], block[0], _SUBSTEPS + 1)[1:], depth - 1)[-1:]
        if is_connected := bool(found.exists.any()):
            there = slice(done, done := done + len(found.time))
            tops.position[there], tops.velocity[there], tops.curvatures[there] = (
                found.position,
                found.velocity,
                found.curvatures,
            )
            last = found[-1:]
        elif depth < _DEPTH:
            break
        else:  # it has vanished, and may come back
            done += max(1, int(np.cumprod(~(tries[0].exists | tries[1].exists)).sum()))
    return tops
