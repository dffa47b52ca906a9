"""One progress bar for the whole job, counted in hours of ECG."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    ProgressColumn,
    Task,
    TaskProgressColumn,
    TextColumn,
    TimeRemainingColumn,
)
from rich.text import Text


class _RateColumn(ProgressColumn):
    def render(self, task: Task) -> Text:
        rate = task.finished_speed or task.speed
        if not rate or not task.fields.get("in_hours"):
            return Text()
        amount = f"{rate:,.1f} h" if rate >= 1 else f"{60 * rate:.1f} min"
        return Text(f"{amount} of ECG a second", "progress.data.speed")


class Bar:
    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._task = progress.add_task("Starting", total=None)

    def begin(self, description: str, *, hours: float | None = None) -> None:
        self._progress.reset(self._task, total=hours, description=description, in_hours=True)

    def compiling(self, done: int, total: int) -> None:
        if not done:
            self.say("Compiling the numerical code for this processor. Later runs will load it.")
            self._progress.reset(self._task, total=total, description="Compile", in_hours=False)
        self._progress.update(self._task, completed=done)

    def advance(self, hours: float) -> None:
        self._progress.advance(self._task, hours)

    def say(self, text: str) -> None:
        if not self._progress.disable:
            self._progress.console.print(text, markup=False, highlight=False, soft_wrap=True)

    def warn(self, text: str) -> None:
        """Print it above the bar. If the bar is off, log it, so that it is never lost."""
        if self._progress.disable:
            logging.getLogger("qrsscale").warning(text)
        self.say(text)

    def complete(self) -> None:
        self._progress.update(self._task, completed=self._progress.tasks[0].total or 0)


@contextmanager
def progress_bar(*, shown: bool) -> Iterator[Bar]:
    columns = (
        TextColumn("{task.description}"),
        BarColumn(),
        TaskProgressColumn(),
        _RateColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
    )
    console = Console(stderr=True)
    if console.is_jupyter and not find_spec("ipywidgets"):  # without it, rich warns at each refresh
        console = Console(force_jupyter=False, force_terminal=False)
    # In a file only its last state is printed, but each refresh would still draw it.
    live = console.is_terminal or console.is_jupyter
    with Progress(
        *columns, console=console, auto_refresh=live, refresh_per_second=2, disable=not shown
    ) as progress:
        bar = Bar(progress)
        yield bar
        bar.complete()
