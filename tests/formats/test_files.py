import os
import threading

from upath import UPath

from qrsscale.formats.files import find_file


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
