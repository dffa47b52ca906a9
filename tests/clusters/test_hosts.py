"""A scheduler and workers as separate processes with TLS, started by the scripts in cluster/."""

import json
import os
import shutil
import ssl
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest
from distributed import Security, versions

import qrsscale
from qrsscale.clusters import checks, running_scheduler
from qrsscale.clusters.compute import KINDS, Compute
from qrsscale.clusters.description import read_cluster_file
from qrsscale.clusters.tls import new_certificate, security_from
from qrsscale.store.files import locate
from tests.clusters.processes import (
    CLUSTER_FILES,
    Listener,
    closed_port,
    eventually,
    started,
)
from tests.runs import PANEL, assert_same_results


@dataclass
class Hosts:
    folder: Path
    address: str = ""

    @property
    def file(self):
        return self.folder / "hosts.toml"

    def start(self, role, *options, modules=None):
        environment = os.environ | {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "PYTHONPATH": os.pathsep.join(filter(None, [modules and str(modules), *sys.path])),
            "TLS": str(self.folder / "tls"),
        }
        command = [CLUSTER_FILES / "start.sh", role, "127.0.0.1", *options]
        return started(command, env=environment, cwd=self.folder)

    def worker(self, *options, modules=None):
        alone = ("--nworkers=1", "--no-nanny")
        return self.start("workers", self.address, *alone, *options, modules=modules)

    @contextmanager
    def client(self):
        with read_cluster_file(self.file, KINDS).connect(Listener()) as client:
            yield client


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    hosts = Hosts(tmp_path_factory.mktemp("hosts"))
    subprocess.run([CLUSTER_FILES / "make-certificates.sh", hosts.folder / "tls"], check=True)
    note = hosts.folder / "scheduler.json"
    ports = ("--port=0", "--dashboard-address=127.0.0.1:0", f"--scheduler-file={note}")
    with hosts.start("scheduler", *ports):
        eventually(lambda: note.exists() and note.read_text().endswith("}"))
        hosts.address = json.loads(note.read_text())["address"]
        example = (CLUSTER_FILES / "hosts.toml").read_text()
        hosts.file.write_text(example.replace("tls://127.0.0.1:8786", hosts.address))
        with hosts.worker(), hosts.worker(), hosts.client() as client:
            client.wait_for_workers(2)
            yield hosts


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(running_scheduler, "CONNECT_S", 1)


@pytest.fixture
def other_code(tmp_path):
    """A folder with a copy of the package that differs by one line."""
    ignored = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(Path(qrsscale.__file__).parent, tmp_path / "qrsscale", ignore=ignored)
    with (copy / "dsp" / "windows.py").open("a") as file:
        file.write("# changed\n")
    return tmp_path


def test_a_run_over_tls_equals_a_local_one(hosts, holters, unbroken, tmp_path, capsys):
    run = qrsscale.run(holters, tmp_path, detectors=PANEL, reference="atr", cluster=hosts.file)
    assert_same_results(run, unbroken)
    assert "Dask's dashboard: http://127.0.0.1:" in capsys.readouterr().err
    assert not list(tmp_path.glob("*.unfinished"))
    with hosts.client() as client:
        assert all(address.startswith("tls://127.0.0.1:") for address in client.nthreads())
        names = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes))
    assert {"convert", "detect"} <= set(names)
    assert all(name.replace("_", "").isalpha() for name in names)


def test_only_their_owner_can_read_the_keys(hosts):
    folder = hosts.folder / "tls"
    assert sorted(path.name for path in folder.iterdir()) == ["ca.pem", "cert.pem", "key.pem"]
    assert not any(path.stat().st_mode & 0o077 for path in [folder, *folder.iterdir()])


def test_a_client_without_the_certificate_is_refused(hosts, impatient):
    authority = hosts.folder / "tls" / "ca.pem"

    class NoCertificate(Security):
        def get_connection_args(self, role):
            context = ssl.create_default_context(cafile=authority)
            context.check_hostname = False
            return {"ssl_context": context}

    for address, security in [
        (hosts.address, NoCertificate()),
        (hosts.address, security_from(authority, *new_certificate())),
        (hosts.address.replace("tls", "tcp"), Security()),
    ]:
        with pytest.raises(qrsscale.UsageError, match="cannot reach a scheduler"):
            running_scheduler.join(address, security).__enter__()


