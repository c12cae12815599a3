"""Where to look for the trajectory: the linear response about a path that stays on the barrier by construction.

There are two such *reference* paths. One rides on the barrier's top, and suits slow driving. The other rests on the top
of the mean potential, and suits fast driving, which may even sweep the barrier away for a moment.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, complement, norm, power_of_two, spread
from .._kernel.dormand_prince import DormandPrince
from .._kernel.dynamics import Dynamics
from .barrier import Barrier, instantaneous_modes
from .chain import Chain

MOST_SEGMENTS = 2**16
_FEWEST_SEGMENTS = 16
_E_FOLDINGS, _RADIANS = 1.0, 8.0  # of a segment at the most: of the barrier's growth, and of its oscillations
_LARGEST_JACOBIAN, _LARGEST_GAP = 30, 0.25  # of a reference's segment; the gap at its end is over the barrier's width
_MOST_SPLITS = 6
_NO_BETTER = 0.9  # a gap that halving changes so little is a jump of the top, as when a force is switched on
_FEWEST_STEPS, _STEPS_PER_RADIAN = 16, 4  # per segment. Steps adapt, but must not jump over a pulse.
_TOLERANCE = 1e-12
_WEAK = 0.25  # of the typical curvature: beside a gap, a weaker top runs off, and is left out too
_MEAN_OF, _NEWTON_STEPS = 256, 30  # times, for the mean potential
_SMALLEST_SIZE = 1e-4  # of the distance from the origin: a smaller motion cannot be had to 1e-9 of itself

Path = Callable[[Barrier, Array], Array | None]  # the states (time, 2·dof) at some times, if it exists


@dataclass(frozen=True)
class RoughTrajectory:
    reference: Chain
    response: Chain
    departure: float  # of the one from the other, in position


def segment_count(barrier: Barrier, duration: float) -> int:
    needed = duration * max(barrier.growth / _E_FOLDINGS, np.abs(barrier.rates.imag).max() / _RADIANS)
    return int(power_of_two(min(max(needed, _FEWEST_SEGMENTS), 2 * MOST_SEGMENTS)))


def _on_the_top(barrier: Barrier, times: Array) -> Array | None:
    """Straight across the times at which there is none."""
    tops = barrier.tops(times)
    is_known = tops.exists.all() | (tops.curvatures[:, 0] < _WEAK * barrier.top.curvatures[0, 0])
    if not is_known.any():
        return None
    period = barrier.drive.period
    bridged = np.column_stack([np.interp(times, times[is_known], x[is_known], period=period) for x in tops.position.T])
    return np.hstack([bridged, np.where(is_known[:, None], tops.velocity, np.gradient(bridged, times, axis=0))])


@np.errstate(all="ignore")
def _on_the_mean_top(barrier: Barrier, times: Array) -> Array | None:
    some, position = spread(times[:-1], _MEAN_OF), barrier.top.position[0]
    for _ in range(_NEWTON_STEPS):
        _, slope, hessian = (
            part.mean(axis=0) for part in barrier.dynamics.expand(np.tile(position, (len(some), 1)), some)
        )
        if not np.isfinite([*slope, *hessian.ravel()]).all():
            return None
        step = -np.linalg.lstsq(hessian, slope)[0]
        position = position + step * np.fmin(1, barrier.width / 2 / norm(step))
        if norm(step) <= 1e-6 * barrier.width:
            curvatures = np.linalg.eigvalsh(hessian)
            is_a_barrier = (curvatures < 0).sum() == 1 and curvatures[0] < _WEAK**2 * barrier.top.curvatures[0, 0]
            return np.tile(np.append(position, 0 * position), (len(times), 1)) if is_a_barrier else None
    return None


def _boundary(barrier: Barrier, times: Array, states: Array, rate: float) -> Array:
    dof = barrier.dynamics.dof
    if barrier.drive.period:
        return np.vstack([np.eye(2 * dof)] * 2)
    first, last = instantaneous_modes(barrier.dynamics, states[[0, -1], :dof], times[[0, -1]])[2][:, 0]
    boundary = np.zeros((4 * dof, 2 * dof))
    boundary[: 2 * dof, 0] = np.append(first, first * barrier.growth / rate) / math.hypot(1, barrier.growth / rate)
    boundary[2 * dof :, 1:] = complement(np.append(last, 0 * last)[None]).T
    return boundary


def _chain(barrier: Barrier, dynamics: Dynamics, times: Array, states: Array, size: float, rate: float) -> Chain:
    spacing, rates = float(times[-1] - times[0]) / (len(times) - 1), barrier.rates
    steps = max(
        _FEWEST_STEPS, math.ceil(spacing * max(_STEPS_PER_RADIAN * np.abs(rates.imag).max(), np.abs(rates).max()))
    )
    if barrier.drive.noise:
        steps = max(steps, math.ceil(spacing / barrier.drive.noise.spacing))
    dynamics = replace(dynamics, stepper=DormandPrince(tolerance=_TOLERANCE, least_speed=size * barrier.growth))
    boundary = _boundary(barrier, times, states, rate)
    return Chain(dynamics, float(times[0]), spacing, states, bool(barrier.drive.period), boundary, steps, size, rate)


def _scales(barrier: Barrier, states: Array) -> tuple[float, float]:
    """The size is the motion's extent, but no more than the barrier's width. Velocities have the motion's own rate."""
    extent, speed = (float(norm(np.ptp(half, axis=0))) for half in np.hsplit(states, 2))
    size = max(extent, _SMALLEST_SIZE * float(np.abs(states[:, : barrier.dynamics.dof]).max()))
    size = min(size or (barrier.width if math.isfinite(barrier.width) else 1.0), barrier.width)
    return size, max(barrier.growth, speed / max(extent, size))


@np.errstate(all="ignore")
def _about(path: Path, barrier: Barrier, dynamics: Dynamics, start: float, stop: float) -> RoughTrajectory | None:
    """The segments are halved until the flow over each stays near the reference."""
    segments, dof, last_gap = segment_count(barrier, stop - start), dynamics.dof, math.inf
    for splits in range(_MOST_SPLITS + 1):
        times = np.linspace(start, stop, segments + 1)
        if (states := path(barrier, times)) is None:
            return None
        if barrier.drive.period:
            states[-1] = states[0]
        rough = _chain(barrier, dynamics, times, states, *_scales(barrier, states))
        mismatch, jacobians = rough.linearise()
        gap, stretch = norm(mismatch[:, :dof]).max(), np.abs(jacobians[:, :dof, :dof]).max()
        is_near = gap <= _LARGEST_GAP * barrier.width and stretch < _LARGEST_JACOBIAN
        is_a_jump, last_gap = _NO_BETTER < gap / last_gap < 1 / _NO_BETTER and stretch < _LARGEST_JACOBIAN, gap
        if is_near or is_a_jump or splits == _MOST_SPLITS or (segments := 2 * segments) > MOST_SEGMENTS:
            break
    assert states is not None
    response = states + rough.correction(mismatch, jacobians)
    if not np.isfinite(response).all():
        return None
    reference = _chain(barrier, dynamics, times, states, *_scales(barrier, response))
    return RoughTrajectory(
        reference, replace(reference, nodes=response), float(norm((response - states)[:, :dof]).max())
    )


def estimates(barrier: Barrier, dynamics: Dynamics, start: float, stop: float) -> list[RoughTrajectory]:
    """For the motion between these times, with its noise. The one that departs least from its reference is first."""
    found = (_about(path, barrier, dynamics, start, stop) for path in (_on_the_top, _on_the_mean_top))
    return sorted(filter(None, found), key=lambda estimate: estimate.departure)
