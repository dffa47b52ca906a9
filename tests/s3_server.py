"""A throwaway MinIO, and its own count of what it has served. The benchmarks use it too."""

import json
import os
import subprocess
import sys
import threading
import time
import uuid
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from unittest import mock
from urllib.request import ProxyHandler, Request, build_opener

SCRIPT = Path(__file__).parents[1] / "cluster" / "with-s3.sh"

# It ends with its input, and so takes the server along however this process ends.
_TELL_AND_WAIT = "import json, os; print(json.dumps(dict(os.environ)), flush=True); os.read(0, 1)"
_SETTINGS = ("AWS_", "FSSPEC_S3", "no_proxy")


@contextmanager
def own_server():
    """Gives its file system. Meanwhile none of the user's settings for S3 apply."""
    import fsspec.config
    import s3fs

    command = ["bash", SCRIPT, sys.executable, "-Sc", _TELL_AND_WAIT]
    others = {k: v for k, v in os.environ.items() if not k.startswith((*_SETTINGS, "S3_ADDRESS"))}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=others, **pipes) as server:
        told = json.loads(server.stdout.readline())
        settings = {name: value for name, value in told.items() if name.startswith(_SETTINGS)}
        settings |= {"FSSPEC_CONFIG_DIR": os.devnull, "BOTO_CONFIG": os.devnull}
        with (
            mock.patch.dict(os.environ, others | settings, clear=True),
            mock.patch.dict(fsspec.config.conf, clear=True),
        ):
            s3fs.S3FileSystem.clear_instance_cache()
            try:
                yield s3fs.S3FileSystem(use_listings_cache=False)
            finally:
                s3fs.S3FileSystem.clear_instance_cache()
                server.communicate(b"\n")


@dataclass
class Served:
    requests: Counter = field(default_factory=Counter)  # by their kind, such as GetObject
    sent: Counter = field(default_factory=Counter)  # bytes, by bucket/key


@contextmanager
def traced(s3):
    """What the server's own trace reports of the block. It is complete after the block."""
    served, listening, mark = Served(), threading.Event(), f"mark-{uuid.uuid4().hex}"

    def follow():
        with _open_trace() as lines:
            for event in (json.loads(line) for line in lines if line.strip()):
                kind, path = event["funcname"].removeprefix("s3."), event["path"].strip("/")
                if path == f"{mark}/end":
                    return
                listening.set()
                if not path.startswith(mark):
                    served.requests[kind] += 1
                    if kind == "GetObject" and event["http"]["response"]["statuscode"] < 300:
                        served.sent[path] += event["http"]["stats"]["outputbytes"]

    with ThreadPoolExecutor(1) as pool:
        following = pool.submit(follow)
        while not (listening.wait(0.05) or following.done()):
            s3.exists(f"{mark}/start")
        try:
            yield served
        finally:
            time.sleep(0.2)  # a request is traced after it has been answered
            s3.exists(f"{mark}/end")
        following.result()


def _open_trace():
    from botocore.auth import S3SigV4Auth
    from botocore.awsrequest import AWSRequest
    from botocore.credentials import Credentials

    request = AWSRequest("GET", f"{os.environ['AWS_ENDPOINT_URL']}/minio/admin/v3/trace?s3=true")
    keys = Credentials(os.environ["AWS_ACCESS_KEY_ID"], os.environ["AWS_SECRET_ACCESS_KEY"])
    S3SigV4Auth(keys, "s3", os.environ["AWS_DEFAULT_REGION"]).add_auth(request)
    signed = Request(request.url, headers=dict(request.headers))
    return build_opener(ProxyHandler({})).open(signed, timeout=60)
