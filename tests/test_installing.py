import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as archive:
        yield archive


def test_the_wheel_has_every_file_of_the_package_and_the_command(wheel):
    files = (p for p in (ROOT / "qrsscale").rglob("*") if p.is_file())
    wanted = {p.relative_to(ROOT).as_posix() for p in files if "__pycache__" not in p.parts}
    assert wanted <= set(wheel.namelist())
    entry_points = next(name for name in wheel.namelist() if name.endswith("entry_points.txt"))
    assert b"qrsscale = qrsscale.cli.main:main" in wheel.read(entry_points)


def test_it_works_away_from_the_checkout(wheel, tmp_path):
    wheel.extractall(tmp_path)
    script = "import qrsscale; print(qrsscale.__file__, qrsscale.compare([9, 99], [9], 100).fn)"
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    call = [sys.executable, "-c", script]
    printed = subprocess.check_output(call, cwd=tmp_path, env=environment, text=True)
    assert printed.split() == [str(tmp_path / "qrsscale" / "__init__.py"), "1"]
