"""The peers' orbits: SciPy on compiled right-hand sides, over half a period, continued from the saddle."""

import numba
import numpy as np
import sympy
from scipy.integrate import ode, solve_bvp, solve_ivp


def _compiled(name):
    """(x, y) -> V, its gradient and its Hessian; the saddle; the sign of V in the motion; units of q and t."""
    x, y = sympy.symbols("x y")
    if name == "barrier":
        forms = [2 * sympy.exp(-(x**2)) + 2.0 * (y - 2 / sympy.pi * sympy.atan(2 * x)) ** 2] * 3
        saddle, sign, length, time = np.zeros(2), 1, 1.0, 1.0
    else:
        length, time, sign = 0.004, 4e-6, -1
        qx, qy, gamma_x, eta = x * length, y * length, 34000 / 6 ** (1 / 3), (x / y) ** 2 / 2 - 1
        integrals = [
            ((1 + eta) * f(sympy.sqrt(s * eta)) / sympy.sqrt(s * eta) - 1) / eta
            for f, s in ((sympy.atan, 1), (sympy.atanh, -1))
        ]
        integrals.append(sum(2 * (-eta) ** n / ((2 * n + 1) * (2 * n + 3)) for n in range(12)))
        trap = 0.5 / qx**2 + 0.125 / qy**2 + 2 * gamma_x**2 * (qx**2 + 36 * qy**2)
        forms = [
            (trap + (0.05 + (2 - 3 * i) / 12) / np.sqrt(2 * np.pi) / qx**2 / qy) * (time / length) ** 2
            for i in integrals
        ]
        saddle = np.array([0.00350043003, 0.00375802642]) / length
    above, below, near = (
        numba.njit(
            sympy.lambdify(
                (x, y), (v, v.diff(x), v.diff(y), v.diff(x, x), v.diff(x, y), v.diff(y, y)), "math", cse=True
            ),
            error_model="numpy",
        )
        for v in forms
    )

    @numba.njit(error_model="numpy")
    def expand(x, y):
        eta = (x / y) ** 2 / 2 - 1 if sign < 0 else 1.0
        return above(x, y) if eta > 0.05 else below(x, y) if eta < -0.05 else near(x, y)

    return expand, saddle, sign, length, time


