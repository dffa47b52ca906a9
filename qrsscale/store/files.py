"""Whole-file reads and writes that behave alike on a disk and on object storage."""

import errno
import io
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from upath import UPath

from qrsscale.errors import QrsscaleError, UsageError, WrongTypeError
from qrsscale.formats.files import is_local, read_at_once
from qrsscale.formats.remote.requests import remote_path
from qrsscale.store.writer import WriteError, Writer, acting_writer

UNFINISHED_SUFFIX = ".unfinished"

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
def _changing(path: UPath) -> Iterator[Writer | None]:
    """Refuse a writer that has lost the folder, and explain any other failure."""
    writer = acting_writer(path)
    try:
        if writer and not is_local(path):
            writer.check()
        yield writer
    except WriteError:
        raise
    except Exception as error:  # remote file systems raise more than OSError
        if writer and is_local(path):
            writer.check()
        raise WriteError(
            f"{path}: cannot write ({getattr(error, 'strerror', None) or error}). "
            "Finished work is kept: mend the cause and repeat the command."
        ) from None


def write_file(path: UPath, content: bytes, *, durable: bool = False) -> None:
    """Write so that readers see the whole content or none of it; if durable, after a power cut."""
    with _changing(path) as writer:
        if not is_local(path):
            path.write_bytes(content)
            return
        target = path.path  # as text, since a `Path` takes as long to make as a small file to write
        if writer:
            with _unless_on_another_disk(writer):
                _write_and_rename(writer.drafts, target, content, durable)
                return
        (folder := Path(target).parent).mkdir(parents=True, exist_ok=True)
        _write_and_rename(folder, target, content, durable)


def _write_and_rename(drafts: Path, target: str, content: bytes, durable: bool) -> None:
    draft = f"{drafts}/{_draft_name()}"
    try:
        with io.FileIO(draft, "w") as file:
            unwritten = memoryview(content)
            while unwritten:
                unwritten = unwritten[file.write(unwritten) :]
            if durable:
                os.fsync(file.fileno())
        try:
            os.replace(draft, target)  # noqa: PTH105
        except FileNotFoundError:
            os.makedirs(os.path.dirname(target), exist_ok=True)  # noqa: PTH103, PTH120
            os.replace(draft, target)  # noqa: PTH105
    except BaseException:
        Path(draft).unlink(missing_ok=True)
        raise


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
    path: UPath, content: Any, *, indent: int | None = None, durable: bool = False
) -> None:
    write_file(path, json.dumps(content, indent=indent).encode(), durable=durable)


def read_file(path: UPath) -> bytes | None:
    """None where there is no such file."""
    try:
        if is_local(path):
            with io.FileIO(path.path) as file:
                return file.readall()
        with reaching(path):
            return read_at_once(path)
    except (FileNotFoundError, NotADirectoryError):
        return None


def read_json(path: UPath) -> dict[str, Any] | None:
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


def names_in(folder: UPath) -> set[str]:
    try:
        if is_local(folder):
            return set(os.listdir(folder.path))  # noqa: PTH208 (a path for each name is slow)
        with reaching(folder):
            return {child.name for child in folder.iterdir()}
    except (FileNotFoundError, NotADirectoryError):
        return set()


def files_below(folder: UPath) -> set[str]:
    """The paths of all files in a folder and its subfolders, relative to it."""
    root = folder.path.rstrip("/")
    return {path[len(root) + 1 :] for path in folder.fs.find(root)}


def remove(path: UPath) -> None:
    """Delete a file or a folder, if it exists."""
    if not is_local(path):
        for file in path.fs.find(path.path):  # `rm` would take a name like a[1] for a pattern
            with _changing(path), suppress(FileNotFoundError):
                path.fs.rm_file(file)
    elif os.path.lexists(victim := Path(path.path)):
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
    with _changing(target) as writer:
        if writer:
            writer.check()
        try:
            Path(folder.path).rename(target.path)
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise
            return False
    return True
