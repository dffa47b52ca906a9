"""Set operations on ranges of samples."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qrsscale.arrays import Spans, no_spans


def total_length(spans: Spans) -> int:
    if len(spans) < 16:  # NumPy takes longer to begin
        return sum([stop - start for start, stop in spans.tolist()]) if len(spans) else 0
    return int((spans[:, 1] - spans[:, 0]).sum())


def complement(spans: Spans, n_samples: int) -> Spans:
    """The rest of `0:n_samples`."""
    rest = np.concatenate([[0], spans.ravel(), [n_samples]]).astype(np.int64).reshape(-1, 2)
    return rest[rest[:, 1] > rest[:, 0]]


def clipped(spans: Spans, start: int, stop: int) -> Spans:
    """The parts that lie in `start:stop`."""
    if not len(spans):
        return spans
    spans = np.minimum(np.maximum(spans, start), stop)
    return spans[spans[:, 0] < spans[:, 1]]


def merged(ranges: Spans, *, gap: int = 0) -> Spans:
    """The union of ranges in any order, with holes of up to `gap` samples closed."""
    if len(ranges) < 2:
        return ranges.copy() if len(ranges) else no_spans()
    ranges = ranges[ranges[:, 0].argsort()]
    starts, stops = ranges[:, 0], np.maximum.accumulate(ranges[:, 1])
    apart = np.ones(len(ranges) + 1, np.bool_)
    apart[1:-1] = starts[1:] > stops[:-1] + gap
    return np.column_stack([starts[apart[:-1]], stops[apart[1:]]])


def common_spans(each: Sequence[Spans]) -> Spans:
    """The samples that lie in every one of some lists of spans."""
    if len(each) == 1:
        return each[0]
    if any(len(spans) == 0 for spans in each):
        return no_spans()
    end = max(int(spans[-1, 1]) for spans in each)
    return complement(merged(np.concatenate([complement(spans, end) for spans in each])), end)


def runs(flags: NDArray[np.bool_]) -> Spans:
    """The ranges in which the flags are set."""
    padded = np.zeros(len(flags) + 2, np.bool_)
    padded[1:-1] = flags
    return (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2)
