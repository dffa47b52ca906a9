"""A remote file for a library that wants a file object."""

import io
from collections.abc import Callable
from typing import Any

FEWEST_BYTES, MOST_BYTES_AHEAD = 1 << 14, 1 << 21
SHARE_AHEAD = 1 / 8  # of what has been read without a jump


class RangeStream(io.RawIOBase):
    """Reads ahead only as far as the reading so far suggests. s3fs's own files take 50 MB."""

    def __init__(self, size: int, read_range: Callable[[int, int], bytes]) -> None:
        self.failure: Exception | None = None  # a library in C may take it for the file's end
        self._size, self._read_range = size, read_range
        self._position = self._jumped_to = self._start = 0
        self._held = b""  # from `_start` on

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if (position := (0, self._position, self._size)[whence] + offset) < 0:
            raise OSError("a position before the file's start")
        self._position = position
        return position

    def readall(self) -> bytes:
        return self.read()

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        data = self.read(len(view))
        view[: len(data)] = data
        return len(data)

    def read(self, size: int | None = -1) -> bytes:
        start = self._position
        stop = self._size if size is None or size < 0 else min(start + size, self._size)
        if stop <= start:
            return b""
        if not self._start <= start <= self._start + len(self._held):
            self._start, self._jumped_to, self._held = start, start, b""
        if stop > (end := self._start + len(self._held)):
            ahead = min(int(SHARE_AHEAD * (start - self._jumped_to)), MOST_BYTES_AHEAD)
            wanted = min(max(stop - end, ahead, FEWEST_BYTES), self._size - end)
            try:
                more = self._read_range(end, wanted)
            except Exception as error:
                self.failure = error
                raise
            self._start, self._held = start, self._held[start - self._start :] + more
        self._position = stop
        return self._held[start - self._start : stop - self._start]
