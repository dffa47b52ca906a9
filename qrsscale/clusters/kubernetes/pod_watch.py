"""Looking at the pods of a DaskCluster for as long as a job runs."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import contextmanager, suppress
from typing import TypeAlias

from qrsscale.clusters.kubernetes.pods import (
    OWNERS,
    Fault,
    Object,
    deployment_faults,
    pod_faults,
    role_of,
)
from qrsscale.clusters.timeouts import in_background
from qrsscale.clusters.troubles import Troubles
from qrsscale.errors import UsageError

LOOK_EVERY_S = 3.0
STATUS_LAG_S = 2.0  # between a container's end and its status
LAST_LOOK_S = 10.0
GIVE_UP_S = 30.0  # in this time, Kubernetes tries an image or a container three times
OPERATOR_S = 20.0
FAILED_LOOKS = 3
NO_PODS = "No pod has been made. Is the Dask operator running, and watching this namespace?"

# Takes a kind of object, a selector of labels and one of fields. Raises UsageError.
Lister: TypeAlias = Callable[[str, str, str], list[Object]]


class PodWatch:
    def __init__(self, cluster: str, list_objects: Lister, troubles: Troubles) -> None:
        self._selector = f"dask.org/cluster-name={cluster}"
        self._list, self._troubles = list_objects, troubles
        self._begun = time.monotonic()
        self._deaths: set[str] = set()
        self._stuck_since: dict[str, float] = {}
        self._verdict: str | None = None
        self._stopped = threading.Event()

    @contextmanager
    def running(self) -> Iterator[None]:
        self._troubles.refresh = self._last_look
        threading.Thread(target=self._keep_looking, daemon=True).start()
        try:
            yield
        finally:
            self._stopped.set()

    def require_hope(self) -> None:
        """Raises if the scheduler, or every worker, keeps failing to start."""
        if self._verdict:
            raise UsageError(f"the cluster cannot start. {self._verdict}")

    def look(self) -> None:
        pods = self._list("pods", self._selector, "")
        pods = [pod for pod in pods if role_of(pod) in OWNERS]
        pods = [pod for pod in pods if "deletionTimestamp" not in pod["metadata"]]
        warnings: list[Object] = []
        if any(pod.get("status", {}).get("phase") == "Pending" for pod in pods):
            with suppress(UsageError):  # events need a permission of their own
                warnings = self._list("events", "", "type=Warning,involvedObject.kind=Pod")
        by_pod = [(role_of(pod), list(pod_faults(pod, warnings))) for pod in pods]
        faults = [fault for _, some in by_pod for fault in some]
        if {role for role, _ in by_pod} != OWNERS.keys():
            for deployment in self._list("deployments", self._selector, ""):
                faults += deployment_faults(deployment)
        if not self._stopped.is_set():
            self._report(faults, any_pod=bool(pods))
            self._verdict = self._judge(by_pod)

    def _report(self, faults: list[Fault], *, any_pod: bool) -> None:
        for fault in faults:
            if fault.death and fault.death not in self._deaths:
                self._deaths.add(fault.death)
                self._troubles.note_death(fault.text, kind=fault.kind)
        present = {fault.kind: fault.text for fault in faults if fault.present}
        if not (any_pod or faults) and time.monotonic() - self._begun > OPERATOR_S:
            present = {NO_PODS: NO_PODS}
        self._troubles.note_present(present)

    def _judge(self, by_pod: list[tuple[str, list[Fault]]]) -> str | None:
        now = time.monotonic()
        for role in OWNERS:
            each = [[f for f in faults if f.hopeless] for its, faults in by_pod if its == role]
            if each and all(each) and now - self._stuck_since.setdefault(role, now) >= GIVE_UP_S:
                return each[0][0].text
        return None

    def _keep_looking(self) -> None:
        failures = 0
        while not self._stopped.wait(LOOK_EVERY_S):
            try:
                self.look()
                failures = 0
            except UsageError as error:
                failures += 1
                if failures == FAILED_LOOKS:
                    text = f"Cannot look at the pods, so their troubles will go untold: {error}"
                    self._troubles.say_once("blind", text)

    def _last_look(self) -> None:
        time.sleep(STATUS_LAG_S)
        wait([in_background(self.look)], LAST_LOOK_S)
