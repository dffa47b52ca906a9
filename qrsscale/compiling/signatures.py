"""The kernels that a default job calls, and the types of their arguments.

`python -m tests.compiling` writes the list. A kernel that it lacks is compiled when first called.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple, cast

import numba
import numpy as np
from numba import types

from qrsscale.compiling.files import CodeFiles
from qrsscale.compiling.stamps import PACKAGE

LIST = Path(__file__).with_suffix(".txt")


class Listed(NamedTuple):
    module: str  # below the package
    name: str
    signature: str

    def __str__(self) -> str:
        return " ".join(self)

    def kernel(self) -> Any:
        return resolve_name(f"{PACKAGE.name}.{self.module}:{self.name}")

    def is_compiled(self) -> bool:
        path = PACKAGE / f"{self.module.replace('.', '/')}.py"
        files = CodeFiles(f"{PACKAGE.name}.{self.module}", path, self.name)
        return any(files.found(self.signature))


def listed() -> list[Listed]:
    return [Listed(*line.split(" ", 2)) for line in LIST.read_text("ascii").splitlines()]


def as_text(signature: Sequence[Any]) -> str:
    """JSON, in which "int64[][]" is a table and {"module:Class": [...]} a named tuple."""
    return json.dumps([_described(each) for each in signature])


def from_text(text: str) -> tuple[Any, ...]:
    return tuple(numba.typeof(_example(each)) for each in json.loads(text))


def _described(kind: Any) -> Any:
    if isinstance(kind, types.Array) and kind.layout == "C" and kind.aligned and kind.ndim:
        return f"{'' if kind.mutable else 'const '}{kind.dtype}{'[]' * kind.ndim}"
    if isinstance(kind, types.BaseTuple):
        members = [_described(each) for each in cast(Any, kind).types]
        named = getattr(kind, "instance_class", None)
        return {f"{named.__module__}:{named.__qualname__}": members} if named else members
    return str(kind)


def _example(described: Any) -> Any:
    if isinstance(described, list):
        return tuple(map(_example, described))
    if isinstance(described, dict):
        [(name, members)] = described.items()
        return resolve_name(name)(*map(_example, members))
    dtype = np.dtype(described.removeprefix("const ").rstrip("[]"))
    array = np.zeros((1,) * described.count("[]"), dtype)
    array.flags.writeable = not described.startswith("const ")
    return array[()]
