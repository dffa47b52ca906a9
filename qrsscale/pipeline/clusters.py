"""Getting a Dask client: the user's own, a running scheduler's, or that of a cluster we start."""

import logging
import multiprocessing
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from upath import UPath

from qrsscale.errors import UsageError
from qrsscale.pipeline.progress import Bar

LOOPBACK = "127.0.0.1"
MAIN_GUARD = (
    "the worker processes could not start. In a script, call qrsscale under "
    "'if __name__ == \"__main__\":', because each worker imports that script"
)

_LOCAL_CONFIG = {
    "distributed.worker.profile.enabled": False,  # it samples every thread 100 times a second
    # Dask's own setting hands each freed window back to the system, to be faulted in again.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
}


@dataclass(frozen=True)
class Compute:
    """Where the work runs. At most one field is set; none means one local worker for each core."""

    client: Client | None = None
    workers: int | None = None
    scheduler: str | None = None
    cluster: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        if getattr(multiprocessing.current_process(), "_inheriting", False):
            os._exit(1)  # a worker that is importing an unguarded script; its parent explains
        given = [name for name, value in vars(self).items() if value is not None]
        if len(given) > 1:
            raise UsageError(f"{' and '.join(given)} exclude each other: give only one")
        if self.workers is not None and self.workers < 1:
            raise UsageError(f"there must be at least 1 worker, not {self.workers}")

    @contextmanager
    def connect(self, bar: Bar, *, sources: Sequence[str], out: UPath) -> Iterator[Client]:
        """A client whose workers can read the sources and write to `out`."""
        if self.client is not None:
            yield self.client
        elif self.scheduler is not None:
            with _join(self.scheduler) as client:
                yield client
        else:
            with _local(self.workers or CPU_COUNT) as client:
                yield client


def _join(address: str) -> Client:
    try:
        return Client(address, set_as_default=False, timeout=10)
    except (OSError, ValueError) as error:
        raise UsageError(f"cannot reach a scheduler at {address}: {error}") from None


@contextmanager
def _local(workers: int) -> Iterator[Client]:
    with dask.config.set(_LOCAL_CONFIG):
        try:
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=LOOPBACK,
                dashboard_address=f"{LOOPBACK}:0",
                worker_dashboard_address=f"{LOOPBACK}:0",
                silence_logs=logging.CRITICAL,
                scheduler_kwargs={"dashboard": find_spec("bokeh") is not None},
            )
        except RuntimeError as error:
            raise UsageError(MAIN_GUARD) from error
        with cluster, Client(cluster, set_as_default=False) as client:
            yield client
