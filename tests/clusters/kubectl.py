"""A stand-in for kubectl that runs a DaskCluster's containers as processes on loopback.

It keeps its state in the folder that STAND_IN names, and never contacts anything.
"""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

STATE = Path(os.environ["STAND_IN"])


def create():
    created = json.load(sys.stdin)
    created["metadata"]["uid"] = "1"
    (STATE / f"{created['kind']}.json").write_text(json.dumps(created))
    for name, text in created.get("stringData", {}).items():
        (STATE / name).write_text(text)
    print(json.dumps(created))


def get():
    """The scheduler is ready, unless a test has given the pods."""
    pods = STATE / "pods.json"
    if "--output=json" in sys.argv:
        given = sys.argv[2] == "pods" and pods.exists()
        print(json.dumps({"items": json.loads(pods.read_text()) if given else []}))
    elif not pods.exists():
        print(1, end="")


def delete():
    (STATE / "deleted").write_text(sys.argv[2])


def run_container(role, replacements, *more):
    cluster = json.loads((STATE / "DaskCluster.json").read_text())
    [container] = cluster["spec"][role]["spec"]["containers"]
    [keys] = [each["mountPath"] for each in container["volumeMounts"] if each["name"] == "tls"]
    command = json.dumps(container["args"])
    for old, new in {keys: str(STATE), **replacements}.items():
        command = command.replace(old, new)
    environment = os.environ | {each["name"]: each["value"] for each in container["env"]}
    return subprocess.Popen([sys.executable, "-m", *json.loads(command), *more], env=environment)


def port_forward():
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    note = STATE / "scheduler.json"
    ports = ("--port=0", "--dashboard-address=127.0.0.1:0", f"--scheduler-file={note}")
    pods = [run_container("scheduler", {"0.0.0.0": "127.0.0.1"}, *ports)]
    try:
        while not (note.exists() and note.read_text().endswith("}")):
            if pods[0].poll() is not None:
                sys.exit(1)
            time.sleep(0.1)
        scheduler = json.loads(note.read_text())
        address = scheduler["address"].removeprefix("tls://")
        service = f"{sys.argv[2].removeprefix('deployment/')}:8786"
        pods.append(run_container("worker", {service: address}, "--host=127.0.0.1", "--no-nanny"))
        print(f"Forwarding from {address} -> 8786")
        print(f"Forwarding from 127.0.0.1:{scheduler['services']['dashboard']} -> 8787", flush=True)
        pods[0].wait()
    finally:
        for pod in pods:
            pod.kill()
            pod.wait()


if __name__ == "__main__":
    {"create": create, "get": get, "delete": delete, "port-forward": port_forward}[sys.argv[1]]()
