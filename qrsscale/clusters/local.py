"""The default cluster: a scheduler in this process and workers beside it, all on loopback."""

import logging
import pickle
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from importlib.util import find_spec
from typing import IO, Any

import dask
import psutil
from distributed import Client, LocalCluster

from qrsscale.clusters.interrupts import uninterrupted
from qrsscale.clusters.pool.memory import MemoryLimit
from qrsscale.clusters.pool.starting import Pool, start_pool
from qrsscale.clusters.status_line import StatusLine
from qrsscale.clusters.troubles import Troubles, followed
from qrsscale.clusters.tuning import (
    ANY_LOOPBACK_PORT,
    LOOPBACK,
    SHORT_LOGS_CONFIG,
)
from qrsscale.defaults import is_public_only
from qrsscale.errors import QrsscaleError

LOOK_FOR_WORKERS_S = 0.03

QUIET_CONFIG = {
    **SHORT_LOGS_CONFIG,
    "distributed.worker.profile.enabled": False,  # the scheduler's profiler heeds it too
    "distributed.admin.tick.interval": "2s",  # else every process wakes 50 times a second
    "distributed.admin.tick.limit": "1min",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.client.scheduler-info-interval": "10s",
    "distributed.scheduler.active-memory-manager.start": False,  # tasks return next to nothing
    "distributed.worker.http.routes": [],
    "distributed.scheduler.http.routes": [
        module
        for module in dask.config.get("distributed.scheduler.http.routes", ())
        if module.endswith((".info", ".json", ".statics"))
    ],
}
_DASHBOARD = "distributed.dashboard.scheduler"


@contextmanager
def local_cluster(workers: int, bar: StatusLine) -> Iterator[Client]:
    has_bokeh = find_spec("bokeh") is not None
    troubles = Troubles(bar.warn)
    with ExitStack() as stack:
        with uninterrupted():
            pool = start_pool()  # first, to load its modules while the scheduler starts
            stack.callback(_stop, pool)
            threading.Thread(target=_pass_on, args=(pool.stdout, troubles), daemon=True).start()
            stack.enter_context(dask.config.set(QUIET_CONFIG))
            cluster = stack.enter_context(_with_dashboard(bar) if has_bokeh else local_scheduler())
            client = stack.enter_context(Client(cluster, set_as_default=False))
            stack.callback(_stop, pool)  # before the scheduler, which would wait for its tasks
        with suppress(OSError):  # it has ended, which is reported below
            config, limit = dask.config.get("distributed"), MemoryLimit.of_this_host()
            order = cluster.scheduler_address, workers, config, limit
            pool.stdin.write(pickle.dumps(order))
        _wait_for(workers, client, pool)
        if has_bokeh:
            bar.say(f"Dask's dashboard: {cluster.dashboard_link}")
        stack.enter_context(followed(client, troubles))
        yield client


def local_scheduler(*, dashboard: bool = False) -> LocalCluster:
    return LocalCluster(
        n_workers=0,
        host=LOOPBACK,
        dashboard_address=ANY_LOOPBACK_PORT,
        silence_logs=logging.CRITICAL,
        scheduler_kwargs={"dashboard": dashboard},
        scheduler_sync_interval=60,
    )


def _with_dashboard(bar: StatusLine) -> LocalCluster:
    """On demand, which takes private parts of Dask. Without them it is loaded at once."""
    if not is_public_only():
        cluster = local_scheduler()
        with suppress(Exception):
            _DashboardOnDemand(cluster.scheduler, bar.warn).attach()
            return cluster
        cluster.close()
    return local_scheduler(dashboard=True)


def _pass_on(notes: IO[bytes], troubles: Troubles) -> None:
    with notes:
        for line in notes:
            troubles.note_death(line.decode(errors="replace").strip())


def _stop(pool: Pool) -> None:
    if pool.poll() is None and not psutil.Process(pool.pid).children():
        pool.kill()  # it is still loading, and not yet listening
    if not (orders := pool.stdin).closed:
        with suppress(OSError), orders:
            orders.write(b"\n")  # closing alone goes unnoticed if the caller has forked since
    pool.wait()


def _wait_for(workers: int, client: Client, pool: Pool) -> None:
    while len(client.nthreads()) < workers:
        if pool.poll() is not None:
            raise QrsscaleError("the worker processes could not start: see their message above")
        time.sleep(LOOK_FOR_WORKERS_S)


class _DashboardOnDemand:
    """Loads the dashboard when it is first visited. Bokeh would add a tenth to a small run."""

    def __init__(self, scheduler: Any, warn: Callable[[str], None]) -> None:
        self._parts = scheduler.http_application, scheduler.http_server, scheduler
        self._warn, self._is_tried = warn, False

    def attach(self) -> None:
        if find_spec(_DASHBOARD) is None:
            raise ImportError(_DASHBOARD)
        self._parts[0].add_application(self)

    def find_handler(self, request: Any, **options: Any) -> None:
        """The web server asks its applications in turn, and so comes to the new one next."""
        if not self._is_tried:
            self._is_tried = True
            try:
                import_module(_DASHBOARD).connect(*self._parts, prefix="")
            except Exception as error:
                self._warn(
                    f"Dask's dashboard could not be loaded ({error}). "
                    "With QRSSCALE_PUBLIC_ONLY=1, Dask loads it in its own way."
                )
