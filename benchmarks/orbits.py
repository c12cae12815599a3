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


def ours(potential, energies):
    """A new System each time, so that no saddle or family is remembered."""
    orbits = ldpo.find_orbits(ldpo.System(potential), energies, threads=1, progress=False)
    return np.column_stack([orbits[name] for name in COLUMNS])


def errors(values, truth):
    """Per orbit, the worse of period and action."""
    return np.abs(values[:, :2] / truth[:, :2] - 1).max(axis=1)


def barrier():
    peer, energies = Peer("barrier"), np.linspace(2.1, 4.1, 200)
    truth = peer.shoot(energies, "ode", tolerance=1e-14)
    with on_cores(1):
        (time, values), *others = race(
            partial(ours, "gaussian_barrier", energies),
            *(partial(peer.shoot, energies, i) for i in INTERFACES),
        )
    for name, (their_time, theirs) in zip(INTERFACES.values(), others, strict=True):
        assert np.abs(theirs[:, 2] - values[:, 2]).max() < 1e-6, "the multipliers disagree"
        row(
            "200 barrier orbits",
            name,
            time,
            their_time,
            f"errors {errors(values, truth).max():.0e} and {errors(theirs, truth).max():.0e}",
        )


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
        (time, values), *others = race(partial(ours, "dipolar_bec", energies), *rivals.values(), rounds=2)

    def found(result):
        good = [energy for energy, error in zip(energies, errors(result, truth), strict=True) if error < 1e-9]
        return f"{len(good)}, down to {min(good, default=np.nan):.0f}"

    for name, (their_time, theirs) in zip(rivals, others, strict=True):
        row("7 BEC instantons", name, time, their_time, f"to 1e-9: {found(values)}; the peer {found(theirs)}")


def main():
    barrier()
    bec()
