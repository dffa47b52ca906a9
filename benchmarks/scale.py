"""Large runs on simulated archives, every sample really processed, with the default settings.

Usage: scale.py beats|week|short|growth|tiles. Each needs room in TMPDIR, and cleans up.
"""

import os
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from measuring import Usage, measure, size_gb

import qrsscale
from qrsscale.simulation.archive import simulate_record

BYTES_PER_SAMPLE = 4  # of the source and the store together, with room to spare


def simulated_run(*options: object, records: int, hours: float, leads: int, fs: int) -> Usage:
    print(f"\n{records} simulated records of {hours:.4g} hours, {leads} leads at {fs} Hz")
    with TemporaryDirectory() as scratch:
        archive, out = Path(scratch, "archive"), Path(scratch, "run")
        needed = records * hours * 3600 * fs * leads * BYTES_PER_SAMPLE
        if shutil.disk_usage(scratch).free < needed:
            sys.exit(f"{scratch} needs {needed / 1e9:.0f} GB free")
        archive.mkdir()
        make = partial(simulate_record, archive, hours=hours, leads=leads, fs=fs, seed=0)
        with ProcessPoolExecutor() as pool:
            list(pool.map(make, range(records)))
        os.sync()
        usage = measure("run", archive, "--out", out, "--reference", "atr", *options)
        print(usage)
        describe(archive, out)
    return usage


def describe(archive: Path, out: Path) -> None:
    run = qrsscale.open_run(out)
    truth = run.rank(reference="manual").set_index("detector")
    signals, beats = size_gb(out / "signals.zarr"), size_gb(out / "beats.zarr")
    files = sum(path.is_file() for path in out.rglob("*"))
    print(f"{run.records['beats'].sum():,} consensus beats in {run.records['hours'].sum():,.0f} h")
    print(f"Source {size_gb(archive):.2f} GB; signals {signals:.2f} GB, beats {beats:.2f} GB")
    print(f"{files:,} files; report {(out / 'report.html').stat().st_size / 1e6:.2f} MB")
    print((100 * truth[["f1", "sensitivity", "precision"]].head(3)).round(3).to_string())
    print(f"Kendall's tau: {run.validation.summary['kendall_tau_pairs']:.3f}", flush=True)


def growth(records: int, **shape: float) -> None:
    small, large = (simulated_run(records=n, **shape) for n in (records, 10 * records))
    for name in ("wall_s", "client_peak_mb", "worker_peak_mb"):
        ratio = getattr(large, name) / getattr(small, name)
        print(f"Ten times the archive: {name} grows {ratio:.2f} times")


def tiles() -> None:
    """What a tile costs the client, whose one process must feed any number of workers."""
    hours = 7 * 24
    small, default, _ = (
        simulated_run("--tile-minutes", minutes, records=1, hours=hours, leads=2, fs=128)
        for minutes in (5, 120, 1440)
    )
    each = (small.client_cpu_s - default.client_cpu_s) / (hours * 60 / 5 - hours * 60 / 120)
    print(f"A tile of two leads costs the client {1000 * each:.1f} ms")


BENCHMARKS = {
    "beats": partial(simulated_run, records=53, hours=7 * 24, leads=2, fs=128),
    "week": partial(simulated_run, records=1, hours=7 * 24, leads=12, fs=1000),
    "short": partial(growth, records=2000, hours=10 / 3600, leads=12, fs=500),
    "growth": partial(growth, records=4, hours=24, leads=2, fs=128),
    "tiles": tiles,
}

if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1] not in BENCHMARKS:
        sys.exit(__doc__)
    simulated_run(records=1, hours=1, leads=2, fs=128)  # compiles the kernels
    BENCHMARKS[sys.argv[1]]()
