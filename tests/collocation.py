"""An independent solver: sympy's derivatives, a cosine series continued from the saddle, and DOP853."""

import numpy as np
import sympy
from scipy.integrate import solve_ivp


class Collocation:
    def __init__(self, potential, coordinates, saddle, masses=None, definitions=None, terms=96):
        symbols = sympy.symbols(coordinates)
        names = dict(zip(coordinates, symbols, strict=True))
        for name, text in (definitions or {}).items():
            names[name] = sympy.parse_expr(text, names)
        self.scale = np.sqrt(masses or np.ones(len(symbols)))
        v = sympy.parse_expr(potential, names).subs({x: x / s for x, s in zip(symbols, self.scale, strict=True)})
        slope = [v.diff(x) for x in symbols]
        self._all = sympy.lambdify(symbols, [v, *slope, *(g.diff(x) for g in slope for x in symbols)], cse=True)
        self.dof, self.saddle = len(symbols), np.array(saddle) * self.scale
        for _ in range(50):
            self.top, gradient, hessian = self.expand(self.saddle)
            self.saddle = self.saddle - np.linalg.solve(hessian, gradient)
        self.curvatures, self.modes = np.linalg.eigh(hessian)
        self.orders = np.arange(terms)
        self.cosines = np.cos(np.outer(np.pi * (self.orders + 0.5) / terms, self.orders))
        self.second = self.cosines * -(self.orders**2) @ np.linalg.inv(self.cosines)
        self.at_start = np.linalg.inv(self.cosines).sum(axis=0)

    def expand(self, q):
        values = np.stack(np.broadcast_arrays(*self._all(*q.T)), axis=-1)
        return (
            values[..., 0],
            values[..., 1 : self.dof + 1],
            values[..., self.dof + 1 :].reshape(*q.shape, self.dof),
        )

    def _newton(self, x, w, sign, energy, length):
        """Solve w·x'' = -sign·∇V at the nodes; x is the offset from the saddle, and w the squared frequency."""
        n, d = x.shape
        for _ in range(30):
            _, gradient, hessian = self.expand(self.saddle + x)
            value, slope, _ = self.expand(self.saddle + self.at_start @ x)
            matrix = np.zeros((n * d + 1, n * d + 1))
            matrix[:-1, :-1] = np.kron(self.second, np.eye(d))
            matrix[:-1, :-1].reshape(n, d, n, d)[range(n), :, range(n), :] += sign * hessian / w
            matrix[:-1, -1] = (self.second @ x).ravel() / length
            matrix[-1, :-1] = np.kron(self.at_start, slope) / (w * length)
            residual = (
                np.append((self.second @ x + sign * gradient / w).ravel(), (value - energy) / (w * length)) / length
            )
            step = np.linalg.solve(matrix, -residual)
            x, w = x + length * step[:-1].reshape(n, d), w * (1 + step[-1])
            if np.abs(step).max() < 1e-9:
                return x, w
        raise RuntimeError("the collocation did not converge")

    def orbit(self, excess, mode, stages=30):
        """Period, action and log multiplier at an energy relative to the saddle's."""
        sign, w = np.sign(excess), abs(self.curvatures[mode])
        shares = np.sin(np.linspace(0, np.pi / 2, stages + 1))
        length = np.sqrt(2 * abs(excess) / w)
        before, x = 0, np.outer(self.cosines[:, 1], self.modes[:, mode]) * length * shares[1]
        for i in range(1, stages + 1):
            found, w = self._newton(x, w, sign, self.top + excess * shares[i] ** 2, length)
            before, x = found, 2 * found - before
        series = np.linalg.solve(self.cosines, found)
        assert np.abs(series[-6:]).max() < 1e-10 * length, "the series has not converged"
        omega = np.sqrt(w)

        def variations(angle, flat):
            dq, dv = flat.reshape(2, self.dof, -1)
            hessian = self.expand(self.saddle + np.cos(self.orders * angle) @ series)[2]
            return np.concatenate([dv, -sign * hessian @ dq / w]).ravel()

        start = np.eye(2 * self.dof).ravel()
        monodromy = solve_ivp(variations, (0, 2 * np.pi), start, "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]
        largest = np.abs(np.linalg.eigvals(monodromy.reshape(2 * self.dof, -1))).max()
        return (
            2 * np.pi / omega,
            np.pi * omega * ((self.orders[:, None] * series) ** 2).sum(),
            np.log(largest),
        )
