"""The processor that kernels are compiled for."""

import os
from functools import cache

import llvmlite.binding as llvm


@cache
def processor() -> tuple[str, str]:
    """Its name and features. numba's own variables choose another one than the host."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    if "NUMBA_CPU_NAME" in os.environ:
        return os.environ["NUMBA_CPU_NAME"], os.environ.get("NUMBA_CPU_FEATURES", "")
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def machine() -> llvm.TargetMachine:
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    # In the small code model a constant is an operand. In the JIT's default it occupies a register.
    return target.create_target_machine(name, features, opt=3, reloc="pic", codemodel="small", jit=True)


@cache
def has_avx512() -> bool:
    return "+avx512f" in processor()[1].split(",")
