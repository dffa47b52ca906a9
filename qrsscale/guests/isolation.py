"""Calling foreign code in child processes that are reused, timed and safe to lose.

These are plain subprocesses, since a Dask worker may be a daemon, to which multiprocessing
denies children. The guests of one command share them, for each costs its own imports.
"""

import atexit
import hashlib
import os
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import IO, Any, cast

from qrsscale.defaults import COMPUTING_ENVIRONMENT
from qrsscale.detectors.timing import charge
from qrsscale.errors import QrsscaleError, UsageError
from qrsscale.specs import Spec

DEFAULT_TIMEOUT_S = 60.0
LONGEST_TIMEOUT_S = 86_400
LOADING_TIMEOUT_S = 300.0  # imports from a cold network file system are slow
MOST_IDLE_CHILDREN = max(16, 2 * (os.cpu_count() or 1))


@dataclass(frozen=True)
class Isolated:
    """A callable that lives in a child process. Any fault of a call is a QrsscaleError."""

    factory: bytes = field(repr=False)  # a pickled function that returns the callable
    version: str  # a child that loaded another version of the code is never reused
    timeout_s: float
    folders: tuple[str, ...] = ()  # searched first for modules
    group: str = ""  # code of one group shares its children; it changes with any member's version
    keywords: tuple[tuple[str, Any], ...] = ()  # passed with every call

    @cached_property
    def key(self) -> str:
        """Of what a child has to load."""
        described = repr((self.version, self.folders)).encode()
        return hashlib.sha256(described + self.factory).hexdigest()

    def __call__(self, *arguments: Any) -> Any:
        group = self.key if self.key in _kept_apart else self.group or self.key
        child = _idle.take(group) or _Child()
        try:
            return child.call(self, arguments)
        except QrsscaleError:
            if child.alive or group == self.key:
                raise
            _kept_apart.add(self.key)  # or the others would be loaded anew after each of its faults
            if child.is_late or child.loaded <= {self.key}:
                raise
        finally:
            _idle.keep(group, child)
        return self(*arguments)  # the crash may have been another guest's doing


def time_limit(spec: Spec) -> float:
    """The parameter `timeout_s`."""
    given = spec.parameters.get("timeout_s", DEFAULT_TIMEOUT_S)
    with suppress(ValueError):
        if 0 < float(given) <= LONGEST_TIMEOUT_S:
            return float(given)
    raise UsageError(
        f"{spec.name}: timeout_s must be above 0 and at most {LONGEST_TIMEOUT_S}, not {given!r}"
    )


def describe_exit(status: int) -> str:
    if status >= 0:
        return f"ended with status {status}"
    hint = ", as happens when memory runs out" if -status == getattr(signal, "SIGKILL", 0) else ""
    return f"was ended by signal {-status} ({signal.strsignal(-status)}){hint}"


class _Child:
    """One process, which leads a group of its own so that its offspring end with it."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-u", str(Path(__file__).with_name("child.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
            env=COMPUTING_ENVIRONMENT | dict(os.environ),
        )
        self._requests = cast(IO[bytes], self._process.stdin)
        self._replies = cast(IO[bytes], self._process.stdout)
        self._last_arguments: tuple[Any, ...] = ()
        self.loaded: set[str] = set()
        self.is_late = False

    @property
    def alive(self) -> bool:
        return not self.is_late and self._process.poll() is None

    def call(self, code: Isolated, arguments: tuple[Any, ...]) -> Any:
        if code.key not in self.loaded:
            self._load(code)
        # Many settings in a row get the same window, which is then sent only once.
        last, self._last_arguments = self._last_arguments, arguments
        new = {i: x for i, x in enumerate(arguments) if i >= len(last) or x is not last[i]}
        request = "call", code.key, len(arguments), new, dict(code.keywords)
        succeeded, result = self._ask(request, code.timeout_s)
        if not succeeded:
            raise QrsscaleError(result)
        return result

    def _load(self, code: Isolated) -> None:
        request = "load", code.key, [*code.folders, *sys.path], code.factory
        succeeded, message = self._ask(request, max(code.timeout_s, LOADING_TIMEOUT_S))
        if not succeeded:
            raise QrsscaleError(f"could not be loaded on the worker: {message}")
        self.loaded.add(code.key)

    def _ask(self, request: object, timeout_s: float) -> tuple[bool, Any]:
        timer = threading.Timer(timeout_s, self._expire)
        timer.daemon = True
        timer.start()
        try:
            pickle.dump(request, self._requests)
            self._requests.flush()
            succeeded, result, cpu_s = pickle.load(self._replies)
            charge(cpu_s)
            return succeeded, result
        except (EOFError, OSError, pickle.UnpicklingError):
            self.close()
            if self.is_late:
                raise QrsscaleError(f"gave no answer within timeout_s={timeout_s:g}") from None
            raise QrsscaleError(f"its process {describe_exit(self._process.returncode)}") from None
        except BaseException:
            self.close()
            raise
        finally:
            timer.cancel()

    def close(self) -> None:
        self._kill()
        self._process.wait()
        self.close_pipes()

    def close_pipes(self) -> None:
        for pipe in (self._requests, self._replies):
            with suppress(OSError):
                pipe.close()

    def _expire(self) -> None:
        self.is_late = True
        self._kill()

    def _kill(self) -> None:
        with suppress(ProcessLookupError, PermissionError):
            if hasattr(os, "killpg"):
                os.killpg(self._process.pid, signal.SIGKILL)
            else:
                self._process.kill()


class _IdleChildren:
    """The children that no thread is using, oldest first."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._children: list[tuple[str, _Child]] = []

    def take(self, group: str) -> _Child | None:
        with self._lock:
            for entry in [entry for entry in self._children if entry[0] == group]:
                self._children.remove(entry)
                if entry[1].alive:
                    return entry[1]
                entry[1].close()
        return None

    def keep(self, group: str, child: _Child) -> None:
        if not child.alive:
            return
        with self._lock:
            self._children.append((group, child))
            if len(self._children) > MOST_IDLE_CHILDREN:
                self._children.pop(0)[1].close()

    def close(self) -> None:
        with self._lock:
            while self._children:
                self._children.pop()[1].close()

    def disown(self) -> None:
        """After a fork, the children still belong to the original process."""
        self._lock = threading.Lock()
        while self._children:
            self._children.pop()[1].close_pipes()


_idle = _IdleChildren()
_kept_apart: set[str] = set()  # the keys of code during which a shared child was lost
atexit.register(_idle.close)
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.disown)
