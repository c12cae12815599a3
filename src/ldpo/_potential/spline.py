"""A table as a quintic spline, whose Hessian is twice differentiable, in graph form."""

import math

import numpy as np

from .._arrays import Array
from .graph import Expr, apply, where, wrap
from .scan import Scan

_ORDER = 6
_CELL = _ORDER**2 + 2  # numbers stored per cell: its polynomial, then its centre


def coefficients(scan: Scan) -> Array:
    """Each cell's Taylor polynomial about its centre, followed by the two axes."""
    from scipy.interpolate import make_interp_spline

    offset = scan.energy.min()  # a large constant would cost the derivatives their digits
    cells, centres = scan.energy - offset, [(axis[1:] + axis[:-1]) / 2 for axis in (scan.x, scan.y)]
    for index, axis in enumerate((scan.x, scan.y)):
        spline = make_interp_spline(axis, cells, k=_ORDER - 1, axis=index)
        cells = np.stack([spline(centres[index], n) / math.factorial(n) for n in range(_ORDER)], axis=-1)
    cells[..., 0, 0] += offset
    middles = np.stack(np.meshgrid(*centres, indexing="ij"), axis=-1)
    packed = np.concatenate([cells.reshape(*middles.shape[:2], -1), middles], axis=-1)
    return np.concatenate([packed.ravel(), scan.x, scan.y])


def graph(scan: Scan, x: Expr, y: Expr) -> Expr:
    """The spline over `coefficients(scan)`. Outside the table it continues the nearest cell."""
    columns = len(scan.y) - 1
    axes_start = (len(scan.x) - 1) * columns * _CELL
    i, j = _cell(x, scan.x, axes_start), _cell(y, scan.y, axes_start + len(scan.x))
    start = (i * columns + j) * _CELL
    stored = [Expr("lookup", start, value=offset) for offset in range(_CELL)]
    dx, dy = x - stored[-2], y - stored[-1]
    return _horner([_horner(stored[n * _ORDER : (n + 1) * _ORDER], dy) for n in range(_ORDER)], dx)


def _horner(terms: list[Expr], x: Expr) -> Expr:
    total = wrap(0)
    for term in reversed(terms):
        total = total * x + term
    return total


def _cell(x: Expr, axis: Array, stored_at: int) -> Expr:
    """The index of the cell that holds x. It is in range for any x, NaN included."""
    last, spacing = len(axis) - 2, np.ptp(axis) / (len(axis) - 1)

    def clamp(index: Expr) -> Expr:
        return where(apply("less", 0, index), where(apply("less", index, last), index, last), 0)

    if np.abs(axis - np.linspace(axis[0], axis[-1], len(axis))).max() < 1e-4 * spacing:
        return clamp(apply("floor", (x - float(axis[0])) / float(spacing)))
    index = wrap(0)
    for bit in reversed(range(last.bit_length())):
        further = clamp(index + 2**bit)
        index = where(apply("less", Expr("lookup", further, value=stored_at), x), further, index)
    return index
