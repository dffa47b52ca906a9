"""CPU time of the default run over that of an earlier commit. Linux only.

python benchmarks/against_release.py [COMMIT]

Both run at once with one worker each, since a machine's speed changes from one run to the next.
The archives are those of job_speed.py.
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from consensus_data import DATA
from job_speed import write_copies, write_days, write_short
from measuring import measure, spread
from release import LATEST, ROOT, released_code

COPIES, TURNS = 5, 3


def cpu_s(source: Path, code: Path) -> float:
    with TemporaryDirectory() as out:
        return measure("run", source, "--out", out, "--workers", 1, code=code).cpu_s


def main(commit: str = LATEST) -> None:
    with released_code(commit) as old, TemporaryDirectory() as own, ProcessPoolExecutor(2) as pool:
        write_days(days := Path(own, "day-long records"), COPIES)
        write_copies(copies := Path(own, "half-hour records"), COPIES)
        short = write_short(Path(own, "records of 10 s"))
        for source in (DATA / "mitdb", days):  # compiles the kernels
            list(pool.map(partial(cpu_s, source), (old, ROOT)))
        for source in (days, copies, short):
            turns = [list(pool.map(partial(cpu_s, source), (old, ROOT))) for _ in range(TURNS)]
            print(f"{source.name}: {spread([now / then for then, now in turns])}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
