"""Jobs through a real SLURM:

QRSSCALE_TEST_SLURM=1 cluster/with-slurm.sh pytest tests/clusters/test_slurm.py
"""

import os
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import qrsscale
from qrsscale.clusters import slurm_jobs
from qrsscale.clusters.compute import Compute
from qrsscale.store.files import locate
from tests.clusters.processes import CLUSTER_FILES, Listener, eventually
from tests.runs import PANEL, assert_same_results, simulated

pytestmark = pytest.mark.skipif(
    not os.environ.get("QRSSCALE_TEST_SLURM"),
    reason="set QRSSCALE_TEST_SLURM=1, and run under cluster/with-slurm.sh",
)


def queue():
    return subprocess.check_output(["squeue", "--noheader", "--format=%i"], text=True).split()


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(slurm_jobs, "ASK_QUEUE_S", 1)
    yield
    eventually(lambda: not queue())


@pytest.fixture
def cluster_file(tmp_path):
    def write(*lines, cores=2, walltime="00:10:00"):
        fixed = f'cores = {cores}\nmemory = "4GB"\nwalltime = "{walltime}"'
        private = 'interface = "lo"\nfolder = "private"'
        (tmp_path / "slurm.toml").write_text("\n".join(["[slurm]", fixed, private, *lines]))
        return tmp_path / "slurm.toml"

    return write


def connect(file, bar=None):
    return Compute(cluster=file).connect(bar or Listener(), sources=[], out=locate(file.parent))


def test_a_job_retires_before_its_wall_time_and_is_replaced(cluster_file, tmp_path):
    on_interrupt = signal.getsignal(signal.SIGINT)
    with connect(cluster_file(walltime="00:01:00")) as client:
        client.wait_for_workers(2)
        assert list(client.nthreads().values()) == [1, 1]
        assert all(address.startswith("tls://") for address in client.nthreads())
        sockets = [each for each in psutil.net_connections() if each.status == psutil.CONN_LISTEN]
        assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
        [key] = tmp_path.glob("private/*/key.pem")
        assert not (key.stat().st_mode | key.parent.stat().st_mode) & 0o077
        assert client.submit(os.getenv, "MALLOC_TRIM_THRESHOLD_").result() == str(2**28)

        [first] = queue()
        eventually(lambda: first not in queue())
        state = subprocess.check_output(["scontrol", "show", "job", first], text=True)
        assert "JobState=COMPLETED" in state
        assert client.submit(os.getenv, "SLURM_JOB_ID").result(timeout=120) != first
    assert not list((tmp_path / "private").iterdir())
    assert signal.getsignal(signal.SIGINT) is on_interrupt


def test_an_adaptive_cluster_grows_and_shrinks(cluster_file, score, tmp_path, monkeypatch):
    holters = simulated(tmp_path / "archive", records=24, minutes=120)  # more than a moment's work
    unbroken = score(holters, tmp_path / "unbroken", reference="atr")
    monkeypatch.setattr(slurm_jobs, "IDLE_S", 5)
    monkeypatch.setattr(slurm_jobs, "ADAPT_S", 0.1)
    with connect(cluster_file("max_jobs = 2")) as client:
        [first] = queue()
        options = {"detectors": PANEL, "reference": "atr", "tile_minutes": 5, "progress": False}
        run = qrsscale.run(holters, tmp_path / "run", client, **options)
        subprocess.run(["scontrol", "show", "job", str(int(first) + 1)], check=True)
        eventually(lambda: len(queue()) == 1)
    assert_same_results(run, unbroken)


def test_the_driver_runs_as_a_batch_job(cluster_file, holters, unbroken, tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    options = ["--detectors", PANEL, "--reference", "atr", "--cluster", cluster_file(cores=1)]
    command = ["sbatch", "--wait", CLUSTER_FILES / "driver.sbatch", holters, "--out", "run"]
    subprocess.run([*command, *options], cwd=tmp_path, env=os.environ | {"PATH": path}, check=True)
    assert_same_results(qrsscale.open_run(tmp_path / "run"), unbroken)


def test_a_wrong_partition_is_reported(cluster_file, tmp_path):
    with pytest.raises(qrsscale.UsageError, match=r"SLURM refuses .*invalid partition"):
        connect(cluster_file('partition = "absent"')).__enter__()
    assert not list((tmp_path / "private").iterdir())


def test_jobs_that_die_are_reported_with_their_log(cluster_file, tmp_path):
    with pytest.raises(qrsscale.UsageError, match=r"before its workers joined.*No such file"):
        connect(cluster_file('python = "/absent/python"')).__enter__()
    assert {path.suffix for path in tmp_path.glob("private/*/*")} == {".err", ".out"}
