"""The descriptor's search: at each start time t₀, the trajectory is where the forward and the backward valley cross.

That fixes the position and velocity of the unstable mode, and so in one degree of freedom all there is. Along the
oscillating modes the descriptor is level, or nearly so. Those are corrected between two searches, so that the crossings
join up into one trajectory.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import Array, complement, norm
from .._kernel.descriptor import Track
from .._search.crossing import Crossing
from .._search.window import Region
from .._store.rows import column, shared
from .barrier import Barrier, instantaneous_modes
from .chain import Chain
from .estimate import RoughTrajectory

_RESOLUTION, _FIRST_RESOLUTION = 1e-9, 1e-2  # of the chain's size; the latter while the oscillating modes are rough
_NOISY_RESOLUTION = 1e-6  # noise makes the steps short, and a thousand times finer takes five times as long
_FIRST_CORRECTION = 0.2  # of the size: so much counts as small, however little the estimate departs from its reference
_BRACKET, _NARROWEST_BRACKET = 10, 2e-3  # times the last correction; but always far wider than a result may be off
_MOST_ROUNDS = 10
_SETTLED = 30  # times the resolution: a correction that is smaller is the search's own error
_SHRINKING = 0.5  # from one correction to the next. A slower approach may end on another trajectory.
_TRACK_POINTS = 8  # per segment
_ROOM_TO_OSCILLATE = 2  # times the escape region's margin along the unstable mode
_SPEED_LIMIT = 4  # times the fastest that a trajectory can be within the region
_LONGER_STEPS, _LEAST_RADIANS = 2, 0.06  # its longest step: times the chain's, but this much of the fastest motion


@dataclass(frozen=True, eq=False)
class MovingRegion(Region):
    """An escape region that goes along with the barrier, so that no well beside it sends trajectories back."""

    time: Array = column("start time")
    track: Track = shared("path of the region's centre")

    @property
    def motion(self) -> tuple[Array, Track]:
        return self.time[:, None], self.track

    @classmethod
    def along(cls, chain: Chain, barrier: Barrier, times: Array, margin: float) -> MovingRegion:
        fine, dof, ones = chain.finer(_TRACK_POINTS), chain.dynamics.dof, np.ones(len(times))
        margins = margin * np.array([1, *[_ROOM_TO_OSCILLATE] * (dof - 1)])
        normals = np.vstack([barrier.direction, complement(barrier.direction[None])])
        slabs = np.tile(np.column_stack([normals, -margins, margins]), (len(times), 1, 1))
        speed = np.nanmax(norm(fine.nodes[:, dof:])) + margins.max() * np.abs(barrier.rates).max()
        track = Track(fine.start, fine.spacing, fine.positions, chain.is_periodic)
        step = max(chain.spacing / chain.steps * _LONGER_STEPS, _LEAST_RADIANS / np.abs(barrier.rates).max())
        return cls(barrier.growth * ones, step * ones, slabs, _SPEED_LIMIT * speed * ones, times, track)


def _cross(chain: Chain, barrier: Barrier, searched: Array, width: float, resolution: float) -> Chain:
    """With the `searched` nodes moved to the crossings, each in the plane of its own instant's unstable mode."""
    times, centres = chain.times[searched], chain.nodes[searched]
    mode = instantaneous_modes(barrier.dynamics, chain.positions[searched], times)[2][:, 0]
    growing, decaying = (np.hstack([mode, rate * mode]) for rate in barrier.rates[:, 0].real)
    axes = chain.size / 2 * np.stack([growing + decaying, growing - decaying], axis=1)
    region = MovingRegion.along(chain, barrier, times, chain.size)

    def halves(index: Array, points: Array, fineness: Array) -> Array:
        states = centres[index, None, None] + points @ axes[index, None]
        return region[index].halves(chain.dynamics, states, fineness)

    crossings = Crossing(halves, len(times), width=width).refine(np.full(len(times), resolution))
    nodes = chain.nodes.copy()
    nodes[searched] += (crossings[:, None] @ axes)[:, 0]
    if chain.is_periodic:
        nodes[-1] = nodes[0]
    return replace(chain, nodes=nodes)


@np.errstate(all="ignore")
def by_descriptor(estimate: RoughTrajectory, barrier: Barrier, searched: Array) -> Chain | None:
    """The chain with the descriptor's own points at the `searched` nodes. None if they do not join up."""
    chain, width = estimate.response, 1.0
    finest = max(_NOISY_RESOLUTION if barrier.drive.noise else _RESOLUTION, chain.rounding)
    is_all_unstable, allowed = chain.dynamics.dof == 1, max(estimate.departure / chain.size, _FIRST_CORRECTION)
    resolution = finest if is_all_unstable else _FIRST_RESOLUTION
    for _ in range(_MOST_ROUNDS):
        chain = _cross(chain, barrier, searched, width, resolution)
        mismatch, jacobians = chain.linearise()
        correction = chain.correction(mismatch, jacobians)
        change, everywhere = chain.measure(correction[searched]), chain.measure(correction)
        # Without oscillating modes the crossings need only join each other, whatever the nodes outside them do.
        miss = chain.measure(mismatch[searched[:-1]]) if is_all_unstable and len(searched) > 1 else change
        has_stalled = not everywhere <= _SHRINKING * allowed + _SETTLED * resolution
        if resolution <= finest and (miss < _SETTLED * finest or has_stalled):
            return chain
        if has_stalled:
            return None
        chain, allowed = chain.moved(correction), everywhere
        width = float(np.clip(_BRACKET * change, _NARROWEST_BRACKET, 1))
        resolution = finest if everywhere**2 < _SETTLED * finest else min(everywhere**2, resolution)
    return None
