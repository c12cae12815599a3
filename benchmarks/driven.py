"""A driven double well: its map beside heyoka and JAX."""

from functools import partial

import numpy as np
from descriptors import error, quickest
from timing import on_cores, race, row

import ldpo

FIELD, START, TAU = 0.3, 0.5, 10.0
POTENTIAL = f"x^4/4 - x^2/2 - {FIELD}*x*sin(w*t)"


def our_map(p):
    system = ldpo.System(POTENTIAL, coordinates=["x"], parameters={"w": 1}, driving=True)
    keys = {"axes": {"x": [-1.6, 1.6], "p_x": [-1, 1]}, "integrand": {"p_norm": p}, "time": START, "tau": TAU}
    return ldpo.descriptor_map(system, threads=1, progress=False, **keys).isel(time=0)


def heyoka_map(tolerance, smoothing=None, batch=16):
    """For p = 2; or with a `smoothing` of its cusps, for p = 1/2."""
    import heyoka as hy

    x, v, total = hy.make_vars("x", "v", "total")
    force = x - x**3 + FIELD * hy.sin(hy.time)
    parts = [hy.sqrt(hy.sqrt(rate**2 + smoothing**2)) if smoothing else rate**2 for rate in (v, force)]
    equations = [(x, v), (v, force), (total, hy.sum(parts))]
    integrator = hy.taylor_adaptive_batch(equations, np.ones((3, batch)), tol=tolerance, fast_math=True)

    def run(starts):
        padded, state = np.resize(starts, (-(-len(starts) // batch), batch, 2)), integrator.state
        result = np.zeros(padded.shape[:2])
        for some, values in zip(padded, result, strict=True):
            for end in (START + TAU, START - TAU):
                state[:2], state[2] = some.T, 0
                integrator.set_time(START)
                integrator.propagate_until(end)
                values += np.abs(state[2])
        return result.ravel()[: len(starts)]

    return run


def jax_map(steps, block):
    """ldpo's scheme for p = 1/2: Verlet with the trapezoid rule. The field is computed once for all trajectories."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def half(starts, h):
        fields = FIELD * jnp.sin(START + h * jnp.arange(steps + 1))

        def rate(v, a):
            return jnp.sqrt(jnp.abs(v)) + jnp.sqrt(jnp.abs(a))

        def step(taken, state):
            x, v, a, total = state
            x, v = x + h * (v + h / 2 * a), v + h / 2 * a
            a = x - x**3 + fields[taken + 1]
            return x, v + h / 2 * a, a, total + rate(v + h / 2 * a, a)

        x, v = starts.T
        a = x - x**3 + fields[0]
        _, v, a, total = jax.lax.fori_loop(0, steps, step, (x, v, a, rate(v, a) / 2))
        return abs(h) * (total - rate(v, a) / 2)

    def both(starts):
        return half(starts, TAU / steps) + half(starts, -TAU / steps)

    compiled = jax.jit(lambda starts: jax.lax.map(both, starts.reshape(-1, block, 2)).ravel())
    return lambda starts: np.asarray(compiled(np.pad(starts, ((0, -len(starts) % block), (0, 0)))))[: len(starts)]


def compare(p, exact, peers):
    """Each peer has ladders of settings. It gets the quickest of their first that are as accurate as ldpo."""
    ours = our_map(p)
    starts, some = np.reshape(np.meshgrid(ours.x, ours.p_x, indexing="ij"), (2, -1)).T, slice(None, None, 41)
    trial, truth = starts[some], exact(starts[some])
    target = error(ours.total.values.ravel()[some], truth)

    def cheapest(ladders):
        accurate = (next((f for f in ladder if error(f(trial), truth) <= target), None) for ladder in ladders)
        return quickest(list(filter(None, accurate)), trial)

    with on_cores(1):
        rivals = [partial(cheapest(ladders), starts) for ladders in peers.values()]
        (time, _), *others = race(partial(our_map, p), *rivals, rounds=2)
    for peer, (their_time, theirs) in zip(peers, others, strict=True):
        row(
            f"400² driven map, p = {p}",
            peer,
            time,
            their_time,
            f"errors {target:.0e} and {error(theirs[some], truth):.0e}",
        )


def maps():
    counts, tolerances = np.geomspace(500, 4000, 24).astype(int).tolist(), np.exp(-2.0 * np.arange(2, 19))
    jax = [map(partial(jax_map, block=block), counts) for block in (512, 2048)]
    heyoka = [map(partial(heyoka_map, smoothing=smoothing), tolerances[:7]) for smoothing in (3e-4, 1e-4)]
    compare(0.5, heyoka_map(1e-12, 1e-8), {"JAX": jax, "heyoka": heyoka})
    compare(
        2, heyoka_map(1e-16), {"heyoka": [map(partial(heyoka_map, batch=batch), tolerances[10:]) for batch in (16, 32)]}
    )


def main():
    maps()
