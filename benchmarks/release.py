"""A release's code, from the git history, to be measured beside today's."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

sys.path.append(str(Path(__file__).parents[1]))
from tests.support import RELEASE, export_commit
from tests.support import ROOT as ROOT

LATEST = "fdca78d"


@contextmanager
def released_code(commit: str = RELEASE) -> Iterator[Path]:
    """A folder for PYTHONPATH. Its kernels are not compiled yet."""
    with TemporaryDirectory() as folder:
        yield export_commit(Path(folder), commit)
