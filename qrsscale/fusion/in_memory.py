"""Fuse a record that fits in memory, window by window, as a run does."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qrsscale.arrays import Marks, no_marks
from qrsscale.fusion.base import Ballot, Fused, Method
from qrsscale.windows import Grid


def learn(method: Method, ballots: Sequence[Ballot]) -> dict[str, Any] | None:
    """The method's model of these windows, if it has one."""
    if method.scope(annotated=False) is None:
        return None
    return method.fit(method.combine([method.summarise(ballot) for ballot in ballots]))


def fuse_record(
    method: Method, grid: Grid, ballots: Sequence[Ballot], fitted: Mapping[str, Any] | None
) -> Fused:
    """Fuse each window of the grid and join the results, in samples from the record's start."""
    parts = [method.fuse(ballot, fitted) for ballot in ballots]
    beats, owned = _join(grid, [part.beats for part in parts])
    chances = [
        None if part.probabilities is None else part.probabilities[kept]
        for part, kept in zip(parts, owned, strict=True)
    ]
    return Fused(
        beats,
        _end_to_end(chances),
        {
            name: _join(grid, [part.held_out[name] for part in parts])[0]
            for name in parts[0].held_out
        },
        _end_to_end([part.lead_states for part in parts]),
        _end_to_end([part.states for part in parts]),
    )


def _join(grid: Grid, marks: Sequence[Marks]) -> tuple[Marks, list[slice]]:
    placed = [each + grid[index].first for index, each in enumerate(marks)]
    owned = grid.owned(0, placed)
    kept = [each[part] for each, part in zip(placed, owned, strict=True)]
    return np.concatenate([no_marks(), *kept]), owned


def _end_to_end(arrays: Sequence[NDArray[Any] | None]) -> NDArray[Any] | None:
    present = [array for array in arrays if array is not None]
    return np.concatenate(present, axis=-1) if present else None
