"""The files of cluster/ that need no cluster to be tested."""

import os
import shutil
import subprocess
import sys

import pytest
import yaml
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

from qrsscale.clusters.tls import security_from
from tests.clusters.processes import CLUSTER_FILES, started
from tests.support import ON_LOOPBACK


def only_on_path(folder, *programs):
    for program in programs:
        (folder / program).symlink_to(shutil.which(program))
    return {"PATH": str(folder)}


def test_certificates_need_no_option_that_older_openssl_lacks(tmp_path):
    """`req -CA` came with OpenSSL 3, and `-addext` with 1.1.1. LibreSSL's `-newkey ec` is unfit."""
    environment = only_on_path(tmp_path, "mkdir", "cat", "rm")
    (tmp_path / "openssl").write_text(
        '#!/bin/sh\ncase "$*" in req*" -CA "*|*-addext*|*-newkey*) exit 1; esac\n'
        f'exec {shutil.which("openssl")} "$@"\n'
    )
    (tmp_path / "openssl").chmod(0o755)
    script = CLUSTER_FILES / "make-certificates.sh"
    subprocess.run([script, tmp_path / "tls"], env=environment, check=True)
    for purpose in ("sslclient", "sslserver"):  # strictly, as Python does since 3.13
        verify = f"openssl verify -x509_strict -purpose {purpose} -CAfile ca.pem cert.pem"
        assert subprocess.check_output(verify.split(), cwd=tmp_path / "tls") == b"cert.pem: OK\n"


@pytest.mark.skipif(CPU_COUNT > 8, reason="it starts a worker for each core")
def test_each_core_gets_a_worker_on_a_host_without_nproc(tmp_path):
    tls = tmp_path / "tls"
    subprocess.run([CLUSTER_FILES / "make-certificates.sh", tls], check=True)
    (tmp_path / "dask").write_text(f'#!/bin/sh\nexec {sys.executable} -m dask "$@"\n')
    (tmp_path / "dask").chmod(0o755)
    environment = os.environ | only_on_path(tmp_path, "dirname") | {"TLS": str(tls)}
    security = security_from(tls / "ca.pem", tls / "cert.pem", tls / "key.pem")
    with (
        LocalCluster(n_workers=0, protocol="tls", security=security, **ON_LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        command = [CLUSTER_FILES / "start.sh", "workers", "127.0.0.1", cluster.scheduler_address]
        with started(command, env=environment):
            client.wait_for_workers(CPU_COUNT, timeout=60)
            pauses = client.run(
                lambda dask_worker: dask_worker.memory_manager.memory_pause_fraction
            )
            assert list(client.nthreads().values()) == [1] * CPU_COUNT
            assert set(pauses.values()) == {False}


def test_a_health_check_begins_as_compose_demands():
    services = yaml.safe_load((CLUSTER_FILES / "compose.yaml").read_text())["services"]
    checks = [each["healthcheck"]["test"] for each in services.values() if "healthcheck" in each]
    assert {check[0] for check in checks} == {"CMD"}


@pytest.mark.skipif(not shutil.which("docker-compose"), reason="docker-compose is not installed")
def test_compose_accepts_the_file(tmp_path):
    command = ["docker-compose", "--profile=driver", "config", "--services"]
    environment = os.environ | {"DATA": str(tmp_path), "OWNER": "1000:1000"}
    listed = subprocess.check_output(command, cwd=CLUSTER_FILES, env=environment, text=True)
    assert set(listed.split()) == {"scheduler", "workers", "driver"}


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid() != 0, reason="it needs root")
def test_a_throwaway_kubernetes_names_the_programs_that_it_lacks(tmp_path):
    environment = only_on_path(tmp_path, "bash", "dirname")
    command = [CLUSTER_FILES / "with-kubernetes.sh", "true"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 2
    assert "Not on the PATH: etcd kube-apiserver" in done.stderr
