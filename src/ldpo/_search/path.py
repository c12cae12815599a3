"""An orbit as the search knows it: states along a trajectory from one rest to the next, or once round a loop."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import EPSILON, Array, dot, groups, norm, product, unit
from .._kernel.dynamics import Dynamics
from .._model.shell import project, reversed_in_time
from .instability import Instability

INTERVALS = 64
_STEP_ERROR = 2e-9  # of the size, summed over the steps: the minimiser finds the integrator's orbit
_STEPS_ROUND = 48
_FEWEST_STEPS, _MOST_STEPS = 12, 2**13  # per path; a force that is not smooth would ask for ever more


@dataclass(frozen=True)
class Path:
    """A batch. Unless it is `closed`, the other half of each orbit retraces its path, by time reversal."""

    dynamics: Dynamics
    states: Array  # (orbit, INTERVALS + 1, 2·dof), equally spaced in time; NaN where there is no path
    duration: Array
    step: Array  # a time step that resolves it

    def __len__(self) -> int:
        return len(self.duration)

    def __getitem__(self, index: Array | slice) -> Path:
        return Path(self.dynamics, self.states[index], self.duration[index], self.step[index])

    @property
    def closed(self) -> bool:
        return not self.dynamics.reversible

    @property
    def period(self) -> Array:
        return self.duration * (1 if self.closed else 2)

    @property
    def positions(self) -> Array:
        return self.states[..., : self.dynamics.dof]

    @property
    def ends(self) -> Array:
        return self.positions[:, [0, INTERVALS // 2 if self.closed else -1]]

    @property
    def size(self) -> Array:
        return norm(self.positions - self.positions[:, :1]).max(axis=1)

    def reverse(self, chosen: Array | bool = True) -> Path:
        flipped = reversed_in_time(self.states[:, ::-1])
        return replace(self, states=np.where(np.reshape(chosen, (-1, 1, 1)), flipped, self.states))

    def swapped(self) -> Path:
        """The same orbits, from their other `ends`."""
        if not self.closed:
            return self.reverse()
        return replace(self, states=self.states[:, (np.arange(INTERVALS + 1) + INTERVALS // 2) % INTERVALS])

    def stretched(self, energies: Array) -> Path:
        """With both ends moved onto the zero-velocity curve, and the rest with them. NaN if it is not near."""
        if self.closed:
            return self
        ends = self.ends
        shifts = project(self.dynamics, ends, unit(self.dynamics.evaluate(ends)[1]), energies[:, None]) - ends
        covered = np.cumsum(norm(np.diff(self.positions, axis=1, prepend=ends[:, :1])), axis=1)
        share = (covered / covered[:, -1:])[..., None]
        states = self.states.copy()
        states[..., : self.dynamics.dof] += (1 - share) * shifts[:, :1] + share * shifts[:, 1:]
        return replace(self, states=states)

    def instability(self) -> Instability:
        size = self.states.shape[-1]
        jacobians = np.empty((len(self), INTERVALS, size, size))
        steps = np.ceil(self.duration / INTERVALS / self.step)
        for some in groups(steps):
            step = self.duration[some, None] / INTERVALS / steps[some, None]
            jacobians[some] = self.dynamics.linearise(self.states[some, :-1], step, int(steps[some[0]]))[1]
        return Instability.of(self.dynamics, self.ends, product(jacobians))

    def with_fitted_step(self) -> Path:
        """With the step at which the local errors, which fall like its sixth power, add up to `_STEP_ERROR`."""
        if not self.dynamics.is_separable:  # that stepper shortens its steps where it must
            return replace(self, step=self.period / _STEPS_ROUND)
        dof, step = self.dynamics.dof, self.step[:, None]
        error = self.dynamics.advance(self.states, step) - self.dynamics.advance(self.states, step / 2, 2)
        speeds = dot(self.states[..., dof:], self.states[..., dof:]).max(axis=1, keepdims=True) ** 0.5
        local = np.maximum(norm(error[..., :dof]) / self.size[:, None], norm(error[..., dof:]) / speeds)
        rounding = 20 * EPSILON * np.abs(self.positions).max(axis=(1, 2)) / self.size
        total = np.cumsum(local, axis=1)[:, -1] / INTERVALS * self.duration / self.step
        factor = ((_STEP_ERROR + rounding * self.duration / self.step) / total.clip(1e-300)) ** (1 / 6)
        fitted = self.step * np.fmax(factor, 1 / 8).clip(max=2)
        return replace(self, step=fitted.clip(self.duration / _MOST_STEPS, self.duration / _FEWEST_STEPS))


def end_gap(ends: Array, others: Array) -> Array:
    """The larger distance between corresponding ends (orbit, 2, dof)."""
    return norm(ends - others).max(axis=1)
