"""An orbit as the search knows it: estimated, or read off a single trajectory."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._arrays import EPSILON, Array, dot, groups, norm, product
from .instability import Instability
from .piece import Piece

SEGMENTS = 64  # of every path, so that paths can be interpolated between energies
STEP_ERROR = 2e-9  # of the size, summed over the steps: the minimiser finds the integrator's orbit
_ROUNDING = 20 * EPSILON  # of the position, in one step
_ADAPTIVE_STEPS = 48  # per period, at the least: that stepper shortens them where it must
_FEWEST_STEPS, _MOST_STEPS = 12, 2**13  # per path; a force that is not smooth would ask for ever more
_STEP_FACTORS = (1 / 8, 2)  # how far one estimate of the error is trusted to change the step


@dataclass(frozen=True)
class Path(Piece):
    step: Array  # (orbit,): a time step that resolves it

    def __getitem__(self, index: Array | slice) -> Path:
        return Path(self.dynamics, self.kind, self.nodes[index], self.duration[index], self.step[index])

    def instability(self) -> Instability:
        size, steps = self.nodes.shape[-1], np.ceil(self.duration / SEGMENTS / self.step)
        jacobians = np.empty((len(self), SEGMENTS, size, size))
        for alike in groups(steps):
            step = self.duration[alike, None] / SEGMENTS / steps[alike, None]
            jacobians[alike] = self.dynamics.linearise(self.nodes[alike, :-1], step, int(steps[alike[0]]))[1]
        return self.kind.instability(self.dynamics, self.ends, product(jacobians))

    def with_fitted_step(self) -> Path:
        """With the step h at which the local errors add up to `STEP_ERROR`. Their sum falls like h^order.

        Each is measured as the difference between one step and two of half the length.
        """
        dynamics, dof, step = self.dynamics, self.dynamics.dof, self.step[:, None]
        if dynamics.stepper.is_adaptive:
            return replace(self, step=self.period / _ADAPTIVE_STEPS)
        error = dynamics.advance(self.nodes, step) - dynamics.advance(self.nodes, step / 2, 2)
        top_speed = dot(self.velocities, self.velocities).max(axis=1, keepdims=True) ** 0.5
        local = np.maximum(norm(error[..., :dof]) / self.size[:, None], norm(error[..., dof:]) / top_speed)
        total = np.cumsum(local, axis=1)[:, -1] / SEGMENTS * self.duration / self.step
        rounding = _ROUNDING * np.abs(self.positions).max(axis=(1, 2)) / self.size
        allowed = STEP_ERROR + rounding * self.duration / self.step
        factor = (allowed / total.clip(1e-300)) ** (1 / dynamics.stepper.order)
        fitted = self.step * np.fmax(factor, _STEP_FACTORS[0]).clip(max=_STEP_FACTORS[1])
        return replace(self, step=fitted.clip(self.duration / _MOST_STEPS, self.duration / _FEWEST_STEPS))
