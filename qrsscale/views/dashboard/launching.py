"""Starting the dashboard, in a notebook or as a server on this machine."""

import socket
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from typing import TYPE_CHECKING

from qrsscale.errors import UsageError
from qrsscale.results.run import Run

if TYPE_CHECKING:
    from panel.viewable import Viewable

LOOPBACK = "127.0.0.1"


def in_notebook(run: Run) -> "Viewable":
    _require_extra()
    import panel

    panel.extension(inline=True)  # its scripts go into the notebook, and come from no other host
    return _pane(run)


def serve(run: Run, *, port: int, ready: Callable[[str], object]) -> None:
    """Serve until interrupted. Each page load sees the run as it stands then."""
    _require_extra()
    from panel.io.server import get_server

    try:
        port = port or _free_port()
        server = get_server(
            lambda: _pane(Run(run.path)),
            address=LOOPBACK,
            port=port,
            websocket_origin=[f"{LOOPBACK}:{port}", f"localhost:{port}"],  # and no other site
            title="qrsscale",
            location=False,
        )
    except OSError as error:
        raise UsageError(f"cannot serve on port {port}: {error.strerror}") from None
    server.start()
    server.io_loop.add_callback(ready, f"http://{LOOPBACK}:{server.port}/")
    with suppress(KeyboardInterrupt):
        server.io_loop.start()


def _free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as probe:
        return int(probe.getsockname()[1])


def _pane(run: Run) -> "Viewable":
    import panel

    from qrsscale.views.dashboard.app import Dashboard

    return panel.pane.Bokeh(Dashboard(run).layout, sizing_mode="stretch_width")


def _require_extra() -> None:
    if not (find_spec("panel") and find_spec("bokeh")):
        raise UsageError(
            'the dashboard needs the extra "dashboard": run pip install ".[dashboard]" in the '
            "folder of qrsscale. report.html opens without it"
        )
