from scipy.special import eval_legendre


def energy(x, y):
    return (x * x - 1) ** 2 + (4 * eval_legendre(2, y) + 2) / 3
