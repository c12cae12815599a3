"""Record what a Python function does to its arguments, as a graph."""

from __future__ import annotations

import inspect
import math
import numbers
import operator
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from .._errors import InputError
from .functions import COMPARISONS, FUNCTIONS
from .graph import Expr, apply, where, wrap

MAX_BRANCHES = 256
_decide: ContextVar[Callable[[Expr], bool]] = ContextVar("decide")

_OPERATORS = {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide", "pow": "power"}
_TESTS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_NUMPY_TESTS = ("less", "less_equal", "greater", "greater_equal", "equal", "not_equal")
# By the names that NumPy and math give them.
_CALLS: dict[str, Callable[..., Expr]] = (
    {name: function for name, (_, function) in FUNCTIONS.items()}
    | {ufunc: getattr(operator, name) for name, ufunc in _OPERATORS.items()}
    | {ufunc: COMPARISONS[sign] for ufunc, sign in zip(_NUMPY_TESTS, _TESTS.values(), strict=True)}
    | {
        "negative": operator.neg,
        "positive": lambda x: x,
        "conjugate": lambda x: x,
        "absolute": FUNCTIONS["abs"][1],
        "minimum": FUNCTIONS["min"][1],
        "maximum": FUNCTIONS["max"][1],
        "float_power": operator.pow,
        "square": lambda x: x**2,
        "reciprocal": lambda x: 1 / x,
        "radians": lambda x: x * (math.pi / 180),
        "deg2rad": lambda x: x * (math.pi / 180),
        "degrees": lambda x: x * (180 / math.pi),
        "rad2deg": lambda x: x * (180 / math.pi),
        "remainder": lambda x, y: x - y * apply("floor", x / y),
    }
)


def _expression(value: Any) -> Expr:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if isinstance(value, Traced):
        return value.node
    if isinstance(value, numbers.Real | np.bool_):
        return wrap(float(value))
    raise TypeError(f"expected one real number, not {type(value).__name__}")


def _method(function: Callable[..., Expr], reflected: bool = False) -> Callable[..., Any]:
    def call(*args: Any) -> Any:
        if any(isinstance(arg, np.ndarray) and arg.ndim for arg in args):
            boxed = [np.array(arg, dtype=object) for arg in args]
            return np.frompyfunc(call, len(args), 1)(*boxed)
        return Traced(function(*map(_expression, args[::-1] if reflected else args)))

    return call


class Traced:
    """Stands in for a number. NumPy calls the methods named like its functions on arrays of these."""

    def __init__(self, node: Expr) -> None:
        self.node = node

    def __bool__(self) -> bool:
        return bool(self.node.value) if self.node.op == "constant" else _decide.get()(self.node)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc.__name__ not in _CALLS:
            raise TypeError(f"{ufunc.__name__} is not among the functions that ldpo can differentiate")
        return _method(_CALLS[ufunc.__name__])(*args)


for _name, _function in _CALLS.items():
    setattr(Traced, _name, _method(_function))
for _name, _ufunc in (_OPERATORS | {"mod": "remainder"}).items():
    setattr(Traced, f"__{_name}__", _method(_CALLS[_ufunc]))
    setattr(Traced, f"__r{_name}__", _method(_CALLS[_ufunc], reflected=True))
for _name, _ufunc in {"neg": "negative", "pos": "positive", "abs": "absolute"}.items():
    setattr(Traced, f"__{_name}__", _method(_CALLS[_ufunc]))
for _name, _sign in _TESTS.items():
    setattr(Traced, f"__{_name}__", _method(COMPARISONS[_sign]))


@contextmanager
def _traceable_math(function: Callable[..., Any]) -> Iterator[None]:
    """For a moment let `math.exp` and the like accept traced values too, also where imported by name."""

    def accepting(original: Callable[..., float]) -> Callable[..., Any]:
        def call(*args: Any) -> Any:
            if not any(isinstance(arg, Traced) for arg in args):
                return original(*args)
            if original.__name__ == "log" and len(args) == 2:
                return call(args[0]) / call(args[1])
            if original.__name__ == "hypot":
                return sum(arg**2 for arg in args) ** 0.5
            return _method(_CALLS[original.__name__])(*args)

        return call

    own = getattr(inspect.unwrap(getattr(function, "func", function)), "__globals__", {})
    helpers = [value.__globals__ for value in own.values() if inspect.isfunction(value)]
    with ExitStack() as undo:
        for namespace in (vars(math), own, *helpers):
            for name, value in list(namespace.items()):
                if inspect.isbuiltin(value) and value.__module__ == "math" and value.__name__ in _CALLS:
                    namespace[name] = accepting(value)
                    undo.callback(namespace.__setitem__, name, value)
        yield


def trace(function: Callable[..., Any], call: Callable[[], Any]) -> Expr:
    """The graph of `call()`, which runs `function` on traced values, with every branch that it can take."""
    runs = 0

    def explore(choices: dict[bytes, bool]) -> Expr:
        nonlocal runs
        runs += 1
        met: list[Expr] = []

        def decide(condition: Expr) -> bool:
            if condition.key not in choices and all(condition.key != other.key for other in met):
                met.append(condition)
            if max(runs, len(met) + len(choices)) > MAX_BRANCHES:
                raise InputError(
                    f"potential: the function has more than {MAX_BRANCHES} branches, or loops until a "
                    "condition holds. Give it a fixed number of iterations, or tabulate it."
                )
            return choices.get(condition.key, False)

        token = _decide.set(decide)
        try:
            result = _expression(call())
        except ValueError as error:
            if isinstance(error, InputError) or not (choices or met) or not _raised_on_purpose(error):
                raise
            result = wrap(math.nan)  # a guard of the function's domain
        finally:
            _decide.reset(token)
        for index in reversed(range(len(met))):
            earlier = {condition.key: False for condition in met[:index]}
            result = where(met[index], explore(choices | earlier | {met[index].key: True}), result)
        return result

    with _traceable_math(function):
        return explore({})


def _raised_on_purpose(error: Exception) -> bool:
    return (traceback.extract_tb(error.__traceback__)[-1].line or "").startswith("raise")
