"""What the user is told of pods. test_real_kubernetes.py brings most of these states about."""

import json
import ssl
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from qrsscale import UsageError
from qrsscale.clusters.kubernetes import from_inside, pod_watch
from qrsscale.clusters.troubles import Troubles
from tests.clusters.pod_states import (
    KILLED,
    NO_IMAGE,
    NO_ROOM,
    NO_SECRET,
    RUNNING,
    SCHEDULER,
    pod,
    waiting,
)
from tests.clusters.processes import eventually

CRASHED = {"terminated": {"exitCode": 1, "message": "Traceback:\n  x\nImportError: no dask\n"}}
OUT_OF_MEMORY = "ran out of memory: OOMKilled at its limit of 2Gi. Give it more memory."


class Watched:
    def __init__(self):
        self.said, self.objects = [], {}
        self.troubles = Troubles(self.said.append)
        self.watch = pod_watch.PodWatch("ours", self.list_objects, self.troubles)

    def list_objects(self, kind, labels, fields):
        if isinstance(found := self.objects.get(kind, []), Exception):
            raise found
        return found

    def show(self, *pods, **others):
        self.objects = {"pods": list(pods), **others}
        self.watch.look()


@pytest.fixture
def watched(monkeypatch):
    monkeypatch.setattr(pod_watch, "GIVE_UP_S", 0)
    return Watched()


@pytest.mark.parametrize(
    ("worker", "cause"),
    [
        (pod(NO_IMAGE), 'cannot get its image: ImagePullBackOff, Back-off pulling image "ours:1".'),
        (NO_SECRET, 'cannot start: secret "s3" not found.'),
        (pod(KILLED), OUT_OF_MEMORY),
        (pod(waiting("CrashLoopBackOff"), KILLED), OUT_OF_MEMORY),
        (
            pod(waiting("CrashLoopBackOff"), CRASHED),
            "has ended: exit status 1, ImportError: no dask.",
        ),
    ],
)
def test_a_hopeless_pod_is_named_once_and_ends_the_wait_if_it_is_the_only_one(
    watched, worker, cause
):
    watched.show(SCHEDULER, worker, pod(uid="2"))
    watched.watch.require_hope()
    watched.show(SCHEDULER, worker)
    assert watched.said == [f"A worker's pod {cause}"]
    with pytest.raises(UsageError) as raised:
        watched.watch.require_hope()
    assert str(raised.value) == f"the cluster cannot start. A worker's pod {cause}"


def test_kubernetes_gets_time_to_try_again():
    watched = Watched()
    watched.show(SCHEDULER, pod(NO_IMAGE))
    watched.watch.require_hope()
    assert len(watched.said) == 1


def test_a_pod_without_a_node_is_waited_for_and_explains_only_while_it_lasts(watched):
    cause = "A worker's pod fits on no node: 0/1 nodes are available: 1 Insufficient memory."
    watched.show(SCHEDULER, NO_ROOM)
    watched.watch.require_hope()
    assert watched.said == [cause]
    assert watched.troubles.explained("no worker came") == f"no worker came. {cause}"
    watched.show(SCHEDULER, pod())
    assert watched.troubles.explained("no worker came") == "no worker came"


def test_pods_that_start_work_or_are_being_deleted_are_no_trouble(watched):
    leaving = pod(CRASHED)
    leaving["metadata"]["deletionTimestamp"] = "2027-01-01T00:00:00Z"
    command = pod(CRASHED, role="job-runner")
    watched.show(SCHEDULER, pod(), pod(waiting("ContainerCreating")), leaving, command)
    assert watched.said == []


def test_each_death_counts_once_even_if_the_pod_runs_again(watched):
    watched.show(SCHEDULER, pod(RUNNING, KILLED))
    watched.watch.require_hope()
    assert watched.troubles.death_since(0) == f"A worker's pod {OUT_OF_MEMORY}"
    later = pod_watch.time.monotonic()
    watched.show(SCHEDULER, pod(RUNNING, KILLED))
    assert not watched.troubles.death_since(later)
    watched.show(
        SCHEDULER, pod(None, uid="2", reason="Evicted", message="The node is low on disk.")
    )
    assert (
        watched.troubles.death_since(later)
        == "A worker's pod was evicted: The node is low on disk."
    )


