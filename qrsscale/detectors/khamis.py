"""Khamis (UNSW): slope times amplitude, smoothed to suit the heart rate, with backtracking.

Khamis H, Weiss R, Xie Y, Chang CW, Lovell NH, Redmond SJ. QRS detection algorithm for telehealth
electrocardiogram recordings. IEEE Trans Biomed Eng 63(7), 2016.

Departures from the paper:
- The running median is taken of 64 ms means. It also does the work of the detrending and of the
  0.7 Hz high-pass. The Butterworth low-pass, run both ways, is a FIR filter of that response.
- The smoothing windows have the durations that they have at 500 Hz, the paper's own rate.
- The feature's height and the mean interval are those nearby, not those of the whole record.
"""

from typing import Annotated

import numpy as np

from qrsscale.arrays import Marks, Signal
from qrsscale.detectors.builtin import Between, BuiltIn
from qrsscale.dsp import taps
from qrsscale.dsp.envelopes import (
    ENVELOPE_FS,
    STEP,
    pooled_mean,
    quantile,
    running_max,
    running_median,
    running_min,
    steps,
    to_samples,
)
from qrsscale.dsp.excerpt import WORKING_FS
from qrsscale.dsp.filters import convolve
from qrsscale.dsp.jit import kernel

_LOW_PASS = taps.from_response(lambda hz: 1 / (1 + (hz / 20) ** 14), 0.19, WORKING_FS)
_BASELINE_STEP = STEP * STEP
_BASELINE_REACH = 3
_AMPLITUDE_REACH = round(0.05 * WORKING_FS)
_FIRST_CUTOFF_HZ = 6.0
_CUTOFF_HZ = (3.0, 8.0)
_WINDOW_CYCLES = 0.925
_RATE_HZ = (0.1, 4.0)
_HEIGHT_WINDOW_S = (0.5, 2.0)
_SPECTRUM_BLOCK_S = 2.0
_LONG, _SHORT = 1.5, 0.5
_LOCAL = 7


def khamis(signal: Signal, *, threshold: Annotated[float, Between(0.01, 1)] = 0.2) -> Marks:
    raw = _raw_feature(convolve(_less_baseline(signal), _LOW_PASS))
    rate_hz = _heart_rate(_smoothed(raw, _FIRST_CUTOFF_HZ))
    feature = _smoothed(raw, np.clip(2 * rate_hz, *_CUTOFF_HZ))
    feature /= _height(feature, np.clip(2 / rate_hz, *_HEIGHT_WINDOW_S))

    beats = _swings(feature, threshold)
    if len(beats) > 2:
        beats = _add_missed(beats, _swings(feature, threshold / 2))
        beats = _drop_crowded(beats, _swings(feature, threshold * 2))
    return to_samples(beats)


def _less_baseline(signal: Signal) -> Signal:
    out = np.empty_like(signal)
    _subtract(signal, running_median(pooled_mean(pooled_mean(signal)), _BASELINE_REACH), out)
    return out


def _raw_feature(clean: Signal) -> Signal:
    out = running_max(clean, _AMPLITUDE_REACH)
    _slope_times_range(clean, running_min(clean, _AMPLITUDE_REACH), out)
    return pooled_mean(out)


def _smoothed(raw: Signal, cutoff_hz: float) -> Signal:
    window = taps.hamming(_WINDOW_CYCLES / cutoff_hz, ENVELOPE_FS)
    return np.sqrt(convolve(raw, taps.cascade(window, window)))


def _heart_rate(feature: Signal) -> float:
    """The peak of the mean spectrum of short blocks, each with the same weight."""
    slow, fs = pooled_mean(feature), ENVELOPE_FS / STEP
    length = min(round(_SPECTRUM_BLOCK_S * fs), len(slow))
    blocks = slow[: len(slow) // length * length].reshape(-1, length)
    spectra = np.abs(np.fft.rfft(blocks - blocks.mean(axis=1, keepdims=True), 128))
    mean = (spectra / (spectra.sum(axis=1, keepdims=True) + 1e-20)).sum(axis=0)
    hz = np.fft.rfftfreq(128, 1 / fs)
    plausible = (hz >= _RATE_HZ[0]) & (hz <= _RATE_HZ[1])
    return hz[plausible][mean[plausible].argmax()]


def _height(feature: Signal, window_s: float) -> Signal:
    """The median distance between the feature's upper and lower envelopes."""
    reach = steps(window_s / 2)
    closing = running_min(running_max(feature, reach), reach)
    opening = running_max(running_min(feature, reach), reach)
    stride = steps(1.0)
    heights = (closing - opening)[::stride].copy()
    overall = quantile(heights, 0.5)
    local = (
        np.maximum(running_median(heights, _LOCAL), 0.5 * overall + 1e-20)
        if _LOCAL
        else heights * 0 + overall
    )
    return np.repeat(local, stride)[: len(feature)]


def _swings(feature: Signal, threshold: float) -> Marks:
    out = np.empty(len(feature) // 2 + 1, np.int64)
    return out[: _alternate(feature, np.float32(threshold), out)]


def _usual(intervals: Marks) -> Signal:
    return running_median(intervals.astype(np.float32), 4)


def _add_missed(beats: Marks, sensitive: Marks) -> Marks:
    intervals = np.diff(beats)
    is_long = np.r_[False, intervals >= _LONG * _usual(intervals), False]
    return np.union1d(beats, sensitive[is_long[np.searchsorted(beats, sensitive)]])


def _drop_crowded(beats: Marks, strict: Marks) -> Marks:
    intervals = np.diff(beats)
    is_short = intervals < _SHORT * _usual(intervals)
    crowded = np.r_[False, is_short] | np.r_[is_short, False]
    return beats[~crowded | np.isin(beats, strict)]


@kernel
def _subtract(signal: Signal, baseline: Signal, out: Signal) -> None:
    """Subtract a baseline that has one value for each _BASELINE_STEP samples, joined by lines."""
    half = _BASELINE_STEP // 2
    for i in range(half):
        out[i] = signal[i] - baseline[0]
    for k in range(len(baseline) - 1):
        level, rise = baseline[k], (baseline[k + 1] - baseline[k]) / np.float32(_BASELINE_STEP)
        for i in range(_BASELINE_STEP):
            at = half + k * _BASELINE_STEP + i
            out[at] = signal[at] - level - rise * np.float32(i)
    for i in range(half + (len(baseline) - 1) * _BASELINE_STEP, len(signal)):
        out[i] = signal[i] - baseline[-1]


@kernel
def _slope_times_range(x: Signal, lower: Signal, upper: Signal) -> None:
    """Turn `upper` into the feature."""
    for i in range(len(x) - 2):
        upper[i + 1] = abs(x[i + 2] - x[i]) * (upper[i + 1] - lower[i + 1])
    upper[0], upper[-1] = upper[1], upper[-2]


@kernel
def _alternate(x: Signal, swing: np.float32, out: Marks) -> int:
    """Peaks that rise and fall by more than `swing`. Beyond its ends the feature is zero."""
    count = top = 0
    extreme, rising = np.float32(0), False
    for i in range(len(x)):
        if rising:
            if x[i] > extreme:
                extreme, top = x[i], i
            elif x[i] < extreme - swing:
                out[count] = top
                count += 1
                extreme, rising = x[i], False
        elif x[i] < extreme:
            extreme = x[i]
        elif x[i] > extreme + swing:
            extreme, top, rising = x[i], i, True
    out[count] = top
    return count + rising


DETECTORS = (BuiltIn("khamis", khamis, "Khamis et al. 2016"),)
