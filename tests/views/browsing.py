"""A browser tab that notes what happens in it, and servers to point it at."""

import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import urlsplit

PATIENCE_MS = 90_000


class Tab:
    def __init__(self, page):
        self.page, self.requests, self.errors = page, [], []
        page.set_default_timeout(PATIENCE_MS)
        page.on("request", lambda request: self.requests.append(request.url))
        page.on("websocket", lambda socket: self.requests.append(socket.url))
        page.on("console", lambda line: line.type == "error" and self.errors.append(line.text))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("dialog", lambda alert: (self.errors.append("a script ran"), alert.dismiss()))

    @property
    def hosts(self):
        return {urlsplit(url.removeprefix("blob:")).hostname for url in self.requests}

    def press(self, label):
        self.page.get_by_role("button", name=label, exact=True).click()

    def see(self, text):
        self.page.get_by_text(text).locator("visible=true").first.wait_for()

    def open_record(self, name):
        self.press("Records")
        self.page.locator(".slick-cell").get_by_text(name, exact=True).click()

    def model(self, name):
        """JavaScript for the dashboard's Bokeh model of this name."""
        return f"Bokeh.documents.at(-1).get_model_by_name('{name}')"

    def wait_for_ecg(self, condition):
        """Until the view's `start` and `end` meet a condition, and its traces fill it."""
        self.page.wait_for_function(f"""() => {{
            const {{start, end}} = {self.model("time")}, [xs] = {self.model("traces")}.data.xs
            return ({condition}) && xs && xs[0] <= start + 0.1 && xs.at(-1) >= end - 0.1
        }}""")


@contextmanager
def serving(*arguments, **options):
    """A Python process, stopped on the way out."""
    with subprocess.Popen([sys.executable, *map(str, arguments)], text=True, **options) as server:
        try:
            yield server
        finally:
            server.terminate()
