"""A rerun gives what a fresh folder would, whatever happened before."""

import json
import os
import shutil
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest

import qrsscale
from tests.clusters.processes import eventually, started
from tests.reruns.folders import (
    FIRST,
    ROOT,
    SECOND,
    VOTERS,
    assert_as_fresh,
    computed,
    flip,
    outputs,
)
from tests.reruns.release import module

# A run whose worker stops for a while just before it renames a file into place. Meanwhile the run
# lets go of the folder, as it does when its client is killed.
SLEEPER = """
import os, pathlib, sys, time, qrsscale
from tests.reruns.folders import inline_client
archive, out, voters, moment, signals = sys.argv[1:]
asleep, wake = (pathlib.Path(signals, name) for name in ("asleep", "wake"))

def pause(event, arguments):
    if event == "os.rename" and moment in str(arguments[1]) and not asleep.exists():
        os.remove(f"{out}/.lock")
        asleep.touch()
        while not wake.exists():
            time.sleep(0.05)

sys.addaudithook(pause)
qrsscale.run(archive, out, inline_client(), detectors=voters, consensus="staple", leads=1)
"""


@pytest.mark.fault
@pytest.mark.parametrize("moment", [".consensus", "/sample", "/result/zarr.json"])
def test_a_worker_that_wakes_late_changes_nothing(run, archive, out, tmp_path, moment):
    command = [sys.executable, "-c", SLEEPER, archive, out, VOTERS, moment, tmp_path]
    with started(command, cwd=ROOT, stderr=subprocess.PIPE, text=True) as sleeper:
        eventually((tmp_path / "asleep").exists)
        run(archive, out, leads=0)
        files, chunks = outputs(out), computed(out)
        (tmp_path / "wake").touch()
        complaint = sleeper.communicate()[1]
    assert (outputs(out), computed(out)) == (files, chunks)
    assert_as_fresh(qrsscale.open_run(out), run(archive, tmp_path / "fresh", leads=0))
    assert "no longer holds" in complaint


def segmented(archive, folder):
    folder.mkdir()
    for name, record in (("one", FIRST), ("two", SECOND)):
        shutil.copy(archive / f"{record}.dat", folder / f"{name}.dat")
        header = (archive / f"{record}.hea").read_text()
        (folder / f"{name}.hea").write_text(header.replace("sim0000", name))
    (folder / "whole.hea").write_text("whole/2 2 250 30000\none 15000\ntwo 15000\n")
    return folder / "whole.hea"


@pytest.mark.fault
@pytest.mark.parametrize("late", ["two.dat", "two.hea"])
def test_a_segment_is_read_when_it_arrives_and_kept_when_it_goes(run, archive, out, tmp_path, late):
    record = segmented(archive, tmp_path / "segments")
    held = record.with_name(late).rename(tmp_path / "held")
    half = len(run(record, out).beats("whole"))
    held.rename(record.with_name(late))
    fresh = run(record, tmp_path / "fresh")
    assert_as_fresh(run(record, out), fresh)
    assert len(fresh.beats("whole")) > 1.5 * half
    record.with_name(late).unlink()
    without = run(record, out)
    assert f"{late}: the file is missing" in without.records["message"][0]
    assert without.beats("whole").equals(fresh.beats("whole"))


def test_an_edit_in_the_middle_is_found_even_at_the_old_size_and_time(run, archive, out, tmp_path):
    old = run(archive, out).signals(FIRST).load()
    path = archive / f"{FIRST}.dat"
    stamp = path.stat()
    flip(path, at=stamp.st_size // 2)
    os.utime(path, ns=(stamp.st_atime_ns, stamp.st_mtime_ns))
    again, fresh = run(archive, out), run(archive, tmp_path / "fresh")
    assert set(again.records["status"]) == set(fresh.records["status"]) == {"ok"}
    assert not old.equals(again.signals(FIRST).load())
    assert again.signals(FIRST).equals(fresh.signals(FIRST))
    assert_as_fresh(again, fresh)


def test_units_count_where_a_file_states_none(run, out, tmp_path, archive):
    signal = run(archive, tmp_path / "first").signals(FIRST)["II"].values
    np.savetxt(tmp_path / "x.csv", 1000 * signal, "%.1f", header="ECG", comments="")
    for units, scale in (("mV", 1000), ("uV", 1)):
        [read] = run(tmp_path / "x.csv", out, fs=250, units=units).signals("x").data_vars.values()
        np.testing.assert_allclose(read, scale * signal, atol=scale * 1e-3)


@pytest.mark.fault
@pytest.mark.parametrize("role", ["guest", "voter", "every voter"])
def test_a_detector_that_crashed_is_tried_again(run, archive, out, tmp_path, role):
    flag = str(tmp_path / "short of memory")

    def frail(signal, fs):
        if os.path.exists(flag):  # noqa: PTH110
            raise MemoryError
        return np.flatnonzero(np.diff((signal > 0.6 * signal.max()).astype(int)) == 1)

    options = {
        "guest": {"guests": [frail]},
        "voter": {"detectors": ["khamis", "manikandan", frail], "fusion": "chair_varshney"},
        "every voter": {"detectors": [frail]},
    }[role]
    with open(flag, "w"):  # noqa: PTH123
        assert "MemoryError" in run(archive, out, **options).records["message"][0]
    os.remove(flag)  # noqa: PTH107
    again = run(archive, out, **options)
    assert_as_fresh(again, run(archive, tmp_path / "fresh", **options))
    assert again.ranking["failed_windows"].sum() == 0


@pytest.mark.fault
def test_a_detector_that_timed_out_is_tried_again(run, archive, out, tmp_path):
    flag = tmp_path / "slow just now"

    def stalling(signal, fs):
        while flag.exists() and len(signal) > 50 * fs:
            time.sleep(0.05)
        return [round(fs)]

    stalling.timeout_s = 2
    score = partial(run, archive / "a", leads=0, guests=[stalling])
    flag.touch()
    assert "no answer" in score(out).records["message"][0]
    flag.unlink()
    again = score(out)
    assert again.ranking["failed_windows"].sum() == 0
    assert_as_fresh(again, score(tmp_path / "fresh"))


@pytest.mark.fault
def test_results_keep_the_versions_that_made_them(run, archive, out, monkeypatch):
    def named():
        return json.loads((out / "run.json").read_text())["versions"]["numpy"]

    run(archive / "a", out)
    chunks = computed(out)
    manifest = module("engine.manifest")
    real = manifest.version
    monkeypatch.setattr(manifest, "version", lambda name: "99" if name == "numpy" else real(name))
    run(archive / "a", out)
    assert (named(), computed(out)) == (np.__version__, chunks)
    run(archive / "a", out, guests="sartor")
    assert named() == f"{np.__version__}, 99"


def test_results_of_different_settings_are_never_ranked_together(run, archive, out, tmp_path):
    old = run(archive, out).beats(SECOND)
    header = archive / f"{SECOND}.hea"
    header.write_text(header.read_text().replace("250", "no rate", 1))
    mixed = run(archive, out, leads=0)
    assert mixed.ranking.equals(run(archive, tmp_path / "fresh", leads=0).ranking)
    assert mixed.records[["status", "earlier_result"]].to_numpy().tolist() == [
        ["ok", False],
        ["failed", True],
    ]
    assert mixed.beats(SECOND).equals(old)
