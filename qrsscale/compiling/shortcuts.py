"""Spares numba a third of its work, by changing private parts of it and LLVM's options.

So it is only for processes that do nothing but compile. If they fail, nothing is lost but time.
"""

from collections.abc import Callable, Collection
from typing import Any

import llvmlite.binding as llvm
from numba import types
from numba.core import codegen, cpu

JITCodeLibrary: Any = codegen.JITCodeLibrary
CPUContext: Any = cpu.CPUContext

_WRAPPER = "_ZN7cpython"  # how the symbols begin that take a kernel's arguments from Python


def take_shortcuts(kernels: Collection[Any], entries: Collection[Any]) -> None:
    """Python calls the `entries`. The other `kernels` can no longer be called, but by kernels."""
    # Copies of loops for their last few values make up much of the code, and gain no speed.
    for option in ("-unroll-runtime=false", "-enable-epilogue-vectorization=false"):
        llvm.set_option("", option)
    for kernel in kernels:
        kernel.get_call_template = _for_any_value(kernel.get_call_template)
        kernel.targetoptions["no_rewrites"] = True  # they fuse array expressions, which ours lack
        if kernel not in entries:
            kernel.targetoptions["no_cpython_wrapper"] = True
            kernel._cache = kernel._cache._replaced
    CPUContext.create_cfunc_wrapper = lambda *_: None  # nothing calls a kernel from C
    _leave_wrappers_unoptimised()
    _finish_only_entries()


def _for_any_value(find_template: Callable[..., Any]) -> Callable[..., Any]:
    """Numba would compile a kernel anew for each constant that another kernel hands it."""
    return lambda given, keywords: find_template(tuple(map(types.unliteral, given)), keywords)


def _leave_wrappers_unoptimised() -> None:
    optimise = JITCodeLibrary._optimize_functions

    def unless_wrapper(library: Any, module: Any) -> None:
        for function in module.functions:
            if function.name.startswith(_WRAPPER):
                function.add_function_attribute("noinline")
                function.add_function_attribute("optnone")
                library.is_entry = True
        optimise(library, module)

    JITCodeLibrary._optimize_functions = unless_wrapper


def _finish_only_entries() -> None:
    """What an entry calls is optimised and turned into machine code again as a part of it."""
    optimise, finish = JITCodeLibrary._optimize_final_module, JITCodeLibrary._finalize_final_module
    executable = CPUContext.get_executable

    def is_entry(library: Any) -> bool:
        is_loaded = library._shared_module is not None and not library._finalized
        return is_loaded or hasattr(library, "is_entry")

    def optimise_entry(library: Any) -> None:
        if is_entry(library):
            optimise(library)

    def finish_entry(library: Any) -> None:
        if is_entry(library):
            library.is_entry = True
            finish(library)
        library._finalized = True

    def executable_entry(context: Any, library: Any, *rest: Any) -> Any:
        library._ensure_finalized()
        # Numba knows a compiled function by a built-in one of its own, which nothing calls.
        return executable(context, library, *rest) if is_entry(library) else [].append

    JITCodeLibrary._optimize_final_module = optimise_entry
    JITCodeLibrary._finalize_final_module = finish_entry
    CPUContext.get_executable = executable_entry
