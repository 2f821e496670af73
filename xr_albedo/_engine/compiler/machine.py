"""From LLVM's assembly language to a function that Python can call, by way of a cache on disk."""

import ctypes
from collections.abc import Callable
from functools import partial
from typing import Any

import llvmlite.binding as llvm

from xr_albedo._engine.caching import announce_compiling, cached
from xr_albedo._engine.disk_cache import made_once

_LONG = 50_000  # characters, which take a noticeable time
_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)


@cached()
def processor() -> tuple[str, str, str, tuple[int, ...]]:
    """Return what the code is for, and the version of LLVM."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features, llvm.llvm_version_info


def _machine() -> Any:
    triple, cpu, features, _ = processor()
    return llvm.Target.from_triple(triple).create_target_machine(cpu, features, opt=2, jit=True)


def _assembled(text: str) -> bytes:
    if len(text) > _LONG:
        announce_compiling()
    with llvm.parse_assembly(text, llvm.create_context()) as module:
        module.triple = (machine := _machine()).triple
        module.verify()
        code: bytes = machine.emit_object(module)
    return code


@cached(256)
def assembled(text: str) -> bytes:
    """Return a module's machine code."""
    return made_once(f"{processor()}{text}", partial(_assembled, text))


@cached(256)
def loaded(code: bytes) -> Callable[[int, int, int], None]:
    """Return the function ``@run`` of some code. It lets other threads run meanwhile."""
    machine = _machine()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly("", llvm.create_context()), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    function: Any = _SIGNATURE(engine.get_function_address("run"))
    function.engine = engine  # which owns the code
    return function
