"""Potentials that are Python functions: work out how one wants to be called, and follow it or sample it."""

import inspect
import itertools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._errors import InputError, suggestion
from .._graph.graph import Expr
from .tracer import Traced, Untraceable, trace
from .user_code import describe

_KIND = inspect.Parameter
_NAMED = (_KIND.POSITIONAL_OR_KEYWORD, _KIND.KEYWORD_ONLY)
_BUNDLES = ("p", "par", "pars", "params", "parameters", "args")
Form = tuple[str, bool]  # the position as numbers, a vector or a row; whether bundled parameters go by position


def _plain(parameters: Mapping[str, float]) -> dict[str, float]:
    return {name: int(value) if value.is_integer() else value for name, value in parameters.items()}


def _energy_in(result: Any, dof: int) -> Any:
    """Functions often return the gradient too."""
    if isinstance(result, Mapping) and "energy" in result:
        return result["energy"]
    if isinstance(result, tuple | list) and len(result) > 1:
        with_gradient = np.size(result[1]) == dof or len(result) == dof + 1
        return result[0] if with_gradient else result
    return result


class PythonPotential:
    """`f(x, y, lam)`, `f(q, lam)` or `f(q, params)`: parameters go by name, the rest is the position."""

    def __init__(self, function: Callable[..., Any], parameters: Sequence[str], optional: Collection[str] = ()) -> None:
        """`parameters` are in the config's order. The `optional` ones serve the kinetic energy, and maybe it alone."""
        self.function, self.parameters = function, list(parameters)
        try:
            self.arguments = dict(inspect.signature(getattr(function, "py_func", function)).parameters)
        except (ValueError, TypeError):  # compiled code
            self.arguments = {"q": _KIND("q", _KIND.VAR_POSITIONAL)}
        kinds = {argument.kind for argument in self.arguments.values()}
        self.required = [
            name
            for name, argument in self.arguments.items()
            if argument.kind <= _KIND.POSITIONAL_OR_KEYWORD
            and argument.default is argument.empty
            and name not in parameters
        ]
        self.takes_bundle = bool(parameters) and len(self.required) > 1 and self.required[-1] in _BUNDLES
        if self.takes_bundle:
            self.required.pop()
        elif _KIND.VAR_KEYWORD not in kinds:
            self.parameters = [name for name in parameters if name in self.arguments or name not in optional]
            for name in self.parameters if _KIND.VAR_POSITIONAL not in kinds else ():
                if name not in self.arguments:
                    offer = suggestion(name, self.arguments)
                    raise InputError(f"parameters.{name}: the function has no such argument. {offer}")
        self._form: Form | None = None
        self.problem = ""  # why the last attempt to follow or call it failed

    def coordinates(self, dof: int) -> list[str]:
        return self.required if len(self.required) == dof else [f"q{i + 1}" for i in range(dof)]

    def _forms(self, dof: int) -> list[Form]:
        shapes = ["numbers"] * (len(self.required) != 1 or dof == 1) + ["vector", "row"] * (len(self.required) <= 1)
        return [self._form] if self._form else list(itertools.product(shapes, (False, True)[: 1 + self.takes_bundle]))

    def _call(self, function: Any, form: Form, position: Mapping[str, Any], parameters: Mapping[str, Any]) -> Any:
        shape, by_position = form
        given = {name: parameters[name] for name in self.parameters}
        named = set(position) <= self.arguments.keys() and all(self.arguments[x].kind in _NAMED for x in position)
        args = [position[name] for name in self.arguments if name in position] if named else list(position.values())
        if shape != "numbers":
            args = [np.array(args if shape == "vector" else [args])]
        elif named and not self.takes_bundle and all(own.kind in _NAMED for own in self.arguments.values()):
            args, given = [], dict(position) | given
        if self.takes_bundle:
            args, given = [*args, np.array(list(given.values())) if by_position else given], {}
        elif _KIND.VAR_KEYWORD not in (own.kind for own in self.arguments.values()):
            unnamed = [name for name in self.arguments if name in given and self.arguments[name].kind not in _NAMED]
            args += [
                given.pop(name) for name in (*unnamed, *(name for name in list(given) if name not in self.arguments))
            ]
        return _energy_in(function(*args, **given), len(position))

    def graph(
        self, position: Mapping[str, Expr], parameters: Mapping[str, Expr], fixed: Mapping[str, float]
    ) -> Expr | None:
        """Trace the function; None if that fails. If it needs plain numbers, parameters not swept become constants."""
        traced = {name: Traced(node) for name, node in position.items()}
        symbolic: dict[str, Any] = {name: Traced(node) for name, node in parameters.items()}
        problems: list[str] = []
        source = getattr(self.function, "py_func", self.function)  # undo numba's decorator
        for given, form in itertools.product(
            [symbolic, *[symbolic | _plain(fixed)] * bool(fixed)], self._forms(len(position))
        ):
            try:
                result, self._form = trace(source, partial(self._call, source, form, traced, given)), form
                return result
            except Untraceable as error:
                problems.insert(0, str(error))
                break
            except Exception as error:
                problems.append(describe(error))
        self.problem = problems[0]
        return None

    def value(self, position: Mapping[str, float], parameters: Mapping[str, float]) -> float:
        """NaN where it fails."""
        problems, position = [], {name: np.float64(x) for name, x in position.items()}  # for which ~ means 'not'
        for form in self._forms(len(position)):
            try:
                with np.errstate(all="ignore"):
                    result = np.asarray(self._call(self.function, form, position, _plain(parameters)), float).item()
            except (Exception, SystemExit) as error:
                problems.append(describe(error))
            else:
                self._form = form
                return result if math.isfinite(result) else math.nan
        self.problem = problems[0]
        return math.nan

    def confirm(self, position: Mapping[str, float], parameters: Mapping[str, float], traced: float) -> None:
        """A function that looks at the type of its arguments, or hides an exception, traces to another one."""
        direct = self.value(position, parameters)
        if np.isfinite(direct) and not np.isclose(traced, direct, rtol=1e-7, atol=0):
            raise InputError(
                f"potential: at {dict(position)} the function gives {direct:.9g}, but {traced:.9g} when ldpo follows "
                "it. Remove any test of types, try/except or hidden state from it, or set 'sampling: {always: true}'."
            )
