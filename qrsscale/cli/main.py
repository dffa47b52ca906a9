"""The `qrsscale` command. Each command imports what it needs only when it is called."""

import atexit
import gc
import os
import signal
from typing import Annotated

import typer

import qrsscale
from qrsscale.cli import (
    combining,
    data,
    detectors,
    inspecting,
    jobs,
    reviewing,
    updating,
    viewing,
)
from qrsscale.cli.deciding import standard, trials, versions
from qrsscale.cli.keeping import clean, forget, status
from qrsscale.cli.scripting import Command, explained
from qrsscale.clusters.pool.starting import allow_forking

_OBJECTS_OF_MODULES, _OBJECTS_BETWEEN_COLLECTIONS = 400_000, 50_000

app = typer.Typer(
    help="Find the heartbeats in unannotated ECG archives, and rank QRS detectors on them.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


_FOR_SCRIPTS = (
    *(inspecting.inspect, jobs.run, updating.update, status.status),
    *(clean.clean, forget.forget, versions.compare_detectors),
)
_FLAGS: dict[object, tuple[str, ...]] = dict.fromkeys(_FOR_SCRIPTS, ("as_json", "quiet"))

for _command in (
    *(jobs.demo, inspecting.inspect, jobs.run, updating.update),
    *(jobs.convert, combining.combine, clean.clean, forget.forget),
    *(status.status, viewing.report, viewing.dashboard, detectors.detectors),
    *(versions.compare_detectors, standard.ec57),
    *(reviewing.audit, reviewing.verdicts),
    *(trials.tune, trials.stress),
    *(data.simulate, data.fetch, data.train_quality),
):
    app.command(cls=Command)(explained(_command, *_FLAGS.get(_command, ())))


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"qrsscale {qrsscale.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version)
    ] = False,
) -> None:
    pass


def _collect_garbage_late() -> None:
    """Modules leave next to none, and scanning them as they load takes long."""

    def after_loading(phase: str, details: dict[str, int]) -> None:
        gc.callbacks.remove(after_loading)
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)

    gc.callbacks.append(after_loading)
    gc.set_threshold(_OBJECTS_OF_MODULES)


def main() -> None:
    # Parallelism is Dask's. A pool of BLAS threads in every process only costs start-up time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A batch system ends a job with SIGTERM: stop the workers as after Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    allow_forking()
    _collect_garbage_late()
    atexit.register(gc.freeze)  # spares the half second of collecting garbage on the way out
    app(prog_name="qrsscale")
