"""The Kubernetes API as the command of a DaskJob sees it, in a pod that has no kubectl."""

import json
import os
import re
import ssl
from http.client import HTTPException, HTTPSConnection
from pathlib import Path
from urllib.parse import urlencode, urlsplit

from qrsscale.clusters.kubernetes.pods import Object
from qrsscale.errors import UsageError

ACCOUNT = Path("/var/run/secrets/kubernetes.io/serviceaccount")
ANSWER_S = 30


def own_cluster(scheduler: str) -> str | None:
    """The DaskCluster's name, if the operator made this pod for the scheduler at that address."""
    given = re.match(r"tcp://([^.]+)-scheduler\.", os.environ.get("DASK_SCHEDULER_ADDRESS", ""))
    if not (given and "KUBERNETES_SERVICE_HOST" in os.environ and ACCOUNT.is_dir()):
        return None
    host = urlsplit(f"//{scheduler.rpartition('://')[2]}").hostname or ""
    return given[1] if host.partition(".")[0] == f"{given[1]}-scheduler" else None


def list_objects(kind: str, labels: str, fields: str) -> list[Object]:
    try:
        status, answer = _get(kind, urlencode({"labelSelector": labels, "fieldSelector": fields}))
    except (OSError, HTTPException, ValueError) as error:
        raise UsageError(f"the Kubernetes API gave no list of {kind} ({error})") from None
    if status != 200:
        raise UsageError(answer.get("message", f"the Kubernetes API answers {status}"))
    return answer["items"]


def _get(kind: str, query: str) -> tuple[int, Object]:
    # The token is read each time, since Kubernetes renews it.
    namespace, token = ((ACCOUNT / name).read_text().strip() for name in ("namespace", "token"))
    group = "apis/apps/v1" if kind == "deployments" else "api/v1"
    connection = HTTPSConnection(
        os.environ["KUBERNETES_SERVICE_HOST"],
        int(os.environ.get("KUBERNETES_SERVICE_PORT", 443)),
        timeout=ANSWER_S,
        context=ssl.create_default_context(cafile=ACCOUNT / "ca.crt"),
    )
    try:
        path = f"/{group}/namespaces/{namespace}/{kind}?{query}"
        connection.request("GET", path, headers={"Authorization": f"Bearer {token}"})
        response = connection.getresponse()
        return response.status, json.load(response)
    finally:
        connection.close()
