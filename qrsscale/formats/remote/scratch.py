"""The temporary folder in which a job's processes on one host share what they have downloaded.

It holds patients' files, so it is private and must not stay. The process that makes it holds a
lock in it, and removes it in the end. If that one is killed, the next sweep does.
"""

import os
import shutil
import stat
import tempfile
import uuid
from contextlib import suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock

MOST_BYTES = 8 << 30
SHARE_OF_DISK = 1 / 4  # of what would be free without the folder
LOCK_SUFFIX = ".lock"

_PREFIX = "qrsscale-downloads-"
_OWNER = f"owner{LOCK_SUFFIX}"
_owned: dict[Path, BaseFileLock] = {}


def new_place() -> Path:
    return Path(tempfile.gettempdir(), f"{_PREFIX}{uuid.uuid4().hex}")


def folder_for(place: Path) -> Path:
    """That very folder on the host that chose the place, and its namesake on any other."""
    if _is_ours(place):
        return place
    folder = Path(tempfile.gettempdir(), place.name)
    try:
        folder.mkdir(mode=0o700)
    except FileExistsError:
        if not _is_ours(folder):
            raise
    else:
        (lock := _owner_lock(folder)).acquire()
        _owned[folder] = lock
        sweep()
    return folder


def release(place: Path) -> None:
    """Remove the folder, if this process has made it or its maker is gone."""
    for folder in [each for each in [*_owned] if each.name == place.name]:
        _owned.pop(folder).release()
        shutil.rmtree(folder, ignore_errors=True)
    sweep()


def sweep() -> None:
    """Remove the folders that killed processes have left."""
    for folder in filter(_is_ours, Path(tempfile.gettempdir()).glob(f"{_PREFIX}*")):
        with suppress(OSError):  # such as the lock's time-out
            if any(folder.iterdir()):  # or its maker is about to lock it
                with _owner_lock(folder):
                    pass
                shutil.rmtree(folder)


def trim(folder: Path) -> int:
    """Delete the oldest copies until the rest are within the limit, which is returned."""
    copies = []
    for path in folder.iterdir():
        with suppress(FileNotFoundError):
            if path.suffix != LOCK_SUFFIX:
                status = path.stat()  # most are sparse, where the system can tell
                size = 512 * status.st_blocks if hasattr(status, "st_blocks") else status.st_size
                copies.append((status.st_mtime_ns, size, path))
    used = sum(size for _, size, _ in copies)
    limit = min(int(SHARE_OF_DISK * (shutil.disk_usage(folder).free + used)), MOST_BYTES)
    for _, size, path in sorted(copies):
        if used <= limit:
            break
        with suppress(OSError):
            path.unlink()
        used -= size
    return limit


def _owner_lock(folder: Path) -> BaseFileLock:
    return FileLock(folder / _OWNER, timeout=0, thread_local=False, fallback_to_soft=False)


def _is_ours(folder: Path) -> bool:
    try:
        status = folder.lstat()
    except OSError:
        return False
    return stat.S_ISDIR(status.st_mode) and (os.name == "nt" or status.st_uid == os.geteuid())
