"""The Kubernetes objects that make up a cluster."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import dask
from dask.utils import parse_bytes

from qrsscale.clusters.tuning import (
    ANY_LOOPBACK_PORT,
    CLEAR_BACKLOG_IN,
    SHORT_LOGS_ENVIRONMENT,
    WORKER_ENVIRONMENT,
)

SCHEDULER_PORT, DASHBOARD_PORT = 8786, 8787
KEYS = "/etc/qrsscale/tls"
ABANDONED_S = 900  # the operator deletes a cluster that has been idle this long
WORKER_SHARE = 0.9  # of a pod's memory; the rest is for the worker's nanny


@dataclass(frozen=True)
class WantedCluster:
    """What a cluster file says of the objects."""

    image: str
    workers: int = 1
    max_workers: int | None = None
    memory: str = "2GiB"
    context: str | None = None
    namespace: str | None = None
    volumes: dict[str, str] = field(default_factory=dict)
    secrets: list[str] = field(default_factory=list)
    environment: dict[str, str] = field(default_factory=dict)
    tls: bool = True


def protocol(wanted: WantedCluster) -> str:
    return "tls" if wanted.tls else "tcp"


def dask_cluster(wanted: WantedCluster, name: str) -> dict[str, Any]:
    from dask_kubernetes.operator import make_cluster_spec

    memory = str(parse_bytes(wanted.memory))
    cluster = make_cluster_spec(
        name,
        image=wanted.image,
        n_workers=wanted.workers,
        resources={"requests": {"cpu": "1", "memory": memory}, "limits": {"memory": memory}},
        idle_timeout=ABANDONED_S,
    )
    scheduler, worker = (cluster["spec"][role]["spec"] for role in ("scheduler", "worker"))
    # Without the scheduler's HTTP API, the operator would kill busy workers to scale down.
    routes = [
        *dask.config.get("distributed.scheduler.http.routes"),
        "distributed.http.scheduler.api",
    ]
    scaling = {
        "DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES": repr(routes),
        "DASK_DISTRIBUTED__ADAPTIVE__TARGET_DURATION": CLEAR_BACKLOG_IN,
    }
    scheduler["containers"][0].update(
        args=["dask", "scheduler", "--host=0.0.0.0", f"--protocol={protocol(wanted)}"],
        env=_variables(scaling | SHORT_LOGS_ENVIRONMENT),
    )
    address = f"{protocol(wanted)}://{name}-scheduler:{SCHEDULER_PORT}"
    worker["containers"][0].update(
        args=[
            *("dask", "worker", address, "--name=$(DASK_WORKER_NAME)", "--nthreads=1"),
            *("--no-dashboard", f"--dashboard-address={ANY_LOOPBACK_PORT}"),
            # Left to itself, Dask divides the pod's memory by the cores of the whole node.
            f"--memory-limit={int(WORKER_SHARE * int(memory))}",
        ],
        env=_variables(WORKER_ENVIRONMENT | wanted.environment),
        envFrom=[{"secretRef": {"name": secret}} for secret in wanted.secrets],
        ports=[],
    )
    for pod in (scheduler, worker):  # the status of a pod that fails then has its last words
        pod["containers"][0]["terminationMessagePolicy"] = "FallbackToLogsOnError"
    for number, (claim, path) in enumerate(wanted.volumes.items()):
        _mount(worker, f"data-{number}", path, {"persistentVolumeClaim": {"claimName": claim}})
    if wanted.tls:
        for pod in (scheduler, worker):
            _mount(pod, "tls", KEYS, {"secret": {"secretName": name}})
            files = {"ca-file": "cert.pem", "cert": "cert.pem", "key": "key.pem"}
            pod["containers"][0]["args"] += [f"--tls-{k}={KEYS}/{v}" for k, v in files.items()]
    return cluster


def dependents(
    wanted: WantedCluster, cluster: dict[str, Any], cert: str, key: str
) -> Iterator[dict[str, Any]]:
    """The objects that Kubernetes deletes together with the cluster, once that has been created."""
    name = cluster["metadata"]["name"]
    owner = {"apiVersion": cluster["apiVersion"], "kind": cluster["kind"], "name": name}
    metadata = {"name": name, "ownerReferences": [owner | {"uid": cluster["metadata"]["uid"]}]}
    if wanted.tls:
        files = {"cert.pem": cert, "key.pem": key}
        yield {"apiVersion": "v1", "kind": "Secret", "metadata": metadata, "stringData": files}
    if wanted.max_workers is not None:
        yield {
            "apiVersion": cluster["apiVersion"],
            "kind": "DaskAutoscaler",
            "metadata": metadata,
            "spec": {"cluster": name, "minimum": wanted.workers, "maximum": wanted.max_workers},
        }


def _variables(values: dict[str, str]) -> list[dict[str, str]]:
    return [{"name": name, "value": value} for name, value in values.items()]


def _mount(pod: dict[str, Any], name: str, path: str, source: dict[str, Any]) -> None:
    pod.setdefault("volumes", []).append({"name": name} | source)
    pod["containers"][0].setdefault("volumeMounts", []).append({"name": name, "mountPath": path})
