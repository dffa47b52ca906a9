"""Release 0.1.0: its code, and what lets the tests of its faults run on it too."""

import os
import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec

import pytest

from tests.support import RELEASE, ROOT, export_commit

IS_UNDER_TEST = find_spec("qrsscale.pipeline") is not None

_RELEASED_AS = {
    "clusters.kubernetes.cluster": "pipeline.launch.kubernetes",
    "clusters.pool": "pipeline.launch.pool",
    "clusters.slurm_jobs": "pipeline.launch.slurm_jobs",
    "engine.manifest": "pipeline.manifest",
    "store.locks": "pipeline.locking",
}


def export_code(folder, commit=RELEASE):
    try:
        return export_commit(folder, commit)
    except (FileNotFoundError, subprocess.CalledProcessError):  # no git, or no such commit
        pytest.skip(f"commit {commit} is not in this copy's history")


def run_script(script, commit, tmp_path_factory):
    """With that commit's code. Returns the folder that the script has filled."""
    code = export_code(tmp_path_factory.mktemp("release"), commit)
    folder = tmp_path_factory.mktemp("made")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (code, ROOT)))}
    environment["NUMBA_OPT"] = "0"  # its kernels take far longer to optimise than to run
    command = [sys.executable, script.__file__, folder]
    done = subprocess.run(command, cwd=code, env=environment, capture_output=True, text=True)
    assert str(code) in done.stdout, done.stderr
    return folder


def module(name):
    """By today's name."""
    return import_module(f"qrsscale.{_RELEASED_AS[name] if IS_UNDER_TEST else name}")


def set_limit(monkeypatch, name, value):
    """One that the release does not have."""
    if not IS_UNDER_TEST:
        monkeypatch.setattr(f"qrsscale.{name}", value)
