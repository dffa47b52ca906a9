"""Two runs want one folder, on storage without locks. Each holder is a thread with its own host."""

import errno
import fcntl
import os
import socket
import subprocess
import sys
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
from fsspec.implementations.memory import MemoryFileSystem

from qrsscale import QrsscaleError, UsageError
from qrsscale.store.files import locate
from tests.reruns import release
from tests.reruns.folders import ROOT

pytestmark = pytest.mark.fault

locks = release.module("store.locks")
LEASE_S = 1.5

KILLED_ON_ANOTHER_HOST = """
import errno, fcntl, os, socket, sys

def unsupported(*_):
    raise OSError(errno.ENOSYS, "not implemented")

fcntl.flock, socket.gethostname = unsupported, lambda: "elsewhere"
from tests.reruns.test_one_writer import locate, locked
with locked(locate(sys.argv[1])):
    os._exit(9)
"""


def locked(folder):
    return locks.locked(folder / ".lock" if release.IS_UNDER_TEST else folder)


class Holder:
    """Its threads are all those that start after it is made and before it holds the folder."""

    def __init__(self, monkeypatch, folder, *, host="elsewhere", pid=1, clock_error_s=0):
        self.is_cut_off = False
        self._lock, self._thread = locked(folder), ThreadPoolExecutor(1)
        others, self._threads = set(threading.enumerate()), None

        def is_mine():
            me = threading.current_thread()
            return me not in others if self._threads is None else me in self._threads

        def disguise(owner, name, change):
            real = getattr(owner, name)

            def call(*arguments, **options):
                if is_mine():
                    return change(lambda: real(*arguments, **options))
                return real(*arguments, **options)

            monkeypatch.setattr(owner, name, call)

        disguise(socket, "gethostname", lambda real: host)
        disguise(os, "getpid", lambda real: pid)
        disguise(time, "time", lambda real: real() + clock_error_s)
        disguise(MemoryFileSystem, "_open", self._unless_cut_off)
        self._thread.submit(self._lock.__enter__).result()
        self._threads = set(threading.enumerate()) - others

    def _unless_cut_off(self, real):
        if self.is_cut_off:
            raise OSError("the storage is out of reach")
        return real()

    def leave(self):
        with self._thread:
            self._thread.submit(self._lock.__exit__, None, None, None).result()


@pytest.fixture(autouse=True)
def short_leases(monkeypatch):
    monkeypatch.setattr(locks, "LEASE_S", LEASE_S)
    monkeypatch.setattr(locks, "SETTLE_S", 0.01)


@pytest.fixture
def folder():
    return locate(f"memory://{uuid.uuid4().hex}")


@pytest.fixture
def hold(monkeypatch, folder):
    holders = []

    def start(**disguise):
        holders.append(Holder(monkeypatch, folder, **disguise))
        return holders[-1]

    yield start
    for each in holders:
        with suppress(QrsscaleError, RuntimeError):  # it has lost the folder, or has left
            each.leave()


@pytest.fixture
def ousted(hold):
    """A holder that was cut off for so long that another took the folder, and is back."""
    first = hold()
    first.is_cut_off = True
    time.sleep(LEASE_S + 0.1)
    hold(host="the second")
    first.is_cut_off = False
    time.sleep(LEASE_S / 3)  # it renews again
    return first


def is_refused(folder):
    try:
        with locked(folder):
            return False
    except UsageError as error:
        assert "in use" in str(error)
        return True


def test_a_holder_that_lost_its_lease_says_who_has_it(ousted):
    with pytest.raises(QrsscaleError, match=r"no longer holds .* on the second"):
        ousted.leave()


def test_a_holder_that_lost_its_lease_leaves_the_next_one_alone(ousted, folder):
    with suppress(QrsscaleError):
        ousted.leave()
    assert is_refused(folder)


def test_a_holder_whose_clock_is_behind_keeps_its_lease(hold, folder):
    hold(clock_error_s=-61)
    assert is_refused(folder)


def test_a_holder_in_a_container_with_this_hosts_name_keeps_its_lease(hold, folder):
    hold(host=socket.gethostname(), pid=2**22 + 1)
    assert is_refused(folder)


def test_a_dead_holder_whose_clock_was_ahead_loses_its_lease(hold, folder):
    hold(clock_error_s=3600).is_cut_off = True
    time.sleep(LEASE_S + 0.1)
    assert not is_refused(folder)


def test_a_refusal_names_the_holder_and_the_way_out(hold, folder):
    hold(pid=77)
    with pytest.raises(UsageError, match=r"process 77 .*on elsewhere .* or end it"), locked(folder):
        pass


def test_a_killed_holder_on_another_host_frees_a_disk_without_locks(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "not implemented")

    command = [sys.executable, "-c", KILLED_ON_ANOTHER_HOST, tmp_path]
    assert subprocess.run(command, cwd=ROOT).returncode == 9
    monkeypatch.setattr(fcntl, "flock", unsupported)
    time.sleep(LEASE_S + 0.1)
    assert not is_refused(locate(tmp_path))
