"""How many times over a run downloads a long recording in each format, by MinIO's own trace.

python -m benchmarks.s3_downloads [HOURS]
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.measuring import measure, show
from tests.formats.remote.every_format import (
    EVERY_FORMAT,
    ONLY_SHORT,
    simulated_recording,
    times_downloaded,
    write_formats,
)
from tests.runs import PANEL
from tests.s3_server import own_server, traced

HOURS = 4  # enough for two shards


def main() -> None:
    hours = int(sys.argv[1]) if sys.argv[1:] else HOURS
    with TemporaryDirectory() as folder, own_server() as s3:
        sources = Path(folder, "sources")
        write_formats(sources, simulated_recording(3600 * hours), EVERY_FORMAT.keys() - ONLY_SHORT)
        s3.mkdir("ecg")
        s3.put(f"{sources}/", "ecg", recursive=True)
        with traced(s3) as served:
            options = "--fs", 360, "--detectors", PANEL, "--reference", "atr", "--workers", 2
            usage = measure("run", "s3://ecg", "--out", Path(folder, "run"), *options)
        sizes = {each.name: each.stat().st_size / 1e6 for each in sources.iterdir()}
        table = pd.DataFrame({"MB": sizes, "times": times_downloaded(s3, "s3://ecg", served)})
    show(f"{hours} h in each format", table.sort_index(), str(usage), str(dict(served.requests)))


if __name__ == "__main__":
    main()
