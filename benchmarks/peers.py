"""The peers' descriptors, each in its best form. All start at rest, so one direction of time is enough."""

import numpy as np

HEIGHT, STIFFNESS = 2.0, 4.0
BEC_BOUNDS = ((0.001, 0.05), (0.0005, 0.02))


def numpy_verlet(starts, steps, h, block=4096):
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


def jax_verlet(steps, h, block):
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)

    def force(x, y):
        spring = STIFFNESS * (2 / jnp.pi * jnp.arctan(2 * x) - y)
        return 2 * HEIGHT * x * jnp.exp(-x * x) - spring / (jnp.pi * (x * x + 0.25)), spring

    def step(_, state):
        x, y, vx, vy, ax, ay, total = state
        vx, vy = vx + h / 2 * ax, vy + h / 2 * ay
        x, y = x + h * vx, y + h * vy
        ax, ay = force(x, y)
        vx, vy = vx + h / 2 * ax, vy + h / 2 * ay
        return x, y, vx, vy, ax, ay, total + jnp.sqrt(vx * vx + vy * vy)

    def one_block(starts):
        x, y, zero = starts[:, 0], starts[:, 1], jnp.zeros(len(starts))
        _, _, vx, vy, _, _, total = jax.lax.fori_loop(0, steps, step, (x, y, zero, zero, *force(x, y), zero))
        return h * (total - jnp.sqrt(vx * vx + vy * vy) / 2)

    compiled = jax.jit(lambda starts: jax.lax.map(one_block, starts.reshape(-1, block, 2)).ravel())
    return lambda starts: np.asarray(compiled(starts))


def _heyoka_equations(name):
    """Mass-weighted and scaled to order one, as heyoka's tolerance is absolute below 1."""
    import heyoka as hy

    x, y, vx, vy, arc = hy.make_vars("x", "y", "vx", "vy", "arc")
    if name == "barrier":
        v = HEIGHT * hy.exp(-(x**2)) + STIFFNESS / 2 * (y - 2 / np.pi * hy.atan(2 * x)) ** 2
        length = time = 1.0
    else:
        length, time = 0.004, 4e-6
        gamma_x, (qx, qy) = 34000 / 6 ** (1 / 3), (x * length, y * length)
        eta = (qx / qy) ** 2 / 2 - 1
        # A Taylor method cannot branch on the sign of η, so it integrates f(η) = arctan(√η)/√η alongside.
        f = hy.make_vars("f")
        f_prime = (1 / (1 + eta) - f) / (2 * eta)
        v = 1 / (2 * qx**2) + 1 / (8 * qy**2) + 2 * gamma_x**2 * (qx**2 + 36 * qy**2)
        v = -(v + (0.05 + (2 - 3 * ((1 + eta) * f - 1) / eta) / 12) / np.sqrt(2 * np.pi) / qx**2 / qy) * (time / length) ** 2
    force = [-hy.diff(v, q) for q in (x, y)]
    extra = []
    if name != "barrier":
        force = [part - hy.diff(v, f) * f_prime * hy.diff(eta, q) for part, q in zip(force, (x, y), strict=True)]
        extra = [(f, f_prime * (hy.diff(eta, x) * vx + hy.diff(eta, y) * vy))]
    return [(x, vx), (y, vy), (vx, force[0]), (vy, force[1])], (arc, vx**2 + vy**2), extra, length, time
