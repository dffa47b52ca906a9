"""Starting the pool's process: as a new interpreter, or as a fork of the `qrsscale` command.

A fork need not load the modules again, which saves a second. It is safe only in a process
that is all our own, and before that has a thread or holds a lock.
"""

import ctypes
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import IO, Protocol, cast

from qrsscale.clusters.interrupts import uninterrupted
from qrsscale.clusters.tuning import WORKER_ENVIRONMENT

_PROCESS = "qrsscale.clusters.pool.process"
# The workers find modules where the caller does, but never import the caller's script.
_START = f"import sys; sys.path[:] = sys.argv[1:]; import {_PROCESS} as p; p.main()"
_MALLOPT = {"MALLOC_TRIM_THRESHOLD_": -1, "MALLOC_MMAP_THRESHOLD_": -3}  # as in glibc's malloc.h

_is_command = False
_waiting: list["Pool"] = []


class Pool(Protocol):
    pid: int
    stdin: IO[bytes]
    stdout: IO[bytes]

    def poll(self) -> int | None: ...

    def wait(self) -> object: ...

    def kill(self) -> None: ...


def allow_forking() -> None:
    """Tell that this process runs nothing but a command of ours."""
    global _is_command
    _is_command = True


def start_pool() -> Pool:
    if _waiting:
        return _waiting.pop()
    started = subprocess.Popen(
        [sys.executable, "-c", _START, *map(str, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        bufsize=0,
        env=WORKER_ENVIRONMENT | dict(os.environ),
        # Ctrl-C reaches only the caller, which then ends the pool. The flag is for Windows.
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )
    return cast(Pool, started)


@contextmanager
def forked_ahead() -> Iterator[None]:
    """Where it is safe, fork now the pool that `start_pool` gives within the block."""
    try:
        if _is_command and sys.platform == "linux" and threading.active_count() == 1:
            with uninterrupted():
                _waiting.append(_Forked())
        yield
    finally:
        for unused in _waiting:
            unused.kill()
            unused.wait()
        _waiting.clear()


class _Forked:
    def __init__(self) -> None:
        (orders, to_pool), (from_pool, notes) = os.pipe(), os.pipe()
        self.stdin: IO[bytes] = os.fdopen(to_pool, "wb", buffering=0)
        self.stdout: IO[bytes] = os.fdopen(from_pool, "rb", buffering=0)
        context = multiprocessing.get_context("fork")
        self._process = context.Process(target=self._become_pool, args=(orders, notes))
        self._process.start()
        self.pid = cast(int, self._process.pid)
        self.wait, self.kill = self._process.join, self._process.kill
        os.close(orders)
        os.close(notes)

    def poll(self) -> int | None:
        return self._process.exitcode

    def _become_pool(self, orders: int, notes: int) -> None:
        """As a new interpreter would begin."""
        os.setsid()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        self.stdin.close()
        self.stdout.close()
        for pipe, standard in ((orders, 0), (notes, 1)):
            os.dup2(pipe, standard)
            os.close(pipe)
        os.environ.update(WORKER_ENVIRONMENT | dict(os.environ))
        _keep_freed_memory()
        import_module(_PROCESS).main()


def _keep_freed_memory() -> None:
    """The allocator has read its variables long ago."""
    with suppress(AttributeError, ValueError):  # only glibc has these settings
        library = ctypes.CDLL(None)
        for name, option in _MALLOPT.items():
            library.mallopt(option, int(os.environ[name]))
