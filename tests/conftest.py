import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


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
