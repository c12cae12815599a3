"""Many parameter points as one batch.

The code of a stage follows one point, with that point's own branches and loops. `side_by_side` runs it for many points.
When a point calls a `pooled` function it waits. Once all wait, the calls that match are joined row by row, computed as
one, and parted again. So NumPy's overhead is paid once for all points, and the kernel's lanes are full.

A pooled function must treat each row on its own. Then no result depends on which points shared a call.
"""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import fields
from functools import partial, wraps
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any, ClassVar, ParamSpec, Self, TypeVar

import numpy as np
from greenlet import getcurrent, greenlet

from ._arrays import Array

_Arguments = ParamSpec("_Arguments")
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_MOST_BYTES = 2**21  # of the arguments of a joined call. What it computes on the way may be a hundred times as large.

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        """Without Python 3.11's lock, which a waiting point would hold against the user's other threads."""

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            return self if instance is None else vars(instance).setdefault(self.attrname, self.func(instance))


class Rowwise:
    """A dataclass whose arrays have an entry per row. Its other fields must agree for two to be joined."""

    common: ClassVar[tuple[str, ...]] = ()  # arrays that have no rows

    def __getitem__(self, index: Any) -> Self:
        """Some rows. As in NumPy, a slice gives views, and an array of indices or truth values gives copies."""
        values = {name: getattr(self, name) for name in _names(self)}
        for name, value in values.items():
            if isinstance(value, _INDEXED) and name not in self.common:
                values[name] = value[index]
        return _built(type(self), values)

    def copy(self) -> Self:
        values = {name: getattr(self, name) for name in _names(self)}
        copies = {name: values[name].copy() for name in _with_rows(self)}
        return _built(type(self), values | copies)

    def put(self, index: Any, other: Rowwise) -> None:
        """Set some rows, in all the arrays that `other` has."""
        for name in vars(self).keys() - set(_names(self)):  # cached properties
            del vars(self)[name]
        for name in _with_rows(other):
            if isinstance(values := getattr(self, name), Rowwise):
                values.put(index, getattr(other, name))
            else:
                values[index] = getattr(other, name)


class OfAPoint:
    """A dataclass with the numbers of a parameter point. In a joined call each of them has a first axis, of rows."""

    numbers: ClassVar[dict[str, int]]  # the names of those fields, and their dimensions at a single point

    @property
    def layout(self) -> Hashable:
        """All else about it, which must agree for two to be joined."""
        raise NotImplementedError

    def __getitem__(self, index: Any) -> Self:
        """For some rows; or, given an integer, the point of that row."""
        varying = [name for name, ndim in self.numbers.items() if getattr(getattr(self, name), "ndim", 0) > ndim]
        if not varying:
            return self
        values = {name: getattr(self, name) for name in _names(self)}
        return _built(type(self), values | {name: values[name][index] for name in varying})


_INDEXED = (np.ndarray, Rowwise, OfAPoint)
_NAMES: dict[type, tuple[str, ...]] = {}


def _names(rows: Any) -> Iterable[str]:
    """Of a dataclass's fields."""
    if (kind := type(rows)) not in _NAMES:
        _NAMES[kind] = tuple(entry.name for entry in fields(kind))
    return _NAMES[kind]


def _with_rows(rows: Rowwise) -> list[str]:
    names = (name for name in _names(rows) if name not in rows.common)
    return [name for name in names if isinstance(getattr(rows, name), np.ndarray | Rowwise)]


def _built(kind: type, values: dict[str, Any]) -> Any:
    """Several times quicker than a frozen dataclass's own constructor."""
    result: Any = object.__new__(kind)
    result.__dict__.update(values)
    return result


def _describe(values: Iterable[Any], layout: list[Any], arrays: list[Array]) -> None:
    """Collect what must agree between calls that are joined, and the arrays of rows."""
    for value in values:
        if isinstance(value, np.ndarray):
            layout.append(value.shape[1:])
            arrays.append(value)
        elif isinstance(value, Rowwise):
            layout += [type(value), *[getattr(value, name).tobytes() for name in value.common]]
            _describe([getattr(value, name) for name in _names(value) if name not in value.common], layout, arrays)
        elif isinstance(value, OfAPoint):
            layout.append(value.layout)
        elif isinstance(value, (tuple, list)):
            layout.append(len(value))
            _describe(value, layout, arrays)
        else:
            layout.append(value if isinstance(value, (int, float, str, range)) else id(value))


def _joined(parts: Sequence[Any], counts: Sequence[int]) -> Any:
    """The rows of all parts, which have so many each."""
    first = parts[0]
    if isinstance(first, np.ndarray):
        return np.concatenate(parts)
    if isinstance(first, tuple | list):
        return [_joined(entries, counts) for entries in zip(*parts, strict=True)]
    if not isinstance(first, Rowwise | OfAPoint):
        return first
    values = {}
    for name in _names(first):
        entries = [getattr(part, name) for part in parts]
        if isinstance(first, Rowwise):
            values[name] = entries[0] if name in first.common else _joined(entries, counts)
        else:
            values[name] = _for_each_row(entries, counts, first.numbers[name]) if name in first.numbers else entries[0]
    return _built(type(first), values)


