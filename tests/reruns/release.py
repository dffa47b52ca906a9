"""Release 0.1.0: its code, and what lets the tests of its faults run on it too."""

import io
import shutil
import subprocess
import tarfile
from importlib import import_module
from importlib.util import find_spec

import pytest

from tests.reruns.folders import ROOT

RELEASE = "92ef9ae"  # format version 1
IS_UNDER_TEST = find_spec("qrsscale.pipeline") is not None

_RELEASED_AS = {
    "clusters.kubernetes": "pipeline.launch.kubernetes",
    "clusters.pool": "pipeline.launch.pool",
    "clusters.slurm_jobs": "pipeline.launch.slurm_jobs",
    "engine.manifest": "pipeline.manifest",
    "store.locks": "pipeline.locking",
}


def export_code(folder):
    git = ["git", "-C", ROOT, "archive", RELEASE, "qrsscale"]
    if not shutil.which("git") or (export := subprocess.run(git, capture_output=True)).returncode:
        pytest.skip(f"commit {RELEASE} is not in this copy's history")
    with tarfile.open(fileobj=io.BytesIO(export.stdout)) as archive:
        archive.extractall(folder, filter="data")
    return folder


def module(name):
    """By today's name."""
    return import_module(f"qrsscale.{_RELEASED_AS[name] if IS_UNDER_TEST else name}")


def set_limit(monkeypatch, name, value):
    """One that the release does not have."""
    if not IS_UNDER_TEST:
        monkeypatch.setattr(f"qrsscale.{name}", value)
