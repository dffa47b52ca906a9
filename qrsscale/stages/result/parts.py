"""The parts of a result that follow from the consensus windows, in the order of their making.

A new stored column needs its line in store/schema.py, and a function here for its part.
"""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from qrsscale.consensus.joining import join_windows
from qrsscale.rhythm.classifying import classify
from qrsscale.stages.jobs import Job
from qrsscale.stages.result.dropouts import find_dropouts
from qrsscale.store import schema
from qrsscale.store.keys import digest
from qrsscale.store.marks.batches import Batch
from qrsscale.store.marks.fused import read_forms, read_fused, valid_tiles
from qrsscale.store.result.parts import LazyConsensus, Parts, arrays_of

MakePart: TypeAlias = Callable[[Job, Batch, Parts], Mapping[str, NDArray[Any]]]
"""Given the record, its consensus windows and the parts before it: the part's arrays by name."""


def _consensus(job: Job, windows: Batch, earlier: Parts) -> dict[str, NDArray[Any]]:
    return arrays_of(join_windows(job.grid, list(read_fused(windows))))


def _dropouts(job: Job, windows: Batch, earlier: Parts) -> dict[str, NDArray[Any]]:
    valid = valid_tiles(windows)
    if len(valid) == len(windows.tiles):
        return {"dropout": np.zeros(len(earlier.read("sample")), np.uint8)}

    def read(place: int, start: int, stop: int) -> NDArray[Any]:
        if all(each // windows.tile_windows in valid for each in job.grid.covering(start, stop)):
            return np.empty(0)
        return job.signals.read(job.leads[place], start, stop)

    return {"dropout": find_dropouts(LazyConsensus(earlier), job.grid, read)}


def _classes(job: Job, windows: Batch, earlier: Parts) -> dict[str, NDArray[Any]]:
    return classify(LazyConsensus(earlier), job.grid, read_forms(windows))._asdict()


MAKERS: dict[str, MakePart] = {
    schema.CONSENSUS: _consensus,
    schema.DROPOUTS: _dropouts,
    schema.CLASSES: _classes,
}


def part_keys(job: Job, windows: Batch, voters: Any, *, has_manual: bool) -> dict[str, list[Any]]:
    """Each part's version and key. A made part rests on those before it, and on none after it."""
    versions, keys, key = schema.part_versions(), {}, windows.name
    for part in MAKERS:
        keys[part] = key = digest(key, part, versions[part])
    keys[schema.SEGMENTS] = digest(keys[schema.CONSENSUS], voters)
    if has_manual:
        keys[schema.MANUAL] = digest(job.manual_key, job.grid.fs)
    return {part: [versions[part], key] for part, key in keys.items()}


def make_parts(job: Job, windows: Batch, kept: set[str]) -> None:
    done: list[str] = []
    arrays = job.beats.new_arrays(done)
    for part, make in MAKERS.items():
        if part not in kept:
            arrays.write(part, make(job, windows, arrays))
        done.append(part)