def _for_each_row(numbers: list[Any], counts: Sequence[int], ndim: int) -> Any:
    if all(getattr(entry, "ndim", 0) == ndim for entry in numbers):
        is_shared = all(entry is numbers[0] for entry in numbers)
        return numbers[0] if is_shared else np.repeat(numbers, counts, axis=0)
    shape = np.shape(numbers[0])[np.ndim(numbers[0]) - ndim :]
    return np.concatenate([np.broadcast_to(*pair) for pair in zip(numbers, ((n, *shape) for n in counts), strict=True)])


def _parted(whole: Any, spans: Sequence[slice]) -> list[Any]:
    """The inverse of `_joined`, for calls that each came from one point."""
    if isinstance(whole, np.ndarray):
        return [whole[span] for span in spans]
    if isinstance(whole, OfAPoint):
        return [whole[span.start] for span in spans]
    if isinstance(whole, tuple):
        return list(zip(*(_parted(entry, spans) for entry in whole), strict=True))
    if not isinstance(whole, Rowwise):
        return [whole] * len(spans)
    names = _names(whole)
    columns = [
        [getattr(whole, name)] * len(spans) if name in whole.common else _parted(getattr(whole, name), spans)
        for name in names
    ]
    return [_built(type(whole), dict(zip(names, row, strict=True))) for row in zip(*columns, strict=True)]


class _Runner(greenlet):
    """Of one point's code."""

    number: int  # of its item
    is_alone = False  # whether its pooled calls are computed at once
    arguments: tuple[Any, ...]  # of the call that it waits for
    rows: int
    size: int  # in bytes


def pooled(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """The arrays of its positional arguments and of its results all have the same rows, along the first axis."""

    @wraps(function)
    def call(*arguments: Any, **keys: Any) -> Any:
        runner = getcurrent()
        if not isinstance(runner, _Runner) or runner.is_alone:
            return function(*arguments, **keys)
        layout: list[Any] = [function, tuple(keys.items())]
        arrays: list[Array] = []
        _describe(arguments, layout, arrays)
        if not len(arrays[0]):
            return function(*arguments, **keys)
        runner.arguments = arguments
        runner.rows = len(arrays[0])
        runner.size = sum([array.nbytes for array in arrays])
        assert runner.parent is not None
        return runner.parent.switch(tuple(layout))

    return call


@contextmanager
def alone() -> Iterator[None]:
    """For work that the points share, and that the first of them does for all. It waits for no other."""
    runner = getcurrent()
    if not isinstance(runner, _Runner) or runner.is_alone:
        yield
        return
    runner.is_alone = True
    try:
        yield
    finally:
        runner.is_alone = False


@np.errstate(all="ignore")
def _answers(function: Callable[..., Any], runners: Sequence[_Runner]) -> list[Any]:
    """The result of each one's call, or its exception."""
    try:
        if len(runners) == 1:
            return [function(*runners[0].arguments)]
        counts = [runner.rows for runner in runners]
        spans = [slice(*pair) for pair in pairwise(accumulate(counts, initial=0))]
        return _parted(function(*_joined([runner.arguments for runner in runners], counts)), spans)
    except (ArithmeticError, np.linalg.LinAlgError) as error:  # it belongs to some of the rows only
        return [error] if len(runners) == 1 else [_answers(function, [runner])[0] for runner in runners]


def side_by_side(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """`function(item)` for each item, with their pooled calls joined."""
    results: list[Any] = [None] * len(items)
    waiting: dict[Any, list[_Runner]] = {}  # by the layout of their calls, which starts with the function
    ranks: dict[Any, int] = {}  # of the functions, in the order in which the first point came to them

    def note(runner: _Runner, outcome: Any) -> None:
        if runner.dead:
            results[runner.number] = outcome
        else:
            waiting.setdefault(outcome, []).append(runner)
            ranks.setdefault(outcome[0], len(ranks))

    for number, item in enumerate(items):
        runner = _Runner(function)
        runner.number = number
        runner.is_alone = len(items) == 1
        runner.gr_context = copy_context()
        note(runner, runner.switch(item))
    while waiting:
        layout = min(waiting, key=lambda layout: ranks[layout[0]])  # so that those that lag catch up
        runners = waiting.pop(layout)
        count = max(1, _MOST_BYTES // max(runner.size for runner in runners))
        for first in range(0, len(runners), count):
            some = runners[first : first + count]
            for runner, answer in zip(some, _answers(partial(layout[0], **dict(layout[1])), some), strict=True):
                note(runner, runner.throw(answer) if isinstance(answer, Exception) else runner.switch(answer))
    return results
