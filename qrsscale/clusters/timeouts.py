"""Never waiting for ever on a cluster that has no workers, or does not answer."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any, TypeVar

from distributed import Client

from qrsscale.clusters.troubles import troubles_of
from qrsscale.errors import QrsscaleError

QUEUE_MINUTES = 24 * 60  # for workers that may be waiting in a site's queue
SILENCE_MINUTES = 5  # at most, for an answer
REMARK_AFTER_S = 5.0  # of silence
LOOK_AT_CLUSTER_S = 1.0
FAREWELL_S = 2.0  # for each step of leaving a scheduler

CLUSTER_LOST = "the scheduler is gone, or cancelled the job: repeat the command to finish it"
_GO_ON = "Finished work is kept: repeat the command to go on."

Answer = TypeVar("Answer")


def in_background(call: Callable[[], Answer]) -> Future[Answer]:
    """Unlike an executor's thread, this one does not hold up Python's exit if the call hangs."""
    future: Future[Answer] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    return future


def answer_of(call: Callable[[], Answer], minutes: float = SILENCE_MINUTES) -> Answer:
    future = in_background(call)
    if not wait([future], 60 * minutes).done:
        raise QrsscaleError(f"the cluster did not answer in {minutes:g} min")
    return future.result()


def call_on_shutdown(call: Callable[[], Any]) -> None:
    """Try a step of leaving. A scheduler tidies up by itself after a client that is gone."""
    wait([in_background(call)], FAREWELL_S)


class Watch:
    """Knows how many threads a cluster has, and ends a job that can no longer advance."""

    def __init__(self, client: Client, say: Callable[[str], None], minutes: float) -> None:
        self._client, self._say, self._minutes = client, say, minutes
        self._question = in_background(client.nthreads)
        self._checked_at = time.monotonic()
        self._since_question = self._without_workers = 0.0
        self._remarked = False
        self._threads = 0
        wait([self._question], LOOK_AT_CLUSTER_S)

    def threads(self) -> int:
        """Never blocks, and must be called often."""
        if self._client.status != "running":
            raise self.error(CLUSTER_LOST)
        # Time in which this process was suspended, or did other things, is not the cluster's.
        now = time.monotonic()
        step, self._checked_at = min(now - self._checked_at, LOOK_AT_CLUSTER_S), now
        self._since_question += step
        if not self._question.done():
            self._note_silence()
            return self._threads
        with suppress(OSError):  # the client's status tells if the connection is lost for good
            self._threads = sum(self._question.result().values())
        self._note_workers(step)
        if self._since_question >= LOOK_AT_CLUSTER_S:
            self._question = in_background(self._client.nthreads)
            self._since_question, self._remarked = 0, False
        return self._threads

    def error(self, message: str) -> QrsscaleError:
        """With the causes that are known."""
        return QrsscaleError(troubles_of(self._client).explained(message))

    def _note_silence(self) -> None:
        minutes = min(self._minutes, SILENCE_MINUTES)
        scheduler = f"scheduler at {self._client.scheduler.address}"
        if self._since_question > REMARK_AFTER_S and not self._remarked:
            self._say(f"The {scheduler} does not answer. Waiting for at most {minutes:g} min.")
            self._remarked = True
        if self._since_question > 60 * minutes:
            raise self.error(f"the {scheduler} did not answer for {minutes:g} min. {_GO_ON}")

    def _note_workers(self, step: float) -> None:
        if self._threads:
            self._without_workers = 0
            return
        if not self._without_workers:
            self._say(f"No worker is left. Waiting for one, for at most {self._minutes:g} min.")
        self._without_workers += max(step, 1e-9)
        if self._without_workers > 60 * self._minutes:
            raise self.error(f"the cluster had no worker for {self._minutes:g} min. {_GO_ON}")
