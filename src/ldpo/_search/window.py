"""Where the descriptor is searched at each energy, and on what scales. All lengths are mass-weighted."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from .._arrays import Array, combine, complement, norm, signed, transform, unit
from .._kernel.descriptor import Escape, descriptor
from .._kernel.dynamics import Dynamics
from .._model.shell import fill_up, project
from .._store.record import Record
from .path import Path, end_gap

_SPEED_LIMIT = 1.5  # times the orbit's largest speed
_NARROWER = (4, 16)  # times the margin, when a neighbouring orbit holds the minimiser


@dataclass(frozen=True)
class Expectation:
    """What is known of the orbit in a window, besides its path. `Window` says what the fields mean."""

    growth: Array
    weakest_growth: Array
    orientation: Array
    doubt: Array
    phase_axis: Array

    def __getitem__(self, index: Array) -> Expectation:
        return Expectation(*(getattr(self, part.name)[index] for part in fields(self)))


def _stored(dims: str, long_name: str) -> Any:
    return field(metadata={"dims": dims, "long_name": long_name})


@dataclass(frozen=True)
class Window:
    """Two charts of the energy shell, each of which spans the search window from -1 to 1."""

    total_energy: Array = _stored("", "energy on the potential as given")
    growth: Array = _stored("", "rate at which neighbouring trajectories leave the orbit")
    weakest_growth: Array = _stored("", "the same in the least unstable direction")
    orientation: Array = _stored("", "sign that tells the orbit from its neighbours; 0 if unknown")
    doubt: Array = _stored("", "how far the turning points may lie from the expected ones, over the size")
    ends: Array = _stored("end coordinate", "expected turning points; of a loop, the points at phases 0 and 1/2")
    size: Array = _stored("", "expected largest distance from the first of them")
    duration: Array = _stored("", "expected time from one turning point to the other, or once round a loop")
    step: Array = _stored("", "time step that resolves the orbit")
    slabs: Array = _stored("slab slab_entry", "escape region: normal, lower and upper bound of each slab")
    margin: Array = _stored("", "distance from the orbit's bounding box to the slabs' bounds")
    speed_limit: Array = _stored("", "speed that counts as an escape, and is charged after one")
    curve_end: Array = _stored("", "the end at which the zero-velocity curve is searched")
    phase_axis: Array = _stored("coordinate", "direction in which a loop's phase 0 lies")
    curve_centre: Array = _stored("coordinate", "centre of the window on the zero-velocity curve")
    curve_normal: Array = _stored("coordinate", "normal of the zero-velocity curve")
    curve_axes: Array = _stored("transverse coordinate", "half axes of that window, most unstable first")
    section_centre: Array = _stored("state", "position and velocity at the centre of the section")
    section_axes: Array = _stored("transverse coordinate", "half axes of the section's positions")

    @property
    def curve_lag(self) -> Array:
        """The further e-foldings that a trajectory needs where the curve bends too fast for a wide window."""
        return np.log(norm(self.section_axes[:, 0]) / norm(self.curve_axes[:, 0]))

    def tightened(self, factor: Array | float) -> Window:
        """With the escape region's margin so many times narrower."""
        slabs = self.slabs.copy()
        slabs[..., -2:] += ((1 - 1 / factor) * self.margin)[:, None, None] * [1, -1]
        return replace(self, slabs=slabs, margin=self.margin / factor)

    def narrowing(self) -> Iterator[Window]:
        """This window, then ones with less margin, but always room for the doubt."""
        yield self
        most = np.maximum(self.margin / (self.doubt * self.size), 1)
        for factor in _NARROWER:
            yield self.tightened(np.minimum(factor, most))

    def through(self, dynamics: Dynamics, states: Array) -> Window:
        """With the section moved to these states."""
        dof, width = dynamics.dof, norm(self.section_axes[:, :1])[..., None]
        axes = _transverse_axes(dynamics, states[:, :dof], unit(states[:, dof:]))
        return replace(self, section_centre=states, section_axes=axes * width / 16)

    def miss(self, ends: Array) -> Array:
        """How far turning points (orbit, 2, dof) lie from the expected ones, over the size."""
        return end_gap(ends, self.ends) / self.size

    def __getitem__(self, index: Array | slice) -> Window:
        return Window(*(getattr(self, part.name)[index] for part in fields(self)))

    @classmethod
    def read(cls, record: Record) -> Window:
        return cls(*(record[part.name] for part in fields(cls)))

    def record(self) -> Record:
        record = Record()
        for part in fields(self):
            record.column(part.name, getattr(self, part.name), part.metadata["long_name"], part.metadata["dims"])
        return record

    @classmethod
    def empty(cls, count: int, dof: int) -> Window:
        sizes = {
            "end": 2,
            "slab": dof,
            "slab_entry": dof + 2,
            "coordinate": dof,
            "transverse": dof - 1,
            "state": 2 * dof,
        }
        shapes = ([sizes[dim] for dim in part.metadata["dims"].split()] for part in fields(cls))
        return cls(*(np.full((count, *shape), np.nan) for shape in shapes))

    def put(self, index: Array, other: Window) -> None:
        for part in fields(self):
            getattr(self, part.name)[index] = getattr(other, part.name)

    def on_curve(self, dynamics: Dynamics, chart: Array) -> Array:
        """States of rest (orbit, k, 2·dof) for coordinates (orbit, k, ≤ dof - 1) along the curve's axes."""
        q = self.curve_centre[:, None]
        if chart.shape[-1]:
            q = q + combine(chart, self.curve_axes[:, None, : chart.shape[-1]])
        q = project(dynamics, q, self.curve_normal[:, None], self.total_energy[:, None])
        return np.concatenate([q, np.zeros_like(q)], axis=-1)

    def on_section(self, dynamics: Dynamics, chart: Array) -> Array:
        """States for transverse positions followed by as many velocities. NaN off the energy shell."""
        dof, count = dynamics.dof, chart.shape[-1] // 2
        axes, heading = self.section_axes[:, None, :count], unit(self.section_centre[:, None, dof:])
        q = self.section_centre[:, None, :dof] + combine(chart[..., :count], axes)
        sideways = combine(chart[..., count:], axes) * self.growth[:, None, None]
        return fill_up(dynamics, q, sideways, heading, self.total_energy[:, None])

    def descriptor(
        self,
        dynamics: Dynamics,
        states: Array,
        tau: Array,
        step: Array,
        backward: bool = False,
        left: Array | None = None,
    ) -> Array:
        """One half of the descriptor of states (orbit, k, 2·dof). `left` is filled with the times after an escape.

        Such time costs more than any speed on the orbit, so that leaving never pays.
        """
        limit, q, v = self.speed_limit[:, None], states[..., : dynamics.dof], states[..., dynamics.dof :]
        escape = Escape(self.slabs[:, None], limit, limit, halvings=2)
        values = descriptor(dynamics, q, v, tau[:, None], step[:, None], escape, backward=backward, time_left=left)
        return np.where(np.isfinite(states).all(axis=-1), values, np.nan)

    def time_inside(self, dynamics: Dynamics, states: Array, tau: Array, step: Array, backward: bool = False) -> Array:
        """How long the trajectories from states (orbit, 2·dof) stay, up to τ."""
        left, tau = np.full((len(states), 1), np.nan), np.ceil(tau / step) * step
        values = self.descriptor(dynamics, states[:, None], tau, step, backward, left)
        return np.where(np.isnan(values), np.nan, tau[:, None] - left)[:, 0]


