"""Picking peaks from an envelope. All indexes here count envelope samples."""

import numpy as np

from qrsscale.arrays import Marks, Signal
from qrsscale.dsp.envelopes import block_max, quantile, running_max, running_median, steps
from qrsscale.dsp.jit import kernel

BLOCK_S = 2.0  # holds a beat at any rate from 30 a minute
_NEIGHBOURS = 2  # blocks on each side
_TINY = 1e-12
_LOWEST_LEVEL = 0.15  # of the whole envelope's level, lest a long pause set its own threshold


def local_maxima(envelope: Signal, reach_s: float) -> Marks:
    """Samples that no other within `reach_s` exceeds. Of a plateau, the first."""
    is_top = envelope == running_max(envelope, steps(reach_s))
    is_top[1:] &= envelope[1:] > envelope[:-1]
    is_top[0] &= envelope[0] > 0
    return is_top.nonzero()[0]


def largest_near(envelope: Signal, at: Marks, reach: int) -> Signal:
    """The largest value within `reach` samples of each of some indexes."""
    out = np.empty(len(at), np.float32)
    _largest(envelope, at, reach, out)
    return out


def block_levels(envelope: Signal, block: int) -> Signal:
    """The height of the beats in each block, in a way that no artefact can lift.

    It is the median of the maxima of the block and its neighbours, and is above zero.
    """
    maxima = block_max(envelope, block)
    lowest = max(_LOWEST_LEVEL * quantile(maxima, 0.5), _TINY)
    return np.maximum(running_median(maxima, _NEIGHBOURS), lowest)


def typical_peak(envelope: Signal, at: Marks, *, block_s: float = BLOCK_S) -> Signal:
    """The height of the beats around some indexes."""
    block = steps(block_s)
    return block_levels(envelope, block).take(at // block, mode="clip")


def spread(of_blocks: Signal, block: int, length: int) -> Signal:
    """One value for each sample, from one for each block."""
    counts = np.full(len(of_blocks), block)
    counts[-1] = length - block * (len(of_blocks) - 1)
    return of_blocks.repeat(counts)


def usual_intervals(intervals: Marks) -> Signal:
    """The median of each interval and its neighbours."""
    return running_median(intervals.astype(np.float32), 4)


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
    usual = usual_intervals(np.diff(peaks[beats]))
    chosen = sure.copy()
    _fill(peaks, heights, beats, usual * np.float32(late), steps(clear_s), chosen)
    return peaks[chosen]


@kernel
def _largest(x: Signal, at: Marks, reach: int, out: Signal) -> None:
    for index in range(len(at)):
        near = x[max(at[index] - reach, 0) : at[index] + reach + 1]
        best = near[0]
        for i in range(len(near)):
            best = near[i] if near[i] > best else best
        out[index] = best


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
