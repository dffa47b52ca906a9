"""The unification of positions (Kashif et al. 2017, section II-B), made neutral to polarity.

Every mark climbs to the main deflection of its complex, whichever way that points. So detectors
that find the same beat give the same sample, and an inverted lead gives the same marks.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qrsscale.arrays import Marks, Signal
from qrsscale.dsp import taps
from qrsscale.dsp.envelopes import block_extremes, ranked, running_median
from qrsscale.dsp.filters import convolve
from qrsscale.dsp.jit import kernel
from qrsscale.dsp.resampling import QRS_FS
from qrsscale.dsp.splicing import Resampled
from qrsscale.dsp.vectors import (
    LANES,
    first_lane,
    greatest,
    lanes_above,
    larger,
    load,
    magnitude,
    repeated,
    total,
)

REACH_S = 0.08
CLOSEST_S = 0.19  # of two closer marks, the one on the larger deflection stays
SNAP_S = 0.05  # the reach for a mark that is known to lie on its complex

# Sizes are judged against the lead itself, so that its gain changes nothing.
SMALLEST, FAINT = 0.01, 0.06  # of the usual peak in the band; a mark on less than the first is void
SMALLEST_STEPS, FAINT_STEPS = 2.0, 8.0  # the same, in steps of the recorder
HISS = 0.62  # the band's mean slope over its mean magnitude, from which it is as fast as noise
FAINT_IN_HISS = 0.2  # of the lead's clear peaks; if it has none, every mark in hiss is faint
CONTRAST = 3.8  # faint marks must stand out more than the peaks of Gaussian noise do
CLEAR = 7.0  # the contrast from which one mark needs no neighbours to vouch for it

_WITHOUT_MAINS = taps.cascade(taps.null(50, QRS_FS), taps.null(60, QRS_FS))
_BAND = taps.difference(_WITHOUT_MAINS, taps.hamming(0.156, QRS_FS))
_BLOCK = 2 * QRS_FS
_MINOR_WEIGHT = 0.7  # keeps marks from hopping between R and S waves of about one size
_REACH, _CLOSEST = round(REACH_S * QRS_FS), round(CLOSEST_S * QRS_FS)
_REFINE_S = 0.008
_CLIMBS = 2
_EDGE = 3  # samples; a tip so near an end of the signal may be made by the cut
_NEAR_BLOCK = QRS_FS // 4
_IN_BLOCK = (np.arange(2 * LANES) < _NEAR_BLOCK).astype(np.float32)  # it fits into two vectors
_NEAR_REACH = 2  # blocks on each side of a mark that are its background
_FEWEST_CLEAR = 3
_FAINT_NEIGHBOURS = 5  # on each side; one mark alone cannot tell a faint beat from noise


class Landmarks(NamedTuple):
    """One lead's QRS band at QRS_FS, and how strongly each sample of it draws a mark."""

    band: Signal
    up: float  # the weights of its upward and downward deflections; the second is negative
    down: float
    background: Signal  # the band's mean magnitude around each short block
    faint: Signal  # for each such block, the size below which a mark must stand out
    smallest: float

    def pull(self, at: NDArray[np.int64] | slice = slice(None)) -> Signal:
        band = self.band[at]
        return np.maximum(self.up * band, self.down * band)


def landmarks(lead: Resampled, step: float) -> Landmarks:
    """`step` is the recorder's resolution."""
    band, splice = convolve(lead.signal, _BAND), lead.splice
    usable = band if splice.whole else np.concatenate([band[a:b] for a, b in splice.kept])
    return Landmarks(band, *_measure(band, usable, step))


def snap(marks: Marks, lead: Landmarks, signal: Signal, fs: float) -> Marks:
    """As `unify`, for marks that must not leave their complex for a spike or a T wave beside it."""
    reach = round(SNAP_S * QRS_FS)
    near = np.clip(marks[:, None] + np.arange(-reach, reach + 1), 0, len(lead.band) - 1)
    peaks = near[np.arange(len(marks)), lead.pull(near).argmax(axis=1)]
    return _at_own_rate(peaks[np.abs(lead.band[peaks]) > lead.smallest], lead.band, signal, fs)


