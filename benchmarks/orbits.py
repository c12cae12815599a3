"""Orbits beside SciPy."""

import csv
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy_orbits import Peer
from timing import on_cores, race, row

import ldpo

COLUMNS = ("period", "action", "log_multiplier")
INTERFACES = {"solve_ivp": "DOP853 by `solve_ivp`", "ode": "DOP853 by `ode`"}
ROUTES = {"": True, ", `descriptor: false`": False}


def ours(potential, energies, descriptor=True):
    """A new System each time, so that no saddle or family is remembered."""
    orbits = ldpo.find_orbits(ldpo.System(potential, descriptor=descriptor), energies, threads=1, progress=False)
    return np.column_stack([orbits[name] for name in COLUMNS])


def errors(values, truth):
    """Per orbit, the worse of period and action."""
    return np.abs(values[:, :2] / truth[:, :2] - 1).max(axis=1)


def barrier():
    peer, energies = Peer("barrier"), np.linspace(2.1, 4.1, 200)
    truth = peer.shoot(energies, "ode", tolerance=1e-14)
    with on_cores(1):
        timed = race(
            *(partial(ours, "gaussian_barrier", energies, descriptor) for descriptor in ROUTES.values()),
            *(partial(peer.shoot, energies, i) for i in INTERFACES),
        )
    for route, (time, values) in zip(ROUTES, timed, strict=False):
        for name, (their_time, theirs) in zip(INTERFACES.values(), timed[len(ROUTES) :], strict=True):
            assert np.abs(theirs[:, 2] - values[:, 2]).max() < 1e-6, "the multipliers disagree"
            accuracy = f"errors {errors(values, truth).max():.0e} and {errors(theirs, truth).max():.0e}"
            row(f"200 barrier orbits{route}", name, time, their_time, accuracy)


def bec():
    with (Path(__file__).parents[1] / "tests/reference/orbits.csv").open() as file:
        rows = [line for line in csv.DictReader(file) if line["system"] == "bec"]
    energies, truth = (
        [float(line["energy"]) for line in rows],
        np.array([[float(line[c]) for c in COLUMNS] for line in rows]),
    )
    peer = Peer("bec")
    rivals = {name: partial(peer.shoot, energies, interface, 1e-12) for interface, name in INTERFACES.items()}
    rivals["`solve_bvp`, no multipliers"] = partial(peer.collocate, energies)
    with on_cores(1), warnings.catch_warnings(action="ignore"):
        timed = race(*(partial(ours, "dipolar_bec", energies, route) for route in ROUTES.values()), *rivals.values())

    def found(result):
        good = [energy for energy, error in zip(energies, errors(result, truth), strict=True) if error < 1e-9]
        return f"{len(good)}, down to {min(good, default=np.nan):.0f}"

    for route, (time, values) in zip(ROUTES, timed, strict=False):
        for name, (their_time, theirs) in zip(rivals, timed[len(ROUTES) :], strict=True):
            row(
                f"7 BEC instantons{route}",
                name,
                time,
                their_time,
                f"to 1e-9: {found(values)}; the peer {found(theirs)}",
            )


def bath(dof, stiffest):
    """A tilted double well with harmonic modes, whose frequencies run from 1.2 to the stiffest."""
    frequencies = {f"w{j}": w for j, w in enumerate(np.linspace(1.2, stiffest, dof - 1))}
    modes = "".join(f" + w{j}^2/2*(y{j} - {0.5 / (dof - 1) ** 0.5}*x/w{j})^2" for j in range(dof - 1))
    keys = {"coordinates": ["x", *(f"y{j}" for j in range(dof - 1))], "saddle": [0] * dof, "parameters": frequencies}
    return ldpo.System("(x^2 - 1)^2 + 0.1*x" + modes, relative_energies=True, **keys)


def many_modes():
    """At the temperature of that instanton."""

    def instanton(*shape):
        return ldpo.find_orbits(bath(*shape), -0.5, threads=1, progress=False)

    def rate(temperature, *shape):
        return ldpo.find_rates(bath(*shape), temperature, progress=False)

    for shape in ((5, 4), (12, 4), (20, 4), (20, 30)):
        temperature = 1 / instanton(*shape).period.item()
        with on_cores(1):
            (time, orbit), (their_time, _) = race(
                partial(instanton, *shape), partial(rate, temperature, *shape), rounds=2
            )
        work = "an instanton of {} coordinates, ω up to {}".format(*shape)
        row(work, "`find_rates`", time, their_time, f"`ld_status` {orbit.ld_status.item()}")


def main():
    barrier()
    bec()
    many_modes()
