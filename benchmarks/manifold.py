"""Trajectories on the driven manifold of the paper's barrier, beside a bisection with SciPy's compiled integrator."""

import time

import numba
import numpy as np
from scipy.integrate import ode
from timing import on_cores, race, row

import ldpo

AMPLITUDE, FREQUENCY, PERIODS = 0.4, np.pi, 100
PERIOD = 2 * np.pi / FREQUENCY
NODES = 2  # in a period, at which the peer puts its trajectory back
TIMED = [10, 30]  # the peer's time is that of these starts, scaled up


@numba.njit
def _field(t, s):
    x, y = s[0], s[1]
    moved = x - AMPLITUDE * np.sin(FREQUENCY * t)
    off = y - 2 / np.pi * np.arctan(2 * x)
    return np.array([s[2], s[3], 4 * moved * np.exp(-(moved**2)) + 16 / np.pi * off / (1 + 4 * x**2), -4 * off])


class Bisection:
    """By the side to which trajectories leave. It is given its first point, and a bracket that suits."""

    def __init__(self):
        self.flow = ode(_field).set_integrator("dop853", rtol=1e-12, atol=1e-12, nsteps=10**5)
        self.leaving = ode(_field).set_integrator("dop853", rtol=1e-11, atol=1e-11, nsteps=10**5)
        self.leaving.set_solout(lambda t, s: -int(abs(s[0]) > 1.6))

    def put_back(self, state, start):
        low, high = -1e-6, 1e-6
        nudge = np.array([0, 0, 1, 0])
        while high - low > 1e-8:
            middle = (low + high) / 2
            goes_on = self.leaving.set_initial_value(state + middle * nudge, start).integrate(start + 40)[0] > 0
            low, high = (low, middle) if goes_on else (middle, high)
        return state + (low + high) / 2 * nudge

    def follow(self, state):
        for node in range(PERIODS * NODES):
            start, stop = (node % NODES + np.arange(2)) * PERIOD / NODES
            state = self.put_back(self.flow.set_initial_value(state, start).integrate(stop), stop)
        return state


def ours(points):
    potential = f"2*exp(-(x - {AMPLITUDE}*sin(pi*t))^2) + 2*(y - 2/pi*atan(2*x))^2"
    system = ldpo.System(potential, coordinates=["x", "y"], saddle=[0, 0], driving={"period": 2})
    return ldpo.find_manifold(system, axes={"y": [-2, 2], "p_y": [-5, 5]}, points=points, progress=False)


def main():
    with on_cores(1):
        (alone, found), (with_map, _) = race(lambda: ours(2), lambda: ours(32), rounds=1)
        assert (found.status == "ok").all()
        chosen = np.concatenate([found.position, found.momentum], axis=-1)[TIMED]
        peer = Bisection()
        peer.put_back(chosen[0, 0], 0)
        start = time.perf_counter()
        ends = [peer.follow(states[0]) for states in chosen]
        theirs = (time.perf_counter() - start) * len(found.start) / len(TIMED)
    agreement = f"the last states agree to {np.abs(ends - chosen[:, -1]).max():.0e}"
    row("40 starts over 100 periods", "bisection, DOP853 by `ode`", alone, theirs, agreement)
    row("the same with the 32² map", "the same, without a map", with_map, theirs)
