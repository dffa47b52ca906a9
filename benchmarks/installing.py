"""Each way to install the last commit, with the pip of a new environment and without its cache.

python -m benchmarks.installing [tests] [wheel] [git]
"""

import os
import subprocess
import sys
import time
import venv
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).parents[1]
ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}


def seconds(folder: Path, program: str, *arguments: object) -> float:
    command = [folder / "venv" / "bin" / program, *map(str, arguments)]
    environment = ENVIRONMENT | {"PIP_NO_CACHE_DIR": "1", "XDG_CACHE_HOME": str(folder / "cache")}
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - start


def clone(folder: Path) -> Path:
    subprocess.run(["git", "clone", "--quiet", ROOT, folder / "clone"], check=True)
    return folder / "clone"


def for_tests(folder: Path) -> str:
    installing = seconds(folder, "pip", "install", "-e", f"{clone(folder)}[test]")
    seconds(folder, "pip", "check")
    return f"installed in {installing:.0f} s"


def from_wheel(folder: Path) -> str:
    seconds(folder, "pip", "wheel", "--no-deps", clone(folder))
    return with_demo(folder, next(folder.glob("*.whl")))


def from_git(folder: Path) -> str:
    return with_demo(folder, f"git+{ROOT.as_uri()}")


def with_demo(folder: Path, package: object) -> str:
    installing = seconds(folder, "pip", "install", package)
    demo = seconds(folder, "qrsscale", "demo", "--out", "demo")
    if not any(folder.glob("demo/**/report.html")):
        sys.exit("the demo wrote no report")
    return f"installed in {installing:.0f} s; the first demo took {demo:.0f} s"


WAYS = {"tests": for_tests, "wheel": from_wheel, "git": from_git}


def main() -> None:
    for name in sys.argv[1:] or WAYS:
        with TemporaryDirectory() as folder:
            venv.create(Path(folder, "venv"), with_pip=True)
            print(f"{name}: {WAYS[name](Path(folder))}", flush=True)


if __name__ == "__main__":
    main()
