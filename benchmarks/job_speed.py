"""The whole job's CPU time, over all processes, beside sleepecg's one detector on the same samples.

The archives are real ECG: the 48 MIT-BIH records joined into day-long two-lead records, and as many
copies of them as they are. A third has simulated records of 10 s and twelve leads.
Usage: job_speed.py [COPIES [workers]]
With `workers`, it compares the wall time of one worker with that of two instead.
"""

import shutil
import sys
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import sleepecg
import wfdb
from consensus_data import DATA
from measuring import Usage, measure, spread
from scale import SHORT, simulate

FILES = sorted((DATA / "mitdb").glob("*.dat"))
FS, SAMPLES = 360, 650_000
SHORT_RECORDS = 4000
TURNS = 3  # a shared machine changes its speed from one minute to the next

# The archive and the options of each.
JOBS = {
    "Day-long records": ("days", ()),
    "The same with network=false": ("days", ("--consensus", "adaptive_staple[network=false]")),
    "Half-hour records": ("copies", ()),
    "Records of 10 s": ("short", ()),
}


def write_days(folder: Path, days: int) -> None:
    folder.mkdir()
    contents = [path.read_bytes() for path in FILES]
    totals = sum(wfdb.rdrecord(p.with_suffix(""), physical=False).d_signal.sum(0) for p in FILES)
    for day in range(days):
        turn = day % len(contents)
        (folder / f"day{day}.dat").write_bytes(b"".join(contents[turn:] + contents[:turn]))
        lines = [f"day{day} 2 {FS} {SAMPLES * len(FILES)}"] + [
            f"day{day}.dat 212 200 11 1024 0 {total % 2**16} 0 {name}"
            for total, name in zip(totals, ("MLII", "V1"), strict=True)
        ]
        (folder / f"day{day}.hea").write_text("\n".join(lines) + "\n")


def write_copies(folder: Path, copies: int) -> None:
    for copy in range(copies):
        (folder / str(copy)).mkdir(parents=True)
        for path in (DATA / "mitdb").iterdir():
            shutil.copyfile(path, folder / str(copy) / path.name)


def write_short(folder: Path) -> Path:
    return simulate(folder, range(SHORT_RECORDS), **SHORT)


def sleepecg_seconds(files: list[Path], copies: int) -> float:
    """Given a lead of one file at a time, and already in memory."""
    spent = 0.0
    for path in files:
        record = wfdb.rdrecord(path.with_suffix(""))
        for lead in np.nan_to_num(record.p_signal.T).copy():
            for turn in range(1 + copies):  # the first brings it into the processor's cache
                start = time.process_time()
                with suppress(ValueError):  # a flat lead
                    sleepecg.detect_heartbeats(lead, record.fs)
                spent += (time.process_time() - start) * bool(turn)
    return spent


def job(source: Path, *options: object, workers: int = 2) -> Usage:
    with TemporaryDirectory() as out:
        return measure("run", source, "--out", out, "--workers", workers, *options)


def beside_sleepecg(scratch: Path, copies: int) -> None:
    write_copies(scratch / "copies", copies)
    short = sorted(write_short(scratch / "short").glob("*.dat"))
    ratios = defaultdict(list)
    for _ in range(TURNS):
        long_s, short_s = sleepecg_seconds(FILES, copies), sleepecg_seconds(short, 1)
        print(f"sleepecg: {long_s:.1f} s CPU, and {short_s:.1f} s on the records of 10 s")
        for name, (archive, options) in JOBS.items():
            print(f"{name}: {(usage := job(scratch / archive, *options))}", flush=True)
            ratios[name].append(usage.cpu_s / (short_s if archive == "short" else long_s))
    for name in JOBS:
        print(f"{name}, over sleepecg's time: {spread(ratios[name])}")


def two_over_one(days: Path) -> None:
    gains = [job(days, workers=1).wall_s / job(days).wall_s for _ in range(TURNS)]
    print(f"Speed of two workers over one: {spread(gains)}")


def main(copies: str = "10", workers: str = "") -> None:
    with TemporaryDirectory() as scratch:
        write_days(Path(scratch, "days"), int(copies))
        job(DATA / "mitdb")  # compiles the kernels
        print(f"{int(copies) * len(FILES) * SAMPLES / FS / 3600:.0f} hours of two-lead ECG")
        if workers:
            two_over_one(Path(scratch, "days"))
        else:
            beside_sleepecg(Path(scratch), int(copies))


if __name__ == "__main__":
    main(*sys.argv[1:])
