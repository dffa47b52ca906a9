"""Whole-file reads and writes that behave alike on a disk and on object storage."""

import errno
import io
import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeAlias

from upath import UPath

from qrsscale.errors import QrsscaleError, UsageError, WrongTypeError
from qrsscale.formats.files import is_local, read_at_once
from qrsscale.formats.remote.requests import remote_path
from qrsscale.store.writer import WriteError, Writer, acting_writer

UNFINISHED_SUFFIX = ".unfinished"

Place: TypeAlias = UPath | str
"""Text is a path on this host's disks. A `UPath` takes as long to make as a small file to read."""

_BUCKETS_SEEN: set[tuple[Any, str]] = set()


class DamagedStoreError(QrsscaleError):
    """Stored data is missing or fails its checksum."""

    code = "damaged_store"

    def __init__(self, path: str, cause: str) -> None:
        super().__init__(path, cause)
        self.path = path

    def __str__(self) -> str:
        return f"{self.path}: {self.args[1]}"


def locate(path: str | os.PathLike[str] | UPath) -> UPath:
    """An absolute path or a URL, which means the same on every worker."""
    if not isinstance(path, str | os.PathLike | UPath):
        raise WrongTypeError(f"a path or a URL is wanted, not {path!r:.60}")
    text = str(path)
    if "://" not in text or text.startswith("file://"):
        text = text.removeprefix("file://")
        return _local(text if text.startswith("/") else str(Path(text).expanduser().absolute()))
    try:
        remote = remote_path(text.rstrip("/"))
        remote.fs  # noqa: B018 - fails now if the file system's package is missing
    except (ImportError, ValueError) as error:
        hint = ' Install the extra "s3".' if text.startswith("s3") else ""
        raise UsageError(f"{text}: cannot use this kind of URL ({error}).{hint}") from None
    if remote.protocol in ("s3", "s3a"):
        with reaching(remote):
            if not _bucket_exists(remote.fs, remote.path.partition("/")[0]):
                raise UsageError(f"{text}: the bucket does not exist")
    return remote


@lru_cache(maxsize=256)  # the steps of a record ask for the same few again and again
def _local(absolute: str) -> UPath:
    return UPath(Path(absolute))


def place_of(location: str) -> Place:
    """Of a location that `locate` has given, or one below that."""
    return locate(location) if "://" in location else location


def below(folder: Place, name: str) -> Place:
    folder = _plain(folder)
    return f"{folder}/{name}" if isinstance(folder, str) else folder / name


def _plain(place: Place) -> Place:
    """Text if it is local."""
    return place if isinstance(place, str) or not is_local(place) else place.path


def _bucket_exists(s3: Any, bucket: str) -> bool:
    """Asked once, since a missing bucket would otherwise look like an empty folder."""
    if (s3, bucket) not in _BUCKETS_SEEN:
        try:
            s3.call_s3("head_bucket", Bucket=bucket)
        except FileNotFoundError:
            return False
        except PermissionError:  # the keys may still be good for one folder in it
            pass
        _BUCKETS_SEEN.add((s3, bucket))
    return True


@contextmanager
def reaching(path: UPath) -> Iterator[None]:
    """Name the path when remote storage is down or refuses. Each kind has errors of its own."""
    try:
        yield
    except (FileNotFoundError, NotADirectoryError, QrsscaleError):
        raise
    except Exception as error:
        if is_local(path):
            raise
        raise QrsscaleError(f"{path}: cannot be reached ({error})") from None


@contextmanager
def _changing(path: Place) -> Iterator[Writer | None]:
    """Refuse a writer that has lost the folder, and explain any other failure.

    A local `path` must be given as text.
    """
    writer = acting_writer(path)
    try:
        if writer and not isinstance(path, str):
            writer.check()
        yield writer
    except WriteError:
        raise
    except Exception as error:  # remote file systems raise more than OSError
        if writer and isinstance(path, str):
            writer.check()
        raise WriteError(
            f"{path}: cannot write ({getattr(error, 'strerror', None) or error}). "
            "Finished work is kept: mend the cause and repeat the command."
        ) from None


def write_file(path: Place, content: bytes, *, durable: bool = False) -> None:
    """Write so that readers see the whole content or none of it; if durable, after a power cut."""
    with _changing(target := _plain(path)) as writer:
        if not isinstance(target, str):
            target.write_bytes(content)
            return
        if writer:
            with _unless_on_another_disk(writer):
                _write_and_rename(writer.drafts, target, content, durable)
                return
        (folder := Path(target).parent).mkdir(parents=True, exist_ok=True)
        _write_and_rename(folder, target, content, durable)


