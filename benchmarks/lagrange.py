"""The Earth–Moon L1 point beside heyoka, SciPy and AUTO-07p."""

import os
import shutil
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numba
import numpy as np
import yaml
from descriptors import error, quickest
from orbits import INTERFACES, ROUTES
from scipy.integrate import ode, solve_ivp
from scipy.optimize import brentq
from timing import on_cores, race, row

import ldpo

SYSTEMS = yaml.safe_load((Path(__file__).parents[1] / "tests/reference/kinetic_systems.yaml").read_text())["systems"]
MU = float(SYSTEMS["earth_moon"]["parameters"]["mu"])
L1 = brentq(lambda x: x - (1 - MU) / (x + MU) ** 2 + MU / (1 - MU - x) ** 2, 0.7, 0.9, xtol=1e-15)
PULL = (1 - MU) / (L1 + MU) ** 3 + MU / (1 - MU - L1) ** 3
OMEGA = np.sqrt((2 - PULL + np.sqrt(9 * PULL**2 - 8 * PULL)) / 2)
ASPECT = (OMEGA**2 + 1 + 2 * PULL) / (2 * OMEGA)  # of the smallest orbits
AUTO = Path("/usr/lib/auto-07p/lib")
BRANCH_POINTS = np.array([3.1743519536, 3.02139213])  # their Jacobi constants


def system(name="earth_moon", **keys):
    return ldpo.System(**{key: value for key, value in SYSTEMS[name].items() if key != "energies"}, **keys)


def rest_energy(x):
    return -(x**2) / 2 - (1 - MU) / abs(x + MU) - MU / abs(x - 1 + MU)


def heyoka_arc_length(tau, tolerance, batch):
    import heyoka as hy

    x, y, vx, vy, arc = hy.make_vars("x", "y", "vx", "vy", "arc")
    earth, moon = (1 - MU) * ((x + MU) ** 2 + y**2) ** -1.5, MU * ((x - 1 + MU) ** 2 + y**2) ** -1.5
    forces = x + 2.0 * vy - earth * (x + MU) - moon * (x - 1 + MU), y - 2.0 * vx - (earth + moon) * y
    equations = [(x, vx), (y, vy), (vx, forces[0]), (vy, forces[1]), (arc, hy.sqrt(vx**2 + vy**2))]
    integrator = hy.taylor_adaptive_batch(equations, np.ones((5, batch)), tol=tolerance, fast_math=True)

    def run(starts):
        result, state = np.empty(len(starts)), integrator.state
        for first in range(0, len(starts), batch):
            state[:4], state[4] = starts[first : first + batch].T, 0
            integrator.set_time(0.0)
            integrator.propagate_until(tau)
            result[first : first + batch] = state[4]
        return result

    return run


def section(points):
    """x and its velocity at y = 0, on the shell E = -1.58."""
    x, vx = np.reshape(np.meshgrid(np.linspace(0.8, 0.87, points), np.linspace(-0.1, 0.1, points)), (2, -1))
    return np.column_stack([x, 0 * x, vx, np.sqrt(2 * (-1.58 - rest_energy(x)) - vx**2)])


def grid(target, tau=2.0):
    own, trial, starts = system(), section(32), section(256)
    truth = heyoka_arc_length(tau, 1e-15, 8)(trial)

    def ours(tolerance, starts):
        options = {"tolerance": tolerance, "threads": 1, "progress": False}
        return ldpo.descriptor(own, starts[:, :2], starts[:, 2:], tau, tau, **options)

    def first_accurate(functions):
        return next(function for function in functions if error(function(trial), truth) < 0.9 * target)

    with on_cores(1):
        mine = first_accurate(partial(ours, tolerance) for tolerance in np.geomspace(1e-2, 1e-12, 41))
        tolerances = np.minimum(target * np.exp(-2.0 * np.arange(-4, 6)), 0.1)
        rivals = [first_accurate(heyoka_arc_length(tau, tol, batch) for tol in tolerances) for batch in (16, 32)]
        (time, values), (their_time, theirs) = race(partial(mine, starts), partial(quickest(rivals, trial), starts))
    truth = heyoka_arc_length(tau, 1e-15, 8)(starts[::8])
    accuracy = f"errors {error(values[::8], truth):.0e} and {error(theirs[::8], truth):.0e}"
    row(f"256² grid at L1 at {target:.0e}", "heyoka", time, their_time, accuracy)


