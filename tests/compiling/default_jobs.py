"""Prints the kernels that default jobs call from Python. It needs a process of its own."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import wfdb
from numba.extending import is_jitted

import qrsscale
from qrsscale.compiling.signatures import Listed, as_text
from qrsscale.simulation.archive import simulate_archive
from qrsscale.simulation.record import SimulatedRecord


def run_jobs(scratch):
    """The demo's kind of record, a short one, and one that is stored as those of MIT-BIH are."""
    archive = scratch / "archive"
    simulate_archive(archive, records=3, hours=1 / 3, leads=3, fs=250, seed=0, runs=True)
    simulate_archive(archive / "short", records=1, hours=1 / 360, leads=12, fs=500, seed=0)
    blocks = SimulatedRecord(seconds=1800, leads=2, fs=360, seed=1).blocks()
    signal_mv = np.nan_to_num(np.hstack(list(blocks)).T).astype(float)
    wfdb.wrsamp(
        "packed", 360, ["mV"] * 2, ["II", "V1"], signal_mv, fmt=["212"] * 2, write_dir=archive
    )
    qrsscale.run(archive, scratch / "run", reference="atr", progress=False)
    qrsscale.find_beats(signal_mv.T, 360)


def noting(kernel, called):
    def call(*arguments):
        types = tuple(map(kernel.typeof_pyval, arguments))
        called.add(
            Listed(kernel.__module__.removeprefix("qrsscale."), kernel.__name__, as_text(types))
        )
        return kernel(*arguments)

    return call


def main():
    with TemporaryDirectory() as first, TemporaryDirectory() as second:
        run_jobs(Path(first))  # afterwards nothing is compiled, so the kernels can be wrapped
        called = set()
        for name, module in list(sys.modules.items()):
            for key, value in list(vars(module).items()) if name.startswith("qrsscale.") else ():
                if is_jitted(value):
                    setattr(module, key, noting(value, called))
                elif hasattr(value, "cache_clear"):  # a model calls kernels while it is loaded
                    value.cache_clear()
        run_jobs(Path(second))
    print(*sorted(called), sep="\n")


if __name__ == "__main__":
    main()
