"""The two ways to launch on the cluster of cluster/with-kubernetes.sh, from the example files."""

import json
import os
import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import yaml

from tests.clusters.processes import CLUSTER_FILES, PATIENCE_S, eventually, started

QRSSCALE = Path(sys.executable).with_name("qrsscale")
IMAGE = "localhost/qrsscale:trial"
IMAGE_USER = 1000
EXAMPLE_IMAGE = re.compile(r"registry\.example\.org/qrsscale:[\d.]+")
WORKERS = "--selector=dask.org/component=worker"
LONGEST_RUN_S = 900


def kubectl(*arguments, given=None):
    command = ["kubectl", *map(str, arguments)]
    return subprocess.run(
        command, input=given, stdout=subprocess.PIPE, text=True, check=True
    ).stdout


def listed(*arguments):
    return json.loads(kubectl("get", *arguments, "--output=json"))["items"]


def wait_until_tidy():
    eventually(lambda: not listed("daskclusters,daskautoscalers,deployments,pods"))


@contextmanager
def claimed(folder):
    """The claim that the examples name, on a folder that the image's user owns."""
    for path in [folder, *folder.rglob("*")]:
        os.chown(path, IMAGE_USER, IMAGE_USER)
    common = {"accessModes": ["ReadWriteMany"], "storageClassName": ""}
    size = {"storage": "1Gi"}
    specs = {
        "PersistentVolume": {"capacity": size, "hostPath": {"path": str(folder)}},
        "PersistentVolumeClaim": {"resources": {"requests": size}, "volumeName": "ecg-data"},
    }
    manifest = yaml.safe_dump_all(
        {"apiVersion": "v1", "kind": kind, "metadata": {"name": "ecg-data"}, "spec": common | spec}
        for kind, spec in specs.items()
    )
    kubectl("create", "--filename=-", given=manifest)
    try:
        yield {"ecg-data": str(folder)}
    finally:
        kubectl("delete", "--filename=-", "--timeout=2m", given=manifest)


def cluster_file(folder, **changes):
    """The example, with other values for some keys."""
    changes = {"image": IMAGE, "workers": 2, "max_workers": 2} | changes
    lines = (CLUSTER_FILES / "kubernetes.toml").read_text().splitlines()
    lines = [line for line in lines if line.partition(" ")[0] not in changes]
    lines += [f"{key} = {json.dumps(value).replace(': ', ' = ')}" for key, value in changes.items()]
    (folder / "kubernetes.toml").write_text("\n".join(lines))
    return folder / "kubernetes.toml"


class FromThisHost:
    """`qrsscale run --cluster kubernetes.toml`"""

    def __init__(self, folder):
        self._folder, self._log = folder, folder / "command.log"

    @contextmanager
    def running(self, *arguments, **changes):
        command = [QRSSCALE, "run", *arguments, "--cluster", cluster_file(self._folder, **changes)]
        with (
            self._log.open("w") as log,
            started(command, stdout=log, stderr=log, cwd=self._folder) as self.process,
        ):
            try:
                yield
            finally:
                self.process.terminate()  # so that a failed test leaves no cluster to the next
                self.process.wait(PATIENCE_S)
        wait_until_tidy()

    def status(self):
        return self.process.poll()

    def output(self):
        return " ".join(self._log.read_text().split())


class AsJob:
    """`kubectl apply --filename kubernetes-job.yaml`, with S3 in place of the claim."""

    def __init__(self, folder):
        self._file = folder / "job.yaml"

    @contextmanager
    def running(self, *arguments, **changes):
        text = EXAMPLE_IMAGE.sub(IMAGE, (CLUSTER_FILES / "kubernetes-job.yaml").read_text())
        *account, job = yaml.safe_load_all(text)
        _adapt(job["spec"], list(map(str, arguments)), **changes)
        self._file.write_text(yaml.safe_dump_all([*account, job]))
        kubectl("apply", "--filename", self._file)
        try:
            eventually(lambda: "qrsscale-runner" in kubectl("get", "pods", "--output=name"))
            yield
            if self.status() is not None:  # the operator's own tidying
                eventually(lambda: not listed("daskclusters,deployments"))
        finally:
            kubectl("delete", "--filename", self._file)
            wait_until_tidy()

    def _state(self):
        pod = json.loads(kubectl("get", "pod/qrsscale-runner", "--output=json"))
        return pod["status"].get("containerStatuses", [{"state": {"waiting": {}}}])[0]["state"]

    def status(self):
        return self._state().get("terminated", {}).get("exitCode")

    def output(self):
        if "waiting" in self._state():
            return ""
        return " ".join(kubectl("logs", "qrsscale-runner", "--container=driver").split())


def _adapt(
    spec, arguments, *, image=IMAGE, memory="2Gi", secrets=("s3-credentials",), volumes=None
):
    """The changes are the workers'. With `volumes`, the example's claim stays, at that path."""
    workers = spec["cluster"]["spec"]["worker"]
    [driver], [worker] = spec["job"]["spec"]["containers"], workers["spec"]["containers"]
    if volumes:  # all pods share these lists
        driver["volumeMounts"][-1]["mountPath"] = volumes["ecg-data"]
    else:
        spec["job"]["spec"]["volumes"].pop()
        driver["volumeMounts"].pop()
    driver["args"][2:5] = arguments
    driver["envFrom"] = [{"secretRef": {"name": "s3-credentials"}}]
    workers["replicas"] = 2
    worker.update(image=image, envFrom=[{"secretRef": {"name": name}} for name in secrets])
    for bound in worker["resources"].values():
        bound["memory"] = memory
