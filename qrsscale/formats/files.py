"""Reading from local or remote files, with failures put in the user's terms."""

import codecs
import io
import os
import posixpath
import re
import stat
import time
import warnings
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import IO, cast

from upath import UPath

from qrsscale.errors import InputError
from qrsscale.formats.remote.copies import current_copies
from qrsscale.formats.remote.requests import download
from qrsscale.formats.remote.stream import RangeStream

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_PLAIN_NAME = re.compile(r"\w[\w.-]*")

_SMALL_FOLDER = 100  # names
_KEPT_LISTINGS = 8
_LISTING_LASTS_S = 300  # remote storage does not tell when a folder has changed
_LISTINGS: dict[tuple[str, int | None, float], list[str]] = {}


class MissingFile(InputError):
    """A file that does not exist."""

    def __init__(self, message: str, file: str = "") -> None:
        super().__init__(message)
        self.file = file


class NoECG(InputError):
    """A sound file that holds something else. In a folder, it is skipped."""


class Unsupported(InputError):
    """A file that may hold an ECG, in a form that is not read. In a folder, it is skipped."""


def is_local(path: UPath) -> bool:
    return path.protocol in ("", "file", "local")


def path_below(folder: object, path: object) -> str | None:
    """The rest of a path or URL that lies in the folder. On Windows, either slash parts it."""
    above, text = (str(each).replace(os.sep, "/") for each in (folder, path))
    above = f"{above.rstrip('/')}/"
    return text.removeprefix(above) if text.startswith(above) else None


def printable(text: str) -> str:
    """The text without control characters, or bytes that are not UTF-8."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else "_" for char in text)


def split_suffix(name: str) -> tuple[str, str]:
    """A file's name without its extension, and the extension in lower case, be it gzipped."""
    stem, suffix = posixpath.splitext(name)
    if suffix.lower() == ".gz" and "." in posixpath.basename(stem):
        stem, suffix = posixpath.splitext(stem)
    return stem, suffix.lower()


def refusal(path: UPath, cause: str, kind: type[InputError] = InputError) -> InputError:
    """The error for a file. A cause never quotes the file, which may name a patient."""
    return kind(f"{printable(path.name)}: {cause}")


@contextmanager
def reading(path: UPath) -> Iterator[None]:
    """Turn a failure to reach the file into an InputError."""
    try:
        yield
    except (FileNotFoundError, NotADirectoryError) as error:
        raise MissingFile(f"{printable(path.name)}: the file is missing", str(path)) from error
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each remote file system has errors of its own
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        raise refusal(path, f"cannot be read: {cause}") from error


@contextmanager
def parsing(path: UPath, format_name: str) -> Iterator[None]:
    """Around a library that parses a file. Its errors and warnings may quote a patient's name."""
    size_of(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, ConnectionError | TimeoutError | PermissionError):
            raise refusal(path, f"cannot be read: {type(error).__name__}") from error
        raise refusal(
            path, f"cannot be read as {format_name}: it is cut short or damaged"
        ) from None


def size_of(path: UPath) -> int:
    with reading(path):
        if not is_local(path) and (copies := current_copies()) and (known := copies.version(path)):
            return known.size
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):  # opening a pipe would block for ever
            raise refusal(path, "is not a regular file")
        return int(status.st_size)


def read_range(path: UPath, offset: int, size: int) -> bytes:
    """Exactly `size` bytes, which the caller knows the file to hold."""
    if size == 0:
        return b""
    with reading(path):
        if is_local(path):
            data = read_local(path.path, offset, size)
        elif copies := current_copies():
            data = copies.read(path, offset, offset + size)
        else:
            data = download(path, offset, offset + size)
    if len(data) < size:
        raise refusal(path, "the file has become shorter since it was opened")
    return data


@contextmanager
def open_file(path: UPath) -> Iterator[IO[bytes]]:
    """For a library that reads by itself."""
    if is_local(path):
        with path.open("rb") as file:
            yield file
        return
    stream = RangeStream(size_of(path), partial(read_range, path))
    try:
        yield cast(IO[bytes], stream)
    finally:
        if stream.failure:  # the true cause of whatever the library has made of it
            raise stream.failure


