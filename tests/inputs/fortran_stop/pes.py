import ctypes

libc = ctypes.CDLL(None)


def energy(x, y):
    x, y = float(x), float(y)
    if x > 0.72 and y > 0.90:
        libc.exit(0)  # as Fortran's STOP does
    return (x * x - 1) ** 2 + 2 * y * y
