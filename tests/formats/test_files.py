import os
import threading
from unittest import mock

import pytest
from upath import UPath

from qrsscale.formats.files import find_file, path_below


def test_a_large_folder_is_listed_again_only_when_it_has_changed(tmp_path, monkeypatch):
    for number in range(150):
        (tmp_path / f"R{number}.HEA").touch()
    os.utime(tmp_path, (0, 0))
    listed, me = [], threading.current_thread()

    def listdir(path, real=os.listdir):
        if threading.current_thread() is me:  # Dask's monitor lists /proc from a thread of its own
            listed.append(path)
        return real(path)

    monkeypatch.setattr(os, "listdir", listdir)
    folder = UPath(tmp_path)
    for number in range(150):
        assert find_file(folder, f"r{number}.atr") is None
        assert find_file(folder, f"r{number}.hea").samefile(tmp_path / f"R{number}.HEA")
    assert len(listed) == 1
    (tmp_path / "R7.ATR").touch()
    assert find_file(folder, "r7.atr").samefile(tmp_path / "R7.ATR")


@pytest.mark.parametrize(
    ("separator", "folder", "path", "below"),
    [
        ("/", "/runs/a", "/runs/a/beats.zarr/x", "beats.zarr/x"),
        ("/", "/runs/a", "/runs/ab/x", None),
        ("/", "/runs/a", r"/runs/a\x", None),
        ("/", "/", "/x", "x"),
        ("\\", r"C:\runs\a", r"C:\runs\a\beats.zarr\x", "beats.zarr/x"),
        ("\\", r"C:\runs\a", "C:/runs/a/beats.zarr/x", "beats.zarr/x"),
        ("\\", r"C:\runs\a", r"C:\runs\ab\x", None),
        ("\\", "s3://ecg/", "s3://ecg/x", "x"),
    ],
)
def test_a_path_is_found_below_its_folder_on_windows_too(separator, folder, path, below):
    with mock.patch("os.sep", separator):
        found = path_below(folder, path)
    assert found == below
