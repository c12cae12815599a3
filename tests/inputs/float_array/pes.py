import numpy as np


def energy(q):
    x, y = np.asarray(q, dtype=float)
    return (x * x - 1) ** 2 + 2 * y * y
