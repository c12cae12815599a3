"""Which points share a job. Packs that were computed stay as they are, so a sweep grows cheaply."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from .._config.schema import Entry
from .._model.points import Item, Point
from .._store.hashes import fingerprint

_LARGEST_PACK = 500
_GRID_VALUES = 1_200_000  # per pack, which bounds a job's memory whatever the grids and samples
_BUDGET = 1000  # per pack, in units of one orbit in a plane: a few seconds
# chain -> the cost of each parameter point, and of each item at it
_COSTS = {"energies": (60, 1), "rates": (150, 3), "cycles": (0, 250), "branches": (0, _BUDGET), "seeds": (0, 40)}

_SURFACE, _SPHERE = 30, 250  # of a dividing surface: over an orbit from wall to wall, and over an invariant sphere


@dataclass(frozen=True)
class Pack:
    items: tuple[Item, ...]

    @classmethod
    def of(cls, items: Sequence[Sequence]) -> "Pack":
        return cls(tuple((tuple(point), value) for point, value in items))

    @cached_property
    def name(self) -> str:
        """Readable, then unique: the hash covers every digit."""
        count, first = len(self.items), f"{self.items[0][1]:.6g}".replace("+", "")
        return f"{first if count == 1 else f'{count}_from_{first}'}_{fingerprint(self.items)[:12]}"

    @property
    def points(self) -> list[Point]:
        return sorted({point for point, _ in self.items})


def pack_size(chain: str, entry: Entry, dof: int, items_per_point: int) -> int:
    """As many items as make a job worth starting, and fit its memory."""
    per_point, per_item = _COSTS[chain]
    most = _LARGEST_PACK
    if chain == "energies":
        samples = entry.dividing_surface.samples if entry.dividing_surface else 0
        may_need_sphere = dof > 2 or bool(entry.kinetic)
        most, per_item = (
            min(most, _GRID_VALUES // (entry.grid.points**2 + samples)),
            per_item + (_SPHERE if may_need_sphere else _SURFACE) * bool(samples),
        )
    per_item *= dof if chain == "seeds" else max(1, dof - 1) ** 2
    affordable = max(_BUDGET / (per_item + per_point / max(1, items_per_point)), 1)
    return max(1, min(most, int(affordable)))


def arrange(wanted: Sequence[Item], earlier: Sequence[Pack], size: int) -> list[Pack]:
    """Earlier packs that are still of use, then new ones of even size for the items that they lack."""
    missing, packs = set(wanted), []
    for pack in earlier:
        if not missing.isdisjoint(pack.items):
            packs.append(pack)
            missing.difference_update(pack.items)
    rest = sorted(missing)
    count = -(-len(rest) // size)
    return packs + [Pack(tuple(rest[i * len(rest) // count : (i + 1) * len(rest) // count])) for i in range(count)]
