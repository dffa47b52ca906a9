"""The job of `qrsscale convert`: an archive in, a signal store out."""

from dataclasses import dataclass, field
from functools import partial

from qrsscale.clusters.compute import Compute
from qrsscale.credentials import without_credentials
from qrsscale.engine.failures import Failure
from qrsscale.engine.plans import Plan, one, task
from qrsscale.engine.progress import progress_bar
from qrsscale.engine.record_runner import RecordRunner
from qrsscale.engine.score_archive import open_archive
from qrsscale.engine.stage_plans import convert
from qrsscale.errors import InputError, UsageError
from qrsscale.formats.finding.discovery import FoundFile
from qrsscale.formats.opening import check_options
from qrsscale.formats.remote.copies import keeping_copies
from qrsscale.formats.source import ReadOptions
from qrsscale.stages.archive import Entry, PathLike, Sources, list_archive, with_known_names
from qrsscale.stages.convert import OpenedRecord, plan_conversion
from qrsscale.store.bundles.workspace import stored_locations
from qrsscale.store.files import locate
from qrsscale.store.locks import locked, require_apart, require_vacant
from qrsscale.store.run_folder import SignalFolder
from qrsscale.store.signals import StoredSignals
from qrsscale.store.versions import SIGNALS, create_store, is_store


@dataclass
class Converted:
    skipped: list[FoundFile]
    left: list[str]  # stored before, and not in these sources
    warnings: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of each stored record
    failures: list[Failure] = field(default_factory=list)


@keeping_copies()
def convert_archive(
    sources: Sources, out: PathLike, *, reading: ReadOptions, compute: Compute, bundles: bool = True
) -> Converted:
    check_options(reading)
    store = locate(out)
    if not is_store(store, SIGNALS):
        require_vacant(store, expected="a qrsscale signal store")
    archive = list_archive(sources, out=store)
    require_apart(store, archive.sources)
    (folder := SignalFolder(str(store))).require_nothing_half_forgotten()
    known = stored_locations(store).keys()
    archive = with_known_names(archive, store, known)
    if stored := [entry for entry in archive.entries if entry.stored]:
        raise UsageError(f"{stored[0].path} is converted already")

    outcome = Converted(archive.skipped, sorted(known - {each.name for each in archive.entries}))
    outcome.failures += [Failure(f"folder {cause}", "not searched") for cause in archive.unreadable]
    with (
        progress_bar(shown=True) as bar,
        locked(store, bar.warn, traceless=True),
        compute.connect(bar, sources=archive.sources, out=store) as client,
    ):
        create_store(store, SIGNALS, ())
        runner = RecordRunner(
            client, bar, outcome.failures.append, wait_minutes=compute.wait_minutes
        )
        open_each = partial(runner.each_in, folder, "open", partial(_open, reading))
        opened = open_archive(runner, folder, open_each, archive.entries, bundles=bundles)
        create_store(store, SIGNALS, (each.name for each in opened if not each.bundle))
        outcome.warnings |= runner.each_in(folder, "convert", partial(_convert, reading), opened)
        folder.drop_empty_drafts()
    return outcome


def _open(reading: ReadOptions, folder: SignalFolder, entry: Entry) -> Plan[OpenedRecord]:
    return (yield from one("open", task(_look, entry, folder, reading)))


def _look(entry: Entry, folder: SignalFolder, reading: ReadOptions) -> OpenedRecord:
    conversion, home = plan_conversion(entry, folder, reading), folder.signals / entry.name
    bundled = folder.workspace and folder.workspace.signals(entry.name)
    held = bundled or StoredSignals.open_if_sound(home)
    if conversion.is_new and held and held.origin.path != without_credentials(entry.path):
        raise InputError(f"{home} holds another recording, {held.origin.path}, and is kept")
    is_free = conversion.is_new and not home.exists()
    return OpenedRecord.of(entry, conversion.redescribed().done_if_downloaded(), is_free=is_free)


def _convert(
    reading: ReadOptions, folder: SignalFolder, record: OpenedRecord
) -> Plan[tuple[str, tuple[str, ...]]]:
    signals = yield from convert(
        (yield from one("prepare", task(record.conversion, folder, reading)))
    )
    if signals.location == str(folder.signals_draft(record.name)):
        yield from one(
            "publish", task(folder.put_samples_in_place, record.name, signals.origin.key)
        )
    return record.name, signals.info.warnings
