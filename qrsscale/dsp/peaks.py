"""Picking peaks from an envelope. All indexes here count envelope samples."""

import numpy as np

from qrsscale.arrays import Marks, Signal
from qrsscale.dsp.envelopes import block_max, quantile, running_median, steps
from qrsscale.dsp.jit import kernel

_LOWEST_LEVEL = 0.15  # of the whole envelope's level, lest a long pause set its own threshold


def local_maxima(envelope: Signal, reach_s: float) -> Marks:
    """Positive samples that no other within `reach_s` exceeds. Of equal ones, the first."""
    reach = steps(reach_s)
    out = np.empty(len(envelope) + 1, np.int64)
    return out[: _maxima(envelope, reach, out)]


def typical_peak(envelope: Signal, at: Marks, *, block_s: float = 2.0, reach: int = 2) -> Signal:
    """The height of the beats around some indexes, in a way that no artefact can lift.

    It is the median of the maxima of the nearest block and `reach` blocks on each side.
    """
    block = steps(block_s)
    maxima = block_max(envelope, block)
    levels = np.maximum(running_median(maxima, reach), _LOWEST_LEVEL * quantile(maxima, 0.5))
    return levels.take(at // block, mode="clip")


def search_back(
    peaks: Marks, heights: Signal, sure: np.ndarray, *, late: float, clear_s: float = 0.3
) -> Marks:
    """The `sure` peaks, and the highest of the others in each interval that is overdue.

    That is one over `late` times the median of its neighbours. A peak within `clear_s` of a
    beat may be its T wave or P wave, and is passed over.
    """
    beats = np.flatnonzero(sure)
    if len(beats) < 3:
        return peaks[beats]
    usual = running_median(np.diff(peaks[beats]).astype(np.float32), 4)
    chosen = sure.copy()
    _fill(peaks, heights, beats, usual * np.float32(late), steps(clear_s), chosen)
    return peaks[chosen]


@kernel
def _maxima(x: Signal, reach: int, out: Marks) -> int:
    n = len(x)
    out[0] = 0
    tops = 1
    for i in range(1, n - 1):  # without a branch, which noise would make unpredictable
        out[tops] = i
        tops += (x[i] > x[i - 1]) & (x[i] >= x[i + 1])
    out[tops] = n - 1
    count = 0
    for index in range(tops + 1):
        top = out[index]
        before, after = x[max(top - reach, 0) : top], x[top + 1 : top + reach + 1]
        height, higher = x[top], 0
        for i in range(len(before)):
            higher += before[i] >= height
        for i in range(len(after)):
            higher += after[i] > height
        out[count] = top
        count += (higher == 0) & (height > 0)
    return count


@kernel
def _fill(
    peaks: Marks, heights: Signal, beats: Marks, limits: Signal, clear: int, chosen: np.ndarray
) -> None:
    for interval in range(len(limits)):
        left, end = beats[interval], beats[interval + 1]
        while left < end:
            right = left + 1
            while not chosen[right]:
                right += 1
            best = -1
            if peaks[right] - peaks[left] > limits[interval]:
                for i in range(left + 1, right):
                    apart = peaks[i] - peaks[left] >= clear and peaks[right] - peaks[i] >= clear
                    if apart and (best < 0 or heights[i] > heights[best]):
                        best = i
            if best < 0:
                left = right
            else:
                chosen[best] = True
