"""The first task of each record: what the command has to do to it."""

from dataclasses import replace

from qrsscale.engine.publishing import complete_publishing
from qrsscale.results.record import ScoredRecord
from qrsscale.results.record_files import outdated_files, write_files
from qrsscale.stages.archive import Entry
from qrsscale.stages.convert import Conversion, plan_conversion
from qrsscale.stages.jobs import Job, make_job
from qrsscale.stages.record_state import KEEP, PlannedAction, RecordState, record_state
from qrsscale.stages.settings import Settings
from qrsscale.store.run_folder import RunFolder

_EXPORT = PlannedAction("keep", "only exported files are missing or damaged", ("export",))


def look_at(entry: Entry, settings: Settings, folder: RunFolder) -> RecordState:
    """Writes nothing."""
    return _look(entry, plan_conversion(entry, folder, settings.reading), settings, folder)[0]


def open_and_tidy(entry: Entry, settings: Settings, folder: RunFolder) -> RecordState:
    """Like `look_at`, but it finishes a cut-short commit, and mends exported files and paths."""
    if folder.workspace is None:
        complete_publishing(entry.name, folder, settings.export)
    conversion = plan_conversion(entry, folder, settings.reading).redescribed().done_if_downloaded()
    state, job, files = _look(entry, conversion, settings, folder)
    write_files(folder, files)
    if state.finished_with and (result := job.beats.finished_result()):
        job.beats.forget_failure()
        row = result.row
        if (start_time := job.signals.info.start_time or "") != (row.get("start_time") or ""):
            row = row | {"start_time": start_time}
        if (result.signals, result.row) != (job.outside_store, row):
            job.beats.amend_result(signals=job.outside_store, row=row)
    return state


def begin_job(record: RecordState, settings: Settings, folder: RunFolder) -> Job:
    conversion = record.conversion(folder, settings.reading)
    return make_job(record.entry, conversion, settings, folder)


def _look(
    entry: Entry, conversion: Conversion, settings: Settings, folder: RunFolder
) -> tuple[RecordState, Job, dict[str, bytes]]:
    job = make_job(entry, conversion, settings, folder)
    state, files = record_state(job, settings), {}
    if state.planned is KEEP:
        record = ScoredRecord(folder, entry.name, beats=job.beats)
        files = outdated_files(record, folder, settings.export)
    return replace(state, planned=_EXPORT) if files else state, job, files