def test_a_mount_that_keeps_failing_is_named(watched):
    def event(uid, count):
        message = f"volume {uid} is absent"
        return {
            "involvedObject": {"uid": uid},
            "reason": "FailedMount",
            "message": message,
            "count": count,
        }

    starting = pod(waiting("ContainerCreating"))
    watched.show(SCHEDULER, starting, events=[event("1", 1), event("another's", 9)])
    watched.show(SCHEDULER, starting, events=UsageError("events is forbidden"))
    assert watched.said == []
    watched.show(SCHEDULER, starting, events=[event("1", 3)])
    assert watched.said == ["A worker's pod cannot start (FailedMount): volume 1 is absent."]


def test_pods_that_are_never_made_are_explained(watched, monkeypatch):
    watched.show()
    assert watched.said == []
    monkeypatch.setattr(pod_watch, "OPERATOR_S", 0)
    refusal = {"type": "ReplicaFailure", "status": "True", "message": "exceeded quota: tight"}
    watched.show(deployments=[SCHEDULER | {"status": {"conditions": [refusal]}}])
    watched.show()
    assert watched.said == [
        "The scheduler's pod is refused: exceeded quota: tight.",
        pod_watch.NO_PODS,
    ]


def test_pods_that_cannot_be_listed_cost_one_warning(watched, monkeypatch):
    monkeypatch.setattr(pod_watch, "LOOK_EVERY_S", 0.01)
    watched.objects = {"pods": UsageError("pods is forbidden")}
    with watched.watch.running():
        assert "pods is forbidden" in eventually(lambda: watched.said)[0]
        watched.watch.require_hope()
        watched.objects = {"pods": [SCHEDULER, NO_SECRET]}
        eventually(lambda: "not found" in watched.said[-1])
    assert len(watched.said) == 2


@pytest.fixture
def inside(tmp_path, monkeypatch):
    """As in the pod of a DaskJob, with an API on loopback that allows only pods to be listed."""
    asked = []

    class Api(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append((self.path, self.headers["Authorization"]))
            allowed = "/pods?" in self.path
            self.send_response(200 if allowed else 403)
            self.end_headers()
            answer = {"items": [NO_SECRET]} if allowed else {"message": "that is forbidden"}
            self.wfile.write(json.dumps(answer).encode())

    make = "openssl req -x509 -nodes -subj /CN=api -addext subjectAltName=IP:127.0.0.1"
    subprocess.run([*make.split(), "-keyout", "key", "-out", "ca.crt"], cwd=tmp_path, check=True)
    (tmp_path / "token").write_text("word")
    (tmp_path / "namespace").write_text("ecg")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "ca.crt", tmp_path / "key")
    with HTTPServer(("127.0.0.1", 0), Api) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setattr(from_inside, "ACCOUNT", tmp_path)
        monkeypatch.setenv("KUBERNETES_SERVICE_HOST", "127.0.0.1")
        monkeypatch.setenv("KUBERNETES_SERVICE_PORT", str(server.server_port))
        monkeypatch.setenv(
            "DASK_SCHEDULER_ADDRESS", "tcp://my-job-scheduler.ecg.svc.cluster.local:8786"
        )
        yield asked
        server.shutdown()


def test_the_command_of_a_job_lists_its_own_pods(inside):
    assert from_inside.list_objects("pods", "a=b", "") == [NO_SECRET]
    with pytest.raises(UsageError, match="that is forbidden"):
        from_inside.list_objects("deployments", "", "")
    assert inside == [
        ("/api/v1/namespaces/ecg/pods?labelSelector=a%3Db&fieldSelector=", "Bearer word"),
        ("/apis/apps/v1/namespaces/ecg/deployments?labelSelector=&fieldSelector=", "Bearer word"),
    ]


def test_only_the_command_of_a_job_asks_the_api(inside, monkeypatch):
    assert from_inside.own_cluster("tls://my-job-scheduler:8786") == "my-job"
    assert from_inside.own_cluster("my-job-scheduler.ecg:8786") == "my-job"
    assert from_inside.own_cluster("tls://another-scheduler:8786") is None
    monkeypatch.delenv("DASK_SCHEDULER_ADDRESS")
    assert from_inside.own_cluster("tls://my-job-scheduler:8786") is None
