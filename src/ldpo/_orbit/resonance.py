"""The start of a family whose mode has others at its own frequency, or at a multiple of it.

Such modes mix at any amplitude, in shares that the anharmonicity sets and that must be searched for.
"""

from dataclasses import replace

import numpy as np

from .._arrays import Array, dot, unit
from .._model.saddle import Saddle
from .arclength import Anchor, Continuation

_STRIDE = 0.1


def _shares(saddle: Saddle, offsets: Array) -> Array:
    """The amplitude of each mode."""
    return offsets @ np.linalg.inv(saddle.modes.vectors)


def first_anchors(continuation: Continuation) -> list[Anchor] | None:
    """The anchor at the saddle and the next. None if the mode is not resonant, or no mixture gives an orbit."""
    saddle, mode = continuation.saddle, continuation.mode
    ratios = saddle.modes.frequencies / saddle.modes.frequencies[mode]
    resonant = (np.abs(ratios - ratios.round()) < 1e-6) & (ratios > 0.5) & (saddle.point.curvatures > 0)
    if not mode or resonant.sum() < 2 or not saddle.dynamics.reversible:
        return None
    equal, pure = np.flatnonzero(resonant & (ratios < 1.5)), np.eye(len(ratios))
    mixtures = [*pure[equal], *np.random.default_rng(0).normal(size=(12, len(ratios))) * resonant]
    found = [anchor for mixture in mixtures if (anchor := _from_mixture(continuation, mixture))]
    shares = np.reshape(
        [unit(_shares(saddle, a.arcs.ends[0, 0] - saddle.point.position)) for a in found], (-1, len(ratios))
    )
    # Modes of equal frequency take turns to pick the most similar orbit that is left.
    chosen, free = None, np.abs(shares[:, equal]).max(axis=1) > 0.1
    for turn in equal[equal <= mode]:
        if free.any():
            chosen = int(np.argmax(np.where(free, np.abs(shares[:, turn]).round(6), -1)))
            free &= np.abs(shares @ shares[chosen]) < 0.999
    return None if chosen is None else [continuation.start(pure[mode]).aimed_at(found[chosen]), found[chosen]]


def _from_mixture(continuation: Continuation, mixture: Array) -> Anchor | None:
    start, saddle, dynamics = continuation.start(mixture), continuation.saddle, continuation.dynamics
    # From the harmonic period Newton's method would always find the least anharmonic mixture: use the virial's.
    offsets = _STRIDE * start.tangent.nodes[0, :, : dynamics.dof]
    virial = np.trapezoid(dot(offsets, dynamics.evaluate(saddle.point.position + offsets)[1]))
    harmonic = np.trapezoid(_shares(saddle, offsets) ** 2 @ saddle.modes.frequencies**2)
    tangent = replace(start.tangent, log_period=np.log([harmonic / virial]) / 2 / _STRIDE)
    return continuation.step(replace(start, tangent=tangent), _STRIDE, iterations=40)[0]
