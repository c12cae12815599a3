"""Potentials that are Python functions: load them, and work out how they want to be called."""

import inspect
import runpy
import sys
import traceback
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, suggestion
from .graph import Expr
from .tracer import Traced, trace

_NAMED = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
_MAPPING_NAMES = ("p", "params", "parameters")


def load(path: Path, name: str) -> Callable[..., Any]:
    """Run the user's file afresh, with its folder importable, and take the function from it."""
    folder = path.resolve().parent
    known = set(sys.modules)
    sys.path.insert(0, str(folder))
    try:
        namespace = runpy.run_path(str(path), run_name=path.stem + "_potential")
    except (Exception, SystemExit) as error:
        raise InputError(f"potential: running {path.name} failed: {_describe(error)}. Mend that file.") from None
    finally:
        sys.path.remove(str(folder))
        for module in set(sys.modules) - known:  # another system may have helpers of the same name
            if Path(getattr(sys.modules[module], "__file__", None) or "/").parent == folder:
                del sys.modules[module]
    functions = {key: value for key, value in namespace.items() if callable(value)}
    if name not in functions:
        raise InputError(f"potential: {path.name} has no function '{name}'. {suggestion(name, functions)}")
    return functions[name]


def _describe(error: BaseException) -> str:
    """The error, and the innermost line of the user's own code that led to it."""
    package = str(Path(__file__).parents[1])
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((package, "<frozen")) and "site-packages" not in frame.filename
    ]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"


def _plain(parameters: Mapping[str, float]) -> dict[str, float]:
    return {name: int(value) if value.is_integer() else value for name, value in parameters.items()}


class PythonPotential:
    """`f(x, y, lam)`, `f(q, lam)` or `f(q, params)`: parameters go by name, the rest is the position."""

    def __init__(self, function: Callable[..., Any], parameters: Sequence[str], optional: Collection[str] = ()) -> None:
        """The `optional` parameters serve the kinetic energy, and go to the function only if it has them."""
        self.function = getattr(function, "py_func", function)  # undo numba's decorator
        try:
            self.arguments = inspect.signature(self.function).parameters
        except ValueError:
            raise InputError("potential: wrap this compiled function in a Python one.") from None
        self._as_vector, self._passed_over = False, set[str]()
        self.required = [
            name
            for name, argument in self.arguments.items()
            if argument.kind <= argument.POSITIONAL_OR_KEYWORD
            and argument.default is argument.empty
            and name not in parameters
        ]
        self.takes_mapping = bool(parameters) and len(self.required) > 1 and self.required[-1] in _MAPPING_NAMES
        if self.takes_mapping:
            self.required.pop()
        elif all(argument.kind != argument.VAR_KEYWORD for argument in self.arguments.values()):
            self._passed_over = set(optional) - set(self.arguments)
            for name in sorted(set(parameters) - self._passed_over):
                if name not in self.arguments or self.arguments[name].kind not in _NAMED:
                    raise InputError(
                        f"parameters.{name}: the function has no such argument. " + suggestion(name, self.arguments)
                    )

    def coordinates(self, dof: int) -> list[str]:
        return self.required if len(self.required) == dof else [f"q{i + 1}" for i in range(dof)]

    def _call(self, position: Mapping[str, Any], parameters: Mapping[str, Any]) -> Any:
        values = list(position.values())
        parameters = {name: value for name, value in parameters.items() if name not in self._passed_over}
        if set(position) <= set(self.arguments) and all(self.arguments[x].kind in _NAMED for x in position):
            if not self.takes_mapping and not self._as_vector:
                return self.function(**position, **parameters)
            values = [position[name] for name in self.arguments if name in position]
        args = [np.array(values)] if self._as_vector else values
        return self.function(*args, dict(parameters)) if self.takes_mapping else self.function(*args, **parameters)

    def graph(self, position: Mapping[str, Expr], parameters: Mapping[str, Expr], fixed: Mapping[str, float]) -> Expr:
        """Trace the function. If it needs plain numbers as parameters, those not swept become constants."""
        traced = {name: Traced(node) for name, node in position.items()}
        symbolic = {name: Traced(node) for name, node in parameters.items()}
        plain = _plain(fixed)
        forms = [False] if len(self.required) != 1 else [True] if len(position) > 1 else [False, True]
        problem = ""
        for given in (symbolic, symbolic | plain):
            for as_vector in forms:
                self._as_vector = as_vector
                try:
                    return trace(self.function, partial(self._call, traced, given))
                except InputError:
                    raise
                except Exception as error:
                    problem = _describe(error)
        raise InputError(
            f"potential: ldpo could not follow the function to differentiate it: {problem}. It must take "
            f"the {len(position)} coordinates (one by one, or as one array) and the parameters by name, and "
            "return one number made by arithmetic, math or NumPy, without converting to float. "
            "Give any other function as a table."
        )

    def confirm(self, position: Mapping[str, float], parameters: Mapping[str, float], traced: float) -> None:
        """A function that looks at the type of its arguments, or hides an exception, traces to another one."""
        try:
            with np.errstate(all="ignore"):
                direct = np.asarray(self._call(position, _plain(parameters)), float).item()
        except Exception:  # the point is outside its domain
            return
        if np.isfinite(direct) and not np.isclose(traced, direct, rtol=1e-7, atol=0):
            raise InputError(
                f"potential: at {dict(position)} the function gives {direct:.9g}, but {traced:.9g} when ldpo follows "
                "it. Remove any test of types, try/except or hidden state from it, or give it as a table."
            )
