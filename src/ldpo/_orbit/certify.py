"""Refine an orbit to full accuracy, measure it, and decide whether it may be called `ok`."""

from collections.abc import Callable, Iterator

import numpy as np

from .._arrays import Array, dot, product
from .._config.schema import Tolerances
from .._model.saddle import WORST_ACCURACY, Saddle
from .._model.shell import reversed_in_time
from .arcs import MAX_STEPS, Arcs
from .floquet import stability
from .period import repetitions
from .results import SAMPLES
from .shooting import Condition, at_energy, jacobian_error, mismatch, newton_step, solve

# Multipliers of a sound orbit keep their structure to 1e-8 or so; a miss this large means a wrong Jacobian.
_WORST_MULTIPLIERS = 1e-4
_DRIFT = 10  # times `closure`: the energy is quadratic in the state, and errors of the segments add up
_HOPELESS = 1e-3  # a closure beyond which multipliers and samples mean nothing


def _power(arcs: Arcs, trace: Array) -> Array:
    """p·dq/dt after each step. A mere gauge adds up to nothing, and is left out."""
    q, v, dynamics = trace[:, 1:, : arcs.dynamics.dof], trace[:, 1:, arcs.dynamics.dof :], arcs.dynamics
    return dot(dynamics.mass_times(q, v) if dynamics.reversible else dynamics.momentum(q, v), v)


def _total(values: Array) -> Array:
    return np.cumsum(values, axis=1)[:, -1]


def refine(
    arcs: Arcs, condition: Callable[[Array], Condition], targets: Array, closure: float
) -> Iterator[tuple[Array, Arcs]]:
    """Halve the step until that no longer matters. Yields indices and arcs, group by group."""
    index = np.arange(len(arcs))
    while index.size:
        arcs = solve(arcs.finer(), condition(targets[index]))[0]
        jacobians, (ends, fine_jacobians) = arcs.linearise()[1], arcs.finer().linearise()
        floor = arcs.rounding
        rough = mismatch(arcs, ends) > closure / 50 + floor
        rough |= jacobian_error(arcs, jacobians, fine_jacobians) > 1e-8 + 100 * floor
        if not arcs.dynamics.is_separable:  # its stepper copes with a close pass that the sum for the action would miss
            power = _power(arcs, arcs.trace())
            rough |= np.abs(2 * _total(power[:, 1::2]) / _total(power) - 1) > closure
        rough &= arcs.segments * arcs.steps < 2 * MAX_STEPS
        if not rough.all():
            yield index[~rough], arcs[~rough]
        index, arcs = index[rough], arcs[rough]


