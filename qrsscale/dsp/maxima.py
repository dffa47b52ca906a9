"""Maxima at any rate, minor ones included, and the levels against which they are judged."""

import numpy as np
from numpy.typing import NDArray

from qrsscale.arrays import Marks, Signal
from qrsscale.dsp.envelopes import quantile, running_median
from qrsscale.dsp.jit import kernel

_LOWEST_LEVEL = 0.3  # of the overall median


def maxima_above(signal: Signal, floor: float) -> Marks:
    """The local maxima higher than `floor`. Of a plateau, the first sample."""
    inner = signal[1:-1]
    return np.flatnonzero((inner > floor) & (inner > signal[:-2]) & (inner >= signal[2:])) + 1


def strongest(peaks: Marks, heights: Signal, distance: int) -> NDArray[np.bool_]:
    """Which peaks remain when, from the highest down, each removes those nearer than `distance`."""
    kept = np.ones(len(peaks), bool)
    _suppress(peaks, np.argsort(-heights, kind="stable"), distance, kept)
    return kept


def local_level(blocks: Signal, reach: int) -> Signal:
    """The median of a statistic over nearby blocks. No artefact lifts it, and no pause sinks it."""
    return np.maximum(running_median(blocks, reach), _LOWEST_LEVEL * quantile(blocks, 0.5))


@kernel
def _suppress(peaks: Marks, order: Marks, distance: int, kept: NDArray[np.bool_]) -> None:
    for i in order:
        if kept[i]:
            for step in (-1, 1):
                j = i + step
                while 0 <= j < len(peaks) and abs(peaks[j] - peaks[i]) < distance:
                    kept[j] = False
                    j += step
