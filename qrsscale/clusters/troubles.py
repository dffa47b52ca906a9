"""Telling the user why workers die or do not come, as soon as that is known."""

import os
import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from weakref import WeakKeyDictionary

from distributed import Client, Worker

RECENT_S = 60  # an older death explains no error
NANNY_TOPIC = "worker-restart-memory"  # Dask's own
KERNEL_TOPIC = "qrsscale-out-of-memory"
KILL_COUNTS = ("/sys/fs/cgroup/memory.events", "/sys/fs/cgroup/memory/memory.oom_control")

_DEATHS = {
    NANNY_TOPIC: "A worker ran out of memory, and Dask's nanny killed it. Give each more memory.",
    KERNEL_TOPIC: "A worker ran out of memory, and the kernel killed it. Give each more memory.",
}


class Troubles:
    """What is known to be wrong with one cluster. Each kind of trouble is said once."""

    def __init__(self, warn: Callable[[str], None]) -> None:
        self.refresh: Callable[[], None] = lambda: None  # for a source that has to be asked
        self._warn = warn
        self._said: set[str] = set()
        self._present: list[str] = []
        self._last_death = (-float("inf"), "")

    def say_once(self, kind: str, text: str) -> None:
        if kind not in self._said:
            self._said.add(kind)
            self._warn(text)

    def note_death(self, text: str, *, kind: str | None = None) -> None:
        self._last_death = time.monotonic(), text
        self.say_once(kind or text, text)

    def note_present(self, by_kind: Mapping[str, str]) -> None:
        """These replace the troubles that were present before."""
        self._present = list(by_kind.values())
        for kind, text in by_kind.items():
            self.say_once(kind, text)

    def death_since(self, moment: float) -> str:
        """The cause of the last death, if that came after `moment` of the monotonic clock."""
        when, text = self._last_death
        return text if when >= moment else ""

    def explained(self, message: str) -> str:
        self.refresh()
        causes = dict.fromkeys([*self._present, self.death_since(time.monotonic() - RECENT_S)])
        known = " ".join(filter(None, causes))
        return f"{message.removesuffix('.')}. {known}" if known else message


_followed: WeakKeyDictionary[Client, Troubles] = WeakKeyDictionary()


def troubles_of(client: Client) -> Troubles:
    return _followed.get(client) or Troubles(lambda text: None)


@contextmanager
def followed(client: Client, troubles: Troubles) -> Iterator[None]:
    """Note the workers that are killed for their memory, and let `troubles_of` find the notes."""
    _followed[client] = troubles
    for topic, text in _DEATHS.items():
        client.subscribe_topic(topic, partial(lambda text, event: troubles.note_death(text), text))
    try:
        yield
    finally:
        _followed.pop(client, None)
        if client.status == "running":
            for topic in _DEATHS:
                client.unsubscribe_topic(topic)


async def report_killed_predecessor(worker: Worker) -> None:
    """On a new worker. Kubernetes tells nobody of a killed process whose container lives on."""
    if "KUBERNETES_SERVICE_HOST" not in os.environ:  # elsewhere, other programs count too
        return
    for file in KILL_COUNTS:
        with suppress(OSError):
            if re.search("^oom_kill [1-9]", Path(file).read_text(), re.MULTILINE):
                await worker.scheduler.log_event(topic=KERNEL_TOPIC, msg=worker.address)
