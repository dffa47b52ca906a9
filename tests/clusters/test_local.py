import asyncio
import copy
import gc
import os
import re
import signal
import subprocess
import sys
import tracemalloc
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import dask
import psutil
import pytest
from distributed import KilledWorker

import qrsscale
from qrsscale.clusters.local import local_cluster
from qrsscale.clusters.pool import starting
from qrsscale.clusters.tuning import WORKER_ENVIRONMENT
from tests.clusters.processes import Listener, alive, eventually, started, visit
from tests.runs import COMMAND, PANEL, assert_same_results

# Loaded by every process. It notes each address that is dialled, and lets only loopback pass.
WATCHFUL_SITE = """
import os, sys

def watch(event, arguments):
    if event in ("socket.connect", "socket.sendto") and isinstance(arguments[1], tuple):
        with open(os.environ["DIALLED"], "a") as log:
            print(arguments[1][0], file=log)
        if arguments[1][0] != "127.0.0.1":
            raise OSError("not on loopback")

sys.addaudithook(watch)
"""
SLOW_DETECTOR = """
import pathlib, time

def detect(signal, fs):
    if len(signal) > 100 * fs:
        pathlib.Path(__file__).with_name("busy").touch()
        time.sleep(50)
    return []
"""


def listening(process):
    connections = process.net_connections("inet")
    return {each.laddr for each in connections if each.status == psutil.CONN_LISTEN}


def test_it_stays_on_loopback_and_leaves_nothing_behind(monkeypatch):
    for name in WORKER_ENVIRONMENT:
        monkeypatch.delenv(name, raising=False)
    me, bar = psutil.Process(), Listener()
    earlier = set(me.children(recursive=True)), listening(me)
    settings = dict(os.environ), copy.deepcopy(dask.config.config)
    with local_cluster(2, bar) as client:
        if find_spec("bokeh"):
            assert "Bokeh" in visit(bar.heard("dashboard")[0].split()[-1])
        offspring = set(me.children(recursive=True)) - earlier[0]
        sockets = set().union(*map(listening, [me, *offspring])) - earlier[1]
        assert len(sockets) == 6  # Dask's own and HTTP, for the scheduler and each worker
        assert {each.ip for each in sockets} == {"127.0.0.1"}
        assert list(client.nthreads().values()) == [1, 1]
        for name, value in WORKER_ENVIRONMENT.items():
            assert client.submit(os.getenv, name).result() == value
    assert not any(map(alive, offspring))
    assert listening(me) <= earlier[1]
    assert (dict(os.environ), dask.config.config) == settings


def test_finished_tasks_do_not_pile_up_in_the_client():
    tasks, size = 150, 100_000
    with local_cluster(1, Listener()) as client:
        client.submit(len, b"").result()
        tracemalloc.start()
        try:
            for _ in range(tasks):
                assert client.submit(len, os.urandom(size)).result() == size
            gc.collect()
            held, _ = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
    assert held < tasks * size / 3


def test_a_worker_that_dies_is_replaced():
    with local_cluster(1, Listener()) as client:
        with pytest.raises(KilledWorker):
            client.submit(os._exit, 1).result()
        assert client.submit(abs, -3).result() == 3


def test_spawned_workers_work_and_do_not_inherit_the_pool_s_input(monkeypatch):
    """As on Windows and macOS."""
    monkeypatch.setattr(
        starting, "_START", starting._START.replace("main()", "FORKS = False; p.main()")
    )
    earlier = set(psutil.Process().children(recursive=True))
    with local_cluster(1, Listener()) as client:
        offspring = set(psutil.Process().children(recursive=True)) - earlier
        assert "spawn" in str(psutil.Process(client.submit(os.getpid).result()).cmdline())
        assert os.path.samestat(client.submit(os.fstat, 0).result(), Path(os.devnull).stat())
    eventually(lambda: not any(map(alive, offspring)))


def test_workers_that_cannot_start_are_reported(monkeypatch, tmp_path):
    monkeypatch.setenv("PYTHONHOME", str(tmp_path))
    with pytest.raises(qrsscale.QrsscaleError, match="could not start"):
        local_cluster(1, Listener()).__enter__()


def test_it_works_inside_a_running_event_loop_as_in_jupyter(holters, unbroken, tmp_path):
    async def cell():
        run = partial(qrsscale.run, detectors=PANEL, reference="atr", progress=False)
        return run(holters, tmp_path, workers=2)

    assert_same_results(asyncio.run(cell()), unbroken)


def test_a_script_needs_no_main_guard_and_dials_only_loopback(holters, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(WATCHFUL_SITE)
    call = f"qrsscale.run({str(holters)!r}, 'run', detectors={PANEL!r}, workers=1, progress=False)"
    (tmp_path / "script.py").write_text(f"import qrsscale\nprint(*{call}.records['status'])")
    paths = os.pathsep.join([str(tmp_path), *sys.path])
    environment = os.environ | {"PYTHONPATH": paths, "DIALLED": str(tmp_path / "dialled")}
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("ok ok\n", "")
    assert set((tmp_path / "dialled").read_text().split()) == {"127.0.0.1"}


@pytest.mark.skipif(sys.platform != "linux", reason="only there does the command fork")
@pytest.mark.parametrize(("guest", "forks"), [("wqrs", True), ("slow:detect", False)])
def test_the_command_forks_only_with_our_own_detectors_and_keeps_its_lock_to_itself(
    holters, tmp_path, guest, forks
):
    (tmp_path / "slow.py").write_text(SLOW_DETECTOR)
    command = [*COMMAND, "run", holters, "--out", tmp_path / "run", "--workers", 1]
    with started([*command, "--guests", guest], cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
        client = psutil.Process(process.pid)
        [pool] = eventually(lambda: [each for each in client.children() if each.children()])
        client.suspend()
        assert (pool.cmdline() == client.cmdline()) == forks
        assert os.getsid(pool.pid) == pool.pid
        assert not [each for each in pool.open_files() if str(tmp_path / "run") in each.path]
        offspring = client.children(recursive=True)
        client.kill()
    eventually(lambda: not any(map(alive, offspring)))


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize(
    ("ending", "moment"),
    [(signal.SIGINT, "starting"), (signal.SIGINT, "busy"), (signal.SIGKILL, "busy")],
)
def test_an_interrupted_command_takes_its_busy_workers_along(holters, tmp_path, ending, moment):
    (tmp_path / "slow.py").write_text(SLOW_DETECTOR)
    command = [*COMMAND, "run", holters, "--out", tmp_path / "run", "--workers", 1]
    guest = "slow:detect" if moment == "busy" else "liu"
    command += ["--detectors", PANEL, "--guests", guest]
    options = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with started(command, cwd=tmp_path, **options) as process:
        client = psutil.Process(process.pid)
        eventually((tmp_path / "busy").exists if moment == "busy" else client.children)
        offspring = client.children(recursive=True)
        os.killpg(process.pid, ending)
        said = process.communicate(timeout=30)[1]  # before the detector's sleep ends
    eventually(lambda: not any(map(alive, offspring)))
    if ending == signal.SIGINT:
        assert process.returncode == 130
        lines = [line for line in said.splitlines() if not re.match("Dask|Start|Open|Score", line)]
        assert lines == ["Interrupted. Finished work is kept: repeat the command to go on."]
    else:
        assert "Traceback" not in said