@np.errstate(all="ignore")
def certify(
    arcs: Arcs, energies: Array, saddle: Saddle, tolerances: Tolerances, by_period: bool = False
) -> dict[str, Array]:
    """Measure arcs as they are, with half the step that made them, and give each a status.

    `by_period` says that the period was prescribed, so that its sensitivity to the energy is no error.
    """
    arcs = arcs.finer()
    dynamics, dof, scale = arcs.dynamics, arcs.dynamics.dof, saddle.scale
    whole = arcs.whole()
    all_ends, all_jacobians = whole.linearise()
    ends, jacobians = all_ends[:, : arcs.segments], all_jacobians[:, : arcs.segments]
    seam = (
        arcs.nodes[:, :1] - arcs.nodes[:, -1:]
        if arcs.closed
        else (arcs.nodes - arcs.reverse().nodes[:, ::-1])[:, [0, -1]] / 2
    )
    closure = np.maximum(mismatch(whole, all_ends), np.abs(seam / arcs.units[:, None]).max(axis=(1, 2)))

    trace, period = arcs.trace(), arcs.period
    positions, motion = trace[..., :dof], dynamics.kinetic(trace[..., :dof], trace[..., dof:])
    # The trapezoid rule converges exponentially on a periodic integrand.
    action = period / (trace.shape[1] - 1) * _total(_power(arcs, trace))
    kinetic, drift = motion.max(axis=1), dynamics.energy(positions) + dynamics.sign * motion - energies[:, None]
    energy_error = np.abs(drift).max(axis=1) / kinetic
    noise = np.maximum(saddle.noise, np.spacing(np.abs(energies)) / 2)

    correction, tangent = newton_step(arcs, ends, jacobians, *at_energy(energies)(arcs, np.arange(len(arcs))))
    # V's rounding at the slower end acts like an error of the energy.
    blur = _local_noise(arcs, noise) * np.maximum(np.abs(tangent.log_period), period / np.abs(action))
    accuracy = closure if by_period else np.max([np.abs(correction.log_period), closure, blur], axis=0)

    sane = np.isfinite(all_jacobians).all(axis=(1, 2, 3)) & (closure < _HOPELESS)
    logarithms = np.full((len(arcs), 2 * dof - 2), np.nan, complex)
    trivial, pairing, folds = np.full(len(arcs), np.nan), np.full(len(arcs), np.nan), np.ones(len(arcs), int)
    samples = np.full((len(arcs), SAMPLES, 2 * dof), np.nan)
    if sane.any():
        floquet = stability(arcs[sane], all_jacobians[sane], saddle.modes.frequencies.max())
        logarithms[sane], trivial[sane], pairing[sane] = (
            floquet.logarithms,
            floquet.trivial_error,
            floquet.pairing_error,
        )
        folds[sane] = repetitions(arcs[sane], trace[sane])
        samples[sane] = _sample(arcs[sane], trace[sane])
    largest = np.maximum(logarithms.real[:, 0], 0) if dof > 1 else np.full(len(arcs), np.nan)

    failures = [
        ("not_closed", ~(closure <= tolerances.closure), closure,
         "The orbit closes only to {:.1e} of its size. Is the potential smooth there? See tolerances.closure."),
        ("energy_drift", ~(energy_error <= _DRIFT * tolerances.closure + 20 * noise / kinetic), energy_error,
         "The energy along the orbit is off by {:.1e} of the kinetic energy. Is the potential smooth there?"),
        ("not_shortest", folds > 1, folds, "The orbit runs {:d} times through a shorter one."),
        ("out_of_bounds", ~saddle.contains(positions), folds, "The orbit leaves the table or the bounds. Widen them."),
        ("ill_conditioned", ~(accuracy <= WORST_ACCURACY), accuracy,
         "Rounding leaves period or action uncertain by {:.1e}. Move the energy away from the saddle's or well's."),
        ("bad_multipliers", ~(np.maximum(trivial, pairing) <= _WORST_MULTIPLIERS), np.maximum(trivial, pairing),
         "The Floquet multipliers miss the trivial pair or the reciprocal pairing by {:.1e}."),
    ]  # fmt: skip
    status, reason = np.full(len(arcs), "ok", object), np.full(len(arcs), "", object)
    for code, failed, figures, sentence in reversed(failures):
        status[failed], reason[failed] = code, [sentence.format(figure) for figure in figures[failed]]

    units = np.tile(scale, 2)
    return {
        "status": status,
        "reason": reason,
        "period": period,
        "action": action,
        "log_multiplier": largest,
        "period_slope": period * tangent.log_period,
        "size": arcs.size,
        "turning_point": arcs.ends / scale * (np.nan if arcs.closed else 1),
        "log_multipliers": logarithms.real,
        "multiplier_phases": logarithms.imag,
        "monodromy": product(all_jacobians) * (units / units[:, None]),
        "position": samples[..., :dof] / scale,
        "velocity": samples[..., dof:] / scale,
        "momentum": dynamics.momentum(samples[..., :dof], samples[..., dof:]) * scale,
        "closure": closure,
        "accuracy": accuracy,
        "energy_error": energy_error,
        "trivial_error": trivial,
        "pairing_error": pairing,
    }


def _local_noise(arcs: Arcs, noise: Array) -> Array:
    """V's rounding error at the turning points, which is far below the saddle's where V tends to 0."""
    if arcs.closed:
        return noise
    jitter = 1 + np.arange(-4, 5)[:, None] * 2.0**-50
    values = arcs.dynamics.energy(arcs.ends[:, :, None] * jitter)
    scatter = np.abs(np.diff(values, 2, axis=2)).max(axis=2).min(axis=1) / 4
    return np.minimum(noise, np.maximum(scatter, np.spacing(np.abs(values[:, 0, 4]))))


def _sample(arcs: Arcs, trace: Array) -> Array:
    """The whole period at equal times, each at most half a step from a state of the trace."""
    place = np.linspace(0, trace.shape[1] - 1, SAMPLES if arcs.closed else SAMPLES // 2 + 1)
    nearest = np.round(place).astype(int)
    half = trace[:, nearest]
    if (place != nearest).any():
        half = arcs.dynamics.advance(half, (place - nearest) * arcs.step[:, None])
    return half if arcs.closed else np.concatenate([half, reversed_in_time(half[:, -2::-1])], axis=1)
