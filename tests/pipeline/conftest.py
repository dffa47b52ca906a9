import shutil
import signal
from functools import partial

import pytest

import qrsscale
from tests.pipeline.runs import PANEL, simulated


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
