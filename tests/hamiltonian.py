"""An independent judge for any Hamiltonian: sympy's equations in (q, p), and SciPy's DOP853 and root finder."""

import numpy as np
import sympy
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares


class Hamiltonian:
    def __init__(self, kinetic, potential, coordinates, momenta=None, parameters=None, sign=1, **_):
        q, p = sympy.symbols(coordinates), sympy.symbols(momenta or [f"p_{name}" for name in coordinates])
        names = {str(symbol): symbol for symbol in (*q, *p)} | (parameters or {})
        kinetic, potential = (sympy.parse_expr(text.replace("^", "**"), names) for text in (kinetic, potential))
        h, self.sign, self.size = kinetic + sign * potential, sign, 2 * len(q)
        field = sympy.Matrix([*(h.diff(x) for x in p), *(-h.diff(x) for x in q)])
        power = sum(a * b for a, b in zip(p, field, strict=False))
        self.energy = sympy.lambdify([[*q, *p]], h)
        self._terms = sympy.lambdify([[*q, *p]], [list(field), field.jacobian([*q, *p]).tolist(), power], cse=True)

    def field(self, _, state):
        return self._terms(state)[0]

    def _rates(self, _, flat):
        field, jacobian, power = self._terms(flat[: self.size])
        return [*field, power, *(np.array(jacobian) @ flat[self.size + 1 :].reshape(self.size, -1)).ravel()]

    def flow(self, state, time):
        """The end state, the action and the Jacobian."""
        start = [*state, 0, *np.eye(self.size).ravel()]
        end = solve_ivp(self._rates, (0, time), start, "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
        return end[: self.size], end[self.size], end[self.size + 1 :].reshape(self.size, -1)

    def solve(self, orbit):
        """Period, action and log multiplier, by shooting from a start that is off by 1e-6."""
        rough = np.append([orbit.position[5], orbit.momentum[5]], orbit.period) * (1 + 1e-6)
        energy, along = self.sign * float(orbit.total_energy), np.array(self._terms(rough[:-1])[0])

        def miss(x):
            return [*(self.flow(x[:-1], x[-1])[0] - x[:-1]), self.energy(x[:-1]) - energy, along @ (x - rough)[:-1]]

        def slopes(x):
            end, _, jacobian = self.flow(x[:-1], x[-1])
            rise = np.roll(self._terms(x[:-1])[0], self.size // 2) * np.repeat([-1, 1], self.size // 2)
            top = np.column_stack([jacobian - np.eye(self.size), self._terms(end)[0]])
            return np.vstack([top, [*rise, 0], [*along, 0]])

        found = least_squares(miss, rough, slopes, method="lm", xtol=1e-12, max_nfev=6).x
        _, action, monodromy = self.flow(found[:-1], found[-1])
        return found[-1], action, np.log(np.abs(np.linalg.eigvals(monodromy)).max())