@numba.njit
def _variational(t, s):
    """The state, the action and the Jacobian of the flow."""
    x, y, vx, vy = s[:4]
    ax, ay, hxx, hxy, hyy = x + 2 * vy, y - 2 * vx, 1.0, 0.0, 1.0
    for mass, dx in ((1 - MU, x + MU), (MU, x - 1 + MU)):
        r2 = dx * dx + y * y
        pull = mass / (r2 * np.sqrt(r2))
        ax, ay, hxy = ax - pull * dx, ay - pull * y, hxy + 3 * pull * dx * y / r2
        hxx, hyy = hxx + pull * (3 * dx * dx / r2 - 1), hyy + pull * (3 * y * y / r2 - 1)
    out = np.empty(21)
    out[0], out[1], out[2], out[3], out[4] = vx, vy, ax, ay, (vx - y) * vx + (vy + x) * vy
    for k in range(5, 21, 4):
        out[k], out[k + 1] = s[k + 2], s[k + 3]
        out[k + 2], out[k + 3] = hxx * s[k] + hxy * s[k + 1] + 2 * s[k + 3], hxy * s[k] + hyy * s[k + 1] - 2 * s[k + 2]
    return out


def shoot(energies, interface, tolerance=1e-12):
    """Period, action and log multiplier. It knows of the mirror symmetry, and so needs half an orbit only."""
    solver = ode(_variational).set_integrator("dop853", rtol=tolerance, atol=tolerance, nsteps=2000)
    reached, known, results = [0.0], [np.array([L1, 0, np.pi / OMEGA])], []
    for energy in energies:
        amplitude, nodes = np.sqrt(energy - rest_energy(L1)), reached[-6:]
        guess = np.dot([np.prod([(amplitude - b) / (a - b) for b in nodes if b != a]) for a in nodes], known[-6:])
        if len(known) == 1:
            size = amplitude * np.sqrt(2 / ((ASPECT * OMEGA) ** 2 - 1 - 2 * PULL))
            guess += [-size, ASPECT * OMEGA * size, 0]
        for _ in range(10):
            start = np.array([guess[0], 0, 0, guess[1], 0, *np.eye(4).ravel()])
            if interface == "ode":
                end = solver.set_initial_value(start).integrate(guess[2])
            else:
                end = solve_ivp(_variational, (0, guess[2]), start, "DOP853", rtol=tolerance, atol=tolerance).y[:, -1]
            jacobian, slope = end[5:].reshape(4, 4).T, 2 * guess[1] - _variational(0, start)[2]
            matrix = [*np.column_stack([jacobian[:, [0, 3]], _variational(0, end)[:4]])[1:3], [slope, guess[1], 0]]
            step = np.linalg.solve(matrix, [-end[1], -end[2], energy - rest_energy(guess[0]) - guess[1] ** 2 / 2])
            guess = guess + step
            if np.abs(step).max() < 1e-10:
                break
        mirror = np.diag([1, -1, -1, 1])
        trace = np.trace(mirror @ np.linalg.solve(jacobian, mirror @ jacobian))
        results.append((2 * guess[2], 2 * end[4], np.arccosh(trace / 2 - 1)))
        reached, known = [*reached, amplitude], [*known, guess]
    return np.array(results)


