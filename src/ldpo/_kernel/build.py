"""Compile a kernel. Only a cold cache imports this module, and with it numba and sympy."""

import importlib
import re

import llvmlite.binding as llvm
import numba
from numba import types

from .equations import Equations

_DOUBLES = types.CPointer(types.float64)
_SIGNATURE = types.void(_DOUBLES, types.int64, _DOUBLES, _DOUBLES, _DOUBLES, types.CPointer(types.int64))


# Where a potential dies away, its terms pass through the subnormal numbers, each of which costs an Intel
# processor some 150 cycles. So trajectories run with them flushed to zero.
_FLUSHING = """
declare void @llvm.x86.sse.stmxcsr(ptr)
declare void @llvm.x86.sse.ldmxcsr(ptr)
declare void @loop(ptr, i64, ptr, ptr, ptr, ptr)
define void @{symbol}(ptr %a, i64 %b, ptr %c, ptr %d, ptr %e, ptr %f) {{
  %usual = alloca i32
  %flushing = alloca i32
  call void @llvm.x86.sse.stmxcsr(ptr %usual)
  %bits = load i32, ptr %usual
  %set = or i32 %bits, 32832
  store i32 %set, ptr %flushing
  call void @llvm.x86.sse.ldmxcsr(ptr %flushing)
  call void @loop(ptr %a, i64 %b, ptr %c, ptr %d, ptr %e, ptr %f)
  call void @llvm.x86.sse.ldmxcsr(ptr %usual)
  ret void
}}
"""


def build(name: str, equations: Equations, width: int, variant: tuple[object, ...], symbol: str) -> llvm.ModuleRef:
    """A self-contained module that exports the loop `name` as a C function."""
    stepper, loop = name.split(".")
    source = getattr(importlib.import_module(f".{stepper}", __package__), loop)(equations, width, *variant)
    function = numba.cfunc(_SIGNATURE, error_model="numpy")(source)
    # An aligned stack keeps spilled vectors within one cache line.
    module = llvm.parse_assembly(re.sub(r"(?m)^(define .*#\d+)", r"\1 alignstack(64)", function.inspect_llvm()))
    flushing = loop != "evaluate" and llvm.get_process_triple().startswith("x86_64")
    module.get_function(function.native_name).name = "loop" if flushing else symbol
    if flushing:
        module.link_in(llvm.parse_assembly(_FLUSHING.format(symbol=symbol)))
    for part in (*module.functions, *module.global_variables):
        if part.name != symbol and not part.is_declaration:
            part.linkage = llvm.Linkage.internal
    return module
