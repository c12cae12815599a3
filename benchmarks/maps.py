"""A p-norm map of the Hénon–Heiles system beside SciPy, JAX and heyoka; and the memory that a map takes."""

import subprocess
import sys
from functools import partial

import numpy as np
from descriptors import error, quickest
from peers import jax_integral
from scipy.integrate import solve_ivp
from timing import on_cores, race, row

import ldpo

ENERGY, TAU = 1 / 6 - 1e-3, 10.0
KEYS = {"axes": {"y": [-0.5, 0.95], "p_y": [-0.6, 0.6]}, "solve": "p_x", "integrand": {"p_norm": 0.5}, "tau": TAU}


def ours(points):
    system = ldpo.System("(x^2 + y^2)/2 + x^2*y - y^3/3", coordinates=["x", "y"])
    return ldpo.descriptor_map(system, ENERGY, points=points, threads=1, progress=False, **KEYS).isel(energy=0)


def starts_of(result):
    """The states on the shell (n, 4), then their time reversals; and ldpo's values for them."""
    y, py = (own[result.total.notnull()] for own in np.meshgrid(result.y, result.p_y, indexing="ij"))
    states = np.column_stack([0 * y, y, np.sqrt(np.maximum(2 * ENERGY - y**2 + 2 * y**3 / 3 - py**2, 0)), py])
    values = [result[name].values[result.total.notnull()] for name in ("forward", "backward")]
    return np.vstack([states, states * [1, 1, -1, -1]]), np.concatenate(values)


def force(x, y):
    return -x - 2 * x * y, -y - x * x + y * y


def scipy_map(method, tolerance, starts, block=4096):
    """Many trajectories as one system of equations, in blocks that stay in cache."""

    def field(t, flat):
        x, y, vx, vy, _ = flat.reshape(5, -1)
        rates = np.array([vx, vy, *force(x, y)])
        return np.concatenate([rates.ravel(), np.sqrt(np.abs(rates)).sum(axis=0)])

    def run(some):
        first = np.append(some.T, np.zeros(len(some)))
        return solve_ivp(field, (0, TAU), first, method, [TAU], rtol=tolerance, atol=tolerance).y[-len(some) :, 0]

    return np.concatenate([run(some) for some in np.array_split(starts, -(-len(starts) // block))])


def jax_map(steps, block):
    import jax.numpy as jnp

    return jax_integral(force, lambda *parts: sum(jnp.sqrt(jnp.abs(part)) for part in parts), steps, TAU / steps, block)


def heyoka_map(tolerance, smoothing, batch=16):
    """A Taylor series cannot pass a cusp, so each is rounded off."""
    import heyoka as hy

    x, y, vx, vy, total = hy.make_vars("x", "y", "vx", "vy", "total")
    rates = [vx, vy, -x - 2.0 * x * y, -y - x * x + y * y]
    rates.append(hy.sum([hy.sqrt(hy.sqrt(own**2 + hy.par[0])) for own in rates]))
    equations = list(zip((x, y, vx, vy, total), rates, strict=True))
    integrator = hy.taylor_adaptive_batch(equations, np.ones((5, batch)), tol=tolerance, fast_math=True)
    integrator.pars[:] = smoothing**2

    def run(starts):
        padded, state = np.resize(starts, (-(-len(starts) // batch), batch, 4)), integrator.state
        result = np.empty(padded.shape[:2])
        for some, values in zip(padded, result, strict=True):
            state[:4], state[4] = some.T, 0
            integrator.set_time(0.0)
            integrator.propagate_until(TAU)
            values[:] = state[4]
        return result.ravel()[: len(starts)]

    return run


def speed():
    starts, values = starts_of(ours(400))
    some = slice(None, None, len(starts) // 4000)
    trial, truth = starts[some], heyoka_map(1e-12, 1e-8)(starts[some])
    target = error(values[some], truth)

    def cheapest(*ladders):
        """Of each ladder of settings, the first that is as accurate as ldpo; and of those the quickest."""
        accurate = (next((f for f in ladder if error(f(trial), truth) <= target), None) for ladder in ladders)
        return quickest(list(filter(None, accurate)), trial)

    with on_cores(1):
        tolerances, counts = np.geomspace(1e-3, 1e-8, 21), np.geomspace(100, 4000, 40).astype(int).tolist()
        rivals = {
            "`solve_ivp`": cheapest(*([partial(scipy_map, m, t) for t in tolerances] for m in ("RK45", "DOP853"))),
            "JAX": cheapest(*(map(partial(jax_map, block=block), counts) for block in (512, 2048))),
            "heyoka": cheapest(
                *(map(partial(heyoka_map, smoothing=s), np.exp(-2.0 * np.arange(2, 9))) for s in (3e-4, 1e-4))
            ),
        }
        (time, _), *others = race(partial(ours, 400), *(partial(f, starts) for f in rivals.values()), rounds=2)
    for peer, (their_time, theirs) in zip(rivals, others, strict=True):
        row("400² p-norm map", peer, time, their_time, f"errors {target:.0e} and {error(theirs[some], truth):.0e}")


def main():
    speed()
    for points in (400, 4000):
        subprocess.run([sys.executable, __file__, str(points)], check=True)


if __name__ == "__main__":
    size = ours(int(sys.argv[1])).nbytes / 2**20
    peak = next(int(line.split()[1]) for line in open("/proc/self/status") if "VmHWM" in line) / 1024  # noqa: SIM115
    print(f"| {sys.argv[1]}² map | | | | | peak memory: its {size:.0f} MB and {peak - size:.0f} MB more |", flush=True)