def _transverse_axes(dynamics: Dynamics, q: Array, normal: Array) -> Array:
    """Orthonormal axes across `normal`, the one in which the motion is most unstable first."""
    axes = np.ascontiguousarray(complement(normal[:, None]))
    if dynamics.dof > 2:
        hessian = np.ascontiguousarray(dynamics.expand(q)[2])
        axes = np.linalg.eigh(dynamics.sign * axes @ hessian @ axes.mT)[1].mT @ axes
    return signed(axes)


@np.errstate(all="ignore")
def _margin(dynamics: Dynamics, positions: Array, axes: Array, size: Array) -> Array:
    """How far beside the orbit the dynamics stays roughly linear: no other orbit hides that near."""
    margin = size / 4
    sideways = np.concatenate([axes, -axes], axis=1)[:, :, None]
    positions, sideways = np.broadcast_arrays(positions[:, None], sideways)
    here = dynamics.evaluate(positions, sideways)[2]
    pending = np.arange(len(size) if axes.size else 0)
    for _ in range(12):
        if not pending.size:
            break
        moved = positions[pending] + margin[pending, None, None, None] * sideways[pending]
        change = norm(dynamics.evaluate(moved, sideways[pending])[2] - here[pending]).max(axis=2)
        pending = pending[~(change <= 0.6 * norm(here[pending]).max(axis=2)).all(axis=1)]
        margin[pending] /= 1.5
    return margin


def around(path: Path, energies: Array, expected: Expectation) -> Window:
    """Windows about these paths."""
    dynamics, dof, rows = path.dynamics, path.dynamics.dof, np.arange(len(path))
    positions, speeds, ends, size = path.positions, norm(path.states[..., dof:]), path.ends, path.size
    spread = np.ascontiguousarray(positions - (ends[:, :1] + ends[:, 1:]) / 2)
    frame = np.linalg.eigh(spread.mT @ spread)[1].mT[:, ::-1]
    margin = np.maximum(_margin(dynamics, positions[:, ::4], frame[:, 1:], size), expected.doubt * size)
    heights = transform(frame[:, None], positions)
    limits = np.stack([heights.min(axis=1) - margin[:, None], heights.max(axis=1) + margin[:, None]], axis=-1)
    if path.closed:  # a loop is cut where it is straightest, and never meets the zero-velocity curve
        bend = norm(dynamics.acceleration(positions, path.states[..., dof:])) / speeds**2
        crossing = path.states[rows, np.argmin(np.maximum(bend, np.roll(bend, 1, axis=1)), axis=1)]
    else:
        crossing = path.states[rows, np.argmax(speeds, axis=1)]
    half_width = np.minimum(0.9 * margin, 0.5 * norm(crossing[:, dof:]) / expected.growth.clip(1e-300))
    # The curve is straighter at the end where the force is larger.
    slopes = dynamics.evaluate(ends)[1]
    end = (norm(slopes[:, 1]) > 1.01 * norm(slopes[:, 0])).astype(int)
    turning, normal = ends[rows, end], unit(slopes[rows, end])
    curve_axes = _transverse_axes(dynamics, turning, normal)
    radius = norm(slopes[rows, end]) / np.abs(dynamics.expand(turning)[2]).max(axis=(1, 2)).clip(1e-300)
    curve_width = np.maximum(np.minimum(half_width, 0.6 * radius), np.minimum(expected.doubt * size / 2, radius))
    return Window(
        total_energy=energies,
        **vars(expected),
        ends=ends,
        size=size,
        duration=path.duration,
        step=path.step,
        slabs=np.concatenate([frame, limits], axis=-1),
        margin=margin,
        speed_limit=_SPEED_LIMIT * speeds.max(axis=1),
        curve_end=end,
        curve_centre=turning,
        curve_normal=normal,
        curve_axes=curve_axes * curve_width[:, None, None],
        section_centre=crossing,
        section_axes=_transverse_axes(dynamics, crossing[:, :dof], unit(crossing[:, dof:])) * half_width[:, None, None],
    )
