"""Ending a process that runs away with the memory, before the system picks a victim of its own.

The workers share one limit, so one of them may take much while the others need little. Their
offspring count too, since users' detectors run there.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import psutil

SHARE_OF_MEMORY = 0.9  # of the host's, or of a container's or batch job's
LEFT_TO_OTHERS = 0.03  # of the host's memory, where other programs have taken the rest
INNOCENT_BYTES = 2**30  # a process this small is never the one to blame
FASTEST_GROWTH = 3e9  # bytes a second, of one process
SOONEST_LOOK_S, LATEST_LOOK_S = 0.1, 2.0


@dataclass(frozen=True)
class MemoryLimit:
    total: int
    innocent: int = INNOCENT_BYTES

    @classmethod
    def of_this_host(cls) -> Self:
        try:
            from distributed.system import MEMORY_LIMIT  # which heeds a container's limit
        except ImportError:
            return cls(int(SHARE_OF_MEMORY * psutil.virtual_memory().total))
        return cls(int(SHARE_OF_MEMORY * MEMORY_LIMIT))

    def enforce(self, workers: int, say: Callable[[str], object]) -> float:
        """On this process's offspring. Returns the seconds for which they can be left alone."""
        offspring = psutil.Process().children(recursive=True)
        sizes = {each: _resident(each) for each in offspring}
        room = self.total - sum(sizes.values())
        largest = max(sizes, key=sizes.__getitem__, default=None)
        is_suspect = largest is not None and sizes[largest] > self.innocent
        if room < 0 and is_suspect:  # the quick figure counts shared pages many times
            room = self.total - sum(map(_proportional, offspring))
        room = min(room, _spare())
        if largest and room < 0 and is_suspect:
            with suppress(psutil.Error):
                who = "A worker" if largest.ppid() == psutil.Process().pid else "A user's detector"
                say(
                    f"{who} had taken {sizes[largest] / 1e9:.1f} GB when memory ran out, and was "
                    "ended. If the job needs that much, use fewer workers or shorter tiles."
                )
                largest.kill()
        return min(max(room / (workers * FASTEST_GROWTH), SOONEST_LOOK_S), LATEST_LOOK_S)


def _resident(process: psutil.Process) -> int:
    with suppress(psutil.Error):
        return int(process.memory_info().rss)
    return 0


def _proportional(process: psutil.Process) -> int:
    with suppress(psutil.Error, AttributeError):  # only Linux tells
        return int(process.memory_full_info().pss)
    return _resident(process)


def _spare() -> int:
    memory = psutil.virtual_memory()
    spare = int(memory.available - LEFT_TO_OTHERS * memory.total)
    if spare < 0:
        with warnings.catch_warnings(action="ignore"):  # of figures that are not needed here
            spare += psutil.swap_memory().free
    return spare
