"""The bytes of a file by range, whether they are stored as they are or deflated."""

import threading
import uuid
import zlib
from collections import OrderedDict
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Protocol

from upath import UPath

from qrsscale.formats import limits
from qrsscale.formats.files import is_local, read_range, refusal, size_of

GZIP_MAGIC = b"\x1f\x8b"
GZIP, ZLIB, RAW_DEFLATE = 31, 15, -15  # as zlib tells the wrappings apart

_PAGE_BYTES = 1 << 20
_PAGES_PER_BOOKMARK = 16
_KEPT_PAGES = 4
_PACKED_BYTES = 1 << 17  # read at a time
_HEAD_BYTES, _HEAD_STEP_BYTES = 1 << 17, 1 << 14


class Contents(Protocol):
    @property
    def path(self) -> UPath: ...

    @property
    def size(self) -> int: ...

    def read(self, offset: int, size: int) -> bytes:
        """That many bytes, or fewer at the end."""


@dataclass(frozen=True)
class Stored:
    """A file as it was when it was opened."""

    path: UPath
    size: int
    # What a process remembers of one opening must not serve the next: the file may have changed.
    opening: uuid.UUID = field(default_factory=uuid.uuid4)

    @classmethod
    def open(cls, path: UPath) -> "Stored":
        return cls(path, size_of(path))

    def read(self, offset: int, size: int) -> bytes:
        return read_range(self.path, offset, max(min(size, self.size - offset), 0))


@dataclass(frozen=True)
class Part:
    whole: Contents
    offset: int
    size: int

    @property
    def path(self) -> UPath:
        return self.whole.path

    def read(self, offset: int, size: int) -> bytes:
        return self.whole.read(self.offset + offset, max(min(size, self.size - offset), 0))


@dataclass(frozen=True)
class Inflated:
    """What a deflated stream holds.

    Such a stream can only be unpacked from its start. Each process therefore keeps bookmarks in
    it, so that reading it range by range takes linear time, little memory and no disk.
    """

    packed: Contents
    wrapping: int
    crc: int | None = None  # where the wrapping has no checksum of its own

    @property
    def path(self) -> UPath:
        return self.packed.path

    @property
    def size(self) -> int:
        return _pages_of(self).size()

    def read(self, offset: int, size: int) -> bytes:
        pages, parts = _pages_of(self), []
        is_glance = offset + size <= _HEAD_BYTES and not (pages.is_begun or is_local(self.path))
        if is_glance and (head := self._head(offset + size)):
            return head[offset:]
        for number in range(offset // _PAGE_BYTES, -(-(offset + size) // _PAGE_BYTES)):
            page, start = pages.page(number), number * _PAGE_BYTES
            parts.append(page[max(offset - start, 0) : offset + size - start])
            if len(page) < _PAGE_BYTES:
                break
        return b"".join(parts)

    def _head(self, size: int) -> bytes | None:
        """To recognise a remote file without fetching a whole page. None leaves it to the pages."""
        inflater, head, offset = zlib.decompressobj(self.wrapping), b"", 0
        with suppress(zlib.error):
            while len(head) < size and not inflater.eof:
                if not (data := self.packed.read(offset, _HEAD_STEP_BYTES)):
                    break
                head += inflater.decompress(data, size - len(head))
                offset += len(data)
        return head if len(head) == size and not inflater.eof else None


def open_contents(path: UPath) -> Contents:
    """The file, or what it holds if it is gzipped."""
    file = Stored.open(path)
    return Inflated(file, GZIP) if file.read(0, 2) == GZIP_MAGIC else file


def read_exactly(contents: Contents, offset: int, size: int) -> bytes:
    data = contents.read(offset, size)
    if len(data) < size:
        raise refusal(contents.path, "the file is cut short")
    return data


@dataclass(frozen=True)
class _Bookmark:
    page: int
    offset: int  # in the packed bytes
    crc: int
    inflater: Any


class _Pages:
    def __init__(self, stream: Inflated) -> None:
        self._stream = stream
        self._bookmarks = [_Bookmark(0, 0, 0, zlib.decompressobj(stream.wrapping))]
        self._kept: OrderedDict[int, tuple[bytes, _Bookmark]] = OrderedDict()
        self._size: int | None = None
        self._lock = threading.Lock()

    @property
    def is_begun(self) -> bool:
        return bool(self._kept)

    def size(self) -> int:
        while self._size is None:
            self.page(len(self._bookmarks) * _PAGES_PER_BOOKMARK)
        return self._size

    def page(self, number: int) -> bytes:
        with self._lock:
            while number not in self._kept:
                if self._size is not None and number * _PAGE_BYTES > self._size:
                    return b""
                nearest = min(number // _PAGES_PER_BOOKMARK, len(self._bookmarks) - 1)
                marks = [self._bookmarks[nearest], *(mark for _, mark in self._kept.values())]
                self._unpack(max((x for x in marks if x.page <= number), key=lambda x: x.page))
            return self._kept[number][0]

    def _unpack(self, mark: _Bookmark) -> None:
        path, packed = self._stream.path, self._stream.packed
        try:
            page, after = self._inflate(mark)
        except zlib.error:
            raise refusal(path, "the compressed data are damaged") from None
        limits.check_unpacked(path, after.page * _PAGE_BYTES, packed.size)
        if len(page) < _PAGE_BYTES:
            if self._stream.crc not in (None, after.crc):
                raise refusal(path, "the compressed data do not match their checksum")
            self._size = mark.page * _PAGE_BYTES + len(page)
        elif after.page == len(self._bookmarks) * _PAGES_PER_BOOKMARK:
            self._bookmarks.append(after)
        self._kept[mark.page] = page, after
        if len(self._kept) > _KEPT_PAGES:
            self._kept.popitem(last=False)

    def _inflate(self, mark: _Bookmark) -> tuple[bytes, _Bookmark]:
        page, offset, inflater = bytearray(), mark.offset, mark.inflater.copy()
        while len(page) < _PAGE_BYTES:
            data = self._stream.packed.read(offset, _PACKED_BYTES)
            if inflater.eof:
                if self._stream.wrapping != GZIP or not data.startswith(GZIP_MAGIC):
                    break
                inflater = zlib.decompressobj(GZIP)  # a file may join several streams
            more = inflater.decompress(data, _PAGE_BYTES - len(page))
            if not (data or more or inflater.eof):
                raise refusal(self._stream.path, "the compressed data are cut short")
            page += more
            offset += len(data) - len(
                inflater.unused_data if inflater.eof else inflater.unconsumed_tail
            )
        crc = 0 if self._stream.crc is None else zlib.crc32(page, mark.crc)
        return bytes(page), replace(
            mark, page=mark.page + 1, offset=offset, crc=crc, inflater=inflater
        )


@lru_cache(maxsize=16)
def _pages_of(stream: Inflated) -> _Pages:
    return _Pages(stream)
