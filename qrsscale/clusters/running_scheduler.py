"""Joining a scheduler that someone else started."""

import asyncio
import logging
import socket
import ssl
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import dask
from distributed import Client, Scheduler, Security
from distributed.comm import parse_address, parse_host_port
from distributed.comm.addressing import get_address_host_port

from qrsscale.clusters.checks import wait_for_worker
from qrsscale.clusters.interrupts import uninterrupted
from qrsscale.clusters.kubernetes import from_inside
from qrsscale.clusters.kubernetes.pod_watch import PodWatch
from qrsscale.clusters.status_line import StatusLine
from qrsscale.clusters.timeouts import answer_of, call_on_shutdown
from qrsscale.clusters.tls import security_from
from qrsscale.clusters.troubles import Troubles, followed
from qrsscale.errors import UsageError

CONNECT_S = 10


@dataclass(frozen=True)
class RunningScheduler:
    """The table [scheduler] of a cluster file, or the option --scheduler."""

    address: str
    ca_file: Path | None = None
    cert: Path | None = None
    key: Path | None = None
    wait_minutes: float = 5

    def __post_init__(self) -> None:
        try:
            protocol, location = parse_address(self.address)
            host, port = parse_host_port(location)
        except (ValueError, TypeError):
            protocol, host, port = "", "", 0
        if not (protocol and host and 0 < port < 2**16):
            raise UsageError(f"the address must look like tls://host:8786, not {self.address!r}")
        encrypted = protocol in ("tls", "wss")
        if self.ca_file or self.cert or self.key:
            if not encrypted:
                raise UsageError("has TLS files, so its address must begin with tls://")
            self._require_usable_files()
        elif encrypted and not dask.config.get("distributed.comm.tls.ca-file"):
            raise UsageError(f"{self.address} needs ca_file, cert and key, in a cluster file")

    def _require_usable_files(self) -> None:
        for name in ("ca_file", "cert", "key"):
            if (file := getattr(self, name)) is None:
                raise UsageError(f"needs the key {name} too")
            if not file.is_file():
                raise UsageError(f"{name}: there is no file {file}")
        try:
            self._security().get_connection_args("client")
        except OSError as error:
            raise UsageError(f"cannot use ca_file, cert and key as PEM files: {error}") from None

    def _security(self) -> Security:
        if self.ca_file and self.cert and self.key:
            return security_from(self.ca_file, self.cert, self.key)
        return Security()

    @contextmanager
    def connect(self, bar: StatusLine) -> Iterator[Client]:
        troubles = Troubles(bar.warn)
        with (
            _pods_watched(self.address, troubles) as require_hope,
            join(self.address, self._security()) as client,
            followed(client, troubles),
        ):
            announce_dashboard(client, bar)
            wait_for_worker(client, bar, minutes=self.wait_minutes, check=require_hope)
            yield client


@contextmanager
def _pods_watched(address: str, troubles: Troubles) -> Iterator[Callable[[], None]]:
    """If this is the command of a DaskJob. Gives the check for `wait_for_worker`."""
    if cluster := from_inside.own_cluster(address):
        pods = PodWatch(cluster, from_inside.list_objects, troubles)
        with pods.running():
            yield pods.require_hope
    else:
        yield lambda: None


@contextmanager
def join(address: str, security: Security) -> Iterator[Client]:
    with ExitStack() as stack:
        with uninterrupted():
            client = _client_of(address, security)
            stack.callback(_leave, client)
        yield client


def _leave(client: Client) -> None:
    """Dask logs a traceback if a client is closed while it tries to reach a lost scheduler."""

    def is_news(record: logging.LogRecord) -> bool:
        return not (record.exc_info and isinstance(record.exc_info[1], asyncio.CancelledError))

    logger = logging.getLogger("distributed.client")
    logger.addFilter(is_news)
    try:
        call_on_shutdown(client.close)
    finally:
        logger.removeFilter(is_news)


def _client_of(address: str, security: Security) -> Client:
    try:
        # Dask minds even Python's patch release. Our own checks refuse the versions that matter.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Mismatched versions")
            return Client(address, security=security, set_as_default=False, timeout=CONNECT_S)
    except (OSError, ValueError, RuntimeError) as error:
        cause = error.__cause__ or error
        while cause.__cause__ and not isinstance(cause, ssl.SSLError):
            cause = cause.__cause__
        raise UsageError(
            f"cannot reach a scheduler at {address} ({str(cause) or _why_silent(address)}): "
            "check the address, and the certificates if it uses TLS"
        ) from None


def _why_silent(address: str) -> str:
    """Dask reports its last attempt, which may have had too little time even to be refused."""
    try:
        socket.create_connection(get_address_host_port(address), timeout=1).close()
    except (OSError, ValueError) as error:
        return str(error)
    return "no answer"


def announce_dashboard(client: Client, bar: StatusLine) -> None:
    try:
        served = answer_of(lambda: client.run_on_scheduler(_serves_dashboard), CONNECT_S / 60)
    except Exception:  # a scheduler without qrsscale, which the checks will explain
        return
    if served:
        bar.say(f"Dask's dashboard: {client.dashboard_link}")


def _serves_dashboard(dask_scheduler: Scheduler) -> bool:
    return bool(dask_scheduler.http_application.applications)
