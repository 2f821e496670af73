"""From LLVM's assembly language to a function that Python can call."""

import ctypes
from collections.abc import Callable
from functools import partial
from typing import Any

from xr_albedo._engine.caching import cached, compiling
from xr_albedo._engine.compiler import code_cache

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)
# What LLVM may call outside the code that it makes. Windows wants the first for a large stack
# frame.
_ROUTINES = (
    *("__chkstk", "memcpy", "memset", "fmaf", "floorf", "rintf", "expf", "logf", "log10f"),
    *("powf", "sinf", "cosf", "sincosf"),
)


class CannotCompile(RuntimeError):
    """LLVM is absent, or cannot make or load code on this machine."""


def _target(llvm: Any) -> tuple[Any, str]:
    """Return this processor as LLVM's target, and all about it that decides the code."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    triple, name = llvm.get_process_triple(), llvm.get_host_cpu_name()
    target = llvm.Target.from_triple(triple).create_target_machine(name, features, opt=2, jit=True)
    return target, f"{llvm.llvm_version_info} {triple} {name} {features}"


def _assembled(llvm: Any, target: Any, text: str) -> bytes:
    with compiling(), llvm.parse_assembly(text, llvm.create_context()) as module:
        module.triple = target.triple
        module.verify()
        return bytes(target.emit_object(module))


def _loaded(llvm: Any, target: Any, code: bytes) -> Any:
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly("", llvm.create_context()), target)
    for name in _ROUTINES:  # if one is lacking, LLVM raises nothing and the process dies
        if name.encode() in code and not llvm.address_of_symbol(name):
            raise LookupError(f"the code calls {name}, which this process lacks")
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    if not (address := engine.get_function_address("run")):
        raise LookupError("the code did not load")
    function: Any = _SIGNATURE(address)
    function.engine = engine  # which owns the code
    return function


@cached(256)
def callable_from(text: str) -> Callable[[int, int, int], None]:
    """Return the function ``@run`` of a module. It lets other threads run meanwhile."""
    try:
        import llvmlite.binding as llvm

        target, about = _target(llvm)
        code = code_cache.kept(f"{about}\n{text}", partial(_assembled, llvm, target, text))
        return _loaded(llvm, target, code)
    except Exception as error:  # another llvmlite, or another system, may fail in any way
        raise CannotCompile(f"{type(error).__name__}: {error!s:.200}") from error
