"""The BEC instanton at E = 425000 in quadruple precision, by single shooting with heyoka.

It shares no code with ldpo, and settles the last digits of that row of the reference table.
"""

import heyoka as hy
import numpy as np

real = hy.real128
ENERGY = real(425000)


def potential(x, y):
    gamma_x = real(34000) / real(6) ** (real(1) / 3)
    root_two_pi = np.sqrt(8 * np.arctan(real(1)))
    kappa = (x / y) ** 2
    # ∫₀¹ (1 - t²)/(1 + ηt²) dt by the tanh-sinh rule, which has no 0/0 at η = 0.
    eta, terms = kappa / real(2) - real(1), []
    for k in range(-56, 57):
        s = real(k) / 16
        t = (1 + np.tanh(np.sinh(s) * 2 * np.arctan(real(1)))) / 2
        weight = 4 * np.arctan(real(1)) * np.cosh(s) * t * (1 - t) / 16
        terms.append(weight * (1 - t * t) / (real(1) + t * t * eta))
    trap = 2 * gamma_x**2 * (x**2 + real(36) * y**2)
    interaction = (real(1) / 20 + (real(2) - real(3) * hy.sum(terms)) / real(12)) / (root_two_pi * x**2 * y)
    return real(0.5) / x**2 + real(0.125) / y**2 + trap + interaction


def main():
    x, y, vx, vy, action = hy.make_vars("x", "y", "vx", "vy", "action")
    v = potential(x, y)
    options = {"fp_type": real, "compact_mode": True}
    value = hy.cfunc([v], [x, y], **options)
    equations = [(x, vx), (y, vy), (vx, hy.diff(v, x)), (vy, hy.diff(v, y)), (action, vx**2 + vy**2)]
    integrator = hy.taylor_adaptive(equations, np.zeros(5, real), **options)

    def residual(unknowns):
        integrator.time, integrator.state[:] = real(0), [*unknowns[:2], real(0), real(0), real(0)]
        integrator.propagate_until(unknowns[2])
        return np.array([*integrator.state[2:4], value(unknowns[:2])[0] - ENERGY])

    unknowns = np.array([real("0.00197132476541041"), real("0.00386835900674173"), real("0.0000574394514")])
    for _ in range(8):
        here, steps = residual(unknowns), unknowns * real(1e-22)
        columns = [(residual(unknowns + np.diag(steps)[i]) - here) / steps[i] for i in range(3)]
        a, b, c = columns
        inverse = np.array([np.cross(b, c), np.cross(c, a), np.cross(a, b)]) / (a * np.cross(b, c)).sum()
        unknowns = unknowns - (inverse * here).sum(axis=1)
    print("residual", [float(r) for r in residual(unknowns)])
    print(f"period {float(2 * unknowns[2]):.15g}  action {float(2 * integrator.state[4]):.15g}")


if __name__ == "__main__":
    main()
