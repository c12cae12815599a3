"""An independent judge for any Hamiltonian: sympy's equations in (q, p), and SciPy's DOP853."""

import numpy as np
import sympy
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag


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

    def solve(self, orbit, segments=8):
        """Period, action and log multiplier, by multiple shooting from a start that is off by 1e-6."""
        nodes = np.hstack([orbit.position, orbit.momentum])[5 :: 256 // segments] * (1 + 1e-6)
        period, energy, size = float(orbit.period), self.sign * float(orbit.total_energy), self.size
        for _ in range(4):
            ends, actions, jacobians = zip(*(self.flow(node, period / segments) for node in nodes), strict=True)
            along = np.array(self.field(0, nodes[0]))
            matrix = np.zeros((nodes.size + 2, nodes.size + 1))
            matrix[:-2, :-1] = block_diag(*jacobians) - np.roll(np.eye(nodes.size), size, axis=1)
            matrix[:-2, -1] = np.ravel([self.field(0, end) for end in ends]) / segments
            matrix[-2:, :size] = np.roll(along, size // 2) * np.repeat([-1, 1], size // 2), along
            miss = [*(ends - np.roll(nodes, -1, axis=0)).ravel(), self.energy(nodes[0]) - energy, 0]
            step = np.linalg.lstsq(matrix, miss)[0]
            nodes, period = nodes - step[:-1].reshape(nodes.shape), period - step[-1]
        return period, sum(actions), np.log(np.abs(np.linalg.eigvals(np.linalg.multi_dot(jacobians[::-1]))).max())
