"""Every key of the config, with its default and its limits."""

import re
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, field_validator, model_validator

from .._errors import InputError
from .values import (
    Count,
    FiniteInterval,
    Interval,
    Listed,
    Name,
    Number,
    Numbers,
    Positive,
    Section,
    Sweep,
    Text,
    expand,
)  # fmt: skip

MAX_DOF = 24
MAX_GRID = 4096
GridSize = Annotated[Count, Field(ge=8, le=MAX_GRID)]
_Switch = BeforeValidator(lambda given: {} if given is True else None if given is False else given)
_Section = TypeVar("_Section", bound=Section)


def _rising(taus: list[float]) -> list[float]:
    if taus != sorted(set(taus)):
        raise ValueError("the ladder must rise. Sort it, and drop repeats.")
    return taus


def _warm(temperatures: Sweep) -> Sweep:
    if min(expand(temperatures)) <= 0:
        raise ValueError("a temperature is not positive. Give kT above 0; the bounce action stands for 0.")
    return temperatures


def _safe_as_path(name: str) -> str:
    if not re.fullmatch(r"\w[\w+.-]{0,63}", name) or len(name.encode()) > 128 or name.endswith("."):
        raise ValueError(
            f"the name '{name}' is unsafe as a folder. Use up to 64 letters, digits, '_', '-', '+' and "
            "inner '.', and start with a letter or digit."
        )
    return name


class Grid(Section):
    points: GridSize = 48
    tau: Positive | None = None


class Cut(Section):
    points: GridSize = 384
    tau: Positive | None = None
    window: dict[Name, FiniteInterval] = {}


class Simplex(Section):
    space: Literal["zero_velocity", "shell"] = "zero_velocity"
    taus: Annotated[list[Positive], Field(min_length=1, max_length=64), Listed, AfterValidator(_rising)] | None = None
    step: Positive | None = None


class Tolerances(Section):
    closure: Annotated[Positive, Field(le=1e-6)] = 1e-9
    displacement: Annotated[Positive, Field(le=1e-2)] = 1e-4


class Rates(Section):
    temperatures: Annotated[Sweep, AfterValidator(_warm)]
    hbar: Positive = 1.0
    minimum: Numbers | None = None


class Cycles(Section):
    energy: Number
    max_period: Positive | None = None
    tau: Positive | None = None
    points: Annotated[Count, Field(ge=100, le=MAX_GRID**2)] = 200_000
    window: dict[Name, FiniteInterval] = {}


class DividingSurface(Section):
    samples: Annotated[Count, Field(ge=10, le=1_000_000)] = 2000
    seed: Annotated[Count, Field(ge=0, lt=2**53)] = 0


class SystemSettings(Section):
    potential: Annotated[Any, Text]
    coordinates: Annotated[list[Name], Listed] | None = None
    parameters: dict[Name, Sweep] = {}
    definitions: dict[Name, Annotated[str, Text]] = {}
    masses: Annotated[list[Positive], Listed] | None = None
    saddle: Numbers | None = None
    minimum: Numbers | None = None
    bounds: dict[Name, Interval] = {}
    relative_energies: bool = False
    continuation: bool = True
    grid: Grid = Field(default_factory=Grid)
    cut: Cut = Field(default_factory=Cut)
    simplex: Simplex = Field(default_factory=Simplex)
    tolerances: Tolerances = Field(default_factory=Tolerances)
    rates: Rates | None = None
    cycles: Cycles | None = None
    dividing_surface: Annotated[DividingSurface | None, _Switch] = None

    @field_validator("potential")
    @classmethod
    def _text_or_function(cls, given: Any) -> str | Callable[..., Any]:
        if not isinstance(given, str) and not callable(given):
            raise ValueError("must be a built-in's name, a formula, 'file.py:function' or a table's file name.")
        return given

    @property
    def well(self) -> list[float] | None:
        return (self.rates and self.rates.minimum) or self.minimum


class Entry(SystemSettings):
    energies: Sweep | None = None

    @model_validator(mode="after")
    def _has_work(self) -> Self:
        if self.energies is None and (self.dividing_surface or not (self.rates or self.cycles)):
            raise ValueError("the key 'energies' is missing. Give a list, or {start, stop, count}.")
        return self


class Energies(Section):
    energies: Sweep


class Integration(Section):
    tau: Positive
    step: Positive
    direction: Literal["forward", "backward", "both"]
    order: Literal[2, 4, 6]
    max_speed: Positive | None = None


class Style(Section):
    dpi: Annotated[Count, Field(ge=50, le=1200)] = 200
    font_size: Annotated[Number, Field(ge=4, le=24)] = 8.0
    colormap: Literal["viridis", "cividis", "magma", "inferno", "plasma"] = "viridis"


class Config(Section):
    systems: Annotated[dict[Annotated[str, Text, AfterValidator(_safe_as_path)], Entry], Field(min_length=1)]
    strict: bool = False
    energies_per_job: Annotated[Count, Field(ge=1)] | None = None
    figures: Style = Field(default_factory=Style)

    @field_validator("systems")
    @classmethod
    def _distinct_folders(cls, systems: dict[str, Entry]) -> dict[str, Entry]:
        if len({name.casefold() for name in systems}) < len(systems):
            raise ValueError("two names differ only in case, and would share a folder on macOS. Rename one.")
        return systems


_PLAINER = {
    "missing": "this key is missing. Add it.",
    "model_type": "must be a block of 'key: value' lines. Check the indentation.",
    "dict_type": "must be a block of 'name: value' lines. Check the indentation.",
    "too_short": "has too few entries. Add one.",
    "less_than_equal": "is above the limit of {le}. Lower it.",
    "greater_than_equal": "is below the limit of {ge}. Raise it.",
}


def validate(model: type[_Section], given: Any, key: str = "") -> _Section:
    """The section, or an InputError with a line for each fault."""
    try:
        return model.model_validate(given)
    except ValidationError as error:
        lines = []
        for fault in error.errors()[:10]:
            place = [str(part) for part in (key, *fault["loc"]) if str(part)[:1] not in "<["]
            plain = _PLAINER.get(fault["type"], "").format(**fault.get("ctx", {}))
            lines.append(f"{'.'.join(place) or 'settings'}: {plain or fault['msg'].removeprefix('Value error, ')}")
        raise InputError("\n".join(lines)) from None
