"""The right to write to a folder, which travels with every task and ends with its run.

On a disk, every write and every deletion is a rename out of or into the writer's own folder of
drafts. The next writer takes that folder away, so an earlier one's rename fails however late it
comes. Object storage has no rename, so there each write first looks who holds the folder.
"""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from upath import UPath

from qrsscale.errors import QrsscaleError
from qrsscale.formats.files import is_local, path_below, read_at_once

WRITERS = ".writer"
HOLDER = f"{WRITERS}/holder.json"


class WriteError(QrsscaleError):
    """The output cannot be written, as on a full disk. No record is at fault, so the job stops."""

    code = "cannot_write"


class LostFolderError(WriteError):
    """Another run has taken the folder."""


@dataclass(frozen=True)
class Writer:
    folder: UPath
    token: str

    @cached_property
    def drafts(self) -> Path:
        return Path(self.folder.path, WRITERS, self.token)

    def check(self) -> None:
        local = is_local(self.folder)
        if self.drafts.is_dir() if local else read_holder(self.folder).get("token") == self.token:
            return
        holder = read_holder(self.folder)
        now = f" It is now held by {describe_holder(holder)}." if holder else ""
        raise LostFolderError(f"this run no longer holds {self.folder}, and has stopped.{now}")

    @contextmanager
    def acting(self) -> Iterator[None]:
        """Within the block, this thread writes to the folder only while the right lasts."""
        before = _ACTING.set(self)
        try:
            yield
        finally:
            _ACTING.reset(before)


_ACTING: ContextVar[Writer | None] = ContextVar("writer", default=None)


def acting_writer(path: UPath | str | None = None) -> Writer | None:
    """The writer for which this thread acts; with a path, only if that lies in its folder."""
    writer = _ACTING.get()
    if writer is None or path is None:
        return writer
    return writer if path_below(writer.folder, path) else None


def call_as(writer: Writer, call: Callable[..., Any], *arguments: Any) -> Any:
    with writer.acting():
        return call(*arguments)


def read_holder(folder: UPath) -> dict[str, Any]:
    try:
        return dict(json.loads(read_at_once(folder / HOLDER)))
    except (FileNotFoundError, NotADirectoryError, ValueError, TypeError):
        return {}
    except Exception as error:  # remote file systems raise more than OSError
        raise WriteError(f"{folder}: cannot be reached ({error})") from None


def describe_holder(holder: dict[str, Any]) -> str:
    if "pid" not in holder:
        return "another qrsscale"
    user = f" of {holder['user']}" if holder.get("user") else ""
    since = f" since {holder['since']}" if "since" in holder else ""
    return f"qrsscale process {holder['pid']}{user} on {holder.get('host')}{since}"
