"""Sums over the neighbourhood of each candidate."""

import math

import numpy as np
from numpy.typing import NDArray

from qrsscale.dsp.jit import kernel


class Ranges:
    """Ranges `first:last` of columns, which may overlap."""

    def __init__(self, first: NDArray[np.int64], last: NDArray[np.int64]) -> None:
        self.first, self.last = first, last

    def sums(self, values: NDArray[np.generic]) -> NDArray[np.float32]:
        """The sum over each range, along the last axis."""
        *shape, n_columns = values.shape
        rows = np.ascontiguousarray(values, np.float32).reshape(math.prod(shape), n_columns)
        sums = np.empty((len(rows), len(self.first)), np.float32)
        _sum_ranges(rows, self.first, self.last, sums)
        return sums.reshape(*shape, len(self.first))


class Neighbours(Ranges):
    """For each candidate of a window, those within `reach_s` of it."""

    def __init__(self, times: NDArray[np.float64], reach_s: float, window_s: float) -> None:
        starts, stops = times - reach_s, times + reach_s
        super().__init__(times.searchsorted(starts), times.searchsorted(stops))
        self.seconds = np.minimum(stops, window_s) - np.maximum(starts, 0)
        self.window_s = window_s


@kernel
def _sum_ranges(
    rows: NDArray[np.float32],
    first: NDArray[np.int64],
    last: NDArray[np.int64],
    sums: NDArray[np.float32],
) -> None:
    before = np.zeros(rows.shape[1] + 1)
    for row in range(len(rows)):
        total = 0.0
        for column in range(rows.shape[1]):
            total += rows[row, column]
            before[column + 1] = total
        for index in range(len(first)):
            sums[row, index] = before[last[index]] - before[first[index]]
