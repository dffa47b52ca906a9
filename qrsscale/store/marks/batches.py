"""Marks as tasks write them: one array for each tile, holding many series window by window."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qrsscale.arrays import Marks, Rows, Spans, no_marks, no_spans
from qrsscale.detectors.base import Labelled, Outcome
from qrsscale.dsp.windows import Grid
from qrsscale.store.files import DamagedStoreError
from qrsscale.store.marks.labels import pack_labels, unpack_labels
from qrsscale.store.nodes import Node, node_at, sound_attributes
from qrsscale.store.result.old_formats import upgrade_tile_index

FUSED_ROW = "beats"
_NO_SPANS = no_spans()


def held_out_row(detector: str) -> str:
    """The row of a fusion's batch that has its beats without this detector's votes."""
    return f"without {detector}"


class WindowMarks(NamedTuple):
    """What one series holds for one window, margins included, in the record's sample numbers."""

    marks: Marks
    unusable: Spans = _NO_SPANS
    outcome: int = 0  # a detectors.base.Outcome
    message: str = ""
    cpu_us: int = 0  # 0 where it was not measured
    labelled: Labelled | None = None


class TileMarks:
    """A tile as it is stored. Its index has a cell for each window of each row, row by row."""

    def __init__(self, marks: Marks, index: Mapping[str, Any]) -> None:
        self.marks = marks.astype(np.int64, copy=False)
        self.index = index if "counts" in index else upgrade_tile_index(index["rows"])
        self.rows = {name: number for number, name in enumerate(self.index["rows"])}
        self.n_windows = len(self.index["counts"]) // len(self.rows)
        self._starts = [0, *accumulate(self.index["counts"])]

    @classmethod
    def of(cls, rows: Mapping[str, Sequence[WindowMarks]]) -> "TileMarks":
        if len(set(map(len, rows.values()))) != 1:
            raise ValueError("every row of a tile needs marks for each of its windows")
        cells = [each for row in rows.values() for each in row]
        index = {
            "rows": list(rows),
            "counts": [len(each.marks) for each in cells],
            "outcomes": [int(each.outcome) for each in cells],
            "cpu_us": [each.cpu_us for each in cells],
            "unusable": {
                str(i): each.unusable.tolist() for i, each in enumerate(cells) if each.unusable.size
            },
            "messages": {str(i): each.message for i, each in enumerate(cells) if each.message},
        }
        if labels := {
            str(i): pack_labels(each.labelled, each.marks)
            for i, each in enumerate(cells)
            if each.labelled
        }:
            index["labels"] = labels
        return cls(np.concatenate([each.marks for each in cells]), index)

    def window(self, row: str, offset: int) -> WindowMarks:
        index, cell = self.index, self.rows[row] * self.n_windows + offset
        marks = self.marks[self._starts[cell] : self._starts[cell + 1]]
        spans, labels = index["unusable"].get(str(cell)), index.get("labels", {}).get(str(cell))
        return WindowMarks(
            marks,
            np.array(spans, np.int64) if spans else _NO_SPANS,
            index["outcomes"][cell],
            index["messages"].get(str(cell), ""),
            index["cpu_us"][cell],
            unpack_labels(labels, marks) if labels else None,
        )

    def cells(self, rows: Sequence[str], offsets: range) -> NDArray[np.int64]:
        firsts = np.array([self.rows[row] * self.n_windows for row in rows])
        return firsts[:, None] + np.arange(offsets.start, offsets.stop)

    def marks_of(self, cells: NDArray[np.int64]) -> Rows:
        """The least part of the marks that has these cells, and the bounds of each in it."""
        bounds = self._start_array[cells[..., None] + (0, 1)]
        first, last = bounds.min(), bounds.max()
        return Rows(self.marks[first:last], bounds - first)

    def failed_rows(self) -> set[str]:
        failed = np.flatnonzero(np.array(self.index["outcomes"]) == Outcome.FAILED)
        return {self.index["rows"][number] for number in failed // self.n_windows}

    @cached_property
    def _start_array(self) -> NDArray[np.int64]:
        return np.array(self._starts, np.int64)


@dataclass(frozen=True, eq=False)
class Batch:
    """Series that are computed together, tile by tile. Each is a row in every tile's array."""

    location: str | Node
    grid: Grid
    tile_windows: int

    @cached_property
    def node(self) -> Node:
        return node_at(self.location)

    @cached_property
    def name(self) -> str:
        return self.node.name

    @property
    def tiles(self) -> range:
        return range(-(-len(self.grid) // self.tile_windows))

    def windows(self, tile: int) -> range:
        return range(tile * self.tile_windows, min((tile + 1) * self.tile_windows, len(self.grid)))

    def is_begun_everywhere(self) -> bool:
        """At a glance. Only `inspect` tells whether the tiles are sound."""
        return self.node.children() >= set(map(str, self.tiles))

    def inspect(self) -> tuple[list[int], set[str]]:
        """The tiles that are missing or damaged, and the rows that have a failed window."""
        missing, failed = [], set[str]()
        for tile in self.tiles:
            try:
                failed |= self.open(tile).failed_rows()
            except DamagedStoreError:
                missing.append(tile)
        return missing, failed

    def write(self, tile: int, rows: Mapping[str, Sequence[WindowMarks]]) -> None:
        """Write a tile's marks, which completes it: its side arrays must be there already."""
        packed = TileMarks.of(rows)
        # Compressing takes its time by the byte.
        marks = packed.marks.astype(np.int32 if self.grid.n_samples < 2**31 else np.int64)
        (self.node / str(tile)).write_array(marks, [f"mark_{tile}"], dict(packed.index))

    def open(self, tile: int) -> TileMarks:
        return TileMarks(*(self.node / str(tile)).read_array())

    def read(self, tile: int) -> dict[str, list[WindowMarks]]:
        found = self.open(tile)
        return {row: [found.window(row, i) for i in range(found.n_windows)] for row in found.rows}

    def write_side(
        self, tile: int, name: str, values: NDArray[Any], *dimensions: str, **notes: Any
    ) -> None:
        side = self.node / f"{tile}-{name}"
        side.write_array(values, [f"{each}_{tile}" for each in dimensions], notes)

    def side_notes(self, tile: int, name: str) -> dict[str, Any]:
        return sound_attributes(self.node / f"{tile}-{name}") or {}

    def read_side(self, tile: int, name: str) -> NDArray[Any]:
        try:
            return (self.node / f"{tile}-{name}").read_array()[0]
        except DamagedStoreError as error:  # the tile is what has to be made again
            raise DamagedStoreError(str(self.node / str(tile)), str(error)) from None


class MarkReader:
    """Reads the rows of one batch, keeping the few tiles that it read last."""

    _KEPT_TILES = 6  # those that are scored together, and their two neighbours

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        self._tiles: dict[int, TileMarks] = {}

    def has(self, row: str, window: int) -> bool:
        return row in self._tile(window // self.batch.tile_windows).rows

    def window(self, row: str, window: int) -> WindowMarks:
        tile, offset = divmod(window, self.batch.tile_windows)
        return self._tile(tile).window(row, offset)

    def sound_window(self, row: str, window: int) -> WindowMarks | None:
        """None if it is not stored, or the detector failed on it."""
        try:
            found = self.window(row, window)
        except DamagedStoreError:
            return None
        return None if found.outcome == Outcome.FAILED else found

    def between(self, row: str, start: int, stop: int) -> Marks:
        """A row's marks in `start:stop`, with its windows joined at their seams."""
        return self.rows_between([row], start, stop).values

    def rows_between(self, rows: Sequence[str], start: int, stop: int) -> Rows:
        """`between` for many rows at once."""
        windows = self.batch.grid.covering(start, stop)
        if not (windows and rows):
            return Rows.of([no_marks()] * len(rows))
        parts = [tile.marks_of(tile.cells(rows, offsets)) for tile, offsets in self._parts(windows)]
        marks, bounds = parts[0]
        if len(parts) > 1:
            marks, places = Rows.of([part.values for part in parts])
            bounds = np.hstack([p.bounds + at for p, at in zip(parts, places[:, 0], strict=True)])
        return self.batch.grid.joined(windows, marks, bounds, start, stop)

    def unusable(self, row: str, windows: range) -> Spans:
        """A row's unusable spans, each taken from the window that owns it."""
        return self.rows_unusable(windows).get(row, _NO_SPANS)

    def rows_unusable(self, windows: range) -> dict[str, Spans]:
        """`unusable` for every row that has any."""
        found: dict[str, list[tuple[int, int]]] = defaultdict(list)
        first = windows.start
        for tile, offsets in self._parts(windows):
            own = {offset: self.batch.grid[first + i] for i, offset in enumerate(offsets)}
            for cell, spans in tile.index["unusable"].items():
                number, offset = divmod(int(cell), tile.n_windows)
                if window := own.get(offset):
                    cut = ((max(a, window.start), min(b, window.stop)) for a, b in spans)
                    found[tile.index["rows"][number]] += [(a, b) for a, b in cut if a < b]
            first += len(offsets)
        return {row: np.array(sorted(spans), np.int64) for row, spans in found.items() if spans}

    def outcomes_and_cpu_us(self, rows: Sequence[str], windows: range) -> NDArray[np.int64]:
        """Of shape (2, row, window)."""
        parts = [
            np.array([tile.index["outcomes"], tile.index["cpu_us"]])[:, tile.cells(rows, offsets)]
            for tile, offsets in self._parts(windows)
        ]
        return np.concatenate(parts, axis=2)

    def _parts(self, windows: range) -> Iterator[tuple[TileMarks, range]]:
        """Each tile that has some of the windows, and their offsets in it."""
        size = self.batch.tile_windows
        for first in range(windows.start // size * size, windows.stop, size) if windows else ():
            offsets = range(max(windows.start - first, 0), min(windows.stop - first, size))
            yield self._tile(first // size), offsets

    def _tile(self, tile: int) -> TileMarks:
        if tile not in self._tiles:
            if len(self._tiles) == self._KEPT_TILES:
                del self._tiles[next(iter(self._tiles))]
            self._tiles[tile] = self.batch.open(tile)
        return self._tiles[tile]