def read_local(path: str, offset: int, size: int) -> bytes:
    """Fewer bytes only at the file's end. A buffer would cost more than reading a header does."""
    with io.FileIO(path) as file:
        if offset:
            file.seek(offset)
        data = file.read(size)
        while len(data) < size and (more := file.read(size - len(data))):
            data += more
        return data


def read_at_once(path: UPath) -> bytes:
    """In one request. `read_bytes` asks for the version first, and fails if another has come."""
    return bytes(path.fs.cat_file(path.path))


def read_head(path: UPath, size: int) -> bytes:
    """The first `size` bytes, or the whole of a shorter file."""
    return read_range(path, 0, min(size, size_of(path)))


def read_whole(path: UPath, *, limit: int) -> bytes:
    size = size_of(path)
    if size > limit:
        raise refusal(path, f"{size:,} bytes exceed the limit of {limit:,} for such a file")
    return read_range(path, 0, size)


def find_file(folder: UPath, name: str) -> UPath | None:
    """The file of that name in the folder; failing that, one that differs in letter case."""
    path = folder / name
    with reading(path):
        if path.is_file():
            return path
        parent, wanted = path.parent, path.name.lower()
        try:
            names = _names_by_lower_case(parent)
        except (FileNotFoundError, NotADirectoryError, PermissionError):
            return None
        first = bisect_left(names, wanted, key=str.lower)
        alike = names[first : bisect_right(names, wanted, first, key=str.lower)]
        return next((each for each in map(parent.joinpath, sorted(alike)) if each.is_file()), None)


def _names_by_lower_case(folder: UPath) -> list[str]:
    """A large folder's names are kept while it seems unchanged, since each record may ask."""
    changed = folder.stat().st_mtime_ns if is_local(folder) else None
    key = str(folder), changed, time.monotonic() // _LISTING_LASTS_S
    if (names := _LISTINGS.get(key)) is not None:
        return names
    if is_local(folder):
        names = os.listdir(folder.path)  # noqa: PTH208 (plain strings: it may be a whole archive)
    else:
        names = [each.name for each in folder.iterdir()]
    names.sort(key=str.lower)
    if len(names) > _SMALL_FOLDER:
        if len(_LISTINGS) >= _KEPT_LISTINGS:
            _LISTINGS.clear()
        _LISTINGS[key] = names
    return names


def file_named_by(header: UPath, name: str) -> UPath:
    """The file that a header names, which must lie in the header's folder or below it."""
    if is_local(header) and _PLAIN_NAME.fullmatch(name):
        with suppress(OSError):  # a file beside the header, and no link: nothing to resolve
            if stat.S_ISREG((beside := header.with_name(name)).lstat().st_mode):
                return beside
    outside = refusal(header, "names a file outside the record's folder")
    as_written = PureWindowsPath(name)  # splits at either kind of slash
    if as_written.anchor or ".." in as_written.parts or "::" in name:
        raise outside
    if header.protocol.startswith("http") and "%" in name:  # a server would decode %2e%2e
        raise outside
    path = find_file(header.parent, "/".join(as_written.parts))
    if path is None:
        raise MissingFile(
            f"{printable(header.name)}: its file {printable(name[:80])} is missing",
            str(header.parent / "/".join(as_written.parts)),
        )
    if is_local(path):
        # A record may be linked in from elsewhere, if its header is linked from there too.
        homes = (os.path.realpath(header.parent.path), Path(header.path).resolve().parent)
        if not any(Path(path.path).resolve().is_relative_to(home) for home in homes):
            raise outside
    return path


def text_encoding(head: bytes) -> tuple[str, int]:
    """The encoding of a text that begins so, and the length of its byte-order mark."""
    if head[:1].isascii() and b"\0" not in head[:512]:
        return "utf-8", 0
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding, len(mark)
    for encoding, high_bytes in (("utf-16-le", head[1:512:2]), ("utf-16-be", head[:512:2])):
        if len(high_bytes) / 2 < high_bytes.count(0) == head[:512].count(0):
            return encoding, 0
    return "utf-8", 0


def decode(data: bytes, encoding: str = "utf-8") -> str:
    """Text from bytes. What is not UTF-8 is taken as Windows-1252, which covers Latin-1."""
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return data.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")


def decode_file(data: bytes) -> str:
    encoding, mark_length = text_encoding(data)
    return decode(data[mark_length:], encoding)
