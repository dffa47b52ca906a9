"""The cache of kernels, which leans on numba's insides, in new processes on a copied package."""

import ast
import json
import os
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import qrsscale
from qrsscale.compiling.processors import LEVELS
from qrsscale.compiling.stamps import source_of

PACKAGE = Path(qrsscale.__file__).parent
MODULES = {
    "amounts": "OFFSET = 0",
    "inner": """
import numpy as np
from qrsscale.dsp.jit import kernel
from qrsscale.dsp import (
    amounts as given,
)

@kernel
def doubled(x):
    if not len(x):
        raise ValueError("empty")
    out = np.empty_like(x)
    for i in range(len(x)):
        out[i] = 2 * x[i] + given.OFFSET
    return out
""",
    "outer": """
from qrsscale.dsp.inner import doubled
from qrsscale.dsp.jit import kernel

@kernel
def quadrupled(x):
    return doubled(doubled(x))
""",
}
SCRIPT = """
import json, sys, numpy as np
from qrsscale.dsp import outer
facts = {}
for name in sys.argv[1:]:
    each = getattr(outer, name)
    try:
        each(np.arange(0.0))
    except ValueError as error:
        assert str(error) == "empty"
        facts[name] = [each(np.ones(1))[0], "loaded" if each.stats.cache_hits else "compiled"]
print(json.dumps(facts | {"compiler": "numba.np.linalg" in sys.modules}))
"""
LOADED = {"quadrupled": [4, "loaded"], "compiler": False}
COMPILED = {"quadrupled": [4, "compiled"], "compiler": True}
AHEAD = """
from qrsscale.compiling.ahead import compile_ahead
told = []
compile_ahead({}, progress=lambda *step: told.append(step))
assert told == {}, told
"""
FULL_DISK = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
"""


def python(package, *arguments, **variables):
    inherited = {name: value for name, value in os.environ.items() if "NUMBA" not in name}
    own = {"PYTHONPATH": str(package.parent), "XDG_CACHE_HOME": str(package.parent / "home")}
    own["PYTHONDONTWRITEBYTECODE"] = "1"  # for its children too, which a full disk would cut short
    command = [sys.executable, "-P", *arguments]
    done = subprocess.run(command, env=inherited | own | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def new_process(package, *names, first="", **variables):
    """What these kernels make of 1, and where their code came from."""
    done = python(package, "-c", first + SCRIPT, *(names or ["quadrupled"]), **variables)
    assert not done.stderr
    return json.loads(done.stdout)


def upgrade(path, old, new):
    """Neither the file's size nor its time shows it."""
    before, text = path.stat(), path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def cached(package):
    return {path.name: path.read_bytes() for path in package.rglob("*.nb?")}


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    package = tmp_path_factory.mktemp("installed") / "qrsscale"
    shutil.copytree(PACKAGE, package, ignore=shutil.ignore_patterns("__pycache__"))
    for name, text in MODULES.items():
        (package / "dsp" / f"{name}.py").write_text(text)
    assert new_process(package, "doubled") == {"doubled": [2, "compiled"], "compiler": True}
    both = new_process(package, "doubled", "quadrupled")
    assert both == {"doubled": [2, "loaded"], "quadrupled": [4, "compiled"], "compiler": True}
    return package


@pytest.fixture
def package(compiled, tmp_path):
    """In another place, and with new times."""
    return shutil.copytree(compiled, tmp_path / "qrsscale", copy_function=shutil.copy)


def test_a_copy_with_other_commands_and_views_loads_its_kernels_without_the_compiler(package):
    for name in ("__init__", "cli/main", "views/report", "store/files", "engine/progress"):
        upgrade(package / f"{name}.py", "\nfrom ", "\n# A remark.\nfrom ")
    # Had it not taken in the code of `doubled`, it would now miss it.
    assert new_process(package) == LOADED


@pytest.mark.parametrize(
    ("module", "old", "new", "result"),
    [("inner", "2 * x", "3 * x", 9), ("amounts", "= 0", "= 1", 7)],
)
def test_an_upgrade_of_another_file_runs_the_new_code(package, module, old, new, result):
    before = cached(package)
    upgrade(package / "dsp" / f"{module}.py", old, new)
    assert new_process(package)["quadrupled"] == [result, "compiled"]
    assert len(cached(package)) == len(before)


def test_a_process_that_outlives_an_upgrade_leaves_no_old_code_to_the_next(package):
    shutil.rmtree(package / "dsp" / "__pycache__")
    meanwhile = """
import pathlib
from qrsscale.dsp import amounts, inner
pathlib.Path(amounts.__file__).write_text("OFFSET = 1")
"""
    assert new_process(package, first=meanwhile)["quadrupled"] == [4, "compiled"]
    assert new_process(package)["quadrupled"] == [7, "compiled"]


