"""The unification of positions (Kashif et al. 2017, section II-B), made neutral to polarity.

Every mark climbs to the main deflection of its complex, whichever way that points. So detectors
that find the same beat give the same sample, and an inverted lead gives the same marks.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qrsscale.arrays import Marks, Signal
from qrsscale.dsp import taps
from qrsscale.dsp.envelopes import block_max, block_min, quantile
from qrsscale.dsp.filters import convolve
from qrsscale.dsp.jit import kernel
from qrsscale.dsp.resampling import QRS_FS
from qrsscale.dsp.splicing import Resampled

REACH_S = 0.08
CLOSEST_S = 0.19  # of two closer marks, the one on the larger deflection stays
SMALLEST_MV = 0.02  # in the band; a mark on less is a mark on silence

_BAND = taps.difference(taps.gaussian(0.006, QRS_FS), taps.hamming(0.156, QRS_FS))
_BLOCK = 2 * QRS_FS
_MINOR_WEIGHT = 0.7  # keeps marks from hopping between R and S waves of about one size
_REFINE_S = 0.008
_CLIMBS = 2


class Landmarks(NamedTuple):
    """One lead's QRS band at QRS_FS, and how strongly each sample of it draws a mark."""

    band: Signal
    pull: Signal


def landmarks(lead: Resampled) -> Landmarks:
    band, splice = convolve(lead.signal, _BAND), lead.splice
    usable = band if splice.whole else np.concatenate([band[a:b] for a, b in splice.kept])
    up, down = quantile(block_max(usable, _BLOCK), 0.5), quantile(-block_min(usable, _BLOCK), 0.5)
    pull = np.empty_like(band)
    weights = (1, -_MINOR_WEIGHT) if up >= down else (_MINOR_WEIGHT, -1)
    _rectify(band, np.float32(weights[0]), np.float32(weights[1]), pull)
    return Landmarks(band, pull)


def unify(marks: Marks, leads: Sequence[Landmarks], signals: Sequence[Signal], fs: float) -> Marks:
    """From marks at QRS_FS to the extremes of their complexes in `signals`, at `fs`."""
    pull = sum((lead.pull for lead in leads[1:]), leads[0].pull)
    peaks = np.empty(len(marks), np.int64)
    reach, closest = round(REACH_S * QRS_FS), round(CLOSEST_S * QRS_FS)
    peaks = peaks[: _climb(pull, marks, reach, closest, peaks)]
    if len(leads) == 1:
        return _at_own_rate(peaks[pull[peaks] >= SMALLEST_MV], leads[0].band, signals[0], fs)

    pulls = np.array([lead.pull[peaks] for lead in leads])
    clearest = np.where(pulls.max(axis=0) >= SMALLEST_MV, pulls.argmax(axis=0), -1)
    placed = [
        _at_own_rate(peaks[clearest == index], lead.band, signal, fs)
        for index, (lead, signal) in enumerate(zip(leads, signals, strict=True))
    ]
    return np.sort(np.concatenate(placed))


def _at_own_rate(peaks: Marks, band: Signal, signal: Signal, fs: float) -> Marks:
    out = np.empty_like(peaks)
    _refine(peaks, band, signal, fs / QRS_FS, max(round(_REFINE_S * fs), 1), out)
    return out


@kernel
def _rectify(band: Signal, up: np.float32, down: np.float32, out: Signal) -> None:
    for i in range(len(band)):
        out[i] = max(up * band[i], down * band[i])


@kernel
def _climb(pull: Signal, marks: Marks, reach: int, closest: int, out: Marks) -> int:
    count = 0
    for mark in marks:
        peak = min(max(mark, 0), len(pull) - 1)
        low = high = peak  # what has been searched
        for _ in range(_CLIMBS):
            first, last = max(peak - reach, 0), min(peak + reach + 1, len(pull))
            for start, stop in ((first, low), (high, last)):
                near, best, at = pull[start:stop], pull[peak], peak - start
                for i in range(len(near)):
                    at = i if near[i] > best else at
                    best = near[i] if near[i] > best else best
                peak = start + at
            low, high = first, last
        if count == 0 or peak - out[count - 1] >= closest:
            out[count] = peak
            count += 1
        elif peak > out[count - 1] and pull[peak] > pull[out[count - 1]]:
            out[count - 1] = peak
    return count


@kernel
def _refine(peaks: Marks, band: Signal, x: Signal, ratio: float, reach: int, out: Marks) -> None:
    for index in range(len(peaks)):
        sign = 1 if band[peaks[index]] > 0 else -1
        best = centre = min(int(peaks[index] * ratio + 0.5), len(x) - 1)
        for i in range(max(centre - reach, 0), min(centre + reach + 1, len(x))):
            if sign * x[i] > sign * x[best]:
                best = i
        out[index] = best
