"""Where the descriptor is searched at each energy, and on what scales. All lengths are mass-weighted."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from .._arrays import Array, combine, complement, dot, norm, signed, transform, unit
from .._kernel.dynamics import Dynamics, Escape
from .._orbit.continuation import Sketch
from .._store.record import Record

_SPEED_LIMIT = 1.5  # times the orbit's largest speed


def _stored(dims: str, long_name: str) -> Any:
    return field(metadata={"dims": dims, "long_name": long_name})


@dataclass(frozen=True)
class Window:
    """Two charts of the energy shell, each of which spans the search window from -1 to 1."""

    total_energy: Array = _stored("", "energy on the potential as given")
    growth: Array = _stored("", "rate at which neighbouring trajectories leave the orbit")
    growth_to_return: Array = _stored("", "e-foldings from one turning point to the other")
    step: Array = _stored("", "time step that resolves the orbit")
    slabs: Array = _stored("slab slab_entry", "escape region: normal, lower and upper bound of each slab")
    margin: Array = _stored("", "distance from the orbit's bounding box to the slabs' bounds")
    speed_limit: Array = _stored("", "speed that counts as an escape, and is charged after one")
    curve_centre: Array = _stored("coordinate", "centre of the window on the zero-velocity curve")
    curve_normal: Array = _stored("coordinate", "normal of the zero-velocity curve")
    curve_axes: Array = _stored("transverse coordinate", "half axes of that window, most unstable first")
    section_centre: Array = _stored("state", "position and velocity at the centre of the section")
    section_axes: Array = _stored("transverse coordinate", "half axes of the section's positions")

    @property
    def has_valley(self) -> Array:
        """Whether the orbit is unstable enough for a search of sensible length."""
        return self.growth * self.step > 1e-4

    @property
    def curve_lag(self) -> Array:
        """The further e-foldings that a trajectory needs where the curve bends too fast for a wide window."""
        return np.log(norm(self.section_axes[:, 0]) / norm(self.curve_axes[:, 0]))

    def tightened(self, factor: float) -> Window:
        """With the escape region's margin so many times narrower."""
        slabs = self.slabs.copy()
        slabs[..., -2:] += (1 - 1 / factor) * self.margin[:, None, None] * [1, -1]
        return replace(self, slabs=slabs, margin=self.margin / factor)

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

    @np.errstate(invalid="ignore")
    def on_section(self, dynamics: Dynamics, chart: Array) -> Array:
        """States for transverse positions followed by as many velocities. NaN off the energy shell."""
        dof, count = dynamics.dof, chart.shape[-1] // 2
        axes = self.section_axes[:, None, :count]
        q = self.section_centre[:, None, :dof] + combine(chart[..., :count], axes)
        sideways = combine(chart[..., count:], axes) * self.growth[:, None, None]
        kinetic = dynamics.sign * (self.total_energy[:, None] - dynamics.energy(q))
        forward = np.sqrt(2 * kinetic - dot(sideways, sideways))[..., None] * unit(self.section_centre[:, None, dof:])
        return np.concatenate([q, sideways + forward], axis=-1)

    def descriptor(
        self,
        dynamics: Dynamics,
        states: Array,
        tau: Array,
        step: Array,
        backward: bool = False,
        charge: float = 1,
    ) -> Array:
        """One half of the descriptor of states (orbit, k, 2·dof).

        Time after an escape costs more than any speed on the orbit, so that leaving never pays.
        """
        limit, dof = self.speed_limit[:, None], dynamics.dof
        escape = Escape(self.slabs[:, None], limit, charge * limit, halvings=2)
        v = -states[..., dof:] if backward else states[..., dof:]
        values = dynamics.descriptor(states[..., :dof], v, tau[:, None], step[:, None], escape)
        return np.where(np.isfinite(states).all(axis=-1), values, np.nan)


def box_slabs(bounds: Array) -> Array:
    """Bounds (dof, 2) as slabs, without the coordinates that have none."""
    return np.hstack([np.eye(len(bounds)), bounds])[np.isfinite(bounds).any(axis=1)]


@np.errstate(all="ignore")
def project(dynamics: Dynamics, q: Array, direction: Array, energy: Array | float) -> Array:
    """Move each position along its direction to where V equals its energy. NaN if Newton's method fails."""
    pending, first = np.ones(q.shape[:-1], bool), None
    for _ in range(12):
        value, slope, bend = dynamics.evaluate(q, np.broadcast_to(direction, q.shape))
        rise, bend = dot(slope, direction), dot(bend, direction)
        shift = (energy - value) / rise
        first = np.abs(shift) if first is None else first
        nonlinear = shift * bend / rise
        shift = shift / (1 + nonlinear.clip(-1, 1) / 2)  # Halley's correction
        q = np.where(pending[..., None], q + shift[..., None] * direction, q)
        pending &= np.isfinite(shift) & ~((np.abs(nonlinear) < 1e-5) & (np.abs(shift) <= 1e-5 * first + 1e-9 * norm(q)))
        if not pending.any():
            return q
    return np.where(pending[..., None], np.nan, q)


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


def around(sketch: Sketch, energies: Array) -> Window:
    """Windows about the orbits that the family's anchors let one expect."""
    arcs, dynamics, dof = sketch.arcs, sketch.arcs.dynamics, sketch.arcs.dynamics.dof
    rows, trace = np.arange(len(arcs)), arcs.trace()
    positions, speeds = trace[..., :dof], norm(trace[..., dof:])
    spread = np.ascontiguousarray(positions - (arcs.ends[:, :1] + arcs.ends[:, 1:]) / 2)
    frame = np.linalg.eigh(spread.mT @ spread)[1].mT[:, ::-1]
    margin = _margin(dynamics, positions[:, :: max(1, (trace.shape[1] - 1) // 16)], frame[:, 1:], arcs.size)
    heights = transform(frame[:, None], positions)
    limits = np.stack([heights.min(axis=1) - margin[:, None], heights.max(axis=1) + margin[:, None]], axis=-1)
    # The curve is straighter at the end where the force is larger.
    slopes = dynamics.evaluate(arcs.ends)[1]
    end = (norm(slopes[:, 1]) > 1.01 * norm(slopes[:, 0])).astype(int)
    turning, normal = arcs.ends[rows, end], unit(slopes[rows, end])
    curve_axes = _transverse_axes(dynamics, turning, normal)
    radius = norm(slopes[rows, end]) / np.abs(dynamics.expand(turning)[2]).max(axis=(1, 2)).clip(1e-300)
    crossing = trace[rows, np.argmax(speeds, axis=1)]
    growth = sketch.log_multiplier / (2 * arcs.duration)
    half_width = np.minimum(0.9 * margin, 0.5 * speeds.max(axis=1) / growth.clip(1e-300))
    return Window(
        total_energy=energies,
        growth=growth,
        growth_to_return=sketch.log_multiplier / 2,
        step=arcs.step,
        slabs=np.concatenate([frame, limits], axis=-1),
        margin=margin,
        speed_limit=_SPEED_LIMIT * speeds.max(axis=1),
        curve_centre=turning,
        curve_normal=normal,
        curve_axes=curve_axes * np.minimum(half_width, 0.6 * radius)[:, None, None],
        section_centre=crossing,
        section_axes=_transverse_axes(dynamics, crossing[:, :dof], unit(crossing[:, dof:])) * half_width[:, None, None],
    )
