"""Arteaga-Falconi: keep as many of the sharpest samples as QRS complexes could hold; count them.

Arteaga-Falconi J, Al Osman H, El Saddik A. R-peak detection algorithm based on differentiation.
IEEE WISP 2015; with the smoothing filter that Kashif et al. 2017 added.

Departures from the paper:
- The second derivative is taken over 16 ms, not one sample, which would amplify mains and muscle.
- Magnitudes are used, so that complexes may point either way. That triples the quota.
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
from qrsscale.dsp.resampling import ENVELOPE_FS, QRS_FS

_LAG = 2
_SMOOTH = taps.box(0.03, QRS_FS)  # a Savitzky-Golay filter of order 1
_CURVATURE = taps.cascade(_SMOOTH, np.r_[-1, [0] * (_LAG - 1), 2, [0] * (_LAG - 1), -1])
_SEGMENT_S = 10
_QRS_S = 0.019843  # the paper's k: how long a complex stays among the sharpest samples
_LOBES = 3  # in magnitude, both feet of a wave are sharp, as well as its tip
_COMPLEX = np.arange(-steps(0.06), steps(0.06) + 1)
_REFRACTORY_S = 0.25


def arteaga(
    signal: Signal,
    *,
    max_bpm: Annotated[float, Between(60, 600)] = 220.0,
    threshold: Annotated[float, Between(0, 1)] = 0.2,
) -> Marks:
    sharpness = pooled_peak(convolve(signal, _CURVATURE), QRS_FS)
    peaks = local_maxima(sharpness, _REFRACTORY_S)
    lowest = _lowest_kept(sharpness, peaks, share=_LOBES * _QRS_S * max_bpm / 60)
    lowest = np.maximum(lowest, threshold * typical_peak(sharpness, peaks))
    n_kept = (sharpness.take(peaks + _COMPLEX[:, None], mode="clip") > lowest).sum(axis=0)
    return to_samples(peaks[n_kept >= _QRS_S * ENVELOPE_FS], QRS_FS)


def _lowest_kept(sharpness: Signal, at: Marks, *, share: float) -> Signal:
    """The value that cuts off the sharpest `share` of the segment around each index."""
    length = min(steps(_SEGMENT_S), len(sharpness))
    segments = sharpness[: len(sharpness) // length * length].reshape(-1, length)
    rank = int(length * (1 - share))
    return np.partition(segments, rank, axis=1)[:, rank].take(at // length, mode="clip")


DETECTORS = (
    BuiltIn("arteaga", arteaga, "Arteaga-Falconi, Al Osman and El Saddik 2015", fs=QRS_FS),
)
