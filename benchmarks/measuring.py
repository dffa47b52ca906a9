"""Running the `qrsscale` command while watching all its processes."""

import os
import resource
import statistics
import subprocess
import sys
import textwrap
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

LOOK_EVERY_S = 0.25


@dataclass(frozen=True)
class Usage:
    wall_s: float
    cpu_s: float  # over all processes
    client_cpu_s: float  # the client, with the scheduler inside it: what no worker can take over
    client_peak_mb: float
    worker_peak_mb: float  # the largest of the other processes
    stolen_s: float  # CPU time that a virtual machine's host gave to others; it adds to wall time

    def __str__(self) -> str:
        return (
            f"{self.wall_s:.1f} s wall, {self.cpu_s:.1f} s CPU ({self.client_cpu_s:.1f} s in the "
            f"client); peak memory {self.client_peak_mb:.0f} MB in the client, "
            f"{self.worker_peak_mb:.0f} MB in a worker; {self.stolen_s:.0f} s taken by the host"
        )


def measure(*arguments: object, code: Path | None = None) -> Usage:
    """`code` is a folder with another version of the package."""
    command = [sys.executable, "-P", "-m", "qrsscale", *map(str, arguments)]
    environment = os.environ | ({"PYTHONPATH": str(code)} if code else {})
    cpu: dict[int, float] = {}
    peak: dict[int, float] = {}
    before, start, steal = _cpu_of_children(), time.perf_counter(), psutil.cpu_times().steal
    with psutil.Popen(command, stdout=subprocess.DEVNULL, env=environment) as client:
        # It is left unreaped, so that its own time can be read to the end.
        while not os.waitid(os.P_PID, client.pid, os.WEXITED | os.WNOWAIT | os.WNOHANG):
            with suppress(psutil.Error, OSError, StopIteration):
                for process in [client, *client.children(recursive=True)]:
                    cpu[process.pid] = sum(process.cpu_times()[:2])
                    peak[process.pid] = _peak_mb(process.pid)
            time.sleep(LOOK_EVERY_S)
        cpu[client.pid] = sum(client.cpu_times()[:2])
    if client.returncode:
        sys.exit(f"{' '.join(command)} ended with status {client.returncode}")
    # The system's count misses orphaned processes, and ours misses each one's last moment.
    spent = max(_cpu_of_children() - before, sum(cpu.values()))
    wall, stolen = time.perf_counter() - start, psutil.cpu_times().steal - steal
    return Usage(
        wall, spent, cpu[client.pid], peak.pop(client.pid), max(peak.values(), default=0), stolen
    )


def spread(ratios: list[float]) -> str:
    return f"median {statistics.median(ratios):.2f}, {min(ratios):.2f} to {max(ratios):.2f}"


def size_gb(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e9


def _cpu_of_children() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def _peak_mb(pid: int) -> float:
    """Linux's own high-water mark of resident memory, which no sampling can miss."""
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e6


def show(title: str, table, *remarks: str) -> None:
    text = table.to_string(float_format="{:.2f}".format, na_rep="")
    paragraphs = [textwrap.fill(each, 100) for each in remarks]
    print(title, "=" * len(title), text, "", *paragraphs, "", sep="\n", flush=True)
