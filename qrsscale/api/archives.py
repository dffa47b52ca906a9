"""The main job behind `run` and `Run.update`: an archive in, a consensus and a ranking out."""

import logging
import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from upath import UPath

from qrsscale.api.first_start import compile_for
from qrsscale.clusters.pool.starting import forked_ahead
from qrsscale.credentials import without_credentials
from qrsscale.defaults import DEFAULT_CONSENSUS, DEFAULT_DETECTORS
from qrsscale.engine import forecast
from qrsscale.engine.manifest import Manifest, require_same_archive, software_versions
from qrsscale.engine.progress import progress_bar
from qrsscale.engine.score_archive import is_small_job, score_archive, write_summaries
from qrsscale.errors import UsageError
from qrsscale.formats.annotations import annotation_file
from qrsscale.formats.remote.copies import keeping_copies
from qrsscale.formats.source import ReadOptions
from qrsscale.guests.stored_marks import StoredMarks
from qrsscale.results.cohort.checking import Metadata, checked_cohort, mismatches
from qrsscale.results.cohort.metadata_file import METADATA_FILE, store_metadata
from qrsscale.results.reader import RunReader
from qrsscale.stages.archive import (
    Archive,
    Entry,
    PathLike,
    Sources,
    list_archive,
    with_groups,
    with_known_names,
)
from qrsscale.stages.settings import Detectors, Settings, make_settings
from qrsscale.store.bundles.workspace import open_signals
from qrsscale.store.files import locate
from qrsscale.store.locks import locked, require_apart, require_vacant
from qrsscale.store.run_folder import RunFolder

if TYPE_CHECKING:
    from distributed import Client

    from qrsscale.clusters.compute import Compute


