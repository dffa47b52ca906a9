"""Workers as SLURM jobs, around a scheduler in this process."""

import logging
import re
import shlex
import shutil
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import dask
import psutil
from distributed import Client, Security

from qrsscale.clusters.checks import wait_for_worker
from qrsscale.clusters.description import require_memory, require_tools
from qrsscale.clusters.interrupts import uninterrupted
from qrsscale.clusters.running_scheduler import announce_dashboard
from qrsscale.clusters.slurm_jobs import JobKeeper
from qrsscale.clusters.status_line import StatusLine
from qrsscale.clusters.timeouts import QUEUE_MINUTES
from qrsscale.clusters.tls import new_certificate, security_from
from qrsscale.clusters.troubles import Troubles, followed
from qrsscale.clusters.tuning import ANY_LOOPBACK_PORT, SHORT_LOGS_CONFIG, WORKER_ENVIRONMENT
from qrsscale.errors import UsageError

# The end of the wall time that is left unused. It also covers the workers' start.
MARGIN_SHARE, SHORTEST_MARGIN_S, LONGEST_MARGIN_S = 0.1, 35, 600


@dataclass(frozen=True)
class Slurm:
    """The table [slurm] of a cluster file."""

    cores: int
    memory: str
    walltime: str
    jobs: int = 1
    max_jobs: int | None = None
    partition: str | None = None
    account: str | None = None
    directives: list[str] = field(default_factory=list)
    setup: list[str] = field(default_factory=list)
    python: str = sys.executable
    host: str | None = None
    interface: str | None = None
    folder: Path = field(default_factory=lambda: Path.home() / ".qrsscale")
    tls: bool = True
    wait_minutes: float = QUEUE_MINUTES

    def __post_init__(self) -> None:
        require_memory(self.memory, workers=self.cores)
        _seconds(self.walltime)
        if self.max_jobs is not None and self.max_jobs < self.jobs:
            raise UsageError(f"max_jobs must be at least jobs, {self.jobs}, not {self.max_jobs}")
        if shlex.quote(str(self.folder)) != str(self.folder):  # job scripts hold it unquoted
            raise UsageError(f"folder must be a path without spaces or symbols, not {self.folder}")
        if self.interface and not self.host and self.interface not in psutil.net_if_addrs():
            choices = ", ".join(psutil.net_if_addrs())
            raise UsageError(f"interface {self.interface} is not one of this host's: {choices}")
        require_tools("slurm", modules=("dask_jobqueue", "cryptography"), command="sbatch")

    @contextmanager
    def connect(self, bar: StatusLine) -> Iterator[Client]:
        with ExitStack() as stack:
            with uninterrupted():
                enter = stack.enter_context
                folder = enter(_private_folder(self.folder))
                security = enter(_keys_in(folder, wanted=self.tls))
                enter(dask.config.set(SHORT_LOGS_CONFIG))
                cluster = enter(self._cluster(folder, security))
                client = enter(Client(cluster, security=security, set_as_default=False))
                enter(followed(client, Troubles(bar.warn)))
            _require_accepted(cluster.job_script())
            announce_dashboard(client, bar)
            bar.say(f"Submitting jobs to SLURM. Their logs are in {folder}")
            keeper = cluster.adapt(
                Adaptive=JobKeeper,
                minimum_jobs=self.jobs,
                maximum_jobs=self.max_jobs or self.jobs,
                logs=folder,
                say=bar.say,
            )
            wait_for_worker(client, bar, minutes=self.wait_minutes, check=keeper.require_hope)
            yield client

    def _cluster(self, folder: Path, security: Security | None) -> Any:
        scheduler = {"dashboard_address": ANY_LOOPBACK_PORT, "dashboard": bool(find_spec("bokeh"))}
        if self.host or not self.interface:
            scheduler["host"] = self.host or socket.gethostname()
        exports = [f"export {name}={value}" for name, value in WORKER_ENVIRONMENT.items()]
        try:
            return _cluster_class()(
                job_name="qrsscale",
                cores=self.cores,
                processes=self.cores,
                memory=self.memory,
                walltime=self.walltime,
                queue=self.partition,
                account=self.account,
                job_extra_directives=self.directives,
                job_script_prologue=[*exports, *self.setup],
                python=shlex.quote(self.python),
                worker_extra_args=self._worker_arguments(),
                interface=self.interface,
                scheduler_options=scheduler,
                security=security,
                log_directory=str(folder),
                silence_logs=logging.CRITICAL,
            )
        except RuntimeError as error:
            raise UsageError(f"cannot start a scheduler here: {error.__cause__ or error}") from None

    def _worker_arguments(self) -> list[str]:
        """Workers retire before the wall time, and not all at once, so they can hand over."""
        walltime = _seconds(self.walltime)
        margin = min(max(MARGIN_SHARE * walltime, SHORTEST_MARGIN_S), LONGEST_MARGIN_S)
        return [
            *(
                "--lifetime",
                f"{walltime - margin:.0f}s",
                "--lifetime-stagger",
                f"{margin / 5:.0f}s",
            ),
            *("--no-dashboard", "--dashboard-address", ANY_LOOPBACK_PORT),
        ]


def _cluster_class() -> Any:
    on_interrupt = signal.getsignal(signal.SIGINT)
    from dask_jobqueue import SLURMCluster

    if on_interrupt is not None and signal.getsignal(signal.SIGINT) is not on_interrupt:
        signal.signal(signal.SIGINT, on_interrupt)  # the import makes Ctrl-C exit with status 0
    return SLURMCluster


def _seconds(walltime: str) -> int:
    if match := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", walltime):
        days, hours, minutes, seconds = map(int, match.groups("0"))
        if days or hours or minutes:
            return ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    raise UsageError(f"walltime must be [D-]HH:MM:SS and at least a minute, not {walltime!r}")


def _require_accepted(script: str) -> None:
    trial = subprocess.run(["sbatch", "--test-only"], input=script, capture_output=True, text=True)
    if trial.returncode:
        raise UsageError(f"SLURM refuses the workers' job: {' '.join(trial.stderr.split())}")


@contextmanager
def _private_folder(parent: Path) -> Iterator[Path]:
    """Only its owner can enter it. After a failure it stays, if there are logs in it."""
    try:
        parent.mkdir(parents=True, exist_ok=True)
        folder = Path(mkdtemp(prefix="slurm-", dir=parent))
    except OSError as error:
        raise UsageError(f"{parent}: cannot write keys and logs ({error.strerror})") from None
    try:
        yield folder
    except BaseException:
        if not any(folder.iterdir()):
            folder.rmdir()
        raise
    shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _keys_in(folder: Path, *, wanted: bool) -> Iterator[Security | None]:
    if not wanted:
        yield None
        return
    cert, key = folder / "cert.pem", folder / "key.pem"
    try:
        for file, text in zip((cert, key), new_certificate(), strict=True):
            file.touch(mode=0o600)
            file.write_text(text)
        yield security_from(cert, cert, key)
    finally:
        cert.unlink(missing_ok=True)
        key.unlink(missing_ok=True)