def lyapunov_orbits():
    energies = rest_energy(L1) + np.linspace(0.01, 0.25, 200) ** 2

    def ours(descriptor):
        orbits = ldpo.find_orbits(system(descriptor=descriptor), energies, threads=1, progress=False)
        return np.column_stack([orbits.period, orbits.action, orbits.log_multiplier])

    truth = shoot(energies, "ode", 1e-14)
    with on_cores(1):
        timed = race(
            *(partial(ours, route) for route in ROUTES.values()), *(partial(shoot, energies, i) for i in INTERFACES)
        )
    for route, (time, values) in zip(ROUTES, timed, strict=False):
        for name, (their_time, theirs) in zip(INTERFACES.values(), timed[len(ROUTES) :], strict=True):
            assert np.abs(theirs[:, 2] - values[:, 2]).max() < 1e-6, "the multipliers disagree"
            errors = (np.abs(found[:, 0] / truth[:, 0] - 1).max() for found in (values, theirs))
            row(f"200 Lyapunov orbits{route}", name, time, their_time, "errors {:.0e} and {:.0e}".format(*errors))


def run_auto(folder, top, frequency, amplitudes, step):
    """The rows of its bifurcation diagram: the type of each point, and its energy."""
    constants = f"""NDIM=6, IPS=2, IRS=0, ILP=1, ICP=[1, 11, 2], NTST=50, NCOL=4, IAD=3, ISP=2, ISW=1, JAC=1, NMX=400
        NPR=1, IID=0, ITMX=12, ITNW=7, NWTN=3, EPSL=1e-9, EPSU=1e-9, EPSS=1e-6, NPAR=11, THL={{11: 0}}
        DS={step / 10}, DSMIN=1e-6, DSMAX={step}, IADS=1, UZSTOP={{2: {top}}}"""
    Path(folder, "fort.2").write_text("".join(f"{line.strip()}\n" for line in constants.splitlines()))
    first = " ".join(str(float(value)) for value in (MU, L1, frequency, *amplitudes))
    subprocess.run(["./auto"], cwd=folder, env=os.environ | {"FIRST_ORBIT": first}, capture_output=True, check=True)
    rows = [line.split() for line in Path(folder, "fort.7").read_text().splitlines()]
    return np.array([(int(own[2]), float(own[-1])) for own in rows if own[0] != "0"])


def branches(top=-1.505):
    if not (AUTO.exists() and shutil.which("gfortran")):
        print("| L1's families | AUTO-07p is not installed |", flush=True)
        return
    energies = rest_energy(L1) + np.linspace(0.01, np.sqrt(top - rest_energy(L1)), 100) ** 2
    with tempfile.TemporaryDirectory() as folder, on_cores(1):
        source = Path(__file__).with_name("lagrange_auto.f90")
        subprocess.run(["gfortran", "-O3", "-fopenmp", source, *AUTO.glob("*.o"), "-o", "auto"], cwd=folder, check=True)

        def theirs():
            planar = run_auto(folder, top, OMEGA, [-1e-4, 1e-4 * ASPECT, 0], 0.0055)
            return planar, run_auto(folder, top, np.sqrt(PULL), [0, 0, 1e-4], 0.0045)

        own = partial(ldpo.find_branches, energies=energies, depth=0, progress=False)
        (time, (orbits, points)), (their_time, families) = race(lambda: own(system("earth_moon_spatial")), theirs)
    found = points.energy.values[points.branch == 2], families[0][families[0][:, 0] == 6, 1]
    errors = (np.abs(-2 * energies[:, None] - BRANCH_POINTS).min(axis=0).max() for energies in found)
    counts = f"{int((orbits.status == 'ok').sum())} and {sum(map(len, families))} orbits"
    row(
        "L1's two families",
        "AUTO-07p",
        time,
        their_time,
        counts + "; branch points to {:.0e} and {:.0e}".format(*errors),
    )


def main():
    for target in (1e-5, 1e-8):
        grid(target)
    lyapunov_orbits()
    branches()
