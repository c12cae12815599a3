import numpy as np


def energy(q):
    x, y = q
    return (x * x - 1) ** 2 + 2 * y * y, np.array([4 * x * (x * x - 1), 4 * y])
