"""Which processor kernels are compiled for, and which other processors' code runs on it."""

import platform
from functools import cache

import llvmlite.binding as llvm
import numba

_V2 = {"cx16", "popcnt", "sahf", "sse3", "sse4.1", "sse4.2", "ssse3"}
_V3 = _V2 | {"avx", "avx2", "bmi", "bmi2", "f16c", "fma", "lzcnt", "movbe", "xsave"}
_V4 = _V3 | {"avx512bw", "avx512cd", "avx512dq", "avx512f", "avx512vl"}

# LLVM's names for whole classes of processors, the fastest first, and the features of each.
LEVELS: dict[str, set[str]] = (
    {"x86-64-v4": _V4, "x86-64-v3": _V3, "x86-64": set()}
    if platform.machine().lower() in ("x86_64", "amd64")
    else {"generic": set()}
)


def level_processor(level: str) -> str:
    return _described(level, "")


@cache
def own_processor() -> str:
    """This machine's, unless numba is told to compile for another."""
    settings = vars(numba.config)
    if (features := settings.get("CPU_FEATURES")) is None:
        features = ",".join(sorted(_features()))
    return _described(settings.get("CPU_NAME") or llvm.get_host_cpu_name(), features)


@cache
def usable_levels() -> list[str]:
    if any(vars(numba.config).get(name) is not None for name in ("CPU_NAME", "CPU_FEATURES")):
        return []
    return [level for level, needed in LEVELS.items() if needed <= _features()]


@cache
def _features() -> set[str]:
    try:
        found = {name for name, has in llvm.get_host_cpu_features().items() if has}
    except RuntimeError:  # LLVM cannot tell on every system
        return set()
    has_avx = vars(numba.config).get("ENABLE_AVX", True)
    return {name for name in found if has_avx or not name.startswith("avx")}


def _described(name: str, features: str) -> str:
    return f"{llvm.get_process_triple()} {name} {features}"
