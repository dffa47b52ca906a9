"""Sources, stores and run folders on S3, as served by MinIO on loopback."""

import json

import pandas as pd
import pytest
import s3fs

import qrsscale
from qrsscale.stages.archive import search_archive
from qrsscale.store.files import files_below, locate, read_file, remove, write_file
from qrsscale.store.locks import is_locked, locked
from qrsscale.store.writer import HOLDER, read_holder
from tests.runs import PANEL, command, invoke, plain_reports
from tests.s3_server import traced

pytestmark = pytest.mark.usefixtures("s3")


@pytest.fixture
def uploaded(s3, bucket, holters):
    s3.put(str(holters), f"{bucket}/holters", recursive=True)
    return f"{bucket}/holters"


def score(sources, out):
    return qrsscale.run(sources, out, detectors=PANEL, reference="atr", workers=2, progress=False)


def assert_same(run, local):
    for table in ("ranking", "scores", "records"):
        pd.testing.assert_frame_equal(getattr(run, table), getattr(local, table))
    for record in local.records["record"]:
        pd.testing.assert_frame_equal(run.beats(record), local.beats(record))
        file = f"annotations/{record}.consensus"
        assert (run.path / file).read_bytes() == (local.path / file).read_bytes()
        assert run.signals(record).load().equals(local.signals(record).load())


def test_a_run_equals_a_local_one_and_resumes(s3, bucket, uploaded, unbroken):
    out = f"{bucket}/run"
    assert_same(score(uploaded, out), unbroken)
    status = command("status", out)
    assert (status.returncode, status.stderr) == (0, "")
    assert status.stdout.startswith("Finished at")

    def written(record):
        found = s3.find(out, detail=True).items()
        return {path: info["LastModified"] for path, info in found if f".zarr/{record}/" in path}

    kept, lost = unbroken.records["record"]
    before = written(kept)
    s3.rm(f"{out}/beats.zarr/{lost}", recursive=True)
    with plain_reports():
        score(uploaded, out)
    assert before
    assert written(kept) == before
    assert_same(qrsscale.open_run(out), unbroken)


def test_a_store_on_s3_serves_as_a_source(s3, bucket, uploaded, unbroken, tmp_path):
    done = command("convert", uploaded, "--out", f"{bucket}/stores/holters", "--workers", 1)
    assert done.returncode == 0, done.stderr
    with traced(s3) as served:
        run = score(f"{bucket}/stores/holters", tmp_path)
    assert 0 < served.sent.total() < 1.2 * s3.du(f"{bucket}/stores/holters")
    assert_same(run, unbroken)


@pytest.mark.usefixtures("without_figures")
def test_clean_and_forget_leave_nothing_of_a_record(s3, bucket, own_holters, unbroken):
    out = f"{bucket}/run"
    kept, gone = score(own_holters, out).records["record"]

    def files_of(record):
        return [name for name in files_below(locate(out)) if record in name]

    for file in own_holters.glob(f"{gone}.*"):
        file.unlink()
    score(own_holters, out)
    assert files_of(gone)
    cleaned = invoke("clean", out, "--yes")
    assert (cleaned.exit_code, files_of(gone)) == (0, []), cleaned.output
    pd.testing.assert_frame_equal(qrsscale.open_run(out).beats(kept), unbroken.beats(kept))

    forgotten = invoke("forget", out, kept, "--yes")
    assert (forgotten.exit_code, files_of(kept)) == (0, []), forgotten.output
    assert [name for name, data in s3.cat(s3.find(out)).items() if kept.encode() in data] == []


def test_a_second_search_sees_what_has_come_since(s3, uploaded):
    first, *_ = before = [entry.name for entry in search_archive(uploaded).entries]
    s3.copy(f"{uploaded}/{first}.hea", f"{uploaded}/late.hea")
    assert {entry.name for entry in search_archive(uploaded).entries} == {*before, "late"}


def assert_refused(bucket, cause, holters, out):
    for call in (
        lambda: score(holters, f"{bucket}/run"),
        lambda: score(f"{bucket}/holters", out),
        lambda: qrsscale.open_run(f"{bucket}/run"),
    ):
        with pytest.raises(qrsscale.QrsscaleError, match=f"{bucket}/.*{cause}"):
            call()


def test_a_missing_bucket_is_reported_and_not_made(s3, holters, tmp_path):
    assert_refused("s3://absent", "bucket does not exist", holters, tmp_path)
    assert not s3.exists("absent")


def test_missing_credentials_are_reported(bucket, holters, tmp_path, monkeypatch):
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    monkeypatch.setattr(s3fs.S3FileSystem, "_cache", {})
    assert_refused(bucket, "credentials", holters, tmp_path)


def test_a_folder_of_something_else_is_left_alone(bucket, holters):
    write_file(locate(f"{bucket}/thesis/chapter.txt"), b"mine")
    with pytest.raises(qrsscale.UsageError, match="not empty"):
        score(holters, f"{bucket}/thesis")


def test_one_writer_at_a_time(bucket):
    lock = locate(f"{bucket}/run")
    with locked(lock):
        assert is_locked(lock)
        with pytest.raises(qrsscale.UsageError, match="in use"):
            locked(lock).__enter__()
    assert not is_locked(lock)


def test_a_lease_is_read_in_one_request_so_no_heartbeat_comes_between(s3, bucket):
    folder = locate(f"{bucket}/run")
    write_file(folder / HOLDER, b'{"token": "mine"}')
    with traced(s3) as served:
        assert read_holder(folder) == json.loads(read_file(folder / HOLDER)) == {"token": "mine"}
    assert served.requests == {"GetObject": 2}


def test_removing_a_record_spares_those_with_similar_names(bucket):
    folder = locate(f"{bucket}/run")
    for name in ("a[1]/x", "a[1]/y/z", "a1/x", "a[1]b/x"):
        write_file(folder / name, b"1")
    remove(folder / "a[1]")
    assert files_below(folder) == {"a1/x", "a[1]b/x"}
