"""The quantities that describe a finished orbit."""

import numpy as np

from .._arrays import Array
from .._model.saddle import Saddle
from .._search.instability import WEAKEST
from .._search.path import INTERVALS, Path
from .._search.window import Expectation, Window, around
from .._store.record import Record, blank

_STEPS_ROUND = 4096  # so many would serve for a whole period, on the way from one stored sample to the next

# name -> (further dimensions, meaning)
_QUANTITIES = {
    "period": ("", "shortest period"),
    "action": ("", "integral of p dq over one period"),
    "log_multiplier": ("", "ln of the largest non-trivial Floquet multiplier's modulus"),
    "period_slope": ("", "derivative of the period by the energy"),
    "size": ("", "largest mass-weighted distance from the first turning point"),
    "turning_point": ("end coordinate", "where the orbit is at rest; a loop never is"),
    "log_multipliers": ("multiplier", "ln of the non-trivial multipliers' moduli, largest first"),
    "multiplier_phases": ("multiplier", "arguments of the non-trivial multipliers"),
    "monodromy": ("row column", "monodromy matrix in (q, dq/dt) at phase 0"),
    "position": ("phase coordinate", "position along the orbit"),
    "velocity": ("phase coordinate", "velocity along the orbit"),
    "momentum": ("phase coordinate", "canonical momentum along the orbit"),
}
_DIAGNOSTICS = {
    "closure": "largest mismatch in the periodicity conditions, over the orbit's size",
    "accuracy": "estimated relative error of period and action",
    "energy_error": "largest energy error, over the largest kinetic energy",
    "trivial_error": "distance of the trivial multipliers from 1",
    "pairing_error": "largest |ln| of the product of a reciprocal pair of multipliers",
}


def add_results(record: Record, dof: int, samples: int) -> None:
    """Give every row all the quantities, as missing values."""
    sizes = {
        "end": 2,
        "coordinate": dof,
        "multiplier": 2 * dof - 2,
        "row": 2 * dof,
        "column": 2 * dof,
        "phase": samples,
    }
    for name, (dims, meaning) in (_QUANTITIES | {name: ("", text) for name, text in _DIAGNOSTICS.items()}).items():
        record.column(name, blank([len(record), *map(sizes.__getitem__, dims.split())], np.zeros(0)), meaning, dims)
    record.add("phase", "phase", np.linspace(0, 1, samples), "time over the period")


def add_stability(record: Record) -> None:
    record.column("stability", np.full(len(record), "", object), "hyperbolic, inverse_hyperbolic, elliptic or complex")


def add_multiplier_error(record: Record) -> None:
    record.column("log_multiplier_error", np.full(len(record), np.nan), "estimated absolute error of log_multiplier")


def paths(saddle: Saddle, orbits: Record) -> Path:
    """Finished orbits of one kind, as the stages that build on them need them."""
    dynamics = saddle.moving(orbits["mode"][0])
    share = 2 if dynamics.reversible else 1
    states = np.concatenate([orbits["position"], orbits["velocity"]], axis=-1) * np.tile(saddle.scale, 2)
    intervals, duration = states.shape[1] - 1, orbits["period"] / share
    place = np.linspace(0, intervals / share, INTERVALS + 1)
    nearest, steps = np.round(place).astype(int), -(-_STEPS_ROUND // intervals)
    half = states[:, nearest]
    if (place != nearest).any():
        half = dynamics.advance(half, (place - nearest) * orbits["period"][:, None] / intervals / steps, steps)
    return Path(dynamics, half, duration, duration / INTERVALS).with_fitted_step().with_fitted_step()


def windows(path: Path, orbits: Record) -> Window:
    """Centred on finished orbits."""
    growth, exact = np.nan_to_num(orbits["log_multiplier"]) / orbits["period"], np.zeros(len(path))
    return around(
        path, orbits["total_energy"], Expectation(growth, growth, exact, exact, np.zeros(path.ends[:, 0].shape))
    )


def has_valley(orbits: Record) -> Array:
    return orbits["log_multiplier"] >= WEAKEST


def withhold_failed(record: Record) -> None:
    """Leave a failed row its diagnostics, but no number that could be taken for a result."""
    failed = record["status"] != "ok"
    record.put(failed, dict.fromkeys(_QUANTITIES, np.nan) | {"found_by": "", "stability": ""})