class Peer:
    def __init__(self, name):
        self.expand, self.saddle, self.sign, self.length, self.time = expand, _, sign, *_ = _compiled(name)
        top, _, _, hxx, hxy, hyy = expand(*self.saddle)
        curvatures, modes = np.linalg.eigh(sign * np.array([[hxx, hxy], [hxy, hyy]]))
        self.top, self.frequency, self.mode = top, np.sqrt(curvatures[1]), modes[:, 1] * -np.sign(modes[0, 1])

        @numba.njit(error_model="numpy")
        def variational(t, s):
            """q, v, the action, and the two columns of the flow's Jacobian that start in the positions."""
            _, gx, gy, hxx, hxy, hyy = expand(s[0], s[1])
            out = np.empty(13)
            out[0], out[1], out[2], out[3], out[4] = s[2], s[3], -sign * gx, -sign * gy, s[2] ** 2 + s[3] ** 2
            for k in (5, 9):
                out[k], out[k + 1] = s[k + 2], s[k + 3]
                out[k + 2], out[k + 3] = (
                    -sign * (hxx * s[k] + hxy * s[k + 1]),
                    -sign * (hxy * s[k] + hyy * s[k + 1]),
                )
            return out

        @numba.njit(error_model="numpy")
        def field(t, s, duration):
            out = np.empty_like(s)
            for i in range(s.shape[1]):
                _, gx, gy, _, _, _ = expand(s[0, i], s[1, i])
                out[0, i], out[1, i], out[2, i], out[3, i] = s[2, i], s[3, i], -sign * gx, -sign * gy
            return out * duration[0]

        self.variational, self.field = variational, field

    def _flow(self, q, duration, interface, tolerance, full=False):
        columns = [0, 0, 1, 0, 0, 0, 0, 1] if full else [1, 0, 0, 0, 0, 1, 0, 0]
        start = np.array([*q, 0, 0, 0, *columns], float)
        if interface == "solve_ivp":
            return solve_ivp(self.variational, (0, duration), start, "DOP853", rtol=tolerance, atol=tolerance).y[:, -1]
        return self._ode.set_initial_value(start).integrate(duration)

    def _newton(self, guess, energy, interface, tolerance):
        for _ in range(8):
            end = self._flow(guess[:2], guess[2], interface, tolerance)
            value, gx, gy, *_ = self.expand(*guess[:2])
            _, ex, ey, *_ = self.expand(*end[:2])
            matrix = [[end[7], end[11], -self.sign * ex], [end[8], end[12], -self.sign * ey], [gx, gy, 0]]
            step = np.linalg.solve(matrix, [-end[2], -end[3], energy - value])
            if not np.abs(step).max() < 0.3:
                break
            guess = guess + step
            # The start's error enters the action magnified by the instability, so that must be small too.
            if np.abs(step).max() < 1e-9 and np.abs(end[2:4]).max() < 1e-7:
                action = 2 * end[4] + 2 * guess[2] * self.sign * (energy - value)
                # With A, B, C, D the blocks of the half period's Jacobian, the monodromy's trace is 2·tr(2·DᵀA - 1).
                other = self._flow(guess[:2], guess[2], interface, 1e3 * tolerance, full=True)
                trace = 4 * (end[[5, 6, 9, 10]] @ other[[7, 8, 11, 12]]) - 4
                return guess, (
                    2 * guess[2] * self.time,
                    action * self.length**2 / self.time,
                    np.arccosh(trace / 2 - 1),
                )
        return None

    def _march(self, energies, solve):
        """Natural continuation in the root of the energy, with halved strides where a solve fails."""
        results, reached, stride = [], [0.0], 0.1
        for target in np.sqrt(self.sign * (np.array(energies) * (self.time / self.length) ** 2 - self.top)):
            found = None
            while reached[-1] < target and stride > 1e-4:
                amplitude = min(target, reached[-1] + stride)
                found = solve(reached, amplitude, self.top + self.sign * amplitude**2)
                stride = stride * 1.5 if found else (amplitude - reached[-1]) / 2
                reached += [amplitude] * bool(found)
            results.append(found if reached[-1] == target else (np.nan,) * 3)
        return np.array(results)

    def shoot(self, energies, interface, tolerance=3e-11):
        """Rows of period, action and log multiplier, with a predictor of fifth degree."""
        self._ode = ode(self.variational).set_integrator("dop853", rtol=tolerance, atol=tolerance, nsteps=2000)
        known = [np.array([*self.saddle, np.pi / self.frequency])]

        def solve(reached, amplitude, energy):
            nodes = reached[-6:]
            weights = [np.prod([(amplitude - b) / (a - b) for b in nodes if b != a]) for a in nodes]
            guess = np.dot(weights, known[-6:])
            if len(known) == 1:
                guess[:2] += np.sqrt(2) * amplitude / self.frequency * self.mode
            found = self._newton(guess, energy, interface, tolerance)
            known.extend([found[0]] if found else [])
            return found and found[1]

        return self._march(energies, solve)

    def collocate(self, energies, tolerance=1e-7):
        """Rows of period and action by solve_bvp, which gives no multiplier."""
        mesh, last = np.linspace(0, 1, 60), []

        def solve(reached, amplitude, energy):
            shape = np.vstack(
                [
                    np.outer(self.mode, np.cos(np.pi * mesh)),
                    -self.frequency * np.outer(self.mode, np.sin(np.pi * mesh)),
                ]
            )
            centre = np.array([*self.saddle, 0, 0])[:, None]
            guess = last[-1].sol(mesh) if last else centre + np.sqrt(2) * amplitude / self.frequency * shape
            result = solve_bvp(
                self.field,
                lambda a, b, p: np.array([a[2], a[3], b[2], b[3], self.expand(*b[:2])[0] - energy]),
                mesh, guess, last[-1].p if last else [np.pi / self.frequency],
                tol=tolerance, bc_tol=1e-12, max_nodes=4000,
            )  # fmt: skip
            if not result.success:
                return None
            last.append(result)
            squared = (result.sol(np.linspace(0, 1, 2000, endpoint=False))[2:] ** 2).sum(axis=0)
            return (
                2 * result.p[0] * self.time,
                2 * result.p[0] * squared.mean() * self.length**2 / self.time,
                np.nan,
            )

        return self._march(energies, solve)
