"""Copies of what a job has read of remote files, so that a host downloads each byte once.

A source is read several times, by several processes: to recognise it, to open it, to convert it
and to check it. fsspec's caches either fetch whole files or are not safe between processes.

A copy is a sparse file for each extent of one version of a file. It begins with a byte for each
page, which is set once the page has been written.
"""

import hashlib
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import IO, Any

from filelock import FileLock
from upath import UPath

from qrsscale.formats.remote import scratch
from qrsscale.formats.remote.requests import Version, ask_version, download

PAGE_BYTES = 1 << 14
PAGES_PER_EXTENT = 512

_EXTENT_BYTES = PAGE_BYTES * PAGES_PER_EXTENT
_LOCK_DIGITS = 3  # of a copy's name. With a lock for each, there would be twice as many files.
_LOCK_WAIT_S, _LOCK_POLL_S = 120, 0.005
_FILES_REMEMBERED = 1000
_TRIM_EVERY = 1 / 32  # of the folder's limit, as written by this process

_CURRENT: ContextVar["Copies | None"] = ContextVar("copies", default=None)
_until_trim: Counter[Path] = Counter()  # bytes


class Copies:
    """As one task sees them. Each asks anew which version of a file is the present one."""

    def __init__(self, place: Path, *, is_used: bool = False) -> None:
        self.place, self.is_used = place, is_used
        self.bytes_read: Counter[str] = Counter()
        self._versions: dict[str, Version | None] = {}

    def begin(self) -> None:
        """Make the folder now, for the workers to share, even if nothing is read here."""
        self.is_used = True
        with suppress(OSError):
            scratch.folder_for(self.place)

    def version(self, path: UPath) -> Version | None:
        """None for what is no file, or cannot be told from its other versions."""
        with suppress(KeyError):
            return self._versions[str(path)]
        try:
            return self.note(path, ask_version(path))
        except TypeError:  # a web server need not state a size
            return None

    def note(self, path: UPath, version: Version) -> Version | None:
        if len(self._versions) >= _FILES_REMEMBERED:
            self._versions.clear()
            self.bytes_read.clear()
        usable = self._versions[str(path)] = version if version.is_file and version.stamp else None
        return usable

    def read(self, path: UPath, start: int, stop: int) -> bytes:
        """Fewer bytes only at the file's end."""
        if (version := self.version(path)) is None:
            return download(path, start, stop)
        self.is_used, stop = True, min(stop, version.size)
        self.bytes_read[str(path)] += stop - start
        return b"".join(
            self._read_extent(path, version, max(start, base), min(stop, base + _EXTENT_BYTES))
            for base in range(start - start % _EXTENT_BYTES, stop, _EXTENT_BYTES)
        )

    def discard(self, path: UPath, version: Version) -> None:
        with suppress(OSError):
            folder = scratch.folder_for(self.place)
            for base in range(0, version.size, _EXTENT_BYTES):
                (folder / _name(path, version, base)).unlink(missing_ok=True)

    def _read_extent(self, path: UPath, version: Version, start: int, stop: int) -> bytes:
        """Trouble with the temporary folder, such as a full disk, only costs downloads."""
        base = start - start % _EXTENT_BYTES
        with ExitStack() as stack:
            try:
                folder = scratch.folder_for(self.place)
                copy = stack.enter_context(_opened(folder, _name(path, version, base)))
                present = copy.read(PAGES_PER_EXTENT).ljust(PAGES_PER_EXTENT, b"\0")
            except OSError:
                return download(path, start, stop)
            pages = (start - base) // PAGE_BYTES, -(-(stop - base) // PAGE_BYTES)
            for gap in re.compile(b"\0+").finditer(present, *pages):
                low, high = (min(base + page * PAGE_BYTES, version.size) for page in gap.span())
                data = download(path, low, high)
                if len(data) < high - low or not _keep(copy, gap.start(), data):
                    is_all = low <= start and stop <= high
                    return data[start - low : stop - low] if is_all else download(path, start, stop)
                _note_growth(folder, len(data))
            copy.seek(PAGES_PER_EXTENT + start - base)
            return copy.read(stop - start)


def _name(path: UPath, version: Version, base: int) -> str:
    return hashlib.sha256(repr((str(path), *version, base)).encode()).hexdigest()[:32]


@contextmanager
def _opened(folder: Path, name: str) -> Iterator[IO[bytes]]:
    """Locked, so that two who want the same pages do not both download them."""
    lock = FileLock(folder / f"{name[:_LOCK_DIGITS]}{scratch.LOCK_SUFFIX}", fallback_to_soft=False)
    flags = os.O_RDWR | os.O_CREAT | getattr(os, "O_BINARY", 0)
    with (
        lock.acquire(_LOCK_WAIT_S, _LOCK_POLL_S),
        os.fdopen(os.open(folder / name, flags, 0o600), "r+b", buffering=0) as copy,
    ):
        yield copy


def _keep(copy: IO[bytes], page: int, data: bytes) -> bool:
    with suppress(OSError):
        copy.seek(PAGES_PER_EXTENT + page * PAGE_BYTES)
        if copy.write(data) == len(data):
            copy.seek(page)
            copy.write(b"\1" * -(-len(data) // PAGE_BYTES))
            return True
    return False


def _note_growth(folder: Path, size: int) -> None:
    _until_trim[folder] -= size
    if _until_trim[folder] < 0:
        with suppress(OSError):
            _until_trim[folder] = int(_TRIM_EVERY * scratch.trim(folder))


def current_copies() -> Copies | None:
    return _CURRENT.get()


@contextmanager
def keeping_copies() -> Iterator[None]:
    """Around a job. Nothing is made unless it reads a remote file."""
    copies = Copies(scratch.new_place())
    before = _CURRENT.set(copies)
    try:
        yield
    finally:
        _CURRENT.reset(before)
        if copies.is_used:
            scratch.release(copies.place)


def place_in_use() -> Path | None:
    """Of the job's copies, if its sources are remote."""
    return copies.place if (copies := _CURRENT.get()) and copies.is_used else None


def with_copies(call: Callable[..., Any]) -> Callable[..., Any]:
    """The call, fit to share the job's copies in another process."""
    return partial(_call_with_copies, str(place), call) if (place := place_in_use()) else call


def _call_with_copies(place: str, call: Callable[..., Any], *arguments: Any) -> Any:
    before = _CURRENT.set(Copies(Path(place), is_used=True))
    try:
        return call(*arguments)
    finally:
        _CURRENT.reset(before)