def test_an_unreachable_scheduler_is_reported(holters, tmp_path, impatient):
    with closed_port() as port, pytest.raises(qrsscale.UsageError, match=f"{port} .*refused"):
        qrsscale.run(holters, tmp_path, scheduler=f"127.0.0.1:{port}", progress=False)


def test_another_patch_release_of_python_is_not_remarked_on(hosts, monkeypatch, recwarn):
    mine = versions.get_versions()
    mine["packages"]["python"] += ".other"
    monkeypatch.setattr(versions, "get_versions", lambda *_, **__: mine)
    with hosts.client() as client:
        assert client.nthreads()
    assert versions.VersionMismatchWarning not in [each.category for each in recwarn]


def test_other_versions_are_refused(hosts, holters, tmp_path, monkeypatch):
    mine = checks.software() | {"numba": "0.1"}
    monkeypatch.setattr(checks, "software", lambda: mine)
    with pytest.raises(qrsscale.UsageError, match=r"has numba [\d.]+, not 0.1: .*2 of 2 workers"):
        qrsscale.run(holters, tmp_path, cluster=hosts.file, progress=False)
    assert {path.name for path in tmp_path.iterdir()} <= {"run.lock", ".lock"}


@pytest.mark.parametrize("unshared", ["sources", "out"])
def test_storage_that_the_workers_do_not_share_is_refused(
    hosts, holters, tmp_path, monkeypatch, unshared
):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(holters, "sources")
    # One path that leads to another folder in each process, as a node's own disk would.
    places = {"sources": holters, "out": tmp_path / "out", unshared: f"/proc/self/cwd/{unshared}"}
    with pytest.raises(qrsscale.UsageError, match=f"cannot .* {places[unshared]}: all hosts"):
        Compute(cluster=hosts.file).connect(
            Listener(), sources=[str(places["sources"])], out=locate(places["out"])
        ).__enter__()
    assert not list((tmp_path / "out").iterdir())
    assert not (hosts.folder / unshared).exists()


def test_a_worker_without_qrsscale_is_named(hosts, holters, tmp_path):
    (tmp_path / "qrsscale.py").write_text("raise ModuleNotFoundError('No module named qrsscale')")
    with hosts.client() as client:
        with hosts.worker(modules=tmp_path):
            client.wait_for_workers(3)
            with pytest.raises(qrsscale.UsageError, match=r"cannot import .*1 of 3 workers"):
                qrsscale.run(holters, tmp_path / "run", client, progress=False)
        eventually(lambda: len(client.nthreads()) == 2)


def test_a_late_worker_gets_tasks_only_if_it_is_fit(hosts, other_code, tmp_path):
    bar = Listener()
    with Compute(cluster=hosts.file).connect(bar, sources=[], out=locate(tmp_path)) as client:
        trace = tmp_path / "ran"
        task = client.submit(trace.touch, resources={"late": 1})
        with hosts.worker("--resources=late=1", "--nanny", modules=other_code) as unfit:
            unfit.wait(timeout=60)
        assert "has qrsscale code" in eventually(lambda: bar.heard("Turned away"))[0]
        assert not trace.exists()
        with hosts.worker("--resources=late=1"):
            task.result(timeout=60)
        assert trace.exists()
        eventually(lambda: len(client.nthreads()) == 2)


def test_no_check_outlives_its_client(hosts, tmp_path):
    def gates(dask_scheduler):
        names = [*dask_scheduler.plugins, *dask_scheduler.worker_plugins]
        return [name for name in names if name.startswith("qrsscale")]

    with hosts.client() as observer, hosts.client() as client:
        with checks.vetted(client, Listener(), sources=[], out=locate(tmp_path)):
            pass
        assert not observer.run_on_scheduler(gates)
        with checks.vetted(client, Listener(), sources=[], out=locate(tmp_path)):
            assert observer.run_on_scheduler(gates)
            client.close()
            eventually(lambda: not observer.run_on_scheduler(gates))
