"""The copies of remote files, and the stream on them, on a file system in memory."""

import errno
import io
import os
import subprocess
import sys
import tempfile
import uuid
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from upath import UPath

from qrsscale.errors import InputError
from qrsscale.formats.files import read_range
from qrsscale.formats.remote import copies, scratch
from qrsscale.formats.remote.copies import keeping_copies, with_copies
from qrsscale.formats.remote.requests import download
from qrsscale.formats.remote.stream import RangeStream
from tests.formats.remote.every_format import write_with_wfdb
from tests.formats.writers import opened

CONTENT = np.random.default_rng(0).bytes(9_000_001)  # more than an extent


@pytest.fixture(autouse=True)
def temporary(tmp_path, monkeypatch):
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture
def file():
    (path := UPath(f"memory://{uuid.uuid4().hex}/r.dat")).write_bytes(CONTENT)
    yield path
    path.fs.rm(path.parent.path, recursive=True)


@pytest.fixture
def downloaded(monkeypatch):
    sizes = []

    def counted(path, start, stop):
        sizes.append(stop - start)
        return download(path, start, stop)

    monkeypatch.setattr(copies, "download", counted)
    return sizes


def test_tasks_that_read_at_once_share_each_byte(file, downloaded, temporary):
    ranges = np.sort(np.random.default_rng(1).integers(0, len(CONTENT), (30, 2))).tolist()
    ranges += [(0, len(CONTENT)), (len(CONTENT) - 1, len(CONTENT))]
    with keeping_copies(), ThreadPoolExecutor(4) as pool:
        read_range(file, 0, 1)
        tasks = [pool.submit(with_copies(read_range), file, a, b - a) for a, b in ranges]
        assert all(x.result() == CONTENT[a:b] for x, (a, b) in zip(tasks, ranges, strict=True))
        [folder] = temporary.iterdir()
        assert folder.stat().st_mode & 0o077 == 0
    assert sum(downloaded) == len(CONTENT)
    assert list(temporary.iterdir()) == []


def test_a_later_task_reads_the_file_that_has_replaced_it(file):
    with keeping_copies():
        assert read_range(file, 0, 9) == CONTENT[:9]
        file.write_bytes(CONTENT[::-1])
        assert with_copies(read_range)(file, 0, 9) == CONTENT[::-1][:9]


def test_a_full_disk_only_costs_downloads(file, downloaded, monkeypatch):
    class Full(io.FileIO):
        def write(self, data):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fdopen", lambda descriptor, *more, **options: Full(descriptor, "r+"))
    with keeping_copies():
        assert read_range(file, 5, 9) == read_range(file, 5, 9) == CONTENT[5:14]
    assert len(downloaded) == 2


def test_it_works_without_a_temporary_folder(file, temporary):
    temporary.rmdir()
    with keeping_copies():
        assert read_range(file, 5, 9) == CONTENT[5:14]


def test_the_copies_stay_within_their_limit(file, temporary, monkeypatch):
    monkeypatch.setattr(scratch, "MOST_BYTES", 2**21)
    with keeping_copies():
        assert read_range(file, 0, len(CONTENT)) == CONTENT
        assert 0 < sum(each.stat().st_size for each in temporary.glob("*/*")) <= 2**21


def test_a_killed_job_s_folder_is_swept_and_a_running_one_s_is_not(temporary):
    job = "import os, qrsscale.formats.remote.scratch as s; s.folder_for(s.new_place()); print()"
    command = [sys.executable, "-uc", f"{job}; input(); os._exit(9)"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(command, env=os.environ | {"TMPDIR": str(temporary)}, **pipes) as other:
        other.stdout.readline()
        scratch.sweep()
        assert len(list(temporary.iterdir())) == 1
        other.communicate(b"\n")
    scratch.sweep()
    assert list(temporary.iterdir()) == []


@given(st.lists(st.tuples(st.integers(0, 110_000) | st.none(), st.integers(-1, 40_000))))
def test_the_stream_reads_as_a_file_does(steps):
    content = CONTENT[:100_000]
    files = RangeStream(len(content), lambda at, size: content[at : at + size]), io.BytesIO(content)
    for place, size in steps:
        if place is not None:
            assert [each.seek(place) for each in files] == [place, place]
        ours, plain = ((each.read(size), each.tell()) for each in files)
        assert ours == plain


def test_small_reads_in_turn_take_few_requests_and_little_more_than_they_need():
    sizes = []
    stream = RangeStream(10**9, lambda at, size: sizes.append(size) or bytes(size))
    for _ in range(1000):
        stream.read(8000)
    assert len(sizes) < 60
    assert sum(sizes) < 1.2 * 8_000_000


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_storage_that_fails_does_not_pass_for_a_flac_file_s_end(
    file, recording, tmp_path, monkeypatch
):
    long = type(recording)(np.tile(recording.counts, 30))
    write_with_wfdb(tmp_path / "r.hea", long, "516")
    for each in tmp_path.glob("r.*"):
        file.with_name(each.name).write_bytes(each.read_bytes())

    def failing(path, start, stop):
        if start > 100_000:
            raise ConnectionResetError("the connection was reset")
        return download(path, start, stop)

    monkeypatch.setattr("qrsscale.formats.files.download", failing)
    with pytest.raises(InputError, match="cannot be read: the connection was reset"):
        opened(file.with_name("r.hea"))
