"""Runs on a real Kubernetes, with real S3:

QRSSCALE_TEST_KUBERNETES=1 cluster/with-kubernetes.sh pytest tests/clusters/test_real_kubernetes.py
"""

import os
import signal
import subprocess
import sys
import time
import uuid
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import s3fs
from numba.extending import is_jitted

import qrsscale
from qrsscale.clusters.compute import Compute
from qrsscale.clusters.kubernetes import objects
from qrsscale.compiling.processors import usable_levels
from qrsscale.engine.plans import one, task
from qrsscale.engine.progress import progress_bar
from qrsscale.engine.record_runner import RecordRunner
from qrsscale.store.files import locate
from tests.clusters.processes import CLUSTER_FILES, Listener, eventually
from tests.clusters.real_kubernetes import (
    LONGEST_RUN_S,
    WORKERS,
    AsJob,
    FromThisHost,
    claimed,
    cluster_file,
    kubectl,
    listed,
    wait_until_tidy,
)
from tests.runs import PANEL, assert_same_results, command, simulated

pytestmark = pytest.mark.skipif(
    not os.environ.get("QRSSCALE_TEST_KUBERNETES"),
    reason="set QRSSCALE_TEST_KUBERNETES=1, and run under cluster/with-kubernetes.sh",
)
each_way = pytest.mark.parametrize("way", [FromThisHost, AsJob], ids=["file", "job"])

# It keeps the AWS variables that with-s3.sh sets until its input is closed.
HOLD_S3 = [CLUSTER_FILES / "with-s3.sh", "bash", "-c", "env | grep ^AWS_; echo; read -r || true"]


@pytest.fixture(scope="module", autouse=True)
def s3(tmp_path_factory):
    """MinIO where the pods reach it, and the Secrets that the example files name."""
    if kubectl("config", "current-context").strip() != "trial" or "NODE_ADDRESS" not in os.environ:
        pytest.fail("these tests are for the cluster of cluster/with-kubernetes.sh only")
    environment = os.environ | {"S3_ADDRESS": os.environ["NODE_ADDRESS"]}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        pytest.MonkeyPatch.context() as patch,
        subprocess.Popen(HOLD_S3, env=environment, **pipes) as server,
    ):
        variables = list(iter(lambda: server.stdout.readline().strip(), ""))
        assert "AWS_EC2_METADATA_DISABLED=true" in variables
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for variable in variables:
            patch.setenv(*variable.split("=", 1))
        # If this host tells OpenBLAS which code to use, the pods must use the same.
        variables += [f"{k}={v}" for k, v in os.environ.items() if k == "OPENBLAS_CORETYPE"]
        tls = tmp_path_factory.mktemp("keys") / "tls"
        subprocess.run([CLUSTER_FILES / "make-certificates.sh", tls], check=True)
        secret = ("create", "secret", "generic")
        kubectl(*secret, "qrsscale-tls", f"--from-file={tls}")
        kubectl(*secret, "s3-credentials", *(f"--from-literal={each}" for each in variables))
        s3fs.S3FileSystem.clear_instance_cache()
        storage = s3fs.S3FileSystem(use_listings_cache=False)
        storage.mkdir("ecg")
        yield storage
        kubectl("delete", "secret", "qrsscale-tls", "s3-credentials")
        s3fs.S3FileSystem.clear_instance_cache()


@pytest.fixture
def out():
    return f"s3://ecg/runs/{uuid.uuid4().hex}"


@pytest.fixture(scope="module")
def mitdb(s3, data):
    s3.put(f"{data / 'mitdb'}", "ecg/mitdb", recursive=True)
    return "s3://ecg/mitdb"


@pytest.fixture(scope="module")
def local_runs(data, tmp_path_factory):
    """An ordinary one, and one that rounds as the pods do, with the image's machine code."""

    def run(**variables):
        folder = tmp_path_factory.mktemp("local")
        options = ("--out", folder, "--reference", "atr")
        done = command("run", data / "mitdb", *options, env=os.environ | variables)
        assert done.returncode == 0, done.stderr
        return qrsscale.open_run(folder)

    return run(), run(NUMBA_CPU_NAME=usable_levels()[0], NUMBA_CPU_FEATURES="")


@pytest.fixture(scope="module")
def one_record(s3, tmp_path_factory):
    folder = simulated(tmp_path_factory.mktemp("one") / "one", records=1, minutes=3, leads=1)
    s3.put(str(folder), "ecg/one", recursive=True)
    return "s3://ecg/one"


def until(condition, seconds):
    """Gives the seconds that it took."""
    begun = time.monotonic()
    while not condition():
        assert time.monotonic() - begun < seconds, "waited in vain"
        time.sleep(1)
    return round(time.monotonic() - begun)


