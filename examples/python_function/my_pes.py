"""The Müller–Brown surface (Theor. Chim. Acta 53, 75 (1979)), written as one would for NumPy."""

import numpy as np

DEPTH = np.array([-200, -100, -170, 15])
A, B, C = np.array([[-1, -1, -6.5, 0.7], [0, 0, 11, 0.6], [-10, -10, -6.5, 0.7]])
X0, Y0 = np.array([[1, 0, -0.5, -1], [0, 0.5, 1.5, 1]])


def energy(x, y):
    dx, dy = x - X0, y - Y0
    return np.sum(DEPTH * np.exp(A * dx**2 + B * dx * dy + C * dy**2))