@keeping_copies()
def run_archive(
    sources: Sources,
    out: PathLike,
    client: "Client | None" = None,
    *,
    detectors: Detectors = DEFAULT_DETECTORS,
    guests: Detectors = (),
    leads: str | int | Sequence[str | int] | None = None,
    consensus: str = DEFAULT_CONSENSUS,
    fusion: str | Sequence[str] = (),
    reference: str | None = None,
    span: str = "whole",
    groups: PathLike | Mapping[str, str] | None = None,
    metadata: Metadata | None = None,
    export: str | Sequence[str] | None = None,
    bundles: bool = True,
    fs: float | None = None,
    units: str | None = None,
    ecg: str | Sequence[str] | None = None,
    species: str = "human",
    tile_minutes: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    cluster: PathLike | None = None,
    progress: bool = True,
    dry_run: bool = False,
) -> RunReader | forecast.Forecast:
    """Find the beats of every record in `sources`, and rank the detectors on them.

    A record that cannot be read gets a `failed` row in the result's `records`. Calling it again on
    the same `out` computes only what is missing or has changed.

    Args:
        sources: Files, folders, signal stores or URLs.
        out: The run folder: a new one, or one to resume.
        client: A Dask client to use in place of a local cluster.
        detectors: The names or panels that vote, or functions by their labels.
        guests: Likewise, for detectors that are ranked but do not vote.
        leads: Names, or indexes from 0. By default all ECG leads.
        consensus: The method that estimates the true beats.
        fusion: Further methods, to be ranked like detectors.
        reference: The extension of manual annotations, only to check the result.
        span: What is compared with them: "whole", "after-learning" or "annotated".
        groups: Each record's group, or a CSV file of them. By default its folder.
        metadata: A table, or its file, with the column `record` and any others.
        export: Any of "csv", "parquet", "rr", "nn" and "dataset", to write the beats as.
        bundles: Whether many short records share files.
        fs: The sampling rate of files that state none.
        units: "mV", "uV" or "V", for files that state none.
        ecg: The arrays, sheets or channels that are ECG, where that is in doubt.
        species: "human", "dog", "rabbit", "rat" or "mouse".
        tile_minutes: The signal in one task. It never changes the result.
        workers: Local worker processes. By default one for each core.
        scheduler: The address of a running Dask scheduler to join.
        cluster: A file that describes a cluster to start or join.
        progress: Whether to show a progress bar.
        dry_run: Write nothing, and return what would be done, to be printed.

    Example:
        >>> run = qrsscale.run("archive", "results", guests="gqrs", progress=False)
        >>> list(run.records["status"])
        ['ok', 'ok']
    """
    place = client, workers, scheduler, cluster
    compute = _compute(*place) if any(each is not None for each in place) else None
    named = {"workers": workers, "scheduler": scheduler, "cluster": cluster}
    where = {name: without_credentials(str(each)) for name, each in named.items() if each}
    settings = make_settings(
        detectors=detectors,
        guests=guests,
        leads=leads,
        consensus=consensus,
        fusion=fusion,
        reference=reference,
        span=span,
        export=export,
        bundles=bundles,
        reading=ReadOptions.of(fs, units, ecg),
        tile_minutes=tile_minutes,
        species=species,
    )
    settings = replace(settings, versions=software_versions(settings))
    folder = RunFolder(str(locate(out)))
    if not folder.is_run():
        require_vacant(folder.path, expected="a qrsscale run")
    table = _first_given(metadata)
    archive = list_archive(sources, out=folder.path, metadata=table)
    folder.require_nothing_half_forgotten()
    last = folder.manifest() or {}
    archive = with_known_names(
        archive, folder.signals, {*last.get("records", ()), *last.get("left", ())}
    )
    names = [entry.name for entry in archive.entries]
    cohort, notes = checked_cohort(metadata, names, has_groups=groups is not None)
    if groups is None and cohort and cohort.groups:  # a repeat takes them from the metadata again
        archive = replace(with_groups(archive, cohort.groups), groups=None)
    archive = with_groups(archive, groups)
    notes += mismatches(cohort, all_in=None if dry_run else folder.path)
    require_apart(folder.path, archive.sources)
    _require_annotations(archive, settings.reference)

    if dry_run:
        require_same_archive(folder, archive)
        for note in notes:
            logging.getLogger("qrsscale").warning(note)
        return forecast.dry_run(archive, settings, folder)

    if any(isinstance(each, StoredMarks) for each in settings.voters + settings.guests):
        forecast.dry_run(archive, settings, folder)  # refuses now, if marks would be missing
    if compute is None and not is_small_job(archive, settings):
        compute = _compute()
    is_here = client is None and scheduler is None and cluster is None
    # Other people's code may have been loaded, and not survive a fork.
    forking = forked_ahead() if compute and is_here and settings.is_built_in else nullcontext()
    with forking, progress_bar(shown=progress) as bar, locked(folder.path, bar.warn):
        require_same_archive(folder, archive)
        manifest = Manifest(folder, archive, settings, where)
        for note in notes:
            bar.warn(note)

        def score(workers: "Client | None", **timeouts: float) -> Settings:
            if cohort:  # only now, since a command that gets no workers leaves the folder as it is
                manifest.note_metadata(METADATA_FILE, str(table) if table else None)
                store_metadata(folder.path, cohort.given)
            return score_archive(
                workers, settings, bar=bar, archive=archive, manifest=manifest, **timeouts
            )

        if is_here:
            compile_for(settings, bar, processes=workers)
        if compute is None:
            settings = score(None)
        else:
            with compute.connect(bar, sources=archive.sources, out=folder.path) as connected:
                settings = score(connected, wait_minutes=compute.wait_minutes)
        reader = RunReader(folder.location)
        write_summaries(reader, settings, manifest)
    return reader


def _first_given(metadata: Metadata | None) -> UPath | None:
    """The user's own file, which may lie among the recordings. A run's copy of it leads there."""
    if not isinstance(metadata, str | os.PathLike | UPath):
        return None
    path = locate(metadata)
    copied = RunFolder(str(path.parent)).manifest() if path.name == METADATA_FILE else None
    return locate(copied["metadata_from"]) if copied and copied.get("metadata_from") else path


def _compute(*place: Any) -> "Compute":
    from qrsscale.clusters.compute import Compute  # and with it Dask

    return Compute(*place)


def _require_annotations(archive: Archive, extension: str | None) -> None:
    if extension is not None and not any(_is_annotated(e, extension) for e in archive.entries):
        raise UsageError(f"no record has an annotation file that ends in .{extension}")


def _is_annotated(entry: Entry, extension: str) -> bool:
    stored = open_signals(entry.path) if entry.stored else None
    path = locate(stored.origin.path if stored else entry.path)
    return annotation_file(path, extension) is not None