def _write_and_rename(drafts: Path, target: str, content: bytes, durable: bool) -> None:
    draft = f"{drafts}/{_draft_name()}"
    try:
        _write(draft, content, durable)
        try:
            os.replace(draft, target)  # noqa: PTH105
        except FileNotFoundError:
            os.makedirs(os.path.dirname(target), exist_ok=True)  # noqa: PTH103, PTH120
            os.replace(draft, target)  # noqa: PTH105
    except BaseException:
        Path(draft).unlink(missing_ok=True)
        raise


def write_new_folder(path: Place, files: Mapping[str, bytes]) -> bool:
    """With one rename for all its files. False where that cannot be, or the folder exists."""
    target = _plain(path)
    if not isinstance(target, str) or not (writer := acting_writer(target)):
        return False
    if os.path.lexists(target):
        return False
    draft = f"{writer.drafts}/{_draft_name()}"
    try:
        os.mkdir(draft)  # noqa: PTH102
        for name, content in files.items():
            _write(f"{draft}/{name}", content, durable=False)
        os.rename(draft, target)  # noqa: PTH104
    except OSError:  # writing file by file will name the cause
        shutil.rmtree(draft, ignore_errors=True)
        return False
    return True


def _write(path: str, content: bytes, durable: bool) -> None:
    with io.FileIO(path, "w") as file:
        unwritten = memoryview(content)
        while unwritten:
            unwritten = unwritten[file.write(unwritten) :]
        if durable:
            os.fsync(file.fileno())


def _draft_name() -> str:
    return f".{os.urandom(16).hex()}{UNFINISHED_SUFFIX}"


@contextmanager
def _unless_on_another_disk(writer: Writer) -> Iterator[None]:
    """A store may be a link to another disk, where no rename reaches. A look has to do there."""
    try:
        yield
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        writer.check()


def write_json(
    path: Place, content: Any, *, indent: int | None = None, durable: bool = False
) -> None:
    write_file(path, json.dumps(content, indent=indent).encode(), durable=durable)


def read_file(path: Place) -> bytes | None:
    """None where there is no such file."""
    try:
        if isinstance(path := _plain(path), str):
            with io.FileIO(path) as file:
                return file.readall()
        with reaching(path):
            return read_at_once(path)
    except (FileNotFoundError, NotADirectoryError):
        return None


def read_json(path: Place) -> dict[str, Any] | None:
    """A JSON object, or None where there is no such file."""
    if (text := read_file(path)) is None:
        return None
    try:
        content = json.loads(text)
    except ValueError:
        content = None
    if not isinstance(content, dict):
        raise DamagedStoreError(str(path), "damaged: not a JSON object")
    return content


def exists(path: Place) -> bool:
    return os.path.exists(path) if isinstance(path, str) else path.exists()  # noqa: PTH110


def names_in(folder: Place) -> set[str]:
    try:
        if isinstance(folder := _plain(folder), str):
            return set(os.listdir(folder))  # noqa: PTH208 (a path for each name is slow)
        with reaching(folder):
            return {child.name for child in folder.iterdir()}
    except (FileNotFoundError, NotADirectoryError):
        return set()


def files_below(folder: UPath) -> set[str]:
    """The paths of all files in a folder and its subfolders, relative to it."""
    root = folder.path.rstrip("/")
    return {path[len(root) + 1 :] for path in folder.fs.find(root)}


def remove(path: Place) -> None:
    """Delete a file or a folder, if it exists."""
    if not isinstance(path := _plain(path), str):
        for file in path.fs.find(path.path):  # `rm` would take a name like a[1] for a pattern
            with _changing(path), suppress(FileNotFoundError):
                path.fs.rm_file(file)
    elif os.path.lexists(path):
        victim = Path(path)
        with _changing(path) as writer:
            if writer:
                with _unless_on_another_disk(writer):
                    victim = victim.rename(writer.drafts / _draft_name())
            with suppress(FileNotFoundError):
                if victim.is_dir() and not victim.is_symlink():
                    shutil.rmtree(victim)
                else:
                    victim.unlink()


def move(folder: UPath, target: UPath) -> bool:
    """Rename a folder to a free name. False where the storage cannot do that."""
    if not is_local(folder):
        return False
    with _changing(target.path) as writer:
        if writer:
            writer.check()
        try:
            Path(folder.path).rename(target.path)
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise
            return False
    return True
