"""Runs plans on a Dask cluster, with a bounded number of tasks in the scheduler."""

import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from operator import attrgetter
from queue import Empty, SimpleQueue
from types import NoneType
from typing import Any, TypeAlias

import cloudpickle
from distributed import Client, Future, KilledWorker

from qrsscale.clusters.interrupts import uninterrupted
from qrsscale.clusters.timeouts import (
    CLUSTER_LOST,
    LOOK_AT_CLUSTER_S,
    QUEUE_MINUTES,
    Watch,
    call_on_shutdown,
)
from qrsscale.clusters.troubles import troubles_of
from qrsscale.engine.plans import Plan, Result, Stage, WorkerKilled, as_one
from qrsscale.formats.remote.copies import with_copies
from qrsscale.store.writer import acting_writer, call_as

TASKS_PER_THREAD = 4
FEWEST_TASKS = 16  # a backlog even without workers, which is what makes an adaptive cluster grow
LONGEST_PACK = 12  # tasks that are sent as one: a day, in tiles of the default size
GRAINS_PER_THREAD = 24  # to divide a job more finely than this only burdens the scheduler
LONGEST_WAIT_S = 0.5  # for a task to end; Ctrl-C waits as long


_Fetched: TypeAlias = tuple[Future, Any, BaseException | None]


@dataclass(eq=False)
class _Running:
    """A plan, and how far its current stage has come."""

    plan: Plan[Any]
    priority: int
    stage: Stage = field(init=False)
    unsent: deque[int] = field(default_factory=deque)
    results: dict[int, Any] = field(default_factory=dict)  # by the first task of each pack
    n_sent: int = 0
    error: Exception | None = None
    begun: float = field(default_factory=time.monotonic)


