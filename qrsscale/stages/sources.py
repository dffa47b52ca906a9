"""Whether stored samples are still what their source holds.

The files' sizes, times and ends can only say yes. Whenever they leave a doubt, the source is read
and compared with the store, so a touch, a copy or a new reader never discards samples by itself.
"""

import hashlib
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from upath import UPath

from qrsscale.credentials import without_credentials
from qrsscale.formats import annotations
from qrsscale.formats.files import (
    MissingFile,
    find_file,
    is_local,
    read_range,
    reading,
    refusal,
    size_of,
)
from qrsscale.formats.limits import MAX_ANNOTATION_BYTES
from qrsscale.formats.opening import reader_version
from qrsscale.formats.remote.copies import current_copies
from qrsscale.formats.remote.requests import Version, ask_version
from qrsscale.formats.source import ReadOptions, RecordInfo, Source
from qrsscale.store.files import DamagedStoreError, locate
from qrsscale.store.keys import digest
from qrsscale.store.signals import Origin, StoredSignals

END_BYTES = 4096
RETRY_AFTER_S = (0.1, 0.5)
SMALL_FILE_BYTES = 1 << 20
NOTABLE_SHARE = 0.1  # of a record's bytes; a header and some probes are far less


def new_origin(path: str, source: Source, options: ReadOptions) -> Origin:
    seen = _look(path, source.files, options)
    return Origin(path, source.files, digest(seen), seen)


def recognise(
    stored: StoredSignals, path: str, options: ReadOptions, opened: Callable[[], Source]
) -> StoredSignals | None:
    """The stored record under its source's present name and state, or None if they differ."""
    before, files = stored.origin.seen, _moved(stored.origin, path)
    seen = _look(path, files, options)
    moved = without_credentials(path) != stored.origin.path
    same_files = before is not None and _same_files(before, seen, moved=moved)
    if before is not None and same_files and before["options"] == seen["options"]:
        return _timed(replace(stored, origin=Origin(path, files, stored.origin.key, seen)), opened)

    source = opened()
    _require_none_lost(files, before, seen, source)
    if _shape(source.info) != _shape(stored.info):
        return None
    origin = replace(new_origin(path, source, options), key=stored.origin.key)
    # Other options may choose other samples, such as another array of the same size.
    if not _same_samples(stored, source):
        return None
    warnings = tuple(dict.fromkeys([*source.info.warnings, *source.verify()]))
    return replace(stored, origin=origin, info=replace(source.info, warnings=warnings))


def _timed(stored: StoredSignals, opened: Callable[[], Source]) -> StoredSignals:
    """Earlier formats did not store the start time, so the source is opened once more for it."""
    if stored.info.start_time is not None:
        return stored
    return replace(stored, info=_with_time_of(opened(), stored.info))


def _with_time_of(source: Source, info: RecordInfo) -> RecordInfo:
    return replace(info, start_time=source.info.start_time)


def annotations_key(path: UPath) -> str:
    """By its content, unless it is a whole recording that holds its own annotations."""
    if (size := size_of(path)) > MAX_ANNOTATION_BYTES:
        return digest(_state(path), annotations.VERSION)
    content = read_range(path, 0, size)
    version = annotations.VERSION if content.endswith(b"\0\0") else annotations.TEXT_VERSION
    return digest(hashlib.sha256(content).hexdigest(), version)


def require_unchanged(origin: Origin) -> None:
    """After copying: a file that was replaced meanwhile has left samples of both its versions."""
    if origin.seen and not _same_files(
        origin.seen, _look(origin.path, origin.files, ReadOptions()), moved=False
    ):
        raise refusal(locate(origin.path), "it changed while it was being read; run again")


def is_much_downloaded(origin: Origin) -> bool:
    """Whether this task has read a notable share of a remote source, as opening a text does."""
    if not (copies := current_copies()) or not copies.is_used:
        return False
    versions = _remote_versions(origin)
    read = sum(copies.bytes_read[str(path)] for path in versions)
    return read > NOTABLE_SHARE * sum(each.size for each in versions.values())


