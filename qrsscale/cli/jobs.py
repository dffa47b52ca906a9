"""The commands that work through an archive."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

import qrsscale
from qrsscale.cli import options as given
from qrsscale.cli import printing
from qrsscale.defaults import DEFAULT_CONSENSUS, DEFAULT_DETECTORS

if TYPE_CHECKING:
    from qrsscale.api.runs import Run

Out = Annotated[str, Option(metavar="RUN", help="The run folder: a new one, or one to resume.")]


def run(
    sources: given.Sources,
    out: Out,
    detectors: given.Detectors = DEFAULT_DETECTORS,
    guests: given.Guests = None,
    leads: given.Leads = None,
    consensus: given.Consensus = DEFAULT_CONSENSUS,
    fusion: given.Fusion = None,
    reference: given.Reference = None,
    span: given.Span = "whole",
    groups: given.Groups = None,
    metadata: given.Metadata = None,
    export: given.Export = None,
    bundles: given.Bundles = True,
    fs: given.Fs = None,
    units: given.Units = None,
    ecg: given.Ecg = None,
    species: given.Species = "human",
    tile_minutes: given.TileMinutes = None,
    workers: given.Workers = None,
    scheduler: given.Scheduler = None,
    cluster: given.Cluster = None,
    dry_run: given.DryRun = False,
    strict: given.Strict = False,
) -> None:
    """Find the beats of an archive, and rank the detectors on them."""
    options: dict[str, Any] = {name: value for name, value in locals().items() if value is not None}
    del options["dry_run"], options["strict"]
    carry_out(partial(qrsscale.run, **options), dry_run=dry_run, strict=strict)


def carry_out(job: Callable[..., Any], *, dry_run: bool, strict: bool) -> None:
    if dry_run:
        forecast = job(dry_run=True)
        planned = {
            name: {"action": x.action, "reason": x.reason} for name, x in forecast.planned.items()
        }
        printing.note(planned=planned, left=forecast.unnamed)
        printing.say(f"{forecast}\nThis was a dry run: nothing was written.")
    else:
        _conclude(job(progress=not printing.is_quiet()), truth="manual", strict=strict)


def demo(out: Out = "qrsscale-demo", workers: given.Workers = None) -> None:
    """Run the whole job on a small simulated archive with known beats."""
    from qrsscale.compiling.ahead import compile_ahead
    from qrsscale.engine.progress import progress_bar
    from qrsscale.simulation.archive import simulate_archive

    printing.say("Simulating 6 Holter records of 20 minutes and 3 leads.")
    with TemporaryDirectory() as scratch:
        archive = Path(scratch, "simulated")
        with progress_bar(shown=True) as bar:
            compile_ahead(processes=workers, progress=bar.compiling)
            bar.begin("Simulate", hours=2)
            shape: dict[str, Any] = {"records": 6, "hours": 1 / 3, "leads": 3, "fs": 250}
            simulate_archive(archive, **shape, seed=0, runs=True, progress=bar.advance)
        result = qrsscale.run(archive, out, reference="atr", workers=workers)
    _conclude(result, truth="simulated")


def convert(
    sources: given.Sources,
    out: Annotated[
        str, Option(metavar="STORE", help="The Zarr store: a new one, or one to extend.")
    ],
    bundles: given.Bundles = True,
    fs: given.Fs = None,
    units: given.Units = None,
    ecg: given.Ecg = None,
    workers: given.Workers = None,
    scheduler: given.Scheduler = None,
    cluster: given.Cluster = None,
) -> None:
    """Copy the ECG leads of an archive into a Zarr store, without loss."""
    from qrsscale.clusters.compute import Compute
    from qrsscale.engine.convert_archive import convert_archive
    from qrsscale.formats.source import ReadOptions

    compute = Compute(None, workers, scheduler, cluster)
    outcome = convert_archive(
        sources, out, reading=ReadOptions.of(fs, units, ecg), compute=compute, bundles=bool(bundles)
    )
    done, failed = len(outcome.warnings), len(outcome.failures)
    warned = {name: "; ".join(texts) for name, texts in sorted(outcome.warnings.items()) if texts}
    printing.list_messages("Warnings", warned, most=None)
    printing.list_messages("Failed", {f.name: f.message for f in outcome.failures}, most=None)
    doubtful = {each.file: each.reason for each in outcome.skipped if each.may_be_recording}
    printing.list_messages("Skipped, but may be recordings", doubtful, most=None)
    printing.say(
        f"{printing.counted(done, 'record')} in {out}, {failed} failed, "
        f"{printing.counted(len(outcome.skipped), 'other file')} passed over."
    )
    others = dict.fromkeys(outcome.left, "`qrsscale forget` removes it")
    printing.list_messages("Also in the store, but not in these sources", others, most=None)
    raise typer.Exit(printing.exit_status(done=done, failed=failed))


def _conclude(result: "Run", *, truth: str, strict: bool = False) -> None:
    from qrsscale.api.runs import reader_of
    from qrsscale.cli.summaries import note_run, show_outcome
    from qrsscale.results.keeping.concerns import Concerns
    from qrsscale.scoring.ranking import failed_everywhere

    show_outcome(reader := reader_of(result), truth=truth)
    note_run(reader, "finished")
    status = result.records["status"]
    failed = sum(status != "ok") + len(reader.manifest["folders_not_searched"])
    failed += int(failed_everywhere(result.ranking).sum())
    if strict and (concerns := Concerns.of(reader)):
        found = ", ".join(name.replace("_", " ") for name, each in vars(concerns).items() if each)
        printing.complain(f"--strict objects to: {found}.")
        failed += 1
    raise typer.Exit(printing.exit_status(done=sum(status == "ok"), failed=failed))
