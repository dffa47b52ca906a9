"""Arzeno: Hilbert transform of the derivative, a threshold from each segment's RMS, and a second.

Arzeno NM, Deng ZD, Poon CS. Analysis of first-derivative based QRS detection algorithms.
IEEE Trans Biomed Eng 55(2), 2008. This is the variant that Kashif et al. 2017 chose.

Departures from the paper:
- The band-pass, the derivative and the Hilbert transform are one FIR filter.
- Magnitudes are used, so that complexes may point either way.
- A segment's maximum is checked against the typical one nearby, not just the previous one.
- The secondary threshold is half the first, not the 0.9 that Kashif et al. report.
- An interval is overdue by the median of its neighbours, not just by the previous one.
"""

from typing import Annotated

import numpy as np

from qrsscale.arrays import Marks, Signal
from qrsscale.detectors.builtin import Between, BuiltIn
from qrsscale.dsp import taps
from qrsscale.dsp.envelopes import (
    block_max,
    block_mean,
    pooled_peak,
    pooled_power,
    steps,
    to_samples,
)
from qrsscale.dsp.filters import convolve
from qrsscale.dsp.peaks import block_levels, local_maxima, search_back
from qrsscale.dsp.resampling import QRS_FS

# A derivative multiplies the spectrum by jω and a Hilbert transform by -j, which leaves ω.
_TRANSFORM = taps.from_response(lambda hz: hz * (hz >= 8) * (hz <= 20), 0.25, QRS_FS)
_SEGMENT_S = 1024 / 360
_NOISY = 0.18  # RMS over maximum
_OF_MAXIMUM = 0.39
_OF_RMS = 1.6
_OUTLIER = 2.0
_REFRACTORY_S = 0.2
_LATE = 1.5


def arzeno(
    signal: Signal,
    *,
    threshold: Annotated[float, Between(0.1, 10)] = 1.0,
    secondary: Annotated[float, Between(0.01, 1)] = 0.5,
) -> Marks:
    transformed = convolve(signal, _TRANSFORM)
    height = pooled_peak(transformed, QRS_FS)
    peaks = local_maxima(height, _REFRACTORY_S)

    margins = height[peaks]
    margins /= threshold * _thresholds(height, pooled_power(transformed, QRS_FS), peaks)

    likely = margins > secondary
    peaks, margins = peaks[likely], margins[likely]
    return to_samples(search_back(peaks, margins, margins > 1, late=_LATE), QRS_FS)


def _thresholds(height: Signal, power: Signal, at: Marks) -> Signal:
    """Each segment's threshold follows its maximum if it is noisy, and else its RMS."""
    segment = steps(_SEGMENT_S)
    top, rms = block_max(height, segment), np.sqrt(block_mean(power, segment))
    typical = block_levels(height, segment)
    outlier = (top > _OUTLIER * typical) | (top < typical / _OUTLIER)
    by_rule = np.where(rms > _NOISY * top, _OF_MAXIMUM * top, _OF_RMS * rms)
    return np.where(outlier, _OF_MAXIMUM * typical, by_rule).take(at // segment, mode="clip")


DETECTORS = (BuiltIn("arzeno", arzeno, "Arzeno, Deng and Poon 2008", fs=QRS_FS),)
