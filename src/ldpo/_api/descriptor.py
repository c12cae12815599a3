"""The Lagrangian descriptor of arbitrary points in phase space."""

from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array
from .._config.schema import Integration, validate
from .._errors import InputError
from .._kernel.descriptor import Escape, box_slabs
from .._kernel.descriptor import descriptor as half_descriptor
from .._kernel.dormand_prince import DormandPrince
from .._kernel.splitting import Splitting
from .progress import progress_bar
from .system import System, thread_count

MAX_STEPS = 10**9


def descriptor(
    system: System,
    positions: ArrayLike,
    velocities: ArrayLike,
    tau: float = 10,
    step: float = 0.01,
    direction: Literal["forward", "backward", "both"] = "forward",
    *,
    order: Literal[2, 4, 6] = 2,
    inverted: bool = False,
    max_speed: float | None = None,
    tolerance: float = 1e-10,
    threads: int | None = None,
    progress: bool = True,
    time: float = 0.0,
) -> Array:
    """The arc length ∫ ‖dq/dt‖ dt over [0, τ], [-τ, 0] or both, for starts (..., dof), as an array (...).

    Order 2 is velocity Verlet, in equal steps of at most `step`; 4 and 6 compose it, for much longer
    steps. With `inverted` the motion is on -V. A trajectory escapes when it leaves the system's bounds,
    exceeds `max_speed` or meets an undefined V; its remaining time then counts at its exit speed.

    With `driving` the trajectories start at `time`. A system with `kinetic` or friction ignores `order`: its steps are
    of order 8, and shrink to meet `tolerance`.
    """
    given: dict[str, object] = {
        "tau": tau,
        "step": step,
        "direction": direction,
        "order": order,
        "max_speed": max_speed,
    }
    given |= {"tolerance": tolerance, "time": time}
    settings = validate(Integration, given)
    model = system.model
    if settings.tau / settings.step > MAX_STEPS:
        raise InputError(f"step: tau/step is above the limit of {MAX_STEPS:.0e}. Take longer steps of order 6.")
    if inverted and model.settings.driving:
        raise InputError("inverted: a driven system has no instantons. Remove it.")
    q = model.vectors("positions", positions)
    v = model.vectors("velocities", np.full(q.shape[-1], velocities) if np.isscalar(velocities) else velocities)
    try:
        q, v = np.broadcast_arrays(q, v)
    except ValueError:
        raise InputError(f"velocities: the shape {v.shape} does not fit {q.shape}. Give one per position.") from None
    shape = q.shape[:-1]
    scale = model.scale
    q = q.reshape(-1, len(scale))
    v = v.reshape(-1, len(scale))
    if (scale != 1).any():
        q = q * scale
        v = v * scale
    dynamics = model.only_dynamics(settings.time - settings.tau, settings.time + settings.tau)
    adaptive = DormandPrince(tolerance=settings.tolerance, controls_integral=True)
    stepper = Splitting(settings.order) if dynamics.kernel.equations.can_be_split else adaptive
    dynamics = replace(dynamics, sign=-1 if inverted else 1, threads=thread_count(threads), stepper=stepper)
    escape = Escape(box_slabs(model.escape_bounds), settings.max_speed or Escape.speed_limit)
    senses = {"forward": [False], "backward": [True], "both": [False, True]}[settings.direction]
    needed = senses[:1] if dynamics.reversible and not v.any() else senses  # at rest the two halves are equal
    with progress_bar(len(q) * len(needed), " trajectories", progress) as bar:
        halves = [
            half_descriptor(
                dynamics,
                q,
                v,
                settings.tau,
                settings.step,
                escape,
                backward=back,
                time=settings.time,
                metric=scale**-2,
                progress=bar.update,
            )
            for back in needed
        ]
    return (halves[0] if len(senses) == 1 else halves[0] + halves[-1]).reshape(shape)
