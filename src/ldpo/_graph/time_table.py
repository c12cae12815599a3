"""Functions of time that are stored in the kernel's lookup table, as a polynomial in each of many equal cells."""

from typing import NamedTuple

from .graph import TIME, Expr, apply, where


class Cells(NamedTuple):
    """They are given at run time, so that a kernel serves any table."""

    offset: Expr  # of the table in the lookup
    start: Expr
    per_time: Expr  # one over a cell's duration
    cells: Expr  # how many there are
    wraps: Expr  # 1 if the table repeats; otherwise it is constant beyond its ends


def polynomials(table: Cells, components: int, terms: int) -> list[Expr]:
    """The table has the shape (cell, component, term): the coefficients of uᵏ, with u from -1/2 to 1/2 in the cell."""
    place = (TIME - table.start) * table.per_time
    place = place - table.wraps * table.cells * apply("floor", place / table.cells)
    end = table.cells * (1 - 1e-15)
    place = where(apply("less", 0, place), where(apply("less", place, end), place, end), 0)  # NaN goes to 0
    cell = apply("floor", place)
    u, first, values = place - cell - 0.5, table.offset + cell * (components * terms), []
    for component in range(components):
        value, *lower = (Expr("lookup", first, value=component * terms + k) for k in reversed(range(terms)))
        for coefficient in lower:
            value = value * u + coefficient
        values.append(value)
    return values
