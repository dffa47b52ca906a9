"""Making sure that a cluster's workers run the same code and see the same files as the caller."""

import asyncio
import hashlib
import platform
import re
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from pathlib import Path

from distributed import Client, Scheduler, SchedulerPlugin, Worker, WorkerPlugin
from upath import UPath

from qrsscale.clusters.status_line import StatusLine
from qrsscale.clusters.timeouts import SILENCE_MINUTES, answer_of, call_on_shutdown
from qrsscale.clusters.troubles import report_killed_predecessor, troubles_of
from qrsscale.errors import UsageError
from qrsscale.formats.remote import scratch
from qrsscale.formats.remote.copies import place_in_use
from qrsscale.store.files import UNFINISHED_SUFFIX, is_local, locate, remove, write_file
from qrsscale.store.writer import WriteError

PACKAGES = ("numpy", "scipy", "numba", "numcodecs", "dask", "distributed")
SOURCES_CHECKED = 20
LOOK_FOR_WORKERS_S = 0.5
TOKEN_FILE = f".shared{UNFINISHED_SUFFIX}"  # the suffix keeps the folder vacant

version = cache(metadata.version)  # each look-up parses a file


def software() -> dict[str, str]:
    python = ".".join(platform.python_version_tuple()[:2])
    packages = {name: version(name) for name in PACKAGES}
    return {"Python": python, **packages, "qrsscale code": _code_digest()}


@cache
def _code_digest() -> str:
    """Tells two checkouts apart, which the version number does not do between releases."""
    content = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*")):
        if path.suffix in (".py", ".json", ".npz"):
            content.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return content.hexdigest()[:16]


@dataclass(frozen=True)
class Expected:
    """What the caller has and sees."""

    software: dict[str, str]
    sources: tuple[str, ...]
    out: str
    token: bytes

    def software_fault(self) -> str | None:
        differences = [
            f"{name} {found}, not {self.software.get(name)}"
            for name, found in software().items()
            if found != self.software.get(name)
        ]
        return f"has {'; '.join(differences)}: install the same versions" if differences else None

    def storage_fault(self) -> str | None:
        action = "read"
        try:
            for place in self.sources:
                _touch(locate(place))
            action, place = "see the output folder", self.out
            if (locate(place) / TOKEN_FILE).read_bytes() != self.token:
                raise FileNotFoundError
            action = "write to"
            trial = locate(place) / f".{uuid.uuid4().hex}{UNFINISHED_SUFFIX}"
            trial.write_bytes(self.token)
            remove(trial)
        except FileNotFoundError:
            return f"cannot {action} {place}: all hosts need it at that path, on shared storage"
        except Exception as error:  # each remote file system has errors of its own
            return f"cannot {action} {place}: {error}"
        return None

    async def fault(self) -> str | None:
        return await asyncio.to_thread(lambda: self.software_fault() or self.storage_fault())


def _touch(source: UPath) -> None:
    if not source.exists():
        # A WFDB record may be named without its extension.
        source = source.with_name(f"{source.name}.hea")
    if not source.is_dir():
        source.fs.cat_file(source.path, start=0, end=1)
    elif is_local(source) and next(source.iterdir(), None) is None:
        raise FileNotFoundError  # an empty mount point


