"""Running the fusion methods, the consensus among them: one task for each tile."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from qrsscale.arrays import Marks
from qrsscale.consensus.joining import FusedWindow
from qrsscale.rhythm.forms.measuring import measure_forms
from qrsscale.stages.detect import Detections, detect_windows
from qrsscale.stages.votes import StoredVotes
from qrsscale.store.marks.batches import Batch
from qrsscale.store.marks.fused import write_forms, write_fused


def summarise_tile(votes: StoredVotes, windows: range) -> Any:
    votes = replace(votes, measures_forms=False)  # so the samples may not be needed
    method, ballots = votes.method, votes.ballots(votes.walk(windows))
    return method.combine([method.summarise(ballot) for _, ballot, _ in ballots])


def fit_record(votes: StoredVotes, batch: Batch, summary: Any) -> dict[str, Any]:
    fitted = votes.method.fit(summary)
    (batch.node / "fitted").write_group(fitted)
    return fitted


def fuse_tile(
    votes: StoredVotes,
    batch: Batch,
    tile: int,
    fitted: Mapping[str, Any] | None,
    detections: Sequence[Detections] = (),
) -> None:
    """With `detections` it runs those too, so that each window is read and prepared once."""
    if detections:
        steps = detect_windows(votes.signals, detections, tile, votes.needed_leads)
    else:
        steps = votes.walk(batch.windows(tile))
    held_out: dict[str, list[Marks]] = defaultdict(list)
    parts, forms, is_valid = [], [], True
    for window, ballot, unusable in votes.ballots(steps):
        fused = votes.method.fuse(ballot, fitted)
        parts.append(FusedWindow.of(fused, ballot, unusable, window.first))
        if votes.measures_forms:
            forms.append(measure_forms(ballot.excerpts, fused.beats))
            is_valid = is_valid and all(each.is_valid for each in ballot.excerpts)
        for label, beats in fused.held_out.items():
            held_out[label].append(beats + window.first)
    if forms:
        write_forms(batch, tile, forms, is_valid=is_valid)
    write_fused(batch, tile, parts, held_out)
