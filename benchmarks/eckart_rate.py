"""The instanton rate of an Eckart barrier beside the exact quantum rate: the table of docs/rates.md."""

import numpy as np
from scipy.integrate import quad

import ldpo

HEIGHT, WIDTH, MASS = 0.0156, 0.734, 1060


def transmission(energy):
    """Of V₀/cosh²(x/a), with ħ = 1."""
    wave = np.sinh(np.pi * WIDTH * np.sqrt(2 * MASS * energy)) ** 2
    return wave / (wave + np.cosh(np.pi / 2 * np.sqrt(8 * MASS * HEIGHT * WIDTH**2 - 1)) ** 2)


def exact_kq(kt):
    flux = quad(lambda e: transmission(e) * np.exp(-e / kt), 0, 5 * HEIGHT, epsabs=0, points=[kt, HEIGHT], limit=500)
    return flux[0] / (2 * np.pi)


system = ldpo.System(f"{HEIGHT}/cosh(x/{WIDTH})**2", coordinates=["x"], masses=[MASS], saddle=[0])
crossover = np.sqrt(2 * HEIGHT / MASS) / WIDTH / (2 * np.pi)
shares = np.array([0.99, 0.8, 0.6, 0.4, 0.2])
rates = ldpo.find_rates(system, shares * crossover)
for share, instanton, classical in zip(shares, rates.instanton_kq.values, rates.tst_kq.values, strict=True):
    exact = exact_kq(share * crossover)
    print(f"| {share} | {exact:.3e} | {instanton:.3e} | {instanton / exact:.2f} | {classical / exact:.1e} |")
