"""The job of `qrsscale run`: from opening the records to the tables and the report."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from qrsscale.engine.bundling import Opened, with_known_bundles, with_new_bundles
from qrsscale.engine.failures import Failure
from qrsscale.engine.fit_models import fit_models, known_models, write_models
from qrsscale.engine.forecast import forecast
from qrsscale.engine.manifest import Manifest
from qrsscale.engine.plans import Plan, one, task
from qrsscale.engine.progress import Bar
from qrsscale.engine.record_plans import open_record, score_record
from qrsscale.engine.record_runner import TASKS_PER_THREAD, RecordRunner
from qrsscale.errors import QrsscaleError
from qrsscale.results.exports import write_outputs, write_records
from qrsscale.results.lazy.dataset import DatasetFile, has_dataset, update_dataset
from qrsscale.results.reader import RunReader
from qrsscale.results.review.follow import follow_in_records
from qrsscale.results.review.inheritance import hand_down, note_checksums
from qrsscale.stages.archive import Archive, Entry
from qrsscale.stages.settings import DEFAULT_TILE_MINUTES, Settings
from qrsscale.store.bundles.unpacking import unpack
from qrsscale.store.run_folder import RunFolder, SignalFolder
from qrsscale.store.versions import BEATS, SIGNALS, create_store
from qrsscale.views.report import write_report

if TYPE_CHECKING:
    from distributed import Client

# So little is done before a cluster would have started.
SMALL_JOB_RECORDS, SMALL_JOB_BYTES = 16, 2**24


def is_small_job(archive: Archive, settings: Settings) -> bool:
    """Judged by the size of local files. Other people's detectors may be slow on any size."""
    if len(archive.entries) > SMALL_JOB_RECORDS or any(each.stored for each in archive.entries):
        return False
    if not settings.is_built_in:
        return False
    used = (Path(archive.sources[0], each.file) for each in archive.files if each.role != "skipped")
    try:
        return sum(path.stat().st_size for path in used) <= SMALL_JOB_BYTES
    except OSError:  # as for a URL
        return False


def score_archive(
    client: "Client | None",
    settings: Settings,
    *,
    bar: Bar,
    archive: Archive,
    manifest: Manifest,
    **timeouts: float,
) -> Settings:
    """Publish the result of every record that needs one. Returns the settings with their models."""
    folder = manifest.folder
    failures: dict[str, Failure] = {}

    def note_failure(failure: Failure) -> None:
        failures[failure.name] = failure
        folder.beats_of(failure.name).write_failure(manifest.command, failure.message)

    runner = RecordRunner(client, bar, note_failure, **timeouts)
    note_checksums(folder)
    manifest.write()
    _create_stores(folder, ())
    open_each = partial(runner.each_in, folder, "open", partial(open_record, settings))
    opened = open_archive(runner, folder, open_each, archive.entries, bundles=settings.bundles)
    failed = [entry for entry in archive.entries if entry.name in failures]
    _create_stores(folder, [each.entry for each in opened if not each.bundle], failed)
    if earlier := manifest.earlier_records:
        bar.say(str(forecast([*opened, *failures.values()], settings, folder, earlier)))
    if (fitted := known_models(opened, settings, folder)) is None:
        fitted = fit_models(runner, opened, settings, folder)
        # The records are converted now, which their states do not know yet.
        opened = list(open_each([each.entry for each in opened if each.name not in failures]))
    manifest.write(result_keys={e.name: e.result_key for e in opened}, models_key=fitted.models_key)
    due = sorted((e for e in opened if e.finished_with != fitted.models_key), key=lambda e: e.name)
    tiles = sum(each.hours for each in due) * 60 / (settings.tile_minutes or DEFAULT_TILE_MINUTES)
    by_lead = runner.threads > 1 and max(tiles, len(due)) < TASKS_PER_THREAD * runner.threads
    for _ in runner.each_in(folder, "score", partial(score_record, fitted, by_lead=by_lead), due):
        pass
    hand_down(folder, (entry.name for entry in archive.entries))
    if has_dataset(folder.path, settings.export):
        update_dataset(RunReader(folder.location), partial(_write_dataset, client, bar, timeouts))
    folder.drop_empty_drafts()
    return fitted


def open_archive(
    runner: RecordRunner,
    folder: SignalFolder,
    open_each: Callable[[Sequence[Entry]], Iterable[Opened]],
    entries: Sequence[Entry],
    *,
    bundles: bool,
) -> list[Opened]:
    """Open every record, and decide which are stored together."""
    known = with_known_bundles(entries, folder.bundle_index())
    if bundles:
        return with_new_bundles(list(open_each(known)), tasks=TASKS_PER_THREAD * runner.threads)
    done = [each for each in known if not each.bundle]
    if bundled := [_Bundled(e.name, e, e.group) for e in known if e.bundle]:
        done += runner.each("unpack", partial(_unpack, folder), bundled)
    return sorted(open_each(done), key=lambda each: each.name)


class _Bundled(NamedTuple):
    """A record that leaves its bundle, and so is not worked on inside it."""

    name: str
    entry: Entry
    group: str
    hours: float = 0


def _unpack(folder: SignalFolder, record: _Bundled) -> Plan[Entry]:
    yield from one("unpack", task(unpack, folder, record.entry.bundle, record.name))
    return replace(record.entry, bundle="")


def _write_dataset(
    client: "Client | None", bar: Bar, timeouts: dict[str, float], files: Sequence[DatasetFile]
) -> Iterator[DatasetFile]:
    def stop(failure: Failure) -> None:
        raise QrsscaleError(f"cannot export {failure.name}: {failure.message}")

    return RecordRunner(client, bar, stop, **timeouts).each("export", _write_file, files)


def _write_file(file: DatasetFile) -> Plan[DatasetFile]:
    return (yield from one("export", task(file.write)))


def _create_stores(folder: RunFolder, own: Sequence[Entry], failed: Sequence[Entry] = ()) -> None:
    """With the folders of the records that are in no bundle."""
    create_store(folder.beats, BEATS, (entry.name for entry in [*own, *failed]))
    create_store(folder.signals, SIGNALS, (entry.name for entry in own if not entry.stored))


def write_summaries(results: RunReader, settings: Settings, manifest: Manifest) -> None:
    """The tables and the report. A command that scored nothing leaves those of the last one."""
    follow_in_records(manifest.folder)
    if results.tables.is_earlier:
        write_records(results)
        manifest.finish(None, results.tables.versions)
        return
    results.manifest["versions"] = results.tables.versions or results.manifest["versions"]
    written = [*write_outputs(results), *write_models(settings, manifest.folder)]
    write_report(results)
    manifest.finish(written, results.tables.versions)
