"""Pan and Tompkins: band-pass, derivative, square, moving integral, two adaptive thresholds.

Pan J, Tompkins WJ. A real-time QRS detection algorithm. IEEE Trans Biomed Eng 32(3), 1985.

Departures from the paper:
- Its integer filters for 200 Hz keep their durations, but are applied without delay.
- The levels start from the median peak of the first ten seconds, so no beat is lost to learning.
- No peak counts for more than twice the typical peak nearby, and the levels never stay above
  that, so an artefact or a fall in amplitude cannot blind the detector.
- The thresholds are not halved in irregular rhythm, where that mostly finds P and T waves.
"""

from typing import Annotated

import numpy as np

from qrsscale.arrays import Marks, Signal
from qrsscale.detectors.builtin import Between, BuiltIn
from qrsscale.dsp import taps
from qrsscale.dsp.envelopes import (
    ENVELOPE_FS,
    pooled_peak,
    pooled_power,
    running_max,
    steps,
    to_samples,
)
from qrsscale.dsp.excerpt import WORKING_FS
from qrsscale.dsp.filters import convolve
from qrsscale.dsp.jit import kernel
from qrsscale.dsp.peaks import local_maxima, typical_peak

_LOW_PASS = taps.cascade(taps.box(0.028, WORKING_FS), taps.box(0.028, WORKING_FS))
_BAND_PASS = taps.cascade(_LOW_PASS, taps.difference([1], taps.box(0.16, WORKING_FS)))
_DERIVATIVE = np.array([1, 2, 0, -2, -1], np.float32) / 8
_REFRACTORY_S = 0.2
_T_WAVE = steps(0.36)
_MISSED = 1.66  # of the average interval
_REGULAR_LOW, _REGULAR_HIGH = 0.92, 1.16
_HISTORY = 8
_CEILING = 2.0


def pan_tompkins(
    signal: Signal,
    *,
    threshold: Annotated[float, Between(0.01, 1)] = 0.25,
    integration_s: Annotated[float, Between(0.03, 0.5)] = 0.15,
    search_back: bool = True,
) -> Marks:
    band = convolve(signal, _BAND_PASS)
    slope = convolve(band, _DERIVATIVE)
    integral = convolve(pooled_power(slope), taps.box(integration_s, ENVELOPE_FS))

    peaks = local_maxima(integral, _REFRACTORY_S)
    reach = steps(integration_s / 2)
    features = (integral, running_max(pooled_peak(band), reach))
    heights = np.stack([each[peaks] for each in features], axis=1)
    typical = np.stack([typical_peak(each, peaks) for each in features], axis=1)
    slopes = running_max(pooled_peak(slope), reach)[peaks]

    is_beat = np.zeros(len(peaks), bool)
    levels, intervals = np.zeros((2, 2)), np.zeros((2, _HISTORY))
    _decide(peaks, heights, typical, slopes, threshold, search_back, levels, intervals, is_beat)
    return to_samples(peaks[is_beat])


@kernel
def _decide(
    peaks: Marks,
    heights: Signal,
    typical: Signal,
    slopes: Signal,
    threshold: float,
    search_back: bool,
    levels: np.ndarray,
    intervals: np.ndarray,
    is_beat: np.ndarray,
) -> None:
    """Columns of `heights`, `typical` and `levels` are the integral and the band-passed signal."""
    signal, noise = levels[0], levels[1]
    last = spare = -1  # the last beat, and the best candidate since
    average = ENVELOPE_FS
    for i in range(len(peaks)):
        since = peaks[last] if last >= 0 else 0
        if search_back and spare >= 0 and peaks[i] - since > _MISSED * average:
            is_beat[spare] = True
            _follow(signal, heights[spare], typical[spare], 0.25)
            if last >= 0:
                average = _average(intervals, peaks[spare] - since)
            last, spare, since = spare, -1, peaks[spare]

        margin = np.inf  # over the higher of the two thresholds
        for k in range(2):
            signal[k] = min(signal[k], _CEILING * typical[i, k]) if i else typical[i, k]
            noise[k] = min(noise[k], typical[i, k] / _CEILING)
            margin = min(margin, heights[i, k] / (noise[k] + threshold * (signal[k] - noise[k])))
        t_wave = last >= 0 and peaks[i] - since < _T_WAVE and slopes[i] < slopes[last] / 2
        if margin > 1 and not t_wave:
            is_beat[i] = True
            _follow(signal, heights[i], typical[i], 0.125)
            if last >= 0:
                average = _average(intervals, peaks[i] - since)
            last, spare = i, -1
        else:
            _follow(noise, heights[i], typical[i], 0.125)
            if margin > 0.5 and not t_wave and (spare < 0 or heights[i, 0] > heights[spare, 0]):
                spare = i


@kernel
def _follow(level: np.ndarray, height: Signal, typical: Signal, rate: float) -> None:
    for k in range(2):
        level[k] += rate * (min(height[k], _CEILING * typical[k]) - level[k])


@kernel
def _average(intervals: np.ndarray, new: int) -> float:
    recent = intervals[0]
    total = 0.0
    for k in range(_HISTORY - 1, -1, -1):
        recent[k] = recent[k - 1] if k and recent[k - 1] else new
        total += recent[k]
    return total / _HISTORY


DETECTORS = (BuiltIn("pan_tompkins", pan_tompkins, "Pan and Tompkins 1985"),)
