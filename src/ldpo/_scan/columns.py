"""Which columns of a table with a row per point are the coordinates, and which is the energy."""

import itertools
import math
import re
from collections.abc import Sequence

import numpy as np

from .._arrays import Array
from .._errors import InputError, suggestion
from .request import MAX_DOF, MIN_POINTS, Field, Points, Request, is_energy_name, plain

_COUNTER = re.compile(
    r"|[ijkn]|[ijn]_?[xyz\d]|i?dx|ind(ex)?_?\w?|id|no|nr|num|step|point|row|frame|bin_?\w?|unnamed_\d+"
)
_MOST_CANDIDATES = 30


def _is_counter(field: Field, values: Array) -> bool:
    """Whole numbers from 0 or 1 up, under a counter's name; without a name, one for each row."""
    distinct = np.unique(values)
    counts = distinct[0] in (0, 1) and bool((np.diff(distinct) == 1).all())
    return (
        counts and bool(_COUNTER.fullmatch(plain(field.label))) and (bool(field.label) or len(distinct) == len(values))
    )


def _is_derivative(field: Field, fields: Sequence[Field]) -> bool:
    """As PLUMED names them: der_x, or dV_x for the column V."""
    labels = [other.label for other in fields if other.label]
    return field.label in {f"{prefix}_{x}" for x in labels for prefix in ("der", *(f"d{name}" for name in labels))}


def _grids(
    columns: Sequence[Array], candidates: Sequence[int], fixed: Sequence[int], dof: int
) -> list[tuple[int, ...]]:
    """The sets of candidates that span a grid with the fixed ones. Evenly spaced grids leave no room for others."""
    axes = {k: np.unique(columns[k], return_inverse=True) for k in (*fixed, *candidates[:_MOST_CANDIDATES])}

    def spans_a_grid(chosen: Sequence[int]) -> bool:
        shape = [len(axes[k][0]) for k in chosen]
        if min(shape) < MIN_POINTS or math.prod(shape) > 2 * len(columns[0]):
            return False
        return len(np.unique(np.ravel_multi_index([axes[k][1] for k in chosen], shape))) == len(columns[0])

    def is_even(k: int) -> bool:
        steps = np.diff(axes[k][0])
        return bool(np.ptp(steps) < 0.05 * steps.min())

    sets = itertools.combinations(candidates[:_MOST_CANDIDATES], dof - len(fixed))
    grids = [chosen for chosen in sets if spans_a_grid([*fixed, *chosen])]
    return [chosen for chosen in grids if all(map(is_even, chosen))] or grids


def _stated_energy(request: Request, fields: Sequence[Field]) -> int | None:
    if not request.variable:
        return None
    labels = [field.label for field in fields]
    if found := request.match([request.variable], labels):
        return found[0]
    for k, field in enumerate(fields):
        if field.place == f"column {request.variable}":
            return k
    offer = suggestion(request.variable, filter(None, labels)) if any(labels) else "Give its number, counted from 1."
    raise request.error(f"it has no column of numbers called '{request.variable}'. {offer}")


def _cannot_tell(request: Request, fields: Sequence[Field], dof: int) -> InputError:
    return request.error(
        f"cannot tell {dof} coordinates and the energy among its {len(fields)} columns "
        f"{[field.label for field in fields] if any(field.label for field in fields) else ''}. Keep just those, or "
        f"name them in a header and list the coordinates under 'coordinates'. {request.how_to_name()} "
        "With decimal commas, separate the columns by semicolons. A matrix needs its axes in the first row and column."
    )


def from_columns(
    request: Request, fields: Sequence[Field], columns: Sequence[Array], unread: Sequence[str] = ()
) -> Points:
    """Names decide. Without them the layout must leave one reading. `unread` are the columns that hold no numbers."""
    energy, assumed = _stated_energy(request, fields), []
    labels = [field.label if k != energy else "" for k, field in enumerate(fields)]
    named = sorted(request.match(request.coordinates or [], labels).values())
    free = [k for k, field in enumerate(fields) if k not in (*named, energy) and not _is_derivative(field, fields)]
    spare = len(free) + len(named) + (energy is not None) - (request.dof or 2) - 1
    counters = [k for k in free if _is_counter(fields[k], columns[k])]
    free = [k for k in free if k not in counters] if len(counters) <= spare else free
    dof = request.dof or len(free) - (energy is None)
    dof = 2 if not request.dof and (dof > MAX_DOF or (request.variable and dof > 2)) else dof
    missing = dof - len(named)
    if energy is None and len(called := [k for k in free if is_energy_name(fields[k].label)]) == 1:
        energy, free = called[0], [k for k in free if k not in called]
    if missing < 0 or dof < 1 or len(free) < missing + (energy is None) or (energy is None and len(free) > missing + 1):
        raise _cannot_tell(request, fields, dof)

    chosen = free[:missing]
    if len(free) > missing > 0:
        finite = [k for k in free if np.isfinite(columns[k]).all()]
        grids = _grids(columns, finite, named, dof) if dof > 1 or energy is not None else []
        stand_first = energy is None or [k for k in free if k < energy] == chosen
        if len(grids) == 1 and list(grids[0]) != chosen:
            chosen = list(grids[0])
            assumed.append("the coordinates are the only columns that span a grid")
        elif not stand_first and len(grids) != 1 or (grids and tuple(chosen) not in grids):
            raise _cannot_tell(request, fields, dof)
    if energy is None:
        (energy,) = (k for k in free if k not in chosen)
        assumed += ["the energy is the column that is left"] * (not fields[energy].label)
    used = [*sorted([*named, *chosen]), energy]
    left_out = [*(str(field) for k, field in enumerate(fields) if k not in used), *unread]
    rows = np.column_stack([columns[k] for k in used])
    return Points([fields[k] for k in used[:-1]], fields[energy], rows, left_out, assumed)
