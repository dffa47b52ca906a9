"""Whole-file reads and writes that behave alike on a disk and on object storage."""

import json
import os
import shutil
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from upath import UPath

from qrsscale.errors import QrsscaleError, UsageError

UNFINISHED_SUFFIX = ".unfinished"


class WriteError(QrsscaleError):
    """The output cannot be written, as on a full disk. No record is at fault, so the job stops."""


class DamagedStoreError(QrsscaleError):
    """Stored data is missing or fails its checksum."""

    def __init__(self, path: str, cause: str) -> None:
        super().__init__(path, cause)
        self.path = path

    def __str__(self) -> str:
        return f"{self.path}: {self.args[1]}"


def locate(path: str | os.PathLike[str] | UPath) -> UPath:
    """An absolute path or a URL, which means the same on every worker."""
    text = str(path)
    if "://" not in text or text.startswith("file://"):
        return UPath(Path(text.removeprefix("file://")).expanduser().absolute())
    try:
        # Other processes write here too, so a remembered listing would be stale.
        remote = UPath(text.rstrip("/"), use_listings_cache=False)
        remote.fs  # noqa: B018 - fails now if the file system's package is missing
    except (ImportError, ValueError) as error:
        hint = ' Install the extra "s3".' if text.startswith("s3") else ""
        raise UsageError(f"{text}: cannot use this kind of URL ({error}).{hint}") from None
    return remote


def is_local(path: UPath) -> bool:
    return path.protocol in ("", "file", "local")


def write_file(path: UPath, content: bytes) -> None:
    """Write so that readers see the whole content or none of it."""
    try:
        if is_local(path):
            _write_and_rename(Path(path.path), content)
        else:
            path.write_bytes(content)
    except OSError as error:
        raise WriteError(
            f"{path}: cannot write ({error.strerror or error}). "
            "Finished work is kept: mend the cause and repeat the command."
        ) from None


def _write_and_rename(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}{UNFINISHED_SUFFIX}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise


def write_json(path: UPath, content: Any, *, indent: int | None = None) -> None:
    write_file(path, json.dumps(content, indent=indent).encode())


def read_json(path: UPath) -> dict[str, Any] | None:
    """A JSON object, or None where there is no such file."""
    try:
        content = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return None
    except ValueError:
        content = None
    if not isinstance(content, dict):
        raise DamagedStoreError(str(path), "damaged: not a JSON object")
    return content


def names_in(folder: UPath) -> set[str]:
    try:
        return {child.name for child in folder.iterdir()}
    except (FileNotFoundError, NotADirectoryError):
        return set()


def files_below(folder: UPath) -> set[str]:
    """The paths of all files in a folder and its subfolders, relative to it."""
    root = folder.fs._strip_protocol(folder.path).rstrip("/")
    return {path[len(root) + 1 :] for path in folder.fs.find(root)}


def remove(path: UPath) -> None:
    """Delete a file or a folder, if it exists."""
    with suppress(FileNotFoundError, NotADirectoryError):
        if not is_local(path):
            path.fs.rm(path.path, recursive=True)
        elif path.is_dir():
            shutil.rmtree(path.path)
        else:
            path.unlink()
