"""Arteaga-Falconi: keep as many of the sharpest samples as QRS complexes could hold; count them.

Arteaga-Falconi J, Al Osman H, El Saddik A. R-peak detection algorithm based on differentiation.
IEEE WISP 2015; with the smoothing filter that Kashif et al. 2017 added.

Departures from the paper:
- The second derivative is taken over 16 ms, not one sample, which would amplify mains and muscle.
- Magnitudes are used, so that complexes may point either way.
- Samples are ranked within ten seconds, not within the whole record.
- In a slow rhythm the quota exceeds what the beats fill, so a sample must also reach a share of
  the typical peak nearby.
"""

from typing import Annotated

import numpy as np

from qrsscale.arrays import Marks, Signal
from qrsscale.detectors.builtin import Between, BuiltIn
from qrsscale.dsp import taps
from qrsscale.dsp.envelopes import pooled_peak, steps, to_samples
from qrsscale.dsp.filters import convolve
from qrsscale.dsp.peaks import local_maxima, typical_peak
from qrsscale.dsp.resampling import QRS_FS

_LAG = 2
_SMOOTH = taps.box(0.03, QRS_FS)  # a Savitzky-Golay filter of order 1
_CURVATURE = taps.cascade(_SMOOTH, np.r_[-1, [0] * (_LAG - 1), 2, [0] * (_LAG - 1), -1])
_SEGMENT_S = 10
_QRS_S = 0.019843
_COMPLEX_S = 0.06
_REFRACTORY_S = 0.25
_Q = 2.0
_COUNT = 2


def arteaga(
    signal: Signal,
    *,
    max_bpm: Annotated[float, Between(60, 600)] = 220.0,
    threshold: Annotated[float, Between(0, 1)] = 0.2,
) -> Marks:
    sharpness = pooled_peak(convolve(signal, _CURVATURE), QRS_FS)
    peaks = local_maxima(sharpness, _REFRACTORY_S)
    segment = min(steps(_SEGMENT_S), len(sharpness))
    rows = sharpness[: len(sharpness) // segment * segment].reshape(-1, segment)
    k = int(segment * (1 - _Q * max_bpm / 60 * _QRS_S))
    cut = np.partition(rows, k, axis=1)[:, k].take(peaks // segment, mode="clip")
    cut = np.maximum(cut, threshold * typical_peak(sharpness, peaks))
    reach = steps(_COMPLEX_S)
    around = sharpness.take(peaks[:, None] + np.arange(-reach, reach + 1), mode="clip")
    return to_samples(peaks[(around > cut[:, None]).sum(axis=1) >= _COUNT], QRS_FS)


DETECTORS = (
    BuiltIn("arteaga", arteaga, "Arteaga-Falconi, Al Osman and El Saddik 2015", fs=QRS_FS),
)
