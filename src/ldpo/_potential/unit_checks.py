"""Hold the key `units` against what else is known. A degree taken for a length would spoil a rate in silence."""

import re
from collections.abc import Mapping, Sequence

from .._config.schema import SystemSettings
from .._config.units import Units, unit_named
from .._errors import InputError, suggestion

_IN_A_HEADER = re.compile(r"[(\[](.*)[)\]]|/(.*)")
_LIKE_AN_ANGLE = re.compile(r"(?i)(theta|phi|psi|chi|tau|alpha|beta|gamma|angle|bend|torsion|dihedral|[θφψχ])[\d_]*")


def _stated(label: str, *kinds: str) -> str | None:
    """The unit in a column's name."""
    text = (found[1] or found[2] or "") if (found := _IN_A_HEADER.search(label)) else ""
    return next(filter(None, (unit_named(text, kind) for kind in kinds)), None)


def check_header(units: Units, coordinates: Mapping[str, str], energy: str) -> None:
    """`coordinates` has the table's name for each, and `energy` that of its values."""
    if (unit := _stated(energy, "energy")) not in (None, units.energy):
        raise InputError(f"units.energy: it is {units.energy}, but the table has '{energy}'. Give {unit}.")
    for name, label in coordinates.items():
        if (unit := _stated(label, "angle")) not in (None, units.of(name)):
            raise InputError(f"units.angles: the table has '{label}'. Give 'angles: {{{name}: {unit}}}'.")
        if (unit := _stated(label, "length")) not in (None, units.of(name)):
            raise InputError(
                f"units: {name} is in {units.of(name)}, but the table has '{label}'. Give all lengths in one unit, and "
                "name that as 'length'."
            )


def check_angles(
    settings: SystemSettings, coordinates: Sequence[str], turns: Sequence[float | None] | None
) -> list[str]:
    """Returns what is assumed. `turns` are the periods that a table shows."""
    if not (units := settings.units):
        return []
    for name in sorted(units.angles.keys() - set(coordinates)):
        raise InputError(f"units.angles.{name}: not a coordinate. {suggestion(name, coordinates)}")
    remarks = [f"it is assumed that each mass is 1 {units.mass}"] * (not settings.masses and not settings.kinetic)
    for name, turn in zip(coordinates, turns or map(settings.periodic.get, coordinates), strict=True):
        if turn == 360 and units.of(name) != "degree":
            raise InputError(f"units.angles: {name} has the period 360. Give 'angles: {{{name}: degree}}'.")
        if name not in units.angles and _LIKE_AN_ANGLE.fullmatch(name):
            remarks.append(f"it is assumed that {name} is a length in {units.length}, since 'units.angles' lacks it")
    return remarks
