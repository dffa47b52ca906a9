"""A kernel's machine code on disk, in one file for each stamp, processor and signature.

Numba's own cache is stamped with the kernel's own file alone. It also numbers its files, so two
processes that compile at once can give one number to different code.
"""

import os
import sys
import uuid
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from qrsscale.compiling.processors import level_processor, own_processor, usable_levels
from qrsscale.compiling.stamps import digest, source_of

_PYTHON = f".py{sys.version_info.major}{sys.version_info.minor}"  # as in numba's file names


class CodeFiles:
    """Those of one kernel. A signature is given as text."""

    def __init__(self, module: str, path: Path, name: str) -> None:
        self._source, self._name = source_of(module, path), f"{path.stem}.{name}{_PYTHON}"
        self._stamp = self._source.stamp  # now, since an upgrade may replace the files later

    def found(self, signature: str) -> Iterator[Path]:
        """Code for this very processor first, and then what an image has brought along."""
        beside = self._source.path.parent
        places = [(folder, own_processor()) for folder in cache_folders(beside)]
        places += [(beside / "__pycache__", level_processor(each)) for each in usable_levels()]
        paths = (folder / self._file(signature, processor) for folder, processor in places)
        return filter(os.path.isfile, paths)

    def save(self, signature: str, code: bytes) -> None:
        """If no folder takes it, as on a full disk, the kernel runs all the same."""
        for folder in cache_folders(self._source.path.parent):
            path = folder / self._file(signature, own_processor())
            draft = path.with_suffix(f".{uuid.uuid4().hex[:8]}.nbc")
            with suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                self._remove_stale(folder)
                try:
                    draft.write_bytes(code)
                    draft.replace(path)
                finally:
                    draft.unlink(missing_ok=True)
                return

    def _file(self, signature: str, processor: str) -> str:
        return f"{self._name}.{self._stamp}.{digest(f'{signature} {processor}')}.nbc"

    def _remove_stale(self, folder: Path) -> None:
        """The code of this module's other versions, and of the modules that are gone."""
        source = self._source.path
        kept = {path.stem for path in source.parent.iterdir()} - {source.stem}
        for name in os.listdir(folder):  # noqa: PTH208 (a Path for each is slow)
            is_code = name.endswith((".nbc", ".nbi")) and _PYTHON in name
            if is_code and self._stamp not in name and name.partition(".")[0] not in kept:
                (folder / name).unlink(missing_ok=True)


@cache
def cache_folders(modules: Path) -> list[Path]:
    """For the kernels of a folder of modules. The second serves a read-only installation."""
    own = f"{modules.name}-{digest(str(modules))}"
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, own)]
    folders = [modules / "__pycache__"]
    with suppress(RuntimeError):  # a user without a home
        folders.append(
            Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "qrsscale", own)
        )
    return folders
