"""Compile a kernel. Only a cold cache imports this module, and with it numba and sympy."""

import re

import llvmlite.binding as llvm
import numba
from numba import types

from .._potential.graph import Expr
from . import loops

_DOUBLES = types.CPointer(types.float64)
_SIGNATURE = types.void(_DOUBLES, types.int64, _DOUBLES, _DOUBLES, _DOUBLES, types.CPointer(types.int64))


def build(name: str, energy: Expr, dof: int, width: int, flags: tuple[bool, ...], symbol: str) -> llvm.ModuleRef:
    """A self-contained module that exports the loop `name` as a C function."""
    function = numba.cfunc(_SIGNATURE, error_model="numpy")(getattr(loops, name)(energy, dof, width, *flags))
    # An aligned stack keeps spilled vectors within one cache line.
    module = llvm.parse_assembly(re.sub(r"(?m)^(define .*#\d+)", r"\1 alignstack(64)", function.inspect_llvm()))
    module.get_function(function.native_name).name = symbol
    for part in (*module.functions, *module.global_variables):
        if part.name != symbol and not part.is_declaration:
            part.linkage = llvm.Linkage.internal
    return module
