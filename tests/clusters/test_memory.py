"""The local workers' limit on memory, made small enough to reach."""

import time

import psutil
import pytest
from distributed import KilledWorker

import qrsscale
from qrsscale.clusters.local import local_cluster
from qrsscale.clusters.pool.memory import MemoryLimit
from tests.clusters.processes import Listener, eventually
from tests.runs import PANEL, simulated

LIMIT = MemoryLimit(total=1_000_000_000, innocent=500_000_000)
GREEDY_DETECTOR = """
import time

def detect(signal, fs):
    if len(signal) > 100 * fs:
        held = b"x" * 1_000_000_000
        time.sleep(50)
    return []
"""


@pytest.fixture
def small_host(monkeypatch):
    monkeypatch.setattr(MemoryLimit, "of_this_host", lambda: LIMIT)


def hold(size, seconds):
    held = b"x" * size
    time.sleep(seconds)
    return len(held)


def test_the_limit_leaves_a_job_most_of_the_memory():
    assert LIMIT.total < MemoryLimit.of_this_host().total < psutil.virtual_memory().total


@pytest.mark.usefixtures("small_host")
def test_a_worker_may_take_more_than_its_share_but_not_everything():
    with local_cluster(3, bar := Listener()) as client:
        assert client.submit(hold, LIMIT.total // 2, 1).result() == LIMIT.total // 2
        assert not bar.heard("memory")
        with pytest.raises(KilledWorker):
            client.submit(hold, LIMIT.total, 50).result()
        assert eventually(lambda: bar.heard("when memory ran out"))[0].startswith("A worker had")
        assert client.submit(abs, -3).result() == 3


@pytest.mark.usefixtures("small_host", "without_figures")
def test_a_greedy_detector_fails_alone_and_with_its_cause(tmp_path, monkeypatch, caplog):
    (tmp_path / "greedy.py").write_text(GREEDY_DETECTOR)
    monkeypatch.chdir(tmp_path)
    archive = simulated(tmp_path / "archive", records=1, minutes=2, leads=1)
    options = {"detectors": PANEL, "guests": "greedy:detect", "workers": 1, "progress": False}
    [record] = qrsscale.run(archive, "run", **options).records.itertuples()
    assert record.beats > 100
    assert "memory runs out" in record.message
    assert "A user's detector had taken" in caplog.text
