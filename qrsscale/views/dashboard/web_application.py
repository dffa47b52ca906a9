"""The dashboard as a Tornado application, to which the editor can add its addresses."""

from functools import partial
from typing import Any

from bokeh.application import Application
from bokeh.application.handlers import FunctionHandler
from bokeh.core.validation import silence
from bokeh.core.validation.warnings import EMPTY_LAYOUT
from bokeh.document import Document
from bokeh.resources import Resources
from bokeh.server.tornado import BokehTornado

from qrsscale.results.reader import RunReader
from qrsscale.views.dashboard.app import Dashboard


class WebApplication(BokehTornado):
    def __init__(self, run: RunReader, *, hosts: list[str], editable: bool) -> None:
        silence(EMPTY_LAYOUT)  # a page is filled when it is first shown
        pages = Application(FunctionHandler(partial(_fill_page, run, editable=editable)))
        super().__init__(pages, extra_websocket_origins=hosts)  # and no other site

    def resources(self, *arguments: Any, **options: Any) -> Resources:
        """Without MathJax, which is large and would typeset a name with dollar signs."""
        scripts = super().resources(*arguments, **options)
        return scripts.clone(components=[x for x in scripts.components if x != "bokeh-mathjax"])


def _fill_page(run: RunReader, document: Document, *, editable: bool) -> None:
    session: Any = document.session_context
    arguments = session.request.arguments
    query = {name: each[-1].decode(errors="replace") for name, each in arguments.items()}
    dashboard = Dashboard(RunReader(run.path), editable=editable, query=query)
    dashboard.connect(document)
    document.title = "qrsscale"
    document.add_root(dashboard.layout)
