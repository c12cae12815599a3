"""Compile a kernel. Only a cold cache imports this module, and with it numba."""

import importlib
import re

import llvmlite.binding as llvm
import numba
from numba import types

from .._errors import InputError
from .equations import Equations

_DOUBLES = types.CPointer(types.float64)
_SIGNATURE = types.void(_DOUBLES, types.int64, _DOUBLES, _DOUBLES, _DOUBLES, types.CPointer(types.int64))

# numba's own C wrapper would need numba loaded, to report exceptions that no loop raises.
# The loader keeps libm's addresses among the writable data, and reserves no room for them unless there are some.
_ENTRY = """
@writable = global i64 0
declare void @llvm.x86.sse.stmxcsr(ptr)
declare void @llvm.x86.sse.ldmxcsr(ptr)
declare i32 @loop(ptr, ptr, ptr, i64, ptr, ptr, ptr, ptr)
define void @{symbol}(ptr %a, i64 %b, ptr %c, ptr %d, ptr %e, ptr %f) {{
  %result = alloca ptr
  %exception = alloca ptr
  {before}
  call i32 @loop(ptr %result, ptr %exception, ptr %a, i64 %b, ptr %c, ptr %d, ptr %e, ptr %f)
  {after}
  ret void
}}
"""
# Where a potential dies away, its terms pass through the subnormal numbers, each of which costs an Intel
# processor some 150 cycles. So trajectories run with them flushed to zero.
_FLUSH = """
  %usual = alloca i32
  %flushing = alloca i32
  call void @llvm.x86.sse.stmxcsr(ptr %usual)
  %bits = load i32, ptr %usual
  %set = or i32 %bits, 32832
  store i32 %set, ptr %flushing
  call void @llvm.x86.sse.ldmxcsr(ptr %flushing)
"""
_RESTORE = "call void @llvm.x86.sse.ldmxcsr(ptr %usual)"


def _body(module: llvm.ModuleRef, wrapper: str) -> llvm.ValueRef:
    """The function that numba's wrapper calls. Its name and two leading arguments are numba's private convention."""
    for function in module.functions:
        if f"cfunc.{function.name}" == wrapper and len(list(function.arguments)) == 2 + len(_SIGNATURE.args):
            return function
    raise InputError(f"numba {numba.__version__} is not supported. Install the version in ldpo's requirements.lock.")


def build(name: str, equations: Equations, width: int, variant: tuple[object, ...], symbol: str) -> llvm.ModuleRef:
    """A self-contained module that exports the loop `name` as a C function."""
    stepper, loop = name.split(".")
    source = getattr(importlib.import_module(f".{stepper}", __package__), loop)(equations, width, *variant)
    function = numba.cfunc(_SIGNATURE, error_model="numpy")(source)
    # An aligned stack keeps spilled vectors within one cache line.
    module = llvm.parse_assembly(re.sub(r"(?m)^(define .*#\d+)", r"\1 alignstack(64)", function.inspect_llvm()))
    for part in (*module.functions, *module.global_variables):
        if not part.is_declaration:
            part.linkage = llvm.Linkage.internal  # and so is linked only if it is used
    body = _body(module, function.native_name)
    body.name, body.linkage = "loop", llvm.Linkage.external
    flushing = loop != "evaluate" and llvm.get_process_triple().startswith("x86_64")
    entry = llvm.parse_assembly(_ENTRY.format(symbol=symbol, before=_FLUSH * flushing, after=_RESTORE * flushing))
    entry.link_in(module)
    entry.get_function("loop").linkage = llvm.Linkage.internal
    return entry
