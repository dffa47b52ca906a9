"""A fusion method's windows, as the rows and side arrays of a batch."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from qrsscale.arrays import Marks, no_marks, no_spans
from qrsscale.consensus.events import KINDS
from qrsscale.consensus.joining import FusedWindow
from qrsscale.dsp.windows import WINDOW_SEGMENTS
from qrsscale.rhythm.forms.measuring import FORM, Forms
from qrsscale.store.marks.batches import FUSED_ROW, Batch, WindowMarks, held_out_row


def write_fused(
    batch: Batch, tile: int, windows: Sequence[FusedWindow], held_out: Mapping[str, Sequence[Marks]]
) -> None:
    """A kind of event that occurs in the tile gets a row, which has spans and no marks."""
    rows = {FUSED_ROW: [WindowMarks(each.beats, each.unusable) for each in windows]}
    rows |= {held_out_row(name): list(map(WindowMarks, row)) for name, row in held_out.items()}
    for kind in KINDS:
        if any(kind in each.events for each in windows):
            rows[kind] = [WindowMarks(no_marks(), w.events.get(kind, no_spans())) for w in windows]
    measures = np.hstack([np.array([each.probabilities, each.oddness]) for each in windows])
    batch.write_side(tile, "measures", measures, "measure", "beat")
    batch.write_side(tile, "state", np.hstack([each.states for each in windows]), "row", "segment")
    batch.write(tile, rows)


def write_forms(batch: Batch, tile: int, forms: Sequence[Forms], *, is_valid: bool) -> None:
    """Of each window's beats. It comes before `write_fused`, whose last write finishes the tile.

    `is_valid` notes that the tile's leads have no invalid sample, which spares a second reading.
    """
    batch.write_side(tile, "forms", np.concatenate(forms), "beat", "form", valid=is_valid)


def valid_tiles(batch: Batch) -> set[int]:
    return {tile for tile in batch.tiles if batch.side_notes(tile, "forms").get("valid")}


def read_forms(batch: Batch) -> Forms:
    """Of the record's joined beats."""
    tiles = [
        [_own_copy(found.window(FUSED_ROW, place)) for place in range(found.n_windows)]
        for found in map(batch.open, batch.tiles)
    ]
    owned = batch.grid.owned(0, [beats for windows in tiles for beats in windows])
    forms, filled = np.empty((sum(each.stop - each.start for each in owned), FORM), np.int8), 0
    for tile, windows in zip(batch.tiles, tiles, strict=True):
        stored = batch.read_side(tile, "forms")
        for index, beats in zip(batch.windows(tile), windows, strict=True):
            kept, stored = stored[owned[index]], stored[len(beats) :]
            forms[filled : filled + len(kept)] = kept
            filled += len(kept)
    return forms


def _own_copy(window: WindowMarks) -> Marks:
    """Or the marks would keep the tile's other rows in memory."""
    return window.marks.copy()


def read_fused(batch: Batch) -> Iterator[FusedWindow]:
    """Every window of the record."""
    for tile in batch.tiles:
        rows = batch.read(tile)
        ends = np.cumsum([len(each.marks) for each in rows[FUSED_ROW]])
        probabilities, oddness = (np.split(m, ends[:-1]) for m in batch.read_side(tile, "measures"))
        states = batch.read_side(tile, "state")
        for place, found in enumerate(rows[FUSED_ROW]):
            yield FusedWindow(
                _own_copy(found),
                probabilities[place],
                states[:, place * WINDOW_SEGMENTS : (place + 1) * WINDOW_SEGMENTS],
                found.unusable,
                {kind: rows[kind][place].unusable for kind in KINDS if kind in rows},
                oddness[place],
            )
