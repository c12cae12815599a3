"""Stage `transition`: the rows of `transition_states`, and of `dividing_surfaces` for a driven system."""

import math
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .._config.schema import DividingSurface
from .._model.model import Model
from .._model.points import Point
from .._model.status import Status, Verdict
from .._store.record import Record
from .._store.rows import Rows, column
from . import surface
from .checks import sample_times
from .find import Found, transition_state
from .stability import instantaneous_rate, sampled


@dataclass(frozen=True, eq=False)
class TransitionStates(Rows):
    """Positions, velocities and forces are in the user's coordinates."""

    seed: Array = column("seed of the noise; -1 without any", dtype=int)
    status: Array = column("ok only if every check passed", dtype=str)
    reason: Array = column("why the status is not ok", dtype=str)
    period: Array = column("period of the driving", unit="{time}")
    unstable_exponent: Array = column(
        "Floquet exponent of the unstable mode; without a period, its mean over the times", unit="({time})-1"
    )
    decay_rate: Array = column(
        "rate at which trajectories that have yet to cross the moving surface do so", unit="({time})-1"
    )
    found_by: Array = column("descriptor or continuation", dtype=str)
    accuracy: Array = column("estimated relative error of the trajectory and of the exponent")
    closure: Array = column("largest mismatch between the trajectory's segments, over its size")
    ld_error: Array = column("distance from the descriptor's crossings to the trajectory, over its size")
    ld_status: Array = column("ok if the descriptor located the trajectory", dtype=str)
    size: Array = column(
        "mass-weighted extent of the trajectory, but no more than the barrier's width", unit="{mass}^0.5 {length}"
    )
    time: Array = column("time", "sample", unit="{time}")
    position: Array = column("position along the trajectory", "sample coordinate", unit="{position}")
    velocity: Array = column("velocity along the trajectory", "sample coordinate", unit="{velocity}")
    momentum: Array = column("mass times velocity", "sample coordinate", unit="{momentum}")
    barrier_top: Array = column("where the force of V vanishes at that time", "sample coordinate", unit="{position}")
    noise_force: Array = column("thermal force", "sample coordinate", unit="{force}")
    noise_pulse_time: Array = column(
        "centres of the Gaussian pulses that make up that force", "pulse_number", unit="{time}"
    )
    noise_pulse: Array = column("their heights", "pulse_number coordinate", unit="{force}")
    floquet_exponents: Array = column(
        "real parts of all Floquet exponents, largest first", "exponent_number", unit="({time})-1"
    )
    floquet_phases: Array = column("arguments of their multipliers", "exponent_number")
    instantaneous_rate: Array = column("rate at that time, whose mean is decay_rate", "sample", unit="({time})-1")


def _fill(row: TransitionStates, found: Found, scale: Array) -> None:
    certified, times = found.certified, row.time[0]
    row.found_by[0], row.ld_status[0], row.ld_error[0] = found.by, found.ld_status, found.ld_error
    row.accuracy[0], row.closure[0], row.size[0] = found.accuracy, certified.closure, certified.chain.size[0]
    # It decays at the difference of the unstable and the stable exponent (J. Chem. Phys. 141, 041106).
    row.unstable_exponent[0] = certified.exponent
    row.decay_rate[0] = 2 * certified.exponent + found.barrier.drive.friction
    states, unstable, normals = sampled(certified.chain, found.barrier.shape, times[None])
    positions, velocities = np.hsplit(states[0], 2)
    row.position[0] = positions / scale
    row.velocity[0] = velocities / scale
    row.momentum[0] = certified.chain.dynamics.momentum(positions, velocities) * scale
    reactive = int(np.argmax(np.abs(found.barrier.direction)))
    row.instantaneous_rate[:] = instantaneous_rate(certified.chain, states, unstable, normals, reactive)
    order = np.argsort(times)
    row.barrier_top[0, order] = found.barrier.tops(times[order]).position / scale
    if certified.chain.is_periodic:
        row.floquet_exponents[0] = certified.log_multipliers.real / row.period[0]
        row.floquet_phases[0] = certified.log_multipliers.imag


def run(model: Model, point: Point, seed: float, dividing: DividingSurface | None) -> dict[str, Record]:
    """One row of each table, by its name."""
    model = model.at(point)
    drive, dof = model.drive(model.values(point), seed), model.dof
    times = sample_times(model.settings, drive.period)
    pulses = drive.noise.pulses(times.min(), times.max()) if drive.noise else (np.zeros(0), np.zeros((0, dof)))
    row = TransitionStates.blank(
        1, sample=len(times), coordinate=dof, pulse_number=len(pulses[0]), exponent_number=2 * dof
    )
    row.seed[0], row.period[0], row.time[0], row.status[0] = seed, drive.period or math.nan, times, Status.OK
    row.noise_pulse_time[0], row.noise_pulse[0] = pulses[0], pulses[1] * model.scale
    row.noise_force[0] = drive.noise.force(times) * model.scale if drive.noise else 0
    surfaces = surface.MovingSurfaces.blank(1, surface_sample=len(times), surface_axis=2 * dof)
    try:
        _fill(row, found := transition_state(model, point, seed), model.scale)
        if dividing:
            surface.measure(surfaces, found, times, model.scale, dividing)
    except Verdict as failure:
        row.status[0], row.reason[0] = failure.status, failure.reason
    surfaces.seed[0], surfaces.status[0], surfaces.reason[0] = seed, row.status[0], row.reason[0]
    tables = {"transition_states": row} | ({"dividing_surfaces": surfaces} if dividing else {})
    return {name: rows.to_record() for name, rows in tables.items()}
