"""Running the fusion methods, the consensus among them: one task for each tile."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qrsscale.arrays import Spans
from qrsscale.dsp.spans import common_spans
from qrsscale.fusion.base import SURE, Ballot, Fused, State
from qrsscale.pipeline.ballots import Poll
from qrsscale.pipeline.jobs import Job
from qrsscale.pipeline.layout import Layout
from qrsscale.pipeline.plans import Plan, Stage, first_given, one, reduce_tree, task
from qrsscale.pipeline.settings import Fusion, Settings
from qrsscale.store.marks import FUSED_ROW, Batch, WindowMarks, held_out_row
from qrsscale.store.nodes import write_group


def fuse(job: Job, layout: Layout, settings: Settings, *, hours: float) -> Plan[None]:
    for fusion in settings.fusions:
        poll, batch = Poll.of(job, layout, fusion), layout.fusions[fusion.label]
        tiles, name = layout.missing[batch], f"fuse_{fusion.method.name}"
        if tiles and settings.scope(fusion) == "record":
            summary = yield from summarise(job, layout, fusion)
            fitted = yield from one("fit", task(_fit, poll, batch, inputs=[summary]), keep=True)
            tasks = [task(fuse_tile, poll, batch, tile, inputs=[fitted]) for tile in tiles]
        else:
            tasks = [task(fuse_tile, poll, batch, tile, fusion.fitted) for tile in tiles]
        yield Stage(name, tasks, hours / len(settings.fusions), merge=first_given)


def summarise(job: Job, layout: Layout, fusion: Fusion) -> Plan[Any]:
    """What a method learns from, reduced over the record and kept on the workers."""
    poll = Poll.of(job, layout, fusion)
    tasks = [task(_summarise_tile, poll, windows) for windows in layout.tiles(job.grid)]
    return (yield from reduce_tree(f"summarise_{fusion.method.name}", tasks, fusion.method.combine))


def _summarise_tile(poll: Poll, windows: range) -> Any:
    method = poll.method
    return method.combine([method.summarise(ballot) for _, ballot, _ in poll.ballots(windows)])


def _fit(poll: Poll, batch: Batch, summary: Any) -> dict[str, Any]:
    fitted = poll.method.fit(summary)
    write_group(batch.path / "fitted", fitted)
    return fitted


def fuse_tile(poll: Poll, batch: Batch, tile: int, fitted: Mapping[str, Any] | None) -> None:
    rows: dict[str, list[WindowMarks]] = defaultdict(list)
    probabilities, states = [], []
    for window, ballot, unusable in poll.ballots(batch.windows(tile)):
        fused = poll.method.fuse(ballot, fitted)
        rows[FUSED_ROW].append(WindowMarks(fused.beats + window.first, common_spans(unusable)))
        for label, beats in fused.held_out.items():
            rows[held_out_row(label)].append(WindowMarks(beats + window.first))
        unknown = np.full(len(fused.beats), np.nan, np.float32)
        probabilities.append(unknown if fused.probabilities is None else fused.probabilities)
        states.append(_states(fused, ballot, [spans - window.first for spans in unusable]))
    batch.write_side(tile, "probability", np.concatenate(probabilities, dtype=np.float32), "beat")
    batch.write_side(tile, "state", np.hstack(states, dtype=np.uint8), "row", "segment")
    batch.write(tile, rows)


def _states(fused: Fused, ballot: Ballot, unusable: Sequence[Spans]) -> NDArray[np.uint8]:
    """The record's states, then each lead's. Masks and doubt stand in where a method gives none."""
    if fused.states is not None and fused.lead_states is not None:
        return np.vstack([fused.states, fused.lead_states]).astype(np.uint8)
    edges = ballot.segment_edges
    states = np.zeros((1 + len(ballot.lead_names), len(edges) - 1), np.uint8)
    if fused.probabilities is not None:
        doubtful = fused.beats[fused.probabilities < SURE]
        states[0, np.diff(np.searchsorted(doubtful, edges)) > 0] = State.UNCERTAIN
    states[0, _mostly_inside(common_spans(unusable), edges)] = State.UNUSABLE
    for rater, spans in zip(ballot.raters, unusable, strict=True):
        for lead in rater.leads:
            states[1 + lead, _mostly_inside(spans, edges)] = State.UNUSABLE
    return states


def _mostly_inside(spans: Spans, edges: NDArray[np.int64]) -> NDArray[np.bool_]:
    covered = np.clip(edges[:, None], spans[:, 0], spans[:, 1]).sum(axis=1)
    return np.diff(covered) > np.diff(edges) / 2
