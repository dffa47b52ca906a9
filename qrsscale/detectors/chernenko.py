"""Chernenko: remove low frequencies, then keep window maxima over a threshold, in two passes.

Chernenko S. ECG processing: R-peaks detection. Librow, 2007; as described by Kashif et al. 2017.

Departures from the description:
- A FIR filter removes the low frequencies, since the sharp edge of an FFT filter rings for long.
- Magnitudes are used, so that complexes may point either way.
- The threshold is a share of the typical peak nearby, not of the largest peak of the record.
- The second window comes from the shortest tenth of the intervals, not the very shortest.
"""

from typing import Annotated

import numpy as np

from qrsscale.arrays import Marks, Signal
from qrsscale.detectors.builtin import Between, BuiltIn
from qrsscale.dsp import taps
from qrsscale.dsp.envelopes import ENVELOPE_FS, pooled_peak, quantile, to_samples
from qrsscale.dsp.excerpt import WORKING_FS
from qrsscale.dsp.filters import convolve
from qrsscale.dsp.peaks import local_maxima, typical_peak

_HIGH_PASS = taps.from_response(lambda hz: hz > 5, 0.25, WORKING_FS)
_FIRST_REACH_S = 0.25
_SECOND_REACH = 0.5  # of a short interval
_SECOND_REACH_S = (0.2, 0.36)


def chernenko(signal: Signal, *, threshold: Annotated[float, Between(0.01, 1)] = 0.4) -> Marks:
    height = pooled_peak(convolve(signal, _HIGH_PASS))

    def window_maxima(reach_s: float) -> Marks:
        peaks = local_maxima(height, reach_s)
        return peaks[height[peaks] > threshold * typical_peak(height, peaks)]

    beats = window_maxima(_FIRST_REACH_S)
    if len(beats) > 1:
        short_s = quantile(np.diff(beats), 0.1) / ENVELOPE_FS
        beats = window_maxima(np.clip(_SECOND_REACH * short_s, *_SECOND_REACH_S))
    return to_samples(beats)


DETECTORS = (BuiltIn("chernenko", chernenko, "Chernenko 2007"),)
