"""Workers that are killed for their memory, and a scheduler that is lost, on any cluster."""

import json
import logging
import sys
import time
from types import SimpleNamespace

import dask
import pytest
from distributed import Client, LocalCluster, Security

from qrsscale import QrsscaleError
from qrsscale.clusters import troubles
from qrsscale.clusters.compute import Compute
from qrsscale.clusters.running_scheduler import join
from qrsscale.clusters.timeouts import Watch
from qrsscale.engine.plans import one, task
from qrsscale.engine.progress import progress_bar
from qrsscale.engine.record_runner import RecordRunner
from qrsscale.store.files import locate
from tests.clusters.processes import Listener, eventually, started
from tests.support import ON_LOOPBACK


@pytest.fixture
def in_this_process():
    options = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp"}
    with (
        LocalCluster(**options, **ON_LOOPBACK) as cluster,
        Client(cluster.scheduler_address, set_as_default=False) as client,
    ):
        yield cluster, client


def wait_for_subscriptions(client):
    """Dask sends them in order, up to 10 ms late. A worker in this process can start sooner."""
    heard = []
    client.subscribe_topic("probe", heard.append)
    eventually(lambda: client.log_event("probe", None) or heard)


def test_a_record_whose_worker_the_nanny_kills_fails_with_that_cause(tmp_path, caplog):
    def take_all():
        held = b"x" * 500_000_000
        time.sleep(30)
        return len(held)

    def plan(item):
        return (yield from one("work", task(take_all)))

    failures, item = [], SimpleNamespace(name="large", hours=1)
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(
            n_workers=1, threads_per_worker=1, memory_limit="500MB", **ON_LOOPBACK
        ) as cluster,
        progress_bar(shown=False) as bar,
        Compute(scheduler=cluster.scheduler_address).connect(
            bar, sources=[], out=locate(tmp_path)
        ) as client,
    ):
        assert not list(RecordRunner(client, bar, failures.append).each("try", plan, [item]))
    cause = "A worker ran out of memory, and Dask's nanny killed it"
    assert caplog.text.count(cause) == 1
    assert [cause in failure.message for failure in failures] == [True]


@pytest.mark.parametrize(
    ("kills", "in_pod", "told"), [(1, True, True), (0, True, False), (1, False, False)]
)
def test_a_new_worker_tells_of_one_that_the_kernel_killed_in_its_pod(
    kills, in_pod, told, in_this_process, tmp_path, monkeypatch
):
    cluster, client = in_this_process
    (counts := tmp_path / "counts").write_text(
        f"oom_kill_disable 0\nunder_oom 0\noom_kill {kills}\n"
    )
    monkeypatch.setattr(troubles, "KILL_COUNTS", (tmp_path / "absent", counts))
    monkeypatch.delenv("KUBERNETES_SERVICE_HOST", raising=False)
    if in_pod:
        monkeypatch.setenv("KUBERNETES_SERVICE_HOST", "127.0.0.1")
    bar = Listener()
    with Compute(client).connect(bar, sources=[], out=locate(tmp_path / "out")):
        wait_for_subscriptions(client)
        cluster.scale(2)
        client.wait_for_workers(2)
        assert bool(client.get_events(troubles.KERNEL_TOPIC)) == told
        eventually(lambda: bool(bar.heard("the kernel killed it")) == told)


def test_a_run_that_ends_without_workers_gives_the_known_cause(in_this_process):
    cluster, client = in_this_process
    known = troubles.Troubles(lambda text: None)
    with troubles.followed(client, known):
        cluster.scale(0)
        known.note_present({"kind": "No node has room."})
        watch = Watch(client, lambda text: None, minutes=0.001)
        with pytest.raises(QrsscaleError, match=r"had no worker .* go on\. No node has room\.$"):
            eventually(lambda: watch.threads() < 0)


def test_leaving_a_lost_scheduler_logs_no_traceback(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("distributed.client"), "handlers", [caplog.handler])
    note = tmp_path / "scheduler.json"
    options = ("--host=127.0.0.1", "--port=0", "--dashboard-address=127.0.0.1:0")
    command = [sys.executable, "-m", "dask", "scheduler", *options, f"--scheduler-file={note}"]
    with started(command) as scheduler:
        eventually(lambda: note.exists() and note.read_text().endswith("}"))
        with join(json.loads(note.read_text())["address"], Security()) as client:
            scheduler.kill()
            eventually(lambda: client.status == "connecting")
    assert client.status == "closed"
    assert "Traceback" not in caplog.text
