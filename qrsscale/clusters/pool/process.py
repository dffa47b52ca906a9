"""The process that holds the local workers, and replaces one that dies.

It loads the modules once and forks, where each of Dask's nannies would load them anew. It ends,
with all its offspring, as soon as its standard input does, which is so however the caller ends.
What it has to tell the user, it writes to its standard output.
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
from typing import Any, BinaryIO

import dask
import psutil
from distributed import Worker

from qrsscale.clusters.pool.memory import MemoryLimit
from qrsscale.clusters.tuning import ANY_LOOPBACK_PORT, GC_THRESHOLD, LOOPBACK
from qrsscale.formats.remote.scratch import sweep

COULD_NOT_START = 78  # a worker's exit status
RETRY_S = 1
FORKS = sys.platform == "linux"  # elsewhere, system libraries do not survive a fork


def main() -> None:
    orders, notes = _take_pipes()
    try:
        address, count, config, limit = pickle.load(orders)
    except (EOFError, pickle.UnpicklingError):
        return
    if FORKS:
        _preload()
    with tempfile.TemporaryDirectory(prefix="qrsscale-", ignore_cleanup_errors=True) as scratch:
        _keep_workers(count, (address, scratch, config), limit, orders, notes)
    sweep()  # the downloads of a caller that was killed
    os._exit(0)  # nothing is left that is worth the time of an orderly exit


def _take_pipes() -> tuple[BinaryIO, BinaryIO]:
    """Out of the workers' reach. On Windows, a process that inherits a pipe as its standard input
    cannot start while another is waiting to read from it."""
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb", buffering=0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2 if sys.stderr else os.open(os.devnull, os.O_WRONLY), 1)
    return pipes


def _preload() -> None:
    gc.disable()
    import_module("qrsscale.engine.record_plans")
    import_module("qrsscale.compiling.loading").prepare_runtime()
    gc.freeze()  # keeps the collector from scanning, and so copying, the shared pages
    gc.enable()


def _keep_workers(
    count: int, arguments: tuple[Any, ...], limit: MemoryLimit, orders: BinaryIO, notes: BinaryIO
) -> None:
    context: Any = multiprocessing.get_context("fork" if FORKS else "spawn")
    ended, tell = context.Pipe(duplex=False)
    threading.Thread(target=_watch_input, args=(orders, tell), daemon=True).start()

    def start() -> BaseProcess:
        (worker := context.Process(target=_work, args=arguments)).start()
        return worker

    def say(text: str) -> None:
        with suppress(OSError):  # the caller is gone
            notes.write(f"{text}\n".encode())

    first = workers = [start() for _ in range(count)]
    try:
        while True:
            pause = limit.enforce(count, say)
            if ended in (ready := wait([ended, *(each.sentinel for each in workers)], pause)):
                return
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


def _watch_input(orders: BinaryIO, tell: Connection) -> None:
    os.read(orders.fileno(), 1)
    tell.send(None)


def _work(address: str, scratch: str, config: dict[str, Any]) -> None:
    tempfile.tempdir = scratch  # what a killed task leaves there, such as ECG, goes with the pool
    dask.config.set(distributed=config)
    gc.set_threshold(GC_THRESHOLD)
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    asyncio.run(_serve(address, scratch))


async def _serve(address: str, scratch: str) -> None:
    try:
        worker = await Worker(
            address,
            nthreads=1,
            host=LOOPBACK,
            dashboard_address=ANY_LOOPBACK_PORT,
            local_directory=scratch,
            memory_limit=0,  # there is nothing to spill, and the pool watches the memory
        )
    except Exception:
        traceback.print_exc()
        await asyncio.sleep(RETRY_S)
        os._exit(COULD_NOT_START)
    await worker.finished()
    os._exit(0)  # a task that is still running must not hold up the replacement
