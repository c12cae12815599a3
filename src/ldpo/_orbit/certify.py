"""Refine an orbit to full accuracy, measure it, and decide whether it may be called `ok`."""

from collections.abc import Callable, Iterator

import numpy as np

from .._arrays import Array, product
from .._config.schema import SAMPLES, Tolerances
from .._model.data import UNRESOLVED
from .._model.saddle import WORST_ACCURACY, Saddle
from .._model.shell import reversed_in_time
from .arcs import MAX_STEPS, Arcs
from .data_error import data_error
from .floquet import classify, stability
from .lingering import leverage
from .period import repetitions
from .shooting import Condition, at_energy, jacobian_error, mismatch, newton_step, solve

# Multipliers of a sound orbit keep their structure to 1e-8 or so; a miss this large means a wrong Jacobian.
_WORST_MULTIPLIERS = 1e-4
_DRIFT = 10  # times `closure`: the energy is quadratic in the state, and errors of the segments add up
_JACOBIAN_CHANGE = 1e-8  # of a segment's, when its step is halved
JACOBIAN_ERROR = _JACOBIAN_CHANGE / 2**6  # what is left of that at half the step, in a method of order 6
_HOPELESS = 1e-3  # a closure beyond which multipliers and samples mean nothing


def refine(
    arcs: Arcs, condition: Callable[[Array], Condition], targets: Array, closures: Array | float
) -> Iterator[tuple[Array, Arcs]]:
    """Halve the step until that no longer matters. Yields indices and arcs, group by group."""
    index, closures = np.arange(len(arcs)), np.broadcast_to(closures, len(arcs))
    while index.size:
        arcs = solve(arcs.finer(), condition(targets[index]))[0]
        jacobians, (ends, fine_jacobians) = arcs.linearise()[1], arcs.finer().linearise()
        floor, closure = arcs.rounding, closures[index]
        rough = mismatch(arcs, ends) > closure / 50 + floor
        rough |= jacobian_error(arcs, jacobians, fine_jacobians) > _JACOBIAN_CHANGE + 100 * floor
        if not arcs.dynamics.is_separable:  # its stepper copes with a close pass that the sum for the action would miss
            trace = arcs.trace()
            rough |= np.abs(arcs.action(trace, every=2) / arcs.action(trace) - 1) > closure + floor
        rough &= arcs.segments * arcs.steps < 2 * MAX_STEPS
        if not rough.all():
            yield index[~rough], arcs[~rough]
        index, arcs = index[rough], arcs[rough]


@np.errstate(all="ignore")
def certify(
    arcs: Arcs, energies: Array, saddle: Saddle, tolerances: Tolerances, by_period: bool = False, count: int = SAMPLES
) -> dict[str, Array]:
    """Measure arcs as they are, with half the step that made them, and give each a status.

    `by_period` says that the period was prescribed, so that its sensitivity to the energy is no error.
    `count` is the number of samples.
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
    action = arcs.action(trace)
    kinetic, drift = motion.max(axis=1), dynamics.energy(positions) + dynamics.sign * motion - energies[:, None]
    energy_error = np.abs(drift).max(axis=1) / kinetic
    noise = np.maximum(saddle.noise, np.spacing(np.abs(energies)) / 2)

    correction, tangent = newton_step(arcs, ends, jacobians, *at_energy(energies)(arcs, np.arange(len(arcs))))
    accuracy = closure
    if not by_period:
        # V's rounding at the slower end acts like an error of the energy.
        blur = _local_noise(arcs, noise) * np.maximum(np.abs(tangent.log_period), period / np.abs(action))
        # A drift from one end to the other changes how long the faster one lingers.
        lopsided = leverage(arcs) * np.abs(drift[:, 0] - drift[:, -1]) / kinetic / (2 * np.pi)
        in_action = closure if dynamics.reversible else closure * arcs.cancellation(trace)
        accuracy = np.max([np.abs(correction.log_period), in_action, blur, lopsided], axis=0)

    sane = np.isfinite(all_jacobians).all(axis=(1, 2, 3)) & (closure < _HOPELESS)
    logarithms = np.full((len(arcs), 2 * dof - 2), np.nan, complex)
    trivial, pairing, folds = np.full(len(arcs), np.nan), np.full(len(arcs), np.nan), np.ones(len(arcs), int)
    samples = np.full((len(arcs), count, 2 * dof), np.nan)
    if sane.any():
        floquet = stability(arcs[sane], all_jacobians[sane], saddle.modes.frequencies.max())
        logarithms[sane], trivial[sane], pairing[sane] = (
            floquet.logarithms,
            floquet.trivial_error,
            floquet.pairing_error,
        )
        folds[sane] = repetitions(arcs[sane], trace[sane])
        samples[sane] = sample(arcs[sane], trace[sane], count)
    largest = np.maximum(logarithms.real[:, 0], 0) if dof > 1 else np.full(len(arcs), np.nan)

    gaps, from_data = np.full(len(arcs), "", object), np.zeros(len(arcs))
    # Near 1 a multiplier moves like the root of an error in the matrix, which is what splits the trivial pair too.
    of_multiplier = np.maximum(trivial, pairing) + (JACOBIAN_ERROR + accuracy) * (whole.segments + largest)
    of_multiplier = np.minimum(of_multiplier * (1 + 1 / largest), np.sqrt(2 * of_multiplier))
    if saddle.data and sane.any():
        gaps[sane] = [saddle.failed_point_near(path) for path in positions[sane]]
        if not by_period:  # a rate has an estimate of its own
            from_data[sane], spread = data_error(saddle, arcs[sane], energies[sane], action[sane])
            of_multiplier[sane] = np.maximum(of_multiplier[sane], spread)

    failures = [
        ("failed_point", gaps != "", gaps,
         "The orbit passes {}, where the table has a failed point, a spike or a jump. Compute that point again."),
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
        ("unresolved", ~(from_data <= UNRESOLVED), 100 * from_data,
         "The table's spacing or noise leaves period or action uncertain by {:.0f} %. Give a finer or cleaner table."),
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
        "stability": classify(logarithms),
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
        "accuracy": np.maximum(accuracy, from_data),
        "energy_error": energy_error,
        "trivial_error": trivial,
        "pairing_error": pairing,
        "log_multiplier_error": of_multiplier,
    }


def _local_noise(arcs: Arcs, noise: Array) -> Array:
    """V's rounding error at the turning points, which is far below the saddle's where V tends to 0."""
    if arcs.closed:
        return noise
    jitter = 1 + np.arange(-4, 5)[:, None] * 2.0**-50
    values = arcs.dynamics.energy(arcs.ends[:, :, None] * jitter)
    scatter = np.abs(np.diff(values, 2, axis=2)).max(axis=2).min(axis=1) / 4
    return np.minimum(noise, np.maximum(scatter, np.spacing(np.abs(values[:, 0, 4]))))


def sample(arcs: Arcs, trace: Array, count: int) -> Array:
    """The whole period at equal times, each at most half a step from a state of the trace."""
    steps = trace.shape[1] - 1
    place = np.linspace(0, steps * (1 if arcs.closed else 2), count)[: count if arcs.closed else (count + 1) // 2]
    nearest = np.round(place).astype(int)
    out = trace[:, nearest]
    if (place != nearest).any():
        out = arcs.dynamics.advance(out, (place - nearest) * arcs.step[:, None])
    return np.concatenate([out, reversed_in_time(out[:, : count - out.shape[1]][:, ::-1])], axis=1)