def _sample(sources: Sequence[str]) -> Iterator[str]:
    """Some of the sources that pass here. One that does not is no fault of the workers."""
    for source in sources[:: max(len(sources) // SOURCES_CHECKED, 1)]:
        with suppress(OSError):
            _touch(locate(source))
            yield source


def wait_for_worker(
    client: Client,
    bar: StatusLine,
    *,
    minutes: float,
    check: Callable[[], None] = lambda: None,
) -> None:
    """`check` may raise if no worker can come any more."""
    if answer_of(client.nthreads, min(max(minutes, 0.1), SILENCE_MINUTES)):
        return
    bar.say(f"Waiting for a worker, for at most {minutes:g} min.")
    started = time.monotonic()
    # An adaptive cluster starts no worker before it has a task.
    demand = client.submit(int, key=f"wait_for_worker-{uuid.uuid4().hex}")
    try:
        while not demand.done():
            check()
            if time.monotonic() - started > 60 * minutes:
                late = f"no worker joined {client.scheduler.address} in {minutes:g} min"
                raise UsageError(troubles_of(client).explained(late))
            time.sleep(LOOK_FOR_WORKERS_S)
    finally:
        demand.release()


@contextmanager
def vetted(
    client: Client, bar: StatusLine, *, sources: Sequence[str], out: UPath
) -> Iterator[None]:
    """Refuse the cluster if a worker is unfit, and turn away unfit ones that join later."""
    expected = Expected(software(), tuple(_sample(sources)), str(out), uuid.uuid4().hex.encode())
    write_file(out / TOKEN_FILE, expected.token)
    try:
        passed = answer_of(lambda: _require_fit(client, expected))
        with _guarded(client, bar, _Gate(expected, passed)):
            yield
    finally:
        with suppress(OSError, WriteError):
            remove(out / TOKEN_FILE)


def _require_fit(client: Client, expected: Expected) -> frozenset[str]:
    answers = client.run(Expected.fault, expected, on_error="return")
    faults = {worker: answer for worker, answer in sorted(answers.items()) if answer is not None}
    if faults:
        worker, fault = next(iter(faults.items()))
        count = f" ({len(faults)} of {len(answers)} workers are unfit)" if len(answers) > 1 else ""
        message = f"the worker at {worker} {_in_words(fault)}{count}"
        died = isinstance(fault, OSError)
        raise UsageError(troubles_of(client).explained(message) if died else message)
    try:
        fault = client.run_on_scheduler(Expected.software_fault, expected)
    except Exception as error:
        fault = error
    if fault is not None:  # it unpickles every task
        raise UsageError(f"the scheduler at {client.scheduler.address} {_in_words(fault)}")
    return frozenset(answers)


def _in_words(fault: str | BaseException) -> str:
    if isinstance(fault, str):
        return fault
    if re.search("ModuleNotFoundError|ImportError|AttributeError", repr(fault)):  # may be wrapped
        return f"cannot import this qrsscale: install the same version there. It says: {fault}"
    return f"could not be checked: {fault!r}"


class _Gate(WorkerPlugin):
    """Runs on a worker before its first task."""

    def __init__(self, expected: Expected, passed: frozenset[str]) -> None:
        self.name = f"qrsscale-{expected.token.decode()}"
        self._expected = expected
        self._passed = passed
        self._downloads = place_in_use()

    async def setup(self, worker: Worker) -> None:
        if worker.address in self._passed:
            return
        await report_killed_predecessor(worker)
        if fault := await self._expected.fault():
            message = f"Turned away the worker at {worker.address}, which {fault}"
            await worker.scheduler.log_event(topic=self.name, msg=message)
            await worker.close(nanny=False, reason=message)  # its nanny is not listening yet
            raise SystemExit(message)  # Dask would ignore an Exception, and start it again

    async def teardown(self, worker: Worker) -> None:
        if self._downloads:
            await asyncio.to_thread(scratch.release, self._downloads)


class _GateRemover(SchedulerPlugin):
    """Keeps the gate of a caller that was killed from turning workers away for ever."""

    def __init__(self, name: str, client: str) -> None:
        self.name = name
        self._client = client

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        if client == self._client:
            scheduler.worker_plugins.pop(self.name, None)
            scheduler.remove_plugin(self.name)


@contextmanager
def _guarded(client: Client, bar: StatusLine, gate: _Gate) -> Iterator[None]:
    def install() -> None:
        client.subscribe_topic(gate.name, lambda event: bar.say(event[1]))
        client.register_plugin(_GateRemover(gate.name, client.id))
        client.register_plugin(gate)

    def uninstall() -> None:
        client.unsubscribe_topic(gate.name)
        client.unregister_worker_plugin(gate.name)
        client.unregister_scheduler_plugin(gate.name)

    answer_of(install)
    try:
        yield
    finally:
        if client.status == "running":
            call_on_shutdown(uninstall)
