"""The way of one record through a run: convert, detect, fuse, score, publish."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from qrsscale.engine.opening import begin_job, open_and_tidy
from qrsscale.engine.plans import Plan, Result, one, reduce_tree, task
from qrsscale.engine.publishing import publish
from qrsscale.engine.stage_plans import (
    can_detect_and_fuse,
    convert,
    detect,
    detect_and_fuse,
    fuse,
    summarise,
)
from qrsscale.formats.files import path_below
from qrsscale.stages.archive import Entry
from qrsscale.stages.convert import Conversion
from qrsscale.stages.jobs import Job
from qrsscale.stages.layout import Layout, lay_out
from qrsscale.stages.record_state import RecordState
from qrsscale.stages.result.entrants import list_entrants
from qrsscale.stages.result.parts import make_parts
from qrsscale.stages.result.rows import make_result
from qrsscale.stages.score import Tally, add_tallies, score_tile
from qrsscale.stages.settings import CONSENSUS, Fusion, Settings
from qrsscale.stages.sources import discard_downloads
from qrsscale.store.files import DamagedStoreError, locate, remove
from qrsscale.store.result.fields import Entrant
from qrsscale.store.run_folder import RunFolder

# Each stage's rough share of the time, for the progress bar.
CONVERT, DETECT, FUSE, SCORE = 0.1, 0.5, 0.3, 0.1


def open_record(settings: Settings, folder: RunFolder, entry: Entry) -> Plan[RecordState]:
    return (yield from one("open", task(open_and_tidy, entry, settings, folder)))


def score_record(
    settings: Settings, folder: RunFolder, record: RecordState, *, by_lead: bool
) -> Plan[None]:
    """`by_lead` makes more tasks to share out, but has each window prepared twice."""
    yield from _repairing(partial(_score, settings, folder, by_lead), record, settings, folder)


def summarise_record(
    settings: Settings, folder: RunFolder, record: RecordState
) -> Plan[tuple[str, list[Any]]]:
    """The record's name, and its summary for each method that learns from the whole archive."""
    plan = partial(_summarise, replace(settings, fusions=()), settings.fitted_methods)
    return record.name, (yield from _repairing(plan, record, settings, folder))


def _lay_out(settings: Settings, job: Job) -> Plan[tuple[Job, Layout]]:
    signals = yield from convert(job.conversion, share=CONVERT)
    job = replace(job, conversion=Conversion(job.name, signals))
    return job, (yield from one("lay_out", task(lay_out, job, settings)))


def _score(settings: Settings, folder: RunFolder, by_lead: bool, job: Job) -> Plan[None]:
    job, layout = yield from _lay_out(settings, job)
    due, each_hours = list(settings.fusions), FUSE * job.hours / len(settings.fusions)
    if not by_lead and can_detect_and_fuse(layout, settings):
        yield from detect_and_fuse(job, layout, due.pop(0), hours=DETECT * job.hours + each_hours)
    else:
        yield from detect(job, layout, hours=DETECT * job.hours)
    for fusion in due:
        yield from fuse(job, layout, fusion, settings.scope(fusion), hours=each_hours)
    yield from one("join", task(make_parts, job, layout.fusions[CONSENSUS], layout.kept_parts))
    entrants = list_entrants(job, layout, settings)
    span = settings.span if layout.has_manual else None
    tiles = layout.scored_together(job.grid)
    tasks = [task(score_tile, job.beats, job.grid, entrants, tile, span) for tile in tiles]
    total = yield from reduce_tree("score", tasks, add_tallies, hours=SCORE * job.hours)
    last = task(_publish, job, layout, settings, entrants, folder, inputs=[total])
    yield from one("publish", last)


def _publish(
    job: Job,
    layout: Layout,
    settings: Settings,
    entrants: list[Entrant],
    folder: RunFolder,
    tally: Tally,
) -> None:
    result = make_result(job, layout, settings, entrants, tally)
    publish(job.name, job.beats, result, folder, settings.export)
    discard_downloads(job.signals.origin)


def _summarise(settings: Settings, fitted_methods: list[Fusion], job: Job) -> Plan[list[Any]]:
    job, layout = yield from _lay_out(settings, job)
    yield from detect(job, layout, hours=DETECT * job.hours)
    kept = []
    for fusion in fitted_methods:
        kept.append((yield from summarise(job, layout, fusion)))
    return (yield from one("collect", task(_listed, inputs=kept), hours=(FUSE + SCORE) * job.hours))


def _listed(*summaries: Any) -> list[Any]:
    return list(summaries)


def _repairing(
    make_plan: Callable[[Job], Plan[Result]],
    record: RecordState,
    settings: Settings,
    folder: RunFolder,
) -> Plan[Result]:
    """Where stored data proves damaged, discard it and go on from what is left."""
    discarded: set[str] = set()
    while True:
        try:
            job = yield from one("prepare", task(begin_job, record, settings, folder))
            return (yield from make_plan(job))
        except DamagedStoreError as error:
            if error.path in discarded or not path_below(folder.path, error.path):
                raise
            discarded.add(error.path)
            yield from one("discard", task(remove, locate(error.path)))
        record = yield from open_record(settings, folder, record.entry)
