"""Getting a Dask client: the user's own, a running scheduler's, or that of a cluster we start."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from numbers import Integral

from dask.system import CPU_COUNT
from distributed import Client
from upath import UPath

from qrsscale.clusters.checks import vetted, wait_for_worker
from qrsscale.clusters.description import Described, read_cluster_file
from qrsscale.clusters.kubernetes.cluster import Kubernetes
from qrsscale.clusters.local import local_cluster
from qrsscale.clusters.running_scheduler import RunningScheduler, announce_dashboard
from qrsscale.clusters.slurm import Slurm
from qrsscale.clusters.status_line import StatusLine
from qrsscale.clusters.timeouts import QUEUE_MINUTES
from qrsscale.clusters.troubles import Troubles, followed
from qrsscale.errors import UsageError, WrongTypeError

LOCAL_WAIT_MINUTES = 0.5  # the pool replaces a worker in a second
KINDS = {"slurm": Slurm, "kubernetes": Kubernetes, "scheduler": RunningScheduler}


@dataclass
class Compute:
    """Where the work runs. At most one field is set; none means one local worker for each core."""

    client: Client | None = None
    workers: int | None = None
    scheduler: str | None = None
    cluster: str | os.PathLike[str] | None = None
    _elsewhere: Described | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        given = [name for name, value in vars(self).items() if value is not None]
        if len(given) > 1:
            raise UsageError(f"{' and '.join(given)} exclude each other: give only one")
        if not isinstance(self.workers, Integral | None):
            raise WrongTypeError(f"workers takes a whole number, not {self.workers!r:.60}")
        if self.workers is not None and self.workers < 1:
            raise UsageError(f"there must be at least 1 worker, not {self.workers}")
        if self.client is not None:
            self._elsewhere = _GivenClient(self.client)
        elif self.scheduler is not None:
            self._elsewhere = RunningScheduler(self.scheduler)
        elif self.cluster is not None:
            self._elsewhere = read_cluster_file(self.cluster, KINDS)

    @property
    def wait_minutes(self) -> float:
        """How long a job waits when it has no worker."""
        if self._elsewhere is None:
            return LOCAL_WAIT_MINUTES
        return getattr(self._elsewhere, "wait_minutes", QUEUE_MINUTES)

    @contextmanager
    def connect(self, bar: StatusLine, *, sources: Sequence[str], out: UPath) -> Iterator[Client]:
        """A client whose workers can read the sources and write to `out`."""
        with ExitStack() as stack:
            if self._elsewhere is None:
                count = self.workers or CPU_COUNT
                client = stack.enter_context(local_cluster(count, bar))
            else:
                client = stack.enter_context(self._elsewhere.connect(bar))
                stack.enter_context(vetted(client, bar, sources=sources, out=out))
            yield client
            try:
                stack.close()
            except Exception as error:  # the work is done, and must still be published
                bar.warn(f"The cluster could not be shut down, and may still be running: {error}")


@dataclass(frozen=True)
class _GivenClient:
    client: Client

    def __post_init__(self) -> None:
        if not isinstance(self.client, Client):
            raise UsageError(f"client must be a Dask Client, not {type(self.client).__name__}")
        if self.client.asynchronous or self.client.status != "running":
            raise UsageError("the Dask client must be running, and not an asynchronous one")

    @contextmanager
    def connect(self, bar: StatusLine) -> Iterator[Client]:
        announce_dashboard(self.client, bar)
        with followed(self.client, Troubles(bar.warn)):
            wait_for_worker(self.client, bar, minutes=QUEUE_MINUTES)
            yield self.client
