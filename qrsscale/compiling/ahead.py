"""Compiling what a job will need on all cores, before it starts. One core would do it on call."""

import os
import subprocess
import sys
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from threading import Thread
from typing import IO, cast

from qrsscale.compiling.files import cache_folders
from qrsscale.compiling.processors import own_processor
from qrsscale.compiling.signatures import LIST, Listed, listed
from qrsscale.compiling.stamps import digest
from qrsscale.defaults import COMPUTING_ENVIRONMENT, is_public_only

MOST_PROCESSES = 8  # each first loads the compiler, so that more gain nothing
WAIT_S = 300  # for another process that is compiling

Progress = Callable[[int, int], object]

# Its garbage is little, and looking for it takes a tenth of the time.
_START = (
    "import gc, sys; gc.disable(); sys.path[:] = sys.argv[1:]; "
    "import qrsscale.compiling.child as c; c.main()"
)


def compile_ahead(
    without: Sequence[str] = (), *, processes: int | None = None, progress: Progress | None = None
) -> None:
    """Whatever goes wrong here, the kernels are still compiled when they are first called.

    Args:
        without: Modules and packages that the job does not use, such as "detectors.khamis".
        processes: By default one for each core.
        progress: Told how many kernels are done, and of how many.
    """
    unused = tuple(f"{each}." for each in without)
    due = [each for each in _unchecked() if not f"{each.module}.".startswith(unused)]
    if is_public_only() or not due:
        return
    _unchecked().difference_update(due)
    if due := sorted(each for each in due if not each.is_compiled()):
        with _alone() as can_write:
            if can_write and (due := [each for each in due if not each.is_compiled()]):
                compile_in_children(due, processes=processes, progress=progress)


@cache
def _unchecked() -> set[Listed]:
    return set(listed())


@contextmanager
def _alone() -> Iterator[bool]:
    """Or each of a user's many processes would start as many more."""
    from filelock import FileLock

    with ExitStack() as stack:
        for folder in cache_folders(LIST.parent):
            with suppress(OSError, NotImplementedError):
                folder.mkdir(parents=True, exist_ok=True)
                stack.enter_context(FileLock(folder / f"{digest(own_processor())}.lock", WAIT_S))
                break
        else:
            yield False
            return
        yield True


def compile_in_children(
    kernels: Sequence[Listed],
    *,
    processes: int | None = None,
    progress: Progress | None = None,
    variables: Mapping[str, str] | None = None,
    errors: int | None = subprocess.DEVNULL,
) -> bool:
    """Whether all were compiled and stored. `variables` and `errors` are for the children."""
    waiting, done = deque(kernels), list[Listed]()
    tell = progress or (lambda *_: None)

    def feed(child: subprocess.Popen[bytes]) -> None:
        with suppress(IndexError, OSError, ValueError):  # nothing is left, or the child has ended
            while True:
                cast(IO[bytes], child.stdin).write(f"{(kernel := waiting.popleft())}\n".encode())
                if not cast(IO[bytes], child.stdout).readline():
                    return
                done.append(kernel)
                tell(len(done), len(kernels))

    tell(0, len(kernels))
    with ExitStack() as stack, suppress(OSError):  # no process can be started
        feeders = []
        for _ in range(min(processes or _cores(), MOST_PROCESSES, len(kernels))):
            child = subprocess.Popen(
                [sys.executable, "-c", _START, *map(str, sys.path)],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                env=COMPUTING_ENVIRONMENT | dict(os.environ) | dict(variables or {}),
            )
            stack.callback(stack.enter_context(child).kill)
            feeders.append(Thread(target=feed, args=(child,), daemon=True))
            feeders[-1].start()
        for feeder in feeders:
            feeder.join()
    return len(done) == len(kernels)


def _cores() -> int:
    allowed = getattr(os, "sched_getaffinity", None)
    return len(allowed(0)) if allowed else os.cpu_count() or 1
