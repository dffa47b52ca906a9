"""The first `qrsscale demo` after installing, with no compiled kernel, beside a release's.

python benchmarks/first_start.py [COMMIT]

They take turns, since ours uses every core. Python's bytecode is there, as after `pip install`.
"""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from measuring import Usage, measure, spread
from release import LATEST, ROOT, released_code

TURNS = 3


def first_demo(code: Path) -> Usage:
    with TemporaryDirectory() as scratch:
        os.environ["NUMBA_CACHE_DIR"] = f"{scratch}/kernels"
        return measure("demo", "--out", f"{scratch}/run", code=code)


def main(commit: str = LATEST) -> None:
    with released_code(commit) as old:
        for code in (old, ROOT):
            subprocess.run(
                [sys.executable, "-m", "compileall", "-q", code / "qrsscale"], check=True
            )
        ratios = []
        for _ in range(TURNS):
            then, now = first_demo(old), first_demo(ROOT)
            print(f"{commit}: {then}\nNow: {now}", flush=True)
            ratios.append(now.wall_s / then.wall_s)
    print(f"Wall time over that of {commit}: {spread(ratios)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
