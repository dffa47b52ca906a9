"""CPU time of `qrsscale.compare` beside wfdb's matcher, on the marks of gqrs in MIT-BIH."""

import time

import wfdb
from consensus_data import DATA, database
from wfdb.processing import compare_annotations

from qrsscale import compare
from qrsscale.scoring.matching import MATCH_WINDOW_S

FS = 360
REPEATS = 3


def cpu_seconds(matcher, pairs) -> float:
    """The least of some repeats, the first of which warms up."""
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        for reference, test in pairs:
            matcher(reference, test)
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    pairs = [
        (each.manual.beats, wfdb.rdann(str(DATA / "expected" / each.name[-3:]), "gqrs").sample)
        for each in database("mitdb")
    ]
    window = round(MATCH_WINDOW_S * FS)
    ours = cpu_seconds(lambda reference, test: compare(reference, test, FS), pairs)
    peer = cpu_seconds(lambda reference, test: compare_annotations(reference, test, window), pairs)
    print(f"{len(pairs)} records: qrsscale {1000 * ours:.1f} ms, wfdb {1000 * peer:.0f} ms")
    print(f"qrsscale is {peer / ours:.0f} times as fast")


if __name__ == "__main__":
    main()