def end_of(launch, seconds=LONGEST_RUN_S):
    print(f"ended after {until(lambda: launch.status() is not None, seconds)} s more")
    print(launch.output())
    return launch.status()


def wait_for_word(launch, text):
    try:
        print(f"said after {until(lambda: text in launch.output(), 60)} s: {text}")
    finally:
        print(launch.output())


def assert_same_as(run, ordinary, rounding_alike):
    assert len(run.records) == 48
    for table in ("ranking", "scores"):
        pd.testing.assert_frame_equal(
            getattr(run, table), getattr(ordinary, table), check_exact=True
        )
    assert_same_results(run, rounding_alike)


@each_way
def test_mitdb_is_ranked_as_by_a_local_run(way, mitdb, local_runs, out, tmp_path):
    launch = way(tmp_path)
    with launch.running(mitdb, "--out", out, "--reference", "atr"):
        assert end_of(launch) == 0
        assert " pod" not in launch.output() and "Warning" not in launch.output()
    assert_same_as(qrsscale.open_run(out), *local_runs)


@each_way
@pytest.mark.parametrize("how", [(), ("--force", "--grace-period=0")], ids=["gently", "by force"])
def test_a_pod_that_is_deleted_midway_changes_nothing(
    way, how, s3, mitdb, local_runs, out, tmp_path
):
    def finished():
        return len({name.partition(".")[0] for name in s3.find(f"{out}/annotations")})

    launch = way(tmp_path)
    with launch.running(mitdb, "--out", out, "--reference", "atr"):
        until(lambda: finished() >= 5 or launch.status() is not None, LONGEST_RUN_S)
        victim = listed("pods", WORKERS)[0]["metadata"]["name"]
        kubectl("delete", "pod", victim, "--wait=false", *how)
        assert 5 <= finished() < 48
        assert end_of(launch) == 0
    assert_same_as(qrsscale.open_run(out), *local_runs)


@each_way
def test_records_can_be_on_a_claim(way, out, tmp_path):
    archive = simulated(tmp_path / "data" / "archive", records=2, minutes=3)
    out = archive.with_name("run") if way is AsJob else out  # this host's user is not the pods'
    launch = way(tmp_path)
    with claimed(archive.parent) as volumes, launch.running(archive, "--out", out, volumes=volumes):
        assert end_of(launch) == 0
    assert list(qrsscale.open_run(out).records["status"]) == ["ok", "ok"]


def test_the_operator_deletes_a_cluster_that_is_left_idle(out, tmp_path, monkeypatch):
    monkeypatch.setattr(objects, "ABANDONED_S", 20)
    compute = Compute(cluster=cluster_file(tmp_path, workers=1, max_workers=1))
    with compute.connect(Listener(), sources=[], out=locate(out)):
        assert listed("daskclusters")
        wait_until_tidy()


def test_a_pod_compiles_nothing_in_a_default_run(mitdb, out, tmp_path):
    def kernels():
        modules = [each for name, each in sys.modules.items() if name.startswith("qrsscale.")]
        found = {each for module in modules for each in vars(module).values() if is_jitted(each)}
        return {
            "loaded": sum(bool(each.stats.cache_hits) for each in found),
            "compiled": [each.__name__ for each in found if each.stats.cache_misses],
            "stored": list(map(str, Path(os.environ["NUMBA_CACHE_DIR"]).rglob("*.nbc"))),
        }

    compute = Compute(cluster=cluster_file(tmp_path, workers=1, max_workers=1))
    with compute.connect(Listener(), sources=[], out=locate(f"{out}-check")) as client:
        qrsscale.run(mitdb, out, client, reference="atr", progress=False)
        [found] = client.run(kernels).values()
    wait_until_tidy()
    print(found)
    assert found["loaded"] and not found["compiled"] and not found["stored"]


def test_a_worker_may_use_most_of_its_pod_s_memory_and_the_cluster_grows(out, tmp_path):
    compute = Compute(cluster=cluster_file(tmp_path, workers=1, max_workers=2, memory="1GB"))
    with compute.connect(Listener(), sources=[], out=locate(out)) as client:
        [worker] = client.scheduler_info()["workers"].values()
        assert worker["memory_limit"] == 900_000_000
        backlog = client.map(time.sleep, [1] * 200, pure=False)
        eventually(lambda: len(client.nthreads()) == 2)
        client.cancel(backlog)
        until(lambda: len(listed("pods", WORKERS)) == 1, 120)
    wait_until_tidy()
    assert {each["metadata"]["name"] for each in listed("secrets")} == {
        "qrsscale-tls",
        "s3-credentials",
    }


