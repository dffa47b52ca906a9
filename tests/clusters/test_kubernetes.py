"""Without a Kubernetes: the operator's schemas, and a stand-in for kubectl."""

import json
import os
import sys
from functools import cache
from importlib.metadata import distribution
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import dask
import pytest
import yaml
from distributed.worker_memory import parse_memory_limit
from jsonschema import Draft4Validator, ValidationError

from qrsscale import UsageError
from qrsscale.clusters.compute import Compute
from qrsscale.clusters.kubernetes import objects, pod_watch
from qrsscale.clusters.kubernetes.cluster import Kubernetes
from qrsscale.store.files import locate
from tests.clusters.pod_states import NO_IMAGE, pod
from tests.clusters.processes import CLUSTER_FILES, Listener

SCHEMAS = "dask_kubernetes/operator/deployment/helm/dask-kubernetes-operator/crds"


def strict(schema):
    """As Kubernetes reads it: unknown fields are refused, and some take a number or a text."""
    if schema.get("x-kubernetes-int-or-string") or schema.get("format") == "int-or-string":
        return {"type": ["integer", "string"]}
    if "properties" in schema:
        properties = {name: strict(each) for name, each in schema["properties"].items()}
        return schema | {"properties": properties, "additionalProperties": False}
    return schema | {"items": strict(schema["items"])} if "items" in schema else schema


@cache
def definition(kind):
    file = distribution("dask-kubernetes").locate_file(f"{SCHEMAS}/{kind.lower()}.yaml")
    return yaml.load(file.read_text(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))["spec"]


def validate(manifest):
    known = definition(manifest["kind"])
    [version] = known["versions"]
    assert manifest["apiVersion"] == f"{known['group']}/{version['name']}"
    schema = version["schema"]["openAPIV3Schema"]["properties"]["spec"]
    Draft4Validator(strict(schema)).validate(manifest["spec"])


@pytest.fixture(autouse=True)
def kubectl(tmp_path, monkeypatch):
    """The only kubectl on the PATH."""
    script = tmp_path / "kubectl"
    script.write_text(f"#!{sys.executable}\n{Path(__file__).with_name('kubectl.py').read_text()}")
    script.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("STAND_IN", str(tmp_path))
    return script


def example_job():
    *_, job = yaml.safe_load_all((CLUSTER_FILES / "kubernetes-job.yaml").read_text())
    return job


def test_the_workers_of_the_example_job_get_most_of_their_pod_s_memory(monkeypatch):
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 2**31)
    [worker] = example_job()["spec"]["cluster"]["spec"]["worker"]["spec"]["containers"]
    given = worker["args"][worker["args"].index("--memory-limit") + 1]
    limit = parse_memory_limit(given, nthreads=1, total_cores=32, logger=None)
    assert limit == int(objects.WORKER_SHARE * 2**31)


def test_the_example_job_fits_the_schema():
    job = example_job()
    validate(job)
    job["spec"]["cluster"]["spec"]["worker"]["spec"]["containers"][0]["misspelt"] = 1
    with pytest.raises(ValidationError, match="misspelt"):
        validate(job)


@pytest.mark.parametrize("tls", [True, False])
def test_a_cluster_with_every_option_fits_the_schema(tls):
    options = {"volumes": {"ecg": "/data"}, "secrets": ["s3"], "environment": {"A": "1"}}
    cluster = objects.dask_cluster(Kubernetes("image", tls=tls, **options), "name")
    validate(cluster)
    assert ("--tls-key" in json.dumps(cluster)) == tls


def test_the_containers_form_a_cluster_with_tls_that_is_deleted_afterwards(tmp_path):
    bar, compute = Listener(), Compute(cluster=CLUSTER_FILES / "kubernetes.toml")
    with compute.connect(bar, sources=[], out=locate(tmp_path / "out")) as client:
        assert client.scheduler.address.startswith("tls://")
        assert client.submit(os.getenv, "MALLOC_MMAP_THRESHOLD_").result() == str(2**25)
        [worker] = client.scheduler_info()["workers"].values()
        assert worker["memory_limit"] == int(0.9 * 2**31)
        assert client.submit(dask.config.get, "distributed.worker.memory.pause").result() is False
        pages = bar.heard("dashboard")[0].split()[-1].removesuffix("/status")
        answer = build_opener(ProxyHandler({})).open(f"{pages}/api/v1/get_workers", timeout=60)
        assert json.load(answer)["num_workers"] == 1
    cluster, autoscaler, secret = (
        json.loads((tmp_path / f"{kind}.json").read_text())
        for kind in ("DaskCluster", "DaskAutoscaler", "Secret")
    )
    validate(cluster)
    validate(autoscaler)
    name = cluster["metadata"]["name"]
    assert (tmp_path / "deleted").read_text() == f"daskcluster/{name}"
    assert secret["metadata"]["ownerReferences"][0]["name"] == name


def test_a_scheduler_without_its_image_ends_the_wait_and_is_deleted(tmp_path, monkeypatch):
    monkeypatch.setattr(pod_watch, "LOOK_EVERY_S", 0.1)
    monkeypatch.setattr(pod_watch, "GIVE_UP_S", 0)
    (tmp_path / "pods.json").write_text(json.dumps([pod(NO_IMAGE, role="scheduler")]))
    bar = Listener()
    with pytest.raises(
        UsageError, match=r"cannot start\. The scheduler's pod cannot get its image"
    ):
        Kubernetes("image").connect(bar).__enter__()
    assert len(bar.heard("ImagePullBackOff")) == 1
    assert (tmp_path / "deleted").exists()


def test_a_refusal_by_kubectl_is_passed_on(kubectl):
    kubectl.write_text('#!/bin/sh\necho "no matches for kind DaskCluster" >&2\nexit 1\n')
    with pytest.raises(UsageError, match=r"kubectl create .*no matches for kind"):
        Kubernetes("image").connect(Listener()).__enter__()
