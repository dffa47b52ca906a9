"""Nothing but speed depends on the private parts of other libraries."""

import os
import sys

import dask.dataframe as dd
import pytest

import qrsscale
from qrsscale.clusters.local import local_cluster
from qrsscale.results.lazy import frames, record_filter
from tests.clusters.processes import Listener, visit
from tests.runs import PANEL, assert_same_results, command


def test_a_job_without_them_gives_equal_results(holters, unbroken, tmp_path):
    options = "--detectors", PANEL, "--reference", "atr", "--workers", 1  # each compiles for itself
    environment = os.environ | {"QRSSCALE_PUBLIC_ONLY": "1"}
    done = command("run", holters, "--out", tmp_path, *options, env=environment)
    assert done.returncode == 0, done.stderr
    assert_same_results(qrsscale.open_run(tmp_path), unbroken)


@pytest.mark.parametrize("cause", ["asked", "broken"])
def test_dask_s_dashboard_is_then_loaded_at_once(monkeypatch, cause):
    if cause == "asked":
        monkeypatch.setenv("QRSSCALE_PUBLIC_ONLY", "1")
    else:
        monkeypatch.setattr("qrsscale.clusters.local._DASHBOARD", "distributed.renamed")
    with local_cluster(1, bar := Listener()) as client:
        assert "Bokeh" in str(client.cluster.scheduler.http_application.applications)
        assert "Bokeh" in visit(bar.heard("dashboard")[0].split()[-1])
        assert client.submit(abs, -3).result() == 3


def fail(*arguments):
    raise AttributeError("renamed")


CHANGES = {
    "asked": lambda patch: patch.setenv("QRSSCALE_PUBLIC_ONLY", "1"),
    "gone": lambda patch: patch.setitem(sys.modules, record_filter.__name__, None),
    "fails": lambda patch: patch.setattr(record_filter, "is_filter_pushdown_available", fail),
    "misleads": lambda patch: patch.setattr(
        record_filter._Records, "_serves_only", lambda *_: True
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_filter_by_record_is_then_dask_s_own(unbroken, monkeypatch, request, change):
    assert type(unbroken.beats()) is not dd.DataFrame
    frames._record_filter.cache_clear()
    request.addfinalizer(frames._record_filter.cache_clear)
    CHANGES[change](monkeypatch)
    beats = unbroken.beats()
    assert type(beats) is dd.DataFrame
    assert len(beats[beats["record"] == "sim0001"]) == len(unbroken.beats("sim0001"))
