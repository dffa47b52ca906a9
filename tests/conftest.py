import gc
import os
import shutil
import signal
from functools import partial
from pathlib import Path

import pytest
from hypothesis import settings

import qrsscale
from tests.runs import PANEL, simulated

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # or every full collection would go through all that the tests import


@pytest.fixture(scope="session")
def data():
    """The folder of real ECG databases."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("QRSSCALE_TEST_DATA", default))
    if not (folder / "mitdb").is_dir():
        pytest.skip(f"no ECG databases in {folder}: set QRSSCALE_TEST_DATA")
    return folder.resolve()


@pytest.fixture(scope="session")
def client():
    """Two real worker processes on loopback."""
    from distributed import Client, LocalCluster

    addresses = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **addresses) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture(scope="session")
def score(client):
    """`qrsscale.run` on the shared workers, with a small panel unless told otherwise."""
    return partial(qrsscale.run, client=client, detectors=PANEL, progress=False)


@pytest.fixture(scope="session")
def holters(tmp_path_factory):
    """Two simulated records of five windows each. Tests must not change them."""
    return simulated(tmp_path_factory.mktemp("source") / "holters")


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
