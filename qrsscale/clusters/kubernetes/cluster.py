"""A cluster that the Dask operator runs on Kubernetes, for the length of one job.

It goes through kubectl, because the operator's own Python client cannot speak TLS to a scheduler.
"""

import json
import re
import subprocess
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from distributed import Client, Security

from qrsscale.clusters.checks import wait_for_worker
from qrsscale.clusters.description import require_memory, require_tools
from qrsscale.clusters.kubernetes import objects
from qrsscale.clusters.kubernetes.pod_watch import PodWatch
from qrsscale.clusters.kubernetes.pods import Object
from qrsscale.clusters.running_scheduler import join
from qrsscale.clusters.status_line import StatusLine
from qrsscale.clusters.tls import new_certificate, security_from
from qrsscale.clusters.troubles import Troubles, followed
from qrsscale.clusters.tuning import LOOPBACK
from qrsscale.errors import UsageError

ASK_AGAIN_S = 1.0
ANSWER_S = 120


@dataclass(frozen=True)
class Kubernetes(objects.WantedCluster):
    """The table [kubernetes] of a cluster file."""

    wait_minutes: float = 10

    def __post_init__(self) -> None:
        require_memory(self.memory, workers=1)
        if self.max_workers is not None and self.max_workers < self.workers:
            raise UsageError(f"max_workers must be at least workers, {self.workers}")
        for claim, path in self.volumes.items():
            if not path.startswith("/"):
                raise UsageError(f"the volume {claim} needs an absolute path, not {path!r}")
        require_tools("kubernetes", modules=("dask_kubernetes", "cryptography"), command="kubectl")

    @contextmanager
    def connect(self, bar: StatusLine) -> Iterator[Client]:
        name = f"qrsscale-{uuid.uuid4().hex[:8]}"
        cert, key = new_certificate()
        security = security_from(cert, cert, key) if self.tls else Security()
        troubles = Troubles(bar.warn)
        pods = PodWatch(name, self._list_objects, troubles)
        with self._created(name, cert, key), pods.running():
            bar.say(f"Waiting for the scheduler of the DaskCluster {name}.")
            self._wait_for_scheduler(name, pods, troubles)
            with (
                self._forwarded(name) as (port, dashboard),
                join(f"{objects.protocol(self)}://{LOOPBACK}:{port}", security) as client,
                followed(client, troubles),
            ):
                bar.say(f"Dask's dashboard: http://{LOOPBACK}:{dashboard}/status")
                wait_for_worker(client, bar, minutes=self.wait_minutes, check=pods.require_hope)
                yield client

    def _command(self, *arguments: str) -> list[str]:
        options = {"context": self.context, "namespace": self.namespace}
        return ["kubectl", *arguments, *(f"--{k}={v}" for k, v in options.items() if v)]

    def _kubectl(self, *arguments: str, given: Any = None) -> str:
        command = self._command(*arguments)
        try:
            done = subprocess.run(
                command, input=json.dumps(given), capture_output=True, text=True, timeout=ANSWER_S
            )
        except subprocess.TimeoutExpired:
            raise UsageError(f"kubectl {' '.join(arguments)}: no answer in {ANSWER_S} s") from None
        if done.returncode:
            raise UsageError(f"kubectl {' '.join(arguments)}: {' '.join(done.stderr.split())}")
        return done.stdout

    def _list_objects(self, kind: str, labels: str, fields: str) -> list[Object]:
        selectors = (f"--selector={labels}", f"--field-selector={fields}")
        return json.loads(self._kubectl("get", kind, *selectors, "--output=json"))["items"]

    @contextmanager
    def _created(self, name: str, cert: str, key: str) -> Iterator[None]:
        create = ("create", "--filename=-", "--output=json")
        cluster = json.loads(self._kubectl(*create, given=objects.dask_cluster(self, name)))
        try:
            for dependent in objects.dependents(self, cluster, cert, key):
                self._kubectl(*create, given=dependent)
            yield
        finally:
            self._kubectl("delete", f"daskcluster/{name}", "--ignore-not-found", "--wait=false")

    def _wait_for_scheduler(self, name: str, pods: PodWatch, troubles: Troubles) -> None:
        deadline = time.monotonic() + 60 * self.wait_minutes
        ready = "--output=jsonpath={.status.readyReplicas}"
        while (
            self._kubectl("get", f"deployment/{name}-scheduler", "--ignore-not-found", ready) != "1"
        ):
            pods.require_hope()
            if time.monotonic() > deadline:
                late = f"the scheduler was not ready in {self.wait_minutes:g} min"
                raise UsageError(troubles.explained(late))
            time.sleep(ASK_AGAIN_S)

    @contextmanager
    def _forwarded(self, name: str) -> Iterator[tuple[str, str]]:
        """The loopback ports that lead to the scheduler and to its dashboard."""
        ports = (objects.SCHEDULER_PORT, objects.DASHBOARD_PORT)
        command = self._command(
            "port-forward",
            f"deployment/{name}-scheduler",
            f"--address={LOOPBACK}",
            *(f":{port}" for port in ports),
        )
        with TemporaryDirectory() as scratch, (log := Path(scratch, "log")).open("w") as output:
            tunnel = subprocess.Popen(command, stdout=output, stderr=output)
            try:
                yield _local_port(tunnel, log, ports[0]), _local_port(tunnel, log, ports[1])
            finally:
                tunnel.terminate()
                tunnel.wait()


def _local_port(tunnel: subprocess.Popen[bytes], log: Path, remote: int) -> str:
    while not (found := re.search(rf":(\d+) -> {remote}\b", log.read_text())):
        if tunnel.poll() is not None:
            raise UsageError(f"kubectl port-forward: {' '.join(log.read_text().split())}")
        time.sleep(ASK_AGAIN_S)
    return found[1]