def test_two_processors_keep_their_own_code_and_what_serves_neither_goes(package):
    own = cached(package)
    for name in ("inner.doubled-8.py{}{}.nbi", "removed.gone-1.py{}{}.1.nbc"):
        (package / "dsp" / "__pycache__" / name.format(*sys.version_info)).touch()
    assert new_process(package, NUMBA_CPU_NAME="generic")["quadrupled"] == [4, "compiled"]
    assert own.items() < cached(package).items()
    assert len(cached(package)) == 2 * len(own)
    assert new_process(package) == LOADED


def test_code_that_was_cut_short_is_compiled_again(package):
    [path] = package.rglob("outer.*.nbc")
    os.truncate(path, path.stat().st_size // 2)
    assert new_process(package)["quadrupled"] == [4, "compiled"]


@pytest.fixture
def installed(package):
    """Nothing is compiled yet, and a default job calls one kernel."""
    shutil.rmtree(package / "dsp" / "__pycache__")
    (package / "compiling/signatures.txt").write_text('dsp.outer quadrupled ["float64[]"]\n')
    return package


def test_what_is_compiled_ahead_is_loaded_and_not_compiled_again(installed):
    assert new_process(installed, first=AHEAD.format((), [(0, 1), (1, 1)])) == LOADED
    assert new_process(installed, first=AHEAD.format((), [])) == LOADED
    assert new_process(installed, "doubled")["doubled"] == [2, "compiled"]


def test_a_job_does_not_wait_for_kernels_that_it_does_not_use(installed):
    python(installed, "-c", AHEAD.format(["dsp.outer"], []))
    assert not cached(installed)


def test_a_full_disk_costs_only_time(installed):
    assert new_process(installed, first=FULL_DISK + AHEAD.format((), [(0, 1)])) == COMPILED
    assert not cached(installed.parent)


def test_a_read_only_installation_keeps_its_code_in_the_users_cache(installed):
    for folder in ("dsp", "compiling"):
        (installed / folder / "__pycache__").touch()  # no permission would stop root
    assert new_process(installed, first=AHEAD.format((), [(0, 1), (1, 1)])) == LOADED
    assert cached(installed.parent / "home")


def test_an_image_brings_code_for_every_level_of_processor(installed, tmp_path):
    empty = {"NUMBA_CACHE_DIR": str(tmp_path / "empty")}
    python(installed, "-m", "qrsscale.precompile", **empty)
    assert len(cached(installed)) == len(LEVELS)
    for avx in "10":
        found = new_process(installed, first=AHEAD.format((), []), NUMBA_ENABLE_AVX=avx, **empty)
        assert found == LOADED
    assert not (tmp_path / "empty").exists()


def test_no_code_is_loaded_that_needs_more_than_the_processor_has(installed):
    if len(LEVELS) == 1:
        pytest.skip("this kind of processor has only one level")
    python(installed, "-m", "qrsscale.precompile", "x86-64-v3")
    assert new_process(installed, NUMBA_ENABLE_AVX="0") == COMPILED


def test_shortcuts_that_numba_no_longer_allows_cost_only_time(installed):
    upgrade(installed / "compiling/shortcuts.py", "codegen.JITCodeLibrary", "codegen.Renamed")
    assert new_process(installed, first=AHEAD.format((), [(0, 1)])) == COMPILED


@pytest.mark.parametrize("part", ["import rtsys", "._engine", "._reduce", "=kernel._cache"])
def test_a_private_part_that_numba_no_longer_has_costs_only_time(package, part):
    upgrade(package / "compiling/loading.py", part, f"{part}_renamed")
    python(package, "-c", SCRIPT, "quadrupled")
    done = python(package, "-c", SCRIPT, "quadrupled")
    assert json.loads(done.stdout) == COMPILED
    assert done.stderr.count("each process compiles anew") == 1


def test_with_public_parts_only_nothing_is_loaded_or_compiled_ahead(package):
    assert new_process(package, first=AHEAD.format((), []), QRSSCALE_PUBLIC_ONLY="1") == COMPILED


def test_the_stamps_follow_every_import_and_reach_no_command_view_or_store():
    def module_of(path):
        return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)

    paths = {module_of(path).removesuffix(".__init__"): path for path in PACKAGE.rglob("*.py")}
    reached = [name for name, path in paths.items() if "\n@kernel" in path.read_text("utf-8")]
    for name in reached:
        import_module(name)
        parsed = set()
        for node in ast.walk(ast.parse(paths[name].read_bytes())):
            if isinstance(node, ast.Import):
                parsed |= {each.name for each in node.names}
            elif isinstance(node, ast.ImportFrom):
                inner = [f"{node.module}.{each.name}" for each in node.names]
                parsed |= {each if each in paths else node.module for each in inner}
        followed = source_of(name, paths[name]).imports.keys()
        assert followed == parsed & paths.keys(), name
        reached += followed - set(reached)
    assert "qrsscale.dsp.vectors" in reached
    unrelated = {"api", "cli", "clusters", "engine", "results", "stages", "store", "views"}
    assert not unrelated & {name.split(".")[1] for name in reached}
