"""Running the detectors on a tile."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from qrsscale.credentials import without_credentials
from qrsscale.detectors.running import mark_series, unusable_for
from qrsscale.detectors.timing import timed
from qrsscale.stages.jobs import Series
from qrsscale.stages.tiles import Step, walk_tile
from qrsscale.store.marks.batches import Batch, MarkReader, WindowMarks
from qrsscale.store.signals import StoredSignals


@dataclass(frozen=True)
class Detections:
    """The series of one batch."""

    batch: Batch
    series: Sequence[Series]
    earlier: Mapping[str, Batch]  # by key: a last attempt, whose sound windows are copied


def detect_tile(signals: StoredSignals, detections: Detections, tile: int) -> None:
    for _ in detect_windows(signals, [detections], tile):
        pass


def detect_windows(
    signals: StoredSignals, wanted: Sequence[Detections], tile: int, leads: Collection[int] = ()
) -> Iterator[Step]:
    """Each window with its marks, and with excerpts of `leads` too. At the end they are stored."""
    series = [one for each in wanted for one in each.series]
    earlier = {key: batch for each in wanted for key, batch in each.earlier.items()}
    readers = {batch: MarkReader(batch) for batch in earlier.values()}
    grid, windows = wanted[0].batch.grid, wanted[0].batch.windows(tile)
    names = [lead.name for lead in signals.info.leads]
    needed = {*leads, *(lead for each in series for lead in each.leads)}
    found = []
    for step in walk_tile(signals, grid, needed, windows):
        window, excerpts, marks = step
        for key, batch in earlier.items():
            if stored := readers[batch].sound_window(key, window.index):
                marks[key] = stored
        due = [each for each in series if each.key not in marks]
        pairs = [(each.detector, each.leads) for each in due]
        answers = mark_series(pairs, window, excerpts, names, signals.origin.path, true_fs=grid.fs)
        unusable_for(list(excerpts.values()))  # masking serves all, so nobody is timed for it
        for each, (answer, cpu_s) in zip(due, timed(answers), strict=True):
            (beats, outcome, message, labelled), unusable = answer
            message = without_credentials(message)
            if window.first:
                beats, unusable = beats + window.first, unusable + window.first
                labelled = labelled and labelled.shifted(window.first)
            cpu_us = round(1e6 * cpu_s)
            marks[each.key] = WindowMarks(beats, unusable, outcome, message, cpu_us, labelled)
        found.append(marks)
        yield step
    for part in wanted:
        part.batch.write(tile, {s.key: [marks[s.key] for marks in found] for s in part.series})