def discard_downloads(origin: Origin) -> None:
    """Small files stay: a header is read again, and a sidecar may serve other records."""
    if (copies := current_copies()) and copies.is_used:
        for path, version in _remote_versions(origin).items():
            if version.size > SMALL_FILE_BYTES:
                copies.discard(path, version)


def _remote_versions(origin: Origin) -> dict[UPath, Version]:
    states = zip(origin.files, (origin.seen or {}).get("files", ()), strict=False)
    remote = ((locate(file), state) for file, state in states if state and "://" in file)
    return {path: Version(state["size"], state["modified"]) for path, state in remote}


def _shape(info: RecordInfo) -> tuple[Any, ...]:
    return info.fs, info.n_samples, info.leads


def _moved(origin: Origin, path: str) -> tuple[str, ...]:
    """The same files, beside the record's main file where that is now."""
    old, new = (str(locate(each).parent) for each in (origin.path, path))
    return tuple(
        path
        if file == origin.path
        else new + file.removeprefix(old)
        if file.startswith(old)
        else file
        for file in origin.files
    )


def _look(path: str, files: Sequence[str], options: ReadOptions) -> dict[str, Any]:
    states = [_state(locate(file)) for file in files]
    given = digest({name: value for name, value in vars(options).items() if value})
    return {"reader": reader_version(locate(path)), "options": given, "files": states}


def _state(path: UPath) -> dict[str, Any] | None:
    """None if the file is missing. Any other failure is an error, and never taken for that."""
    try:
        with reading(path):
            state = _stamps(path)
    except MissingFile:
        other = find_file(path.parent, path.name)  # in other letter case
        return _state(other) if other and other.name != path.name else None
    head = min(state["size"], END_BYTES)
    tail = min(state["size"] - head, END_BYTES)
    ends = read_range(path, 0, head) + read_range(path, state["size"] - tail, tail)
    return state | {"ends": hashlib.sha256(ends).hexdigest()[:16]}


def _stamps(path: UPath) -> dict[str, Any]:
    for pause in RETRY_AFTER_S:
        try:
            return _ask_stamps(path)
        except (FileNotFoundError, NotADirectoryError):
            raise
        except OSError:
            time.sleep(pause)
    return _ask_stamps(path)


def _ask_stamps(path: UPath) -> dict[str, Any]:
    if is_local(path):
        status = os.stat(path.path)  # noqa: PTH116
        rights = [status.st_mode, status.st_uid, status.st_gid]
        times = {"modified": status.st_mtime_ns, "changed": status.st_ctime_ns}
        return {"size": status.st_size, "rights": rights} | times
    version = ask_version(path)
    if copies := current_copies():
        copies.note(path, version)
    return {"size": version.size, "rights": None, "modified": version.stamp, "changed": None}


def _same_files(before: dict[str, Any], now: dict[str, Any], *, moved: bool) -> bool:
    def same(old: dict[str, Any] | None, new: dict[str, Any] | None) -> bool:
        if old is None or new is None:
            return old is new
        # A new ctime that neither a move nor new rights explain may hide an edit.
        explained = moved or old["rights"] != new["rights"] or old["changed"] == new["changed"]
        return explained and all(old[part] == new[part] for part in ("size", "modified", "ends"))

    return before["reader"] == now["reader"] and all(map(same, before["files"], now["files"]))


def _require_none_lost(
    files: Sequence[str], before: dict[str, Any] | None, now: dict[str, Any], source: Source
) -> None:
    """A reader leaves a gap for a missing segment, which must not replace its stored samples."""
    was_there = before["files"] if before else [True] * len(files)
    for file, old, new in zip(files, was_there, now["files"], strict=True):
        if old and not new and file in source.files:
            raise refusal(locate(file), "the file is missing, and was there before")


def _same_samples(stored: StoredSignals, source: Source) -> bool:
    if not stored.complete:
        return False
    try:
        for shard in stored.shards:
            part = stored.shard_range(shard)
            for lead, samples in enumerate(source.read(*part)):
                if not np.array_equal(stored.read(lead, *part), samples, equal_nan=True):
                    return False
    except DamagedStoreError:
        return False
    return True
