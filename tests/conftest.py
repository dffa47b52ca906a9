import gc
import os
import shutil
import signal
import uuid
import warnings
from functools import partial

import pytest
from hypothesis import settings

import qrsscale
from tests.data.folder import DataFolder, real_or_simulated
from tests.runs import PANEL, plain_reports, simulated
from tests.s3_server import own_server
from tests.slow_files import SLOW_FILES
from tests.support import DATA, ON_LOOPBACK, ROOT

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


# For every process that the tests start, as for a run's own workers. Idle threads of the linear
# algebra libraries spin, and memory that goes back to the system is soon faulted in again.
# It is not imported from the package, since `tests.reruns.on_release` runs this file on 0.1.0.
ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
}
os.environ.update(ENVIRONMENT)

GC_THRESHOLD = 50_000  # at Python's 700 allocations, collections slow the imports and the runs
gc.set_threshold(GC_THRESHOLD)

# The shared workers wait through most tests, and should not wake 50 times a second meanwhile.
IDLE_CONFIG = {
    "distributed.admin.tick.interval": "2s",
    "distributed.admin.tick.limit": "1min",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.worker.memory.monitor-interval": "5s",
}


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    """Mark the slow files, and start with the longest, so that both processes end together."""
    places = {ROOT / "tests" / name: place for place, name in enumerate(SLOW_FILES)}
    for item in items:
        if item.path in places:
            item.add_marker("slow")
    items.sort(key=lambda item: places.get(item.path, len(places)))


_swept = set()


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Where every warning is an error, an earlier file's unclosed socket must not be one."""
    is_strict = any("error" in mark.args for mark in item.iter_markers("filterwarnings"))
    if is_strict and item.path not in _swept:
        _swept.add(item.path)
        with warnings.catch_warnings(action="ignore", category=ResourceWarning):
            gc.collect()


def pytest_collection_finish():
    gc.freeze()  # or every full collection would go through all that the tests import


@pytest.fixture(scope="session")
def data():
    """The folder of real ECG databases."""
    if not (DATA / "mitdb").is_dir():
        pytest.skip(f"no ECG databases in {DATA}: see docs/testing.md")
    return DataFolder(DATA)


@pytest.fixture(scope="session")
def some_ecg(tmp_path_factory):
    """Gives a record of mitdb by its name, or without the databases a simulated one."""
    return partial(real_or_simulated, folder=tmp_path_factory.mktemp("some_ecg"))


@pytest.fixture(scope="session")
def client():
    """Two real worker processes on loopback."""
    import dask
    from distributed import Client, LocalCluster

    with dask.config.set(IDLE_CONFIG):
        cluster = LocalCluster(n_workers=2, threads_per_worker=1, **ON_LOOPBACK)
    with cluster, Client(cluster, set_as_default=False) as connected:
        connected.run(gc.set_threshold, GC_THRESHOLD)
        yield connected


@pytest.fixture(scope="session")
def score(client):
    """`qrsscale.run` on the shared workers, with a small panel unless told otherwise."""
    return partial(qrsscale.run, client=client, detectors=PANEL, progress=False)


@pytest.fixture(scope="session")
def holters(tmp_path_factory):
    """Two simulated records of five windows each. Tests must not change them."""
    return simulated(tmp_path_factory.mktemp("source") / "holters")


@pytest.fixture(scope="module")
def s3():
    """A real server of its own, and this process's settings changed to reach only that."""
    if not shutil.which("minio"):
        pytest.skip("the S3 server minio is not on the path: see docs/testing.md")
    with own_server() as storage:
        yield storage


@pytest.fixture
def bucket(s3):
    s3.mkdir(name := f"ecg-{uuid.uuid4().hex}")
    return f"s3://{name}"


@pytest.fixture
def without_figures():
    with plain_reports():
        yield


@pytest.fixture
def ctrl_c():
    """Presses it. A shell has its background jobs, and so perhaps these tests, ignore it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield partial(signal.raise_signal, signal.SIGINT)
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def own_holters(holters, tmp_path):
    return shutil.copytree(holters, tmp_path / "holters")


@pytest.fixture(scope="session")
def unbroken(score, holters, tmp_path_factory):
    return score(holters, tmp_path_factory.mktemp("unbroken"), reference="atr")
