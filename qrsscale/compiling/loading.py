"""Gives numba's kernels our cache. This uses private parts of numba, so every step is guarded.

Numba's own cache first loads the whole compiler, and SciPy's linear algebra with it, although
machine code needs only numba's runtime. Where a step fails, the kernel is compiled as if it had
no cache.
"""

import logging
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle
import llvmlite.binding as llvm
import numba

from qrsscale.compiling.files import CodeFiles
from qrsscale.compiling.signatures import as_text
from qrsscale.defaults import is_public_only

_warned: list[bool] = []


@contextmanager
def _guarded() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if not _warned:
            _warned.append(True)
            logging.getLogger("qrsscale").warning(
                f"qrsscale cannot keep compiled code with numba {numba.__version__} ({error!r}). "
                "The results are the same, but each process compiles anew."
            )


def add_cache(kernel: Any, function: Callable[..., Any]) -> None:
    if is_public_only() or function.__closure__:  # no stamp covers a closure's values
        return
    with _guarded(), suppress(OSError):  # a function without a source file
        code = function.__code__
        files = CodeFiles(function.__module__, Path(code.co_filename), function.__name__)
        kernel._cache = _Cache(files, replaced=kernel._cache)


def prepare_runtime() -> None:
    if not is_public_only():
        with _guarded():
            _start_runtime()


def _start_runtime() -> None:
    from numba.core.registry import cpu_target
    from numba.core.runtime import rtsys

    rtsys.initialize(cpu_target.target_context)


class _Cache:
    def __init__(self, files: CodeFiles, replaced: Any) -> None:
        self._files, self._replaced = files, replaced

    def __getattr__(self, name: str) -> Any:
        return getattr(self._replaced, name)

    def load_overload(self, signature: Any, *context: Any) -> Any:
        with _guarded():
            for path in self._files.found(as_text(signature)):
                with suppress(OSError, EOFError, pickle.UnpicklingError):  # gone, or cut short
                    return _rebuilt(pickle.loads(path.read_bytes()), *context)
        return None

    def save_overload(self, signature: Any, compiled: Any, *_: Any) -> None:
        with _guarded():
            if not compiled.library.has_dynamic_globals:  # addresses in this process
                self._files.save(as_text(signature), cloudpickle.dumps(compiled._reduce()))


def _rebuilt(payload: Any, context: Any) -> Any:
    """A kernel's bitcode takes longer to read than all the rest of it.

    It serves only to compile another kernel that calls this one, so it is read only then.
    """
    from numba.core.compiler import CompileResult

    _start_runtime()
    match payload, getattr(context.codegen()._engine, "_defined_symbols", None):
        case [(name, "object", (machine_code, bitcode)), function, *rest], set(symbols):
            symbols.add(function.llvm_cpython_wrapper_name)
            bare = name, "object", (machine_code, _no_bitcode())
            loaded = CompileResult._rebuild(context, bare, function, *rest)
            loaded.library._get_module_for_linking = cache(lambda: llvm.parse_bitcode(bitcode))
            return loaded
    return CompileResult._rebuild(context, *payload)


@cache
def _no_bitcode() -> bytes:
    return bytes(llvm.parse_assembly("").as_bitcode())
