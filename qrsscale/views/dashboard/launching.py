"""Starting the dashboard, in a notebook or as a server on this machine."""

import asyncio
import re
import signal
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

from qrsscale.errors import UsageError
from qrsscale.results.reader import RunReader

LOOPBACK = "127.0.0.1"

_SCRIPT = re.compile(r"(.*?<script[^>]*>)(.*)(</script>.*)", re.S)
_UPSETS_A_SCRIPT = re.compile(r"<(?=/?script|!--)", re.I)


class NotebookDashboard:
    """Shows the dashboard wherever a notebook displays it."""

    def __init__(self, run: RunReader) -> None:
        _require_extra()
        self._run = run

    def __repr__(self) -> str:
        return f"<dashboard for a notebook; in a terminal: qrsscale dashboard {self._run.path}>"

    def _repr_mimebundle_(self, include: Any = None, exclude: Any = None) -> Any:
        import panel

        from qrsscale.views.dashboard.app import Dashboard

        panel.extension(inline=True)  # its scripts go into the notebook, and need no other host
        pane = panel.pane.Bokeh(Dashboard(self._run).layout, sizing_mode="stretch_width")
        bundle, metadata = pane._repr_mimebundle_(include, exclude)
        # Panel puts its data into a script element as it is, where a name could end the element.
        if found := _SCRIPT.fullmatch(bundle.get("text/html", "")):
            before, script, after = found.groups()
            bundle["text/html"] = before + _UPSETS_A_SCRIPT.sub(r"\\u003c", script) + after
        return bundle, metadata


def serve(
    run: RunReader,
    *,
    port: int,
    ready: Callable[[str], object],
    read_only: bool = False,
    page: str = "",
) -> None:
    """Serve until interrupted. Each page load sees the run as it stands then."""
    _require_extra()
    from bokeh.server.server import BaseServer
    from tornado.httpserver import HTTPServer
    from tornado.ioloop import IOLoop
    from tornado.netutil import bind_sockets

    from qrsscale.views.browser.routes import add_shared_routes
    from qrsscale.views.dashboard.web_application import WebApplication
    from qrsscale.views.editor.access import Access
    from qrsscale.views.editor.server import Editor

    try:
        sockets = bind_sockets(port, LOOPBACK)
    except OSError as error:
        raise UsageError(f"cannot serve on port {port}: {error.strerror}") from None
    port = sockets[0].getsockname()[1]
    hosts = [f"{LOOPBACK}:{port}", f"localhost:{port}"]
    application = WebApplication(run, hosts=hosts, editable=not read_only)
    url, editor = f"http://{LOOPBACK}:{port}/{page}", Editor(run)
    if not read_only:
        access = Access(hosts, port)
        access.guard(application)  # first, so that it comes before the editor's addresses
        editor.add_to(application)
        url += f"?token={access.token}"
    add_shared_routes(application)
    loop, listener = IOLoop.current(), HTTPServer(application)
    listener.add_sockets(sockets)
    BaseServer(loop, application, listener).start()
    loop.add_callback(ready, url)
    running = asyncio.get_event_loop()
    signal.signal(signal.SIGINT, lambda *_: running.call_soon_threadsafe(loop.stop))
    with suppress(KeyboardInterrupt):
        loop.start()
    if not read_only:
        editor.close()


def _require_extra() -> None:
    if not (find_spec("panel") and find_spec("bokeh")):
        raise UsageError(
            'the dashboard needs the extra "dashboard": run pip install ".[dashboard]" in the '
            "folder of qrsscale. report.html opens without it"
        )
