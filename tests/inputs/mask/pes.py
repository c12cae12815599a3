import numpy as np


def energy(x, y):
    v = (x * x - 1) ** 2 + 2 * y * y
    return np.where((v > 50) & (v < 1e9), 50 + np.log(abs(v - 49)), v)