class Driver:
    def __init__(
        self,
        client: Client,
        advance: Callable[[float], None],
        *,
        say: Callable[[str], None] = lambda text: None,
        wait_minutes: float = QUEUE_MINUTES,
    ) -> None:
        self._client = client
        self._advance = advance
        self._job = uuid.uuid4().hex[:8]
        self._serial = count()
        self._sent: dict[Future, tuple[_Running, list[int]]] = {}
        self._ended: SimpleQueue[tuple[Future, bool] | None] = SimpleQueue()
        self._fetched: SimpleQueue[_Fetched] = SimpleQueue()
        self._waiting: Iterator[_Running] = iter(())
        self._all_begun, self._hours = True, 0.0
        self._proven: dict[str, bool] = {}
        self._watch = Watch(client, say, wait_minutes)
        self._writer, self._checked_at = acting_writer(), time.monotonic()

    @property
    def threads(self) -> int:
        return max(self._watch.threads(), 1)

    def run(self, plans: Iterable[Plan[Result]], *, hours: float = 0) -> Iterator[Result]:
        """The plans' results as they come. A plan is made only when the earlier ones leave room.

        `hours` is the size of the whole job, in the measure of its stages.
        """
        self._waiting = (_Running(plan, -number) for number, plan in enumerate(plans))
        self._all_begun, self._hours = False, hours
        active: list[_Running] = []
        self._ended, self._fetched = SimpleQueue(), SimpleQueue()
        threading.Thread(target=_fetch, args=(self._ended, self._fetched), daemon=True).start()
        try:
            while active or not self._all_begun:
                self._require_folder()
                with uninterrupted(unless_repeated=True):
                    results = list(self._turn(active))
                yield from results
        finally:
            self._ended.put(None)
            if self._sent and self._client.status == "running":
                call_on_shutdown(partial(self._client.cancel, list(self._sent)))
            self._sent.clear()

    def _require_folder(self) -> None:
        """Stop soon after another run has taken over, even if no task is writing just now."""
        if self._writer and time.monotonic() - self._checked_at >= LOOK_AT_CLUSTER_S:
            self._writer.check()
            self._checked_at = time.monotonic()

    def _turn(self, active: list[_Running]) -> Iterator[Any]:
        """Send what there is room for, then start a plan or receive a task."""
        room = max(TASKS_PER_THREAD * self.threads, FEWEST_TASKS)
        for running in filter(attrgetter("unsent"), active):
            if len(self._sent) >= room:
                break
            self._send(running, room, other_plans=len(active) - 1)
        if len(self._sent) < room and len(active) < room and not self._all_begun:
            if (new := next(self._waiting, None)) is None:
                self._all_begun = True
            else:
                active.append(new)
                yield from self._step(new, active, first=True)
        elif (ready := self._receive()) is not None:
            yield from self._step(ready, active)

    def _step(
        self, running: _Running, active: list[_Running], *, first: bool = False
    ) -> Iterator[Any]:
        """Move a plan on to its next stage that has tasks, or yield its result."""
        try:
            if running.error is not None:
                stage = running.plan.throw(running.error)
            else:
                results = [running.results[index] for index in sorted(running.results)]
                stage = next(running.plan) if first else running.plan.send(results)
            while not stage.tasks:
                self._advance(stage.hours)
                stage = running.plan.send([])
        except StopIteration as stop:
            active.remove(running)
            yield stop.value
        else:
            running.stage, running.error = stage, None
            running.unsent = deque(range(len(stage.tasks)))
            running.results = {}

    def _send(self, running: _Running, room: int, *, other_plans: int) -> None:
        stage, name = running.stage, running.stage.name
        # The first task of each name runs alone. It compiles the kernels and fills their cache,
        # which many workers would otherwise do at once, and race on a shared file system.
        while running.unsent and len(self._sent) < room and self._proven.get(name, True):
            proven = self._proven.setdefault(name, stage.proven)
            size = self._pack_size(running, other_plans) if proven and stage.merge else 1
            pack = [running.unsent.popleft() for _ in range(size)]
            task = as_one([stage.tasks[index] for index in pack], stage.merge)
            call = partial(call_as, self._writer, task.call) if self._writer else task.call
            future = self._client.submit(
                partial(_call_pickled, cloudpickle.dumps(with_copies(call))),
                *task.inputs,
                key=f"{name}-{self._job}{next(self._serial):024x}",
                priority=running.priority,
            )
            self._sent[future] = running, pack
            running.n_sent += 1
            future.add_done_callback(partial(_note_end, self._ended, stage.keep))

    def _pack_size(self, running: _Running, other_plans: int) -> int:
        """Packs spare the scheduler. They shrink with the work left, so that no thread idles."""
        stage, threads = running.stage, self.threads
        tasks_left = len(running.unsent) + other_plans * len(stage.tasks)
        share = min(tasks_left // (TASKS_PER_THREAD * threads), LONGEST_PACK)
        grain = self._hours / (GRAINS_PER_THREAD * threads)
        least = int(grain * len(stage.tasks) / stage.hours) if stage.hours else 0
        return min(max(share, least, 1), len(running.unsent))

    def _receive(self) -> _Running | None:
        """Wait a while for a task to end. Returns its plan if that ended the stage."""
        try:
            future, result, error = self._fetched.get(timeout=LONGEST_WAIT_S)
        except Empty:
            return None
        running, pack = self._sent.pop(future)
        stage = running.stage
        running.n_sent -= 1
        self._proven[stage.name] = True
        if error is None:
            running.results[pack[0]] = result
            self._advance(stage.hours * len(pack) / len(stage.tasks))
        elif isinstance(error, CancelledError) or not isinstance(error, Exception):
            raise self._watch.error(CLUSTER_LOST)  # no record is at fault
        else:
            if isinstance(error, KilledWorker):
                error = WorkerKilled(troubles_of(self._client).death_since(running.begun))
            running.error = running.error or error
            running.unsent.clear()
        return None if running.n_sent or running.unsent else running


def _call_pickled(call: bytes, *inputs: Any) -> Any:
    """The scheduler would unpickle a plain call, and pickle it again for the worker."""
    return cloudpickle.loads(call)(*inputs)


def _note_end(ended: SimpleQueue[Any], keep: bool, future: Future) -> None:
    ended.put((future, keep))


def _fetch(ended: SimpleQueue[Any], fetched: SimpleQueue[_Fetched]) -> None:
    """In a thread of its own, since a fetch hangs with its worker or scheduler."""
    while (item := ended.get()) is not None:
        future, keep = item
        try:
            fetched.put((future, _outcome(future, keep=keep), None))
        except BaseException as error:
            fetched.put((future, None, error))
        del item, future  # or the scheduler would keep its result until the next one ends


def _outcome(future: Future, *, keep: bool) -> Any:
    if future.status == "finished" and (keep or future.type is NoneType):
        return future if keep else None  # saves a round trip
    return future.result()