def unify(marks: Marks, leads: Sequence[Landmarks], signals: Sequence[Signal], fs: float) -> Marks:
    """From marks at QRS_FS to the extremes of their complexes in `signals`, at `fs`."""
    if len(leads) == 1:
        return _unify_one(marks, *leads[0], signals[0], fs)

    peaks = _climb(marks, reduce(np.add, (lead.pull() for lead in leads)), 1.0, 0.0)
    heights = np.array([_heights(peaks, *lead) for lead in leads])
    clearest = np.where(heights.any(axis=0), heights.argmax(axis=0), -1)
    placed = [
        _at_own_rate(peaks[clearest == index], lead.band, signal, fs)
        for index, (lead, signal) in enumerate(zip(leads, signals, strict=True))
    ]
    return np.sort(np.concatenate(placed))


@kernel
def _unify_one(
    marks: Marks,
    band: Signal,
    up: float,
    down: float,
    background: Signal,
    faint: Signal,
    smallest: float,
    signal: Signal,
    fs: float,
) -> Marks:
    peaks, count = _climb(marks, band, up, down), 0
    heights = _heights(peaks, band, up, down, background, faint, smallest)
    for index in range(len(peaks)):
        peaks[count] = peaks[index]
        count += heights[index] > 0
    return _at_own_rate(peaks[:count], band, signal, fs)


@kernel
def _measure(
    band: Signal, usable: Signal, step: float
) -> tuple[float, float, Signal, Signal, float]:
    """All of the Landmarks but the band."""
    depths, highs = block_extremes(usable, _BLOCK)
    for i in range(len(depths)):
        depths[i] = -depths[i]
    height, depth = ranked(highs, 0.5), ranked(depths, 0.5)
    up, down = (1.0, -_MINOR_WEIGHT) if height >= depth else (_MINOR_WEIGHT, -1.0)

    usual = max(height, depth)
    background, slopes = _backgrounds(band)
    in_hiss, faint = np.nan, np.empty(len(background), np.float32)
    for i in range(len(faint)):
        is_hiss = slopes[i] > HISS * background[i]
        if is_hiss and math.isnan(in_hiss):  # most leads never need it
            in_hiss = _faint_in_hiss(band, up, down, background)
        faint[i] = max(in_hiss if is_hiss else FAINT * usual, FAINT_STEPS * step)
    return up, down, background, faint, max(SMALLEST * usual, SMALLEST_STEPS * step)


@kernel
def _backgrounds(band: Signal) -> tuple[Signal, Signal]:
    """The means of the band's magnitude and of its slope's, around each block."""
    n, n_blocks = len(band) - 1, len(band) // _NEAR_BLOCK + 1
    sizes, changes = np.empty(n_blocks + 1), np.empty(n_blocks + 1)  # summed up to each block
    sizes[0] = changes[0] = 0
    for block in range(n_blocks):
        start, size, change = block * _NEAR_BLOCK, np.float32(0), np.float32(0)
        if start + 2 * LANES <= n:
            a, b, inside = load(band, start), load(band, start + LANES), load(_IN_BLOCK, LANES)
            rise_a, rise_b = load(band, start + 1) - a, load(band, start + LANES + 1) - b
            size = total(magnitude(a) + inside * magnitude(b))
            change = total(magnitude(rise_a) + inside * magnitude(rise_b))
        else:
            for i in range(start, min(start + _NEAR_BLOCK, n)):
                size, change = size + abs(band[i]), change + abs(band[i + 1] - band[i])
        sizes[block + 1], changes[block + 1] = sizes[block] + size, changes[block] + change
    magnitudes, slopes = np.empty(n_blocks, np.float32), np.empty(n_blocks, np.float32)
    for block in range(n_blocks):
        first, last = max(block - _NEAR_REACH, 0), min(block + _NEAR_REACH + 1, n_blocks)
        count = max(min(last * _NEAR_BLOCK, n) - first * _NEAR_BLOCK, 1)
        magnitudes[block] = (sizes[last] - sizes[first]) / count + 1e-30
        slopes[block] = (changes[last] - changes[first]) / count
    return magnitudes, slopes


