"""The peers' descriptors, each in its best form. All start at rest, so one direction of time is enough."""

import numpy as np

HEIGHT, STIFFNESS = 2.0, 4.0
BEC_BOUNDS = ((0.001, 0.05), (0.0005, 0.02))


def numpy_verlet(starts, steps, h, block):
    """Blocks that stay in cache, no temporaries, and the two half kicks share one product."""
    result = np.empty(len(starts))
    for first in range(0, len(starts), block):
        x, y = starts[first : first + block].T.copy()
        ux, uy, kx, ky, a, b, total = np.zeros((7, len(x)))  # u = h·v, and k = h²/2 times the force
        for step in range(steps + 1):
            np.multiply(x, 2, out=a)
            np.arctan(a, out=ky)
            ky *= 2 / np.pi
            ky -= y
            ky *= STIFFNESS * h * h / 2
            np.multiply(x, x, out=b)
            np.add(b, 0.25, out=a)
            np.divide(ky, a, out=a)
            a *= 1 / np.pi
            np.negative(b, out=b)
            np.exp(b, out=kx)
            kx *= x
            kx *= HEIGHT * h * h
            kx -= a
            if step:
                ux += kx
                uy += ky
                np.multiply(ux, ux, out=a)
                np.multiply(uy, uy, out=b)
                a += b
                total += np.sqrt(a, out=a)
            ux += kx
            uy += ky
            x += ux
            y += uy
        result[first : first + block] = total - a / 2
    return result


def jax_integral(force, rate, steps, h, block):
    """ldpo's scheme, Verlet with the trapezoid rule, for `rate(vx, vy, ax, ay)`. Starts without velocities rest."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def step(_, state):
        x, y, vx, vy, ax, ay, total = state
        vx, vy = vx + h / 2 * ax, vy + h / 2 * ay
        x, y = x + h * vx, y + h * vy
        ax, ay = force(x, y)
        vx, vy = vx + h / 2 * ax, vy + h / 2 * ay
        return x, y, vx, vy, ax, ay, total + rate(vx, vy, ax, ay)

    def one_block(starts):
        x, y, *velocities = starts.T
        first = (x, y, *(velocities or [jnp.zeros(len(starts))] * 2), *force(x, y))
        *last, total = jax.lax.fori_loop(0, steps, step, (*first, rate(*first[2:]) / 2))
        return h * (total - rate(*last[2:]) / 2)

    compiled = jax.jit(lambda starts: jax.lax.map(one_block, starts.reshape(-1, block, starts.shape[1])).ravel())
    return lambda starts: np.asarray(compiled(np.pad(starts, ((0, -len(starts) % block), (0, 0)))))[: len(starts)]


def jax_verlet(steps, h, block):
    import jax.numpy as jnp

    def force(x, y):
        spring = STIFFNESS * (2 / jnp.pi * jnp.arctan(2 * x) - y)
        return 2 * HEIGHT * x * jnp.exp(-x * x) - spring / (jnp.pi * (x * x + 0.25)), spring

    return jax_integral(force, lambda vx, vy, ax, ay: jnp.sqrt(vx * vx + vy * vy), steps, h, block)


def _bec(x, y, hy):
    gamma_x, eta = 34000 / 6 ** (1 / 3), (x / y) ** 2 / 2 - 1
    root, series = hy.sqrt(hy.select(hy.gt(eta, 0.0), eta, -eta)), 0.0
    for n in reversed(range(12)):
        series = 2 / ((2 * n + 1) * (2 * n + 3)) - eta * series

    def potential(integral):
        interaction = (0.05 + (2 - 3 * integral) / 12) / np.sqrt(2 * np.pi) / (x**2 * y)
        return 0.5 / x**2 + 0.125 / y**2 + 2 * gamma_x**2 * (x**2 + 36 * y**2) + interaction

    # heyoka does not differentiate through a branch, so the integral enters as a symbol with a known slope.
    f = hy.select(hy.gt(eta, 0.0), hy.atan(root), hy.atanh(root)) / root
    closed = ((1 + eta) * f - 1) / eta
    symbol = hy.make_vars("integral")
    series_slope = 0.0
    for n in reversed(range(1, 12)):
        series_slope = -2 * n / ((2 * n + 1) * (2 * n + 3)) - eta * series_slope
    near = hy.lt(root, 0.2)
    integral = hy.select(near, series, closed)
    slope = hy.select(near, series_slope, (f - 1.5 * closed) / eta)
    return potential(symbol), symbol, integral, slope, eta


def heyoka_taylor(name, tau, tolerance, smoothing, batch):
    """Batch Taylor integration of the arc length, with the speed smoothed at v = 0.

    On the BEC, terminal events give early escapes, and a lane that has finished is refilled at once.
    """
    import heyoka as hy

    x, y, vx, vy, arc = hy.make_vars("x", "y", "vx", "vy", "arc")
    if name == "barrier":
        length, time, events = 1.0, 1.0, []
        v = HEIGHT * hy.exp(-(x**2)) + STIFFNESS / 2 * (y - 2 / np.pi * hy.atan(2 * x)) ** 2
        force = [-hy.diff(v, q) for q in (x, y)]
    else:
        length, time = 0.004, 4e-6  # heyoka's tolerance is absolute below 1
        v, symbol, integral, slope, eta = _bec(x * length, y * length, hy)
        gradient = [hy.diff(v, q) + hy.diff(v, symbol) * slope * hy.diff(eta, q) for q in (x, y)]
        force = [hy.subs(part, {symbol: integral}) * (time / length) ** 2 for part in gradient]
        events = [hy.t_event_batch(q - b / length) for q, pair in zip((x, y), BEC_BOUNDS, strict=True) for b in pair]
    equations = [(x, vx), (y, vy), (vx, force[0]), (vy, force[1]), (arc, hy.sqrt(vx**2 + vy**2 + hy.par[0]))]
    integrator = hy.taylor_adaptive_batch(
        equations, np.ones((5, batch)), tol=tolerance, t_events=events, fast_math=True
    )
    integrator.pars[:], state, end = smoothing**2, integrator.state, tau / time

    def without_escapes(starts):
        result = np.empty(len(starts))
        for first in range(0, len(starts), batch):
            state[:2], state[2:] = starts[first : first + batch].T, 0
            integrator.set_time(0.0)
            integrator.propagate_until(end)
            result[first : first + batch] = state[4]
        return result

    def with_escapes(starts):
        finals, times = np.empty((len(starts), 5)), np.empty(len(starts))
        fresh = np.column_stack([starts / length, np.zeros((len(starts), 3))])
        owners, clock, following = list(range(batch)), np.zeros(batch), batch
        state[:] = fresh[:batch].T
        while any(owner is not None for owner in owners):
            integrator.set_time(clock)
            integrator.reset_cooldowns()
            integrator.propagate_until(end)
            clock = integrator.time.copy()
            for lane, (outcome, *_) in enumerate(integrator.propagate_res):
                if owners[lane] is not None and outcome != hy.taylor_outcome.success:
                    finals[owners[lane]], times[owners[lane]] = state[:, lane], clock[lane]
                    more = following < len(starts)
                    owners[lane], clock[lane] = (following, 0.0) if more else (None, end)
                    state[:, lane], following = fresh[following if more else 0], following + 1
        return length * (finals[:, 4] + (end - times) * np.hypot(finals[:, 2], finals[:, 3]))

    return with_escapes if events else without_escapes