ABSENT_IMAGE = "localhost:1/absent:1"  # nothing listens there


@pytest.mark.parametrize(
    ("way", "changes", "cause"),
    [
        (FromThisHost, {"image": ABSENT_IMAGE}, "scheduler's pod cannot get its image"),
        (FromThisHost, {"secrets": ["absent"]}, 'pod cannot start: secret "absent" not found'),
        (FromThisHost, {"environment": {"PYTHONHOME": "/absent"}}, "has ended: exit status 1"),
        (AsJob, {"image": ABSENT_IMAGE}, "worker's pod cannot get its image"),
        (AsJob, {"secrets": ["absent"]}, 'pod cannot start: secret "absent" not found'),
        (AsJob, {"memory": "24Mi"}, "ran out of memory: OOMKilled at its limit of 24Mi"),
    ],
    ids=["file-image", "file-secret", "file-crash", "job-image", "job-secret", "job-memory"],
)
def test_pods_that_cannot_start_end_the_run_with_the_cause(
    way, changes, cause, one_record, out, tmp_path
):
    launch = way(tmp_path)
    with launch.running(one_record, "--out", out, **changes):
        wait_for_word(launch, cause)
        assert end_of(launch, 60) == 2
        assert cause in launch.output().partition("the cluster cannot start.")[2]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"memory": "9TB"}, "fits on no node: 0/1 nodes are available: 1 Insufficient memory"),
        ({"volumes": {"absent": "/data"}}, 'persistentvolumeclaim "absent" not found'),
    ],
    ids=["memory", "claim"],
)
def test_pods_that_fit_on_no_node_are_waited_for(changes, cause, one_record, out, tmp_path):
    launch = FromThisHost(tmp_path)
    with launch.running(one_record, "--out", out, wait_minutes=0.3, **changes):
        wait_for_word(launch, cause)
        assert end_of(launch, 60) == 2
        assert cause in launch.output().rpartition("in 0.3 min.")[2]


def test_a_quota_is_named_and_the_run_goes_on_without_it(one_record, out, tmp_path):
    kubectl("create", "quota", "tight", "--hard=pods=0")
    launch = FromThisHost(tmp_path)
    with launch.running(one_record, "--out", out, "--detectors", PANEL):
        try:
            wait_for_word(launch, "exceeded quota: tight")
        finally:
            kubectl("delete", "quota", "tight")
        assert end_of(launch) == 0


@pytest.mark.parametrize(
    ("pause_s", "cause"),
    [(0.2, "Dask's nanny killed it"), (0, "ran out of memory")],
    ids=["slowly", "at once"],
)
def test_a_record_that_takes_all_memory_fails_alone_with_that_cause(
    pause_s, cause, out, tmp_path, caplog
):
    def take_all():
        held = []
        while True:  # without a pause, the kernel is likely to be quicker than the nanny
            held.append(np.ones(2**24 if pause_s else 2**31, np.uint8))
            time.sleep(pause_s)

    def plan(item):
        return (yield from one("work", task(take_all) if item.name == "large" else task(str, "ok")))

    failures, items = [], [SimpleNamespace(name=name, hours=1) for name in ("large", "small")]
    compute = Compute(cluster=cluster_file(tmp_path, memory="800MB"))
    with (
        progress_bar(shown=False) as bar,
        compute.connect(bar, sources=[], out=locate(out)) as client,
    ):
        runner = RecordRunner(client, bar, failures.append)
        assert list(runner.each("try", plan, items, short=lambda item: False)) == ["ok"]
    wait_until_tidy()
    print(caplog.messages, failures)
    assert cause in caplog.text
    assert [(each.name, cause in each.message) for each in failures] == [("large", True)]


def test_a_lost_scheduler_ends_the_run(s3, mitdb, out, tmp_path):
    launch = FromThisHost(tmp_path)
    with launch.running(mitdb, "--out", out):
        until(lambda: s3.find(f"{out}/annotations"), LONGEST_RUN_S)
        kubectl("delete", "pod", "--selector=dask.org/component=scheduler")
        assert end_of(launch, 90) == 2
        assert "the scheduler is gone" in launch.output() and "Traceback" not in launch.output()


def test_ctrl_c_deletes_the_cluster(s3, mitdb, out, tmp_path, ctrl_c):
    launch = FromThisHost(tmp_path)
    with launch.running(mitdb, "--out", out):
        until(lambda: s3.find(f"{out}/annotations"), LONGEST_RUN_S)
        launch.process.send_signal(signal.SIGINT)
        assert end_of(launch, 30) == 130
    assert not listed("daskclusters")
