"""Keeping the right number of SLURM jobs in the queue."""

import asyncio
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from distributed import Adaptive, Status

from qrsscale.clusters.tuning import CLEAR_BACKLOG_IN
from qrsscale.errors import UsageError

ADAPT_S = 1
IDLE_S = 60  # before a job is given back: the next stage should not have to queue again
ASK_QUEUE_S = 10
ANSWER_S = 60
MOST_FAILURES = 3  # in a row
PAUSE_S = 300  # after those, so as not to flood the queue with jobs that cannot work


class JobKeeper(Adaptive):
    """Dask's adaptive scaling, which by itself would not replace a job of several workers."""

    def __init__(
        self, cluster: Any, *, logs: Path, say: Callable[[str], None], **limits: Any
    ) -> None:
        super().__init__(
            cluster,
            interval=ADAPT_S,
            wait_count=round(IDLE_S / ADAPT_S),
            target_duration=CLEAR_BACKLOG_IN,
            worker_key=_job_of_worker,
            **limits,
        )
        self._jobs = cluster
        self._logs = logs
        self._say = say
        self._asked_at = time.monotonic()
        self._worked: set[str] = set()
        self._failures = self._unanswered = 0
        self._last_failure, self._failed_at = "", 0.0

    def require_hope(self) -> None:
        if self._failures >= MOST_FAILURES and not self._jobs.workers:
            raise UsageError(self._last_failure)

    async def recommendations(self, target: int) -> dict[str, Any]:
        working = {_job_of_worker(worker) for worker in self._jobs.scheduler.workers.values()}
        if working - self._worked:
            self._worked |= working
            self._failures = 0
        absent = self._jobs.workers.keys() - working
        if absent and time.monotonic() - self._asked_at >= ASK_QUEUE_S:
            self._asked_at = time.monotonic()
            await self._forget_ended(absent)
        if self._failures >= MOST_FAILURES and time.monotonic() - self._failed_at < PAUSE_S:
            target = min(target, len(self.plan))
        return await super().recommendations(target)

    async def scale_up(self, n: Any) -> None:
        await super().scale_up(n)
        try:
            await self._jobs
        except RuntimeError as error:  # sbatch failed, as it does at a site's limit on jobs
            refused = [name for name, job in self._jobs.workers.items() if job.job_id is None]
            cause = " ".join(str(error).rpartition("stderr:")[2].split())
            await self._forget(refused, failure=f"SLURM refused a job: {cause}")

    async def _forget_ended(self, absent: set[str]) -> None:
        ids = {name: self._jobs.workers[name].job_id for name in absent}
        try:
            queued = await asyncio.to_thread(_queued_jobs)
        except (OSError, subprocess.SubprocessError) as error:
            self._unanswered += 1
            if self._unanswered == 1:
                cause = " ".join(str(getattr(error, "stderr", None) or error).split())
                self._say(f"squeue fails ({cause}). Jobs whose workers leave will count as ended.")
            if self._unanswered >= MOST_FAILURES:  # the others may still be waiting in the queue
                await self._forget(sorted(absent & self._worked), failure=None)
            return
        self._unanswered = 0
        for name, job_id in ids.items():
            if job_id not in queued:
                failure = None if name in self._worked else self._explain(job_id)
                await self._forget([name], failure=failure)

    async def _forget(self, names: list[str], *, failure: str | None) -> None:
        for name in names:
            self._jobs.worker_spec.pop(name, None)
            if (job := self._jobs.workers.pop(name, None)) is not None:
                job.status = Status.closed
        if failure is not None:
            self._failures += 1
            self._last_failure, self._failed_at = failure, time.monotonic()
            self._say(failure)

    def _explain(self, job_id: str) -> str:
        log = self._logs / f"qrsscale-{job_id}.err"
        ended = f"SLURM job {job_id} ended before its workers joined"
        if not log.exists():
            return f"{ended}, and left no log: do the nodes see {self._logs}?"
        lines = log.read_text(errors="replace").strip().splitlines() or ["(nothing)"]
        return f"{ended}. The end of {log}: {lines[-1]}"


def _queued_jobs() -> list[str]:
    command = ["squeue", "--me", "--all", "--noheader", "--format=%i"]
    done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=ANSWER_S)
    return done.stdout.split()


def _job_of_worker(worker: Any) -> str:
    """Jobs are named SLURMCluster-0 and so on; a job of several workers adds a number for each."""
    return "-".join(str(worker.name).split("-")[:2])
