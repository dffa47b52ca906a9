"""A source on S3 is downloaded once, by the server's own count."""

import os
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import qrsscale
from qrsscale.engine import bundling
from qrsscale.store.bundles.catalogue import BUNDLES
from tests.formats.remote.every_format import (
    EVERY_FORMAT,
    ONLY_SHORT,
    simulated_recording,
    times_downloaded,
    write_formats,
)
from tests.runs import PANEL
from tests.s3_server import traced
from tests.support import ON_LOOPBACK

pytestmark = pytest.mark.usefixtures("without_figures")

MOST_TIMES = 1.2
HEAD_BYTES = 2**17  # that the caller reads to recognise a file, and no other host can share
OPTIONS = {"detectors": PANEL, "fs": 360, "reference": "atr", "progress": False}


@pytest.fixture(scope="module")
def archive(s3, tmp_path_factory):
    folder, recording = tmp_path_factory.mktemp("formats"), simulated_recording(750)
    write_formats(folder / "short", recording.first(10), EVERY_FORMAT)
    write_formats(folder / "long", recording, EVERY_FORMAT.keys() - ONLY_SHORT)
    s3.mkdir("formats")
    s3.put(f"{folder}/", "formats", recursive=True)
    return folder


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setenv("TMPDIR", str(folder))
    return folder


def test_every_format_short_and_long(s3, archive, score, temporary, tmp_path, monkeypatch):
    monkeypatch.setattr(bundling, "FEWEST_BUNDLED", 2)
    with traced(s3) as served:
        run = qrsscale.run("s3://formats", tmp_path / "run", workers=2, **OPTIONS)
    times = times_downloaded(s3, "s3://formats", served)
    assert min(times.values()) > 0.3  # so the count has missed nothing
    assert {name: each for name, each in times.items() if each > MOST_TIMES} == {}
    assert list(run.records["status"]) == ["ok"] * (2 * len(EVERY_FORMAT) - len(ONLY_SHORT))
    assert any((run.path / "signals.zarr" / BUNDLES).iterdir())
    assert list(temporary.glob("qrsscale*")) == []
    local = score(archive, tmp_path / "local", **OPTIONS)
    pd.testing.assert_frame_equal(run.records, local.records)
    pd.testing.assert_frame_equal(run.scores, local.scores)


def act_as_a_host(folder):
    """With a disk of its own, where the caller's temporary folder is not to be found."""
    from qrsscale.formats.remote import scratch
    from qrsscale.store import signals

    tempfile.tempdir = tempfile.mkdtemp(dir=folder)
    own = scratch.folder_for
    scratch.folder_for = lambda place: own(Path(os.devnull, place.name))
    signals.MOST_CHUNKS_PER_SHARD = 1  # a record is converted in three tasks


def test_long_records_in_tasks_on_several_hosts(s3, archive, tmp_path, monkeypatch):
    monkeypatch.setattr("qrsscale.engine.record_runner.divide", lambda items, *more: iter(items))
    (hosts := tmp_path / "hosts").mkdir()
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **ON_LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        client.run(act_as_a_host, hosts)
        with traced(s3) as served:
            run = qrsscale.run("s3://formats/long", tmp_path / "run", client=client, **OPTIONS)
        assert list(hosts.glob("*/qrsscale*")) == []
    assert set(run.records["status"]) == {"ok"}
    sizes = s3.du("formats/long", total=False)
    assert min(served.sent[x] / size for x, size in sizes.items()) > 0.3
    surplus = {x: served.sent[x] - MOST_TIMES * size for x, size in sizes.items()}
    assert {x: each for x, each in surplus.items() if each > HEAD_BYTES} == {}