@kernel
def _faint_in_hiss(band: Signal, up: float, down: float, background: Signal) -> float:
    lows, highs = block_extremes(band, _NEAR_BLOCK)
    peaks, n_clear = np.empty(len(lows), np.float32), 0
    for i in range(len(peaks)):
        peaks[n_clear] = max(_pull(lows[i], up, down), _pull(highs[i], up, down))
        n_clear += peaks[n_clear] > CLEAR * background[i]
    return FAINT_IN_HISS * ranked(peaks[:n_clear], 0.5) if n_clear >= _FEWEST_CLEAR else np.inf


@kernel
def _pull(value: np.float32, up: float, down: float) -> np.float32:
    return max(np.float32(up) * value, np.float32(down) * value)


@kernel
def _climb(marks: Marks, band: Signal, up: float, down: float) -> Marks:
    peaks = np.empty(len(marks), np.int64)
    for index in range(len(marks)):
        peaks[index] = min(max(marks[index], 0), len(band) - 1)
    for _ in range(_CLIMBS):
        _step_up(peaks, band, up, down)
    count, last_pull = 0, np.float32(0)
    for peak in peaks:
        if peak < _EDGE or peak >= len(band) - _EDGE:
            continue
        pull = _pull(band[peak], up, down)
        if count == 0 or peak - peaks[count - 1] >= _CLOSEST:
            peaks[count], last_pull = peak, pull
            count += 1
        elif peak > peaks[count - 1] and pull > last_pull:
            peaks[count - 1], last_pull = peak, pull
    return peaks[:count]


@kernel
def _step_up(marks: Marks, band: Signal, up: float, down: float) -> None:
    """Move each mark to the first of the greatest pulls within reach, if that exceeds its own."""
    for index in range(len(marks)):
        at = best = marks[index]
        start, stop = max(at - _REACH, 0), min(at + _REACH + 1, len(band))
        if LANES <= stop - start <= 2 * LANES:
            left, right = load(band, start), load(band, stop - LANES)
            left = larger(repeated(up) * left, repeated(down) * left)
            right = larger(repeated(up) * right, repeated(down) * right)
            top = repeated(greatest(larger(left, right)))
            lower = lanes_above(top, left) | lanes_above(top, right) << (stop - LANES - start)
            best = start + first_lane(~lower) if lower & (1 << (at - start)) else at
        else:
            for i in range(start, stop):
                best = i if _pull(band[i], up, down) > _pull(band[best], up, down) else best
        marks[index] = best


@kernel
def _heights(
    peaks: Marks,
    band: Signal,
    up: float,
    down: float,
    background: Signal,
    faint: Signal,
    smallest: float,
) -> Signal:
    """The pull at each peak, or 0 where the lead has only silence or faint noise."""
    heights, ratios = np.empty(len(peaks), np.float32), np.empty(len(peaks), np.float32)
    doubtful, count = np.empty(len(peaks), np.int64), 0
    for index in range(len(peaks)):
        size, block = abs(band[peaks[index]]), peaks[index] // _NEAR_BLOCK
        heights[index] = _pull(band[peaks[index]], up, down) if size > smallest else 0
        if size < faint[block]:
            doubtful[count], ratios[count] = index, size / background[block]
            count += 1
    if count:
        contrast = running_median(ratios[:count], _FAINT_NEIGHBOURS)
        for i in range(count):
            if contrast[i] < CONTRAST and ratios[i] < CLEAR:
                heights[doubtful[i]] = 0
    return heights


@kernel
def _at_own_rate(peaks: Marks, band: Signal, x: Signal, fs: float) -> Marks:
    ratio, reach = fs / QRS_FS, max(round(_REFINE_S * fs), 1)
    out = np.empty(len(peaks), np.int64)
    for index in range(len(peaks)):
        sign = np.float32(1 if band[peaks[index]] > 0 else -1)
        centre = min(int(peaks[index] * ratio + 0.5), len(x) - 1)
        best, top = 0, np.float32(-np.inf)
        for i in range(max(centre - reach, 0), min(centre + reach + 1, len(x))):
            value = sign * x[np.uint64(i)]
            best, top = (i if value > top else best), (value if value > top else top)
        out[index] = best
    return out
