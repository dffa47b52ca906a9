"""What the status of a pod says is wrong with it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

Object: TypeAlias = dict[str, Any]  # as the Kubernetes API gives it

OWNERS = {"scheduler": "The scheduler's pod", "worker": "A worker's pod"}
IMAGE_REASONS = ("ErrImagePull", "ImagePullBackOff", "ErrImageNeverPull", "InvalidImageName")
STARTING_REASONS = ("ContainerCreating", "PodInitializing")
FEWEST_WARNINGS = 3  # a mount fails once or twice while its Secret is being made
LONGEST_DETAIL = 400


@dataclass(frozen=True)
class Fault:
    role: str
    what: str
    detail: str
    hopeless: bool = False  # waiting is unlikely to help, as it does while a node is being added
    present: bool = True
    death: str | None = None  # tells one death from the next

    @property
    def kind(self) -> str:
        return f"{OWNERS[self.role]} {self.what}"

    @property
    def text(self) -> str:
        return f"{self.kind}: {' '.join(self.detail.split())[:LONGEST_DETAIL].rstrip('.')}."


def role_of(item: Object) -> str:
    return item["metadata"]["labels"].get("dask.org/component", "")


def pod_faults(pod: Object, warnings: Sequence[Object]) -> Iterator[Fault]:
    role, status, uid = role_of(pod), pod.get("status", {}), pod["metadata"]["uid"]
    if status.get("reason") == "Evicted":
        yield Fault(role, "was evicted", status.get("message", ""), present=False, death=uid)
        return
    for condition in status.get("conditions", []):
        if condition.get("reason") == "Unschedulable":
            # The later sentences only tell how the scheduler has tried to make room.
            yield Fault(role, "fits on no node", condition["message"].partition(". ")[0])
    for container in status.get("containerStatuses", []):
        yield from _container_faults(role, container, pod)
        if container["state"].get("waiting", {}).get("reason") in STARTING_REASONS:
            for event in warnings:
                if event["involvedObject"].get("uid") == uid and _is_repeated(event):
                    yield Fault(role, f"cannot start ({event['reason']})", event["message"])


def deployment_faults(deployment: Object) -> Iterator[Fault]:
    """A quota or a policy refuses a pod before it exists."""
    for condition in deployment.get("status", {}).get("conditions", []):
        if condition["type"] == "ReplicaFailure" and condition["status"] == "True":
            yield Fault(role_of(deployment), "is refused", condition["message"])


def _is_repeated(event: Object) -> bool:
    return (event.get("count") or 0) >= FEWEST_WARNINGS


def _container_faults(role: str, container: Object, pod: Object) -> Iterator[Fault]:
    state = container["state"]
    waiting = state.get("waiting", {})
    reason = waiting.get("reason")
    if reason in IMAGE_REASONS:
        detail = f"{reason}, {waiting.get('message', container['image'])}"
        yield Fault(role, "cannot get its image", detail, hopeless=True)
    elif reason not in (None, "CrashLoopBackOff", *STARTING_REASONS):
        yield Fault(role, "cannot start", waiting.get("message", reason), hopeless=True)
    end = state.get("terminated") or container.get("lastState", {}).get("terminated")
    if end and (end["exitCode"] or reason == "CrashLoopBackOff"):
        down = "running" not in state
        death = f"{pod['metadata']['uid']} {end.get('containerID')}"
        what, detail = _ending(end, container["name"], pod)
        yield Fault(role, what, detail, hopeless=down, present=down, death=death)


def _ending(end: Object, name: str, pod: Object) -> tuple[str, str]:
    if end.get("reason") == "OOMKilled":
        [spec] = [each for each in pod["spec"]["containers"] if each["name"] == name]
        limit = spec.get("resources", {}).get("limits", {}).get("memory")
        passed = f"at its limit of {limit}" if limit else "on a full node"
        return "ran out of memory", f"OOMKilled {passed}. Give it more memory"
    last_words = end.get("message", "").strip().splitlines()[-1:]
    return "has ended", ", ".join([f"exit status {end['exitCode']}", *last_words])
