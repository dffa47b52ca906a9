"""A cluster that is dead, empty or silent ends the run with the cause."""

import asyncio
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from types import SimpleNamespace

import psutil
import pytest

import qrsscale
from tests.clusters.processes import PATIENCE_S, eventually, started
from tests.reruns.folders import ROOT
from tests.reruns.release import module, set_limit
from tests.runs import COMMAND

pytestmark = pytest.mark.fault

Kubernetes = module("clusters.kubernetes.cluster").Kubernetes
slurm_jobs = module("clusters.slurm_jobs")

CLUSTER = """
import sys
from tests.reruns.folders import inline_client
client = inline_client()
print(client.scheduler.address, flush=True)
sys.stdin.readline()
client.cluster.scale(0)
sys.stdin.readline()
"""
SLOW = """
import pathlib, time

def detect(signal, fs):
    if len(signal) > 50 * fs:
        pathlib.Path(__file__).with_name("busy").touch()
        time.sleep(100)
    return []
"""


@pytest.fixture
def cluster():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with started([sys.executable, "-c", CLUSTER], cwd=ROOT, **pipes) as process:
        process.address = process.stdout.readline().strip()
        yield process


@pytest.fixture
def busy(tmp_path, monkeypatch):
    """Waits until the detector `slow:detect` is at work."""
    (tmp_path / "slow.py").write_text(SLOW)
    monkeypatch.syspath_prepend(tmp_path)
    yield lambda: eventually((tmp_path / "busy").exists)
    sys.modules.pop("slow", None)


def end_of_run(archive, out, busy, fault, **where):
    causes = []

    def run():
        try:
            qrsscale.run(archive, out, detectors="slow:detect", progress=False, **where)
        except qrsscale.QrsscaleError as error:
            causes.append(str(error))

    (job := threading.Thread(target=run, daemon=True)).start()
    busy()
    fault()
    job.join(PATIENCE_S)
    assert not job.is_alive(), f"it still waits after {PATIENCE_S} s"
    [cause] = causes
    return cause


def bear_silence(monkeypatch):
    """That of a busy host, where the limits are seconds."""
    set_limit(monkeypatch, "clusters.timeouts.Watch._note_silence", lambda self: None)


def test_a_run_whose_workers_are_gone_says_so_and_ends(
    cluster, archive, out, busy, caplog, monkeypatch
):
    def fault():
        print(file=cluster.stdin, flush=True)

    file = out.with_name("cluster.toml")
    file.write_text(f'[scheduler]\naddress = "{cluster.address}"\nwait_minutes = 0.03')
    bear_silence(monkeypatch)
    assert "had no worker for 0.03 min" in end_of_run(archive, out, busy, fault, cluster=file)
    assert "No worker is left. Waiting for one, for at most 0.03 min" in caplog.text


def test_a_run_whose_scheduler_is_silent_says_so_and_ends(
    cluster, archive, out, busy, caplog, monkeypatch
):
    def fault():
        cluster.send_signal(signal.SIGSTOP)
        set_limit(monkeypatch, "clusters.timeouts.REMARK_AFTER_S", 0.5)
        set_limit(monkeypatch, "clusters.timeouts.SILENCE_MINUTES", 0.03)

    cause = end_of_run(archive, out, busy, fault, scheduler=cluster.address)
    assert f"scheduler at {cluster.address} did not answer for 0.03 min" in cause
    assert "does not answer" in caplog.text


def test_a_run_whose_local_pool_is_killed_ends(archive, out, busy, monkeypatch):
    def fault():
        children, name = psutil.Process().children(), module("clusters.pool").__name__
        [pool] = [each for each in children if name in " ".join(each.cmdline())]
        os.killpg(pool.pid, signal.SIGKILL)

    bear_silence(monkeypatch)
    set_limit(monkeypatch, "clusters.compute.LOCAL_WAIT_MINUTES", 0.02)
    assert "had no worker" in end_of_run(archive, out, busy, fault, workers=1)


def test_one_sigterm_ends_a_run_whose_scheduler_is_frozen(cluster, archive, out, busy):
    options = ["--out", out, "--detectors", "slow:detect", "--scheduler", cluster.address]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [ROOT, out.parent]))}
    with started([*COMMAND, "run", archive, *options], env=environment) as process:
        busy()
        cluster.send_signal(signal.SIGSTOP)
        time.sleep(2.5)  # until a question to the scheduler is unanswered
        process.terminate()
        assert process.wait(PATIENCE_S) == 130


def test_a_cluster_that_cannot_be_shut_down_costs_no_table(run, archive, out, monkeypatch, caplog):
    @contextmanager
    def undeletable(self, bar):
        yield run.keywords["client"]
        raise qrsscale.UsageError("kubectl delete: forbidden")

    monkeypatch.setattr(Kubernetes, "__post_init__", lambda self: None)
    monkeypatch.setattr(Kubernetes, "connect", undeletable)
    (file := out.with_name("c.toml")).write_text('[kubernetes]\nimage = "x"')
    run(archive, out, client=None, cluster=file)
    assert (out / "ranking.csv").exists() and (out / "report.html").exists()
    assert "may still be running: kubectl delete: forbidden" in caplog.text


def test_ended_jobs_are_replaced_even_if_squeue_keeps_failing(tmp_path, monkeypatch):
    (tmp_path / "squeue").write_text('#!/bin/sh\necho "unknown option --me" >&2\nexit 1\n')
    (tmp_path / "squeue").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    jobs = {name: SimpleNamespace(job_id=name) for name in ("ended", "queued")}
    keeper, said = object.__new__(slurm_jobs.JobKeeper), []
    keeper._jobs = SimpleNamespace(workers=jobs, worker_spec=dict(jobs))
    keeper._say, keeper._worked, keeper._unanswered = said.append, {"ended"}, 0
    keeper.periodic_callback, keeper.state = None, "stopped"
    for _ in range(slurm_jobs.MOST_FAILURES):
        asyncio.run(keeper._forget_ended(set(jobs)))
    assert list(jobs) == ["queued"]
    assert len(said) == 1 and "unknown option --me" in said[0]
