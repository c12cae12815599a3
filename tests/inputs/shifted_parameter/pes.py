def energy(x, y, scale=1, k=0.5, *more):
    return scale * ((x * x - 1) ** 2 + k * y * y)
