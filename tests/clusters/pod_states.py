"""Pods in trouble, cut down from what Kubernetes 1.34 says of them."""

RUNNING = {"running": {}}
KILLED = {"terminated": {"exitCode": 137, "reason": "OOMKilled", "containerID": "containerd://1"}}


def waiting(reason, message=None):
    return {"waiting": {"reason": reason} | ({"message": message} if message else {})}


def pod(state=RUNNING, last=None, *, role="worker", uid="1", **status):
    container = {"name": role, "image": "ours:1", "state": state, "lastState": last or {}}
    phase = "Pending" if "waiting" in (state or ["waiting"]) and not last else "Running"
    return {
        "metadata": {"uid": uid, "labels": {"dask.org/component": role}},
        "spec": {"containers": [{"name": role, "resources": {"limits": {"memory": "2Gi"}}}]},
        "status": {"phase": phase, "containerStatuses": [container] if state else []} | status,
    }


SCHEDULER = pod(role="scheduler", uid="0")
NO_IMAGE = waiting("ImagePullBackOff", 'Back-off pulling image "ours:1"')
NO_SECRET = pod(waiting("CreateContainerConfigError", 'secret "s3" not found'))
NO_ROOM = pod(
    None,
    conditions=[
        {
            "type": "PodScheduled",
            "status": "False",
            "reason": "Unschedulable",
            "message": "0/1 nodes are available: 1 Insufficient memory. "
            "no new claims to deallocate, preemption: 0/1 nodes are available",
        }
    ],
)
