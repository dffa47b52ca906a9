"""Envelopes and local levels.

A QRS envelope is smooth, so it is kept at a quarter of the working rate. That makes all that
follows four times cheaper, and costs no precision, since marks are placed afterwards.
"""

import numpy as np

from qrsscale.arrays import Marks, Signal
from qrsscale.dsp.jit import kernel
from qrsscale.dsp.resampling import WORKING_FS

STEP = 4
ENVELOPE_FS = WORKING_FS / STEP
_BLOCK = 2048


def steps(seconds: float) -> int:
    """A duration in envelope samples, at least one."""
    return max(round(seconds * ENVELOPE_FS), 1)


def to_samples(indexes: Marks) -> Marks:
    """From envelope samples to the working rate."""
    return indexes * STEP + STEP // 2


def pooled_mean(signal: Signal) -> Signal:
    """The mean of every STEP samples. Like its siblings, it leaves out a last, partial step."""
    out = np.empty(len(signal) // STEP, np.float32)
    _pool_mean(signal, out)
    return out


def pooled_power(signal: Signal) -> Signal:
    """The mean square of every STEP samples."""
    out = np.empty(len(signal) // STEP, np.float32)
    _pool_power(signal, out)
    return out


def pooled_peak(signal: Signal) -> Signal:
    """The largest magnitude among every STEP samples."""
    out = np.empty(len(signal) // STEP, np.float32)
    _pool_peak(signal, out)
    return out


def running_max(signal: Signal, reach: int) -> Signal:
    """The largest value within `reach` samples of each sample."""
    return _running_extreme(signal, reach, 1.0)


def running_min(signal: Signal, reach: int) -> Signal:
    return _running_extreme(signal, reach, -1.0)


def running_median(values: Signal, reach: int) -> Signal:
    """The median within a short `reach` of each value. At the ends the span moves inwards."""
    out = np.empty_like(values)
    _medians(values, min(2 * reach + 1, len(values)), out)
    return out


def block_max(signal: Signal, length: int) -> Signal:
    """The greatest value of each block. The last block takes the remainder."""
    return np.maximum.reduceat(signal, block_starts(len(signal), length))


def block_min(signal: Signal, length: int) -> Signal:
    return np.minimum.reduceat(signal, block_starts(len(signal), length))


def block_mean(signal: Signal, length: int) -> Signal:
    starts = block_starts(len(signal), length)
    return np.add.reduceat(signal, starts) / np.diff(starts, append=len(signal)).astype(np.float32)


def block_starts(n_samples: int, length: int) -> Marks:
    return np.arange(0, max(n_samples - length + 1, 1), length)


def quantile(values: np.ndarray, share: float) -> float:
    """The order statistic at `share`; on short arrays many times faster than NumPy's own."""
    return float(np.sort(values)[min(int(share * len(values)), len(values) - 1)])


def _running_extreme(signal: Signal, reach: int, sign: float) -> Signal:
    out = np.empty_like(signal)
    scratch = np.empty((2, _BLOCK + 2 * reach), np.float32)
    _widen(signal, reach, np.float32(sign), scratch[0], scratch[1], out)
    return out


@kernel
def _pool_mean(x: Signal, out: Signal) -> None:
    for i in range(len(out)):
        out[i] = (x[4 * i] + x[4 * i + 1] + x[4 * i + 2] + x[4 * i + 3]) * np.float32(0.25)


@kernel
def _pool_power(x: Signal, out: Signal) -> None:
    for i in range(len(out)):
        a, b, c, d = x[4 * i], x[4 * i + 1], x[4 * i + 2], x[4 * i + 3]
        out[i] = (a * a + b * b + c * c + d * d) * np.float32(0.25)


@kernel
def _pool_peak(x: Signal, out: Signal) -> None:
    for i in range(len(out)):
        a, b, c, d = abs(x[4 * i]), abs(x[4 * i + 1]), abs(x[4 * i + 2]), abs(x[4 * i + 3])
        out[i] = max(max(a, b), max(c, d))


@kernel
def _widen(x: Signal, reach: int, sign: np.float32, a: Signal, b: Signal, out: Signal) -> None:
    """Each pass doubles the span that a maximum covers, so that every pass vectorises."""
    for start in range(0, len(x), _BLOCK):
        block = out[start : start + _BLOCK]
        n = len(block) + 2 * reach
        before = max(reach - start, 0)
        source, inner = x[start - reach + before : start - reach + n], a[before:]
        for i in range(before):
            a[i] = sign * x[0]
        for i in range(len(source)):
            inner[i] = sign * source[i]
        for i in range(before + len(source), n):
            a[i] = sign * x[-1]
        while n > len(block):
            shift = min(len(block) + 2 * reach - n + 1, n - len(block))
            n -= shift
            later = a[shift:]
            for i in range(n):
                b[i] = max(a[i], later[i])
            a, b = b, a
        for i in range(len(block)):
            block[i] = sign * a[i]


@kernel
def _medians(values: Signal, width: int, out: Signal) -> None:
    for i in range(len(values)):
        first = min(max(i - width // 2, 0), len(values) - width)
        near = values[first : first + width]
        median = np.float32(-np.inf)
        for j in range(width):
            below = 0
            for k in range(width):
                below += near[k] < near[j]
            if below <= width // 2:
                median = max(median, near[j])
        out[i] = median
