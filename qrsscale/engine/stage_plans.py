"""How each stage of a record is divided into tasks."""

from collections import defaultdict
from typing import Any

from qrsscale.engine.plans import Plan, Stage, as_one, first_given, one, reduce_tree, task
from qrsscale.stages.convert import Conversion, copy_shard, finish_conversion
from qrsscale.stages.detect import Detections, detect_tile
from qrsscale.stages.estimate import fit_record, fuse_tile, summarise_tile
from qrsscale.stages.jobs import Job, Series
from qrsscale.stages.layout import Layout
from qrsscale.stages.settings import CONSENSUS, Fusion, Settings
from qrsscale.stages.votes import StoredVotes
from qrsscale.store.marks.batches import Batch
from qrsscale.store.signals import StoredSignals


def convert(conversion: Conversion, *, share: float = 1) -> Plan[StoredSignals]:
    source, signals, hours = conversion.source, conversion.signals, share * conversion.hours
    if source is None:
        yield Stage("convert", [], hours)
        return signals
    copies = [task(copy_shard, source, signals, shard) for shard in conversion.shards]
    # The first copy leads, because a stage's first task may have to run alone.
    tasks = [*copies[:1], task(source.verify), *copies[1:]]
    tasks = [as_one(tasks, first_given)] if conversion.needs_one_host else tasks
    warnings = first_given((yield Stage("convert", tasks, hours, merge=first_given)))
    return (yield from one("finish", task(finish_conversion, signals, warnings)))


def detect(job: Job, layout: Layout, *, hours: float) -> Plan[None]:
    """A task for each lead and tile."""
    tasks = [
        task(detect_tile, job.signals, each, tile)
        for each in _detections(job, layout)
        for tile in layout.missing[each.batch]
    ]
    yield Stage("detect", tasks, hours, merge=first_given)


def can_detect_and_fuse(layout: Layout, settings: Settings) -> bool:
    """Whether the consensus needs no first pass, and lacks just the tiles that the marks lack."""
    consensus = layout.fusions[CONSENSUS]
    due = {batch for batch in layout.detections.values() if layout.missing[batch]}
    tiles = {(batch.tile_windows, *layout.missing[batch]) for batch in (consensus, *due)}
    return bool(due) and len(tiles) == 1 and settings.scope(settings.fusions[0]) != "record"


def detect_and_fuse(job: Job, layout: Layout, consensus: Fusion, *, hours: float) -> Plan[None]:
    """A task for each tile, with all its leads."""
    votes, batch = StoredVotes.of(job, layout, consensus), layout.fusions[CONSENSUS]
    wanted, tiles = _detections(job, layout), layout.missing[batch]
    tasks = [task(fuse_tile, votes, batch, tile, consensus.fitted, wanted) for tile in tiles]
    yield Stage("detect_and_fuse", tasks, hours, merge=first_given)


def _detections(job: Job, layout: Layout) -> list[Detections]:
    """Those that have tiles to do."""
    rows: dict[Batch, dict[str, Series]] = defaultdict(dict)
    for series in job.series:
        rows[layout.detections[series.key]][series.key] = series
    return [
        Detections(batch, list(row.values()), {k: b for k, b in layout.earlier.items() if k in row})
        for batch, row in rows.items()
        if layout.missing[batch]
    ]


def fuse(
    job: Job, layout: Layout, fusion: Fusion, scope: str | None, *, hours: float
) -> Plan[None]:
    votes, batch = StoredVotes.of(job, layout, fusion), layout.fusions[fusion.label]
    tiles = layout.missing[batch]
    if tiles and scope == "record":
        summary = yield from summarise(job, layout, fusion)
        fitted = yield from one("fit", task(fit_record, votes, batch, inputs=[summary]), keep=True)
        tasks = [task(fuse_tile, votes, batch, tile, inputs=[fitted]) for tile in tiles]
    else:
        tasks = [task(fuse_tile, votes, batch, tile, fusion.fitted) for tile in tiles]
    yield Stage(f"fuse_{fusion.method.name}", tasks, hours, merge=first_given)


def summarise(job: Job, layout: Layout, fusion: Fusion) -> Plan[Any]:
    """What a method learns from, reduced over the record and kept on the workers."""
    votes = StoredVotes.of(job, layout, fusion)
    tasks = [task(summarise_tile, votes, windows) for windows in layout.tiles(job.grid)]
    return (yield from reduce_tree(f"summarise_{fusion.method.name}", tasks, fusion.method.combine))
