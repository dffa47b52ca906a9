"""The process that holds the local workers, and replaces one that dies.

It loads the modules once and forks, where each of Dask's nannies would load them anew. It ends,
with all its offspring, as soon as its standard input does, which is so however the caller ends.
"""

import asyncio
import gc
import logging
import multiprocessing
import os
import pickle
import sys
import tempfile
import threading
import traceback
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

import dask
import psutil
from distributed import Worker

from qrsscale.clusters.tuning import ANY_LOOPBACK_PORT, GC_THRESHOLD, LOOPBACK

COULD_NOT_START = 78  # a worker's exit status
RETRY_S = 1
HEARTBEAT_S = 5  # only for the dashboard: a worker's death closes its connection
FORKS = sys.platform == "linux"  # elsewhere, system libraries do not survive a fork


def main() -> None:
    try:
        address, count, config = pickle.load(sys.stdin.buffer)
    except (EOFError, pickle.UnpicklingError):
        return
    if FORKS:
        _preload()
    with tempfile.TemporaryDirectory(prefix="qrsscale-", ignore_cleanup_errors=True) as scratch:
        _keep_workers(count, (address, scratch, config))
    os._exit(0)  # nothing is left that is worth the time of an orderly exit


def _preload() -> None:
    gc.disable()
    import_module("qrsscale.engine.record_plans")
    import_module("qrsscale.compiling.loading").prepare_runtime()
    gc.freeze()  # keeps the collector from scanning, and so copying, the shared pages
    gc.enable()


def _keep_workers(count: int, arguments: tuple[Any, ...]) -> None:
    context: Any = multiprocessing.get_context("fork" if FORKS else "spawn")
    ended, tell = context.Pipe(duplex=False)
    threading.Thread(target=_watch_input, args=(tell,), daemon=True).start()

    def start() -> BaseProcess:
        (worker := context.Process(target=_work, args=arguments)).start()
        return worker

    first = workers = [start() for _ in range(count)]
    try:
        while ended not in (ready := wait([ended, *(each.sentinel for each in workers)])):
            for worker in workers:
                if worker.sentinel in ready:
                    worker.join()
            if any(each.exitcode == COULD_NOT_START for each in first):
                return
            workers = [start() if each.sentinel in ready else each for each in workers]
    finally:
        for process in psutil.Process().children(recursive=True):
            with suppress(psutil.Error):
                process.kill()  # every write is atomic, so there is nothing to finish
        for worker in workers:
            worker.join()


def _watch_input(tell: Connection) -> None:
    os.read(0, 1)
    tell.send(None)


def _work(address: str, scratch: str, config: dict[str, Any]) -> None:
    tempfile.tempdir = scratch  # what a killed task leaves there, such as ECG, goes with the pool
    dask.config.set(distributed=config)
    gc.set_threshold(GC_THRESHOLD)
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    asyncio.run(_serve(address, scratch))


class _QuietWorker(Worker):
    async def heartbeat(self) -> None:
        await super().heartbeat()  # which sets the scheduler's interval, of half a second
        self.periodic_callbacks["heartbeat"].callback_time = 1000 * HEARTBEAT_S


async def _serve(address: str, scratch: str) -> None:
    try:
        worker = await _QuietWorker(
            address,
            nthreads=1,
            host=LOOPBACK,
            dashboard_address=ANY_LOOPBACK_PORT,
            local_directory=scratch,
            memory_limit=0,  # tasks return next to nothing, so there is nothing to spill
        )
    except Exception:
        traceback.print_exc()
        await asyncio.sleep(RETRY_S)
        os._exit(COULD_NOT_START)
    await worker.finished()
    os._exit(0)  # a task that is still running must not hold up the replacement
