"""Cutting the P wave, the QRS complex and the T wave out of each lead, at QRS_FS.

Positions and lengths count samples at that rate. Each wave fills two vectors.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qrsscale.arrays import Signal
from qrsscale.dsp import taps
from qrsscale.dsp.filters import convolve
from qrsscale.dsp.jit import kernel
from qrsscale.dsp.resampling import QRS_FS
from qrsscale.dsp.vectors import LANES, greatest, larger, load, magnitude, repeated, store, total

Floats = NDArray[np.float32]

P, QRS, T = WAVES = range(3)
LENGTH = 2 * LANES
STARTS = (-39, -14, 14)  # of each wave, from the beat's position
SLOPE, OUTER_SLOPE, ROUGHNESS, SPIKE = TEXTURES = range(4)
OWN, WITH_REFERENCE, WITH_LAST, WITH_SECOND_LAST = PRODUCTS = range(4)

REACH = 6  # how far a beat is moved to fit the reference
INVERTED, INVERTED_BEATS = -0.75, 10  # the mean correlation of so many beats on one side

_PAD = 64
_TAIL = 10 * LANES  # the longest interval through which the reference beat is followed
_SMOOTH = taps.cascade(taps.null(50, QRS_FS), taps.null(60, QRS_FS))
_BAND = taps.difference(_SMOOTH, taps.hamming(0.6, QRS_FS))
_STEPS = np.arange(LENGTH) - (LENGTH - 1) / 2
_TAPER = np.minimum((LENGTH / 2 - np.abs(_STEPS)) / 5, 1).astype(np.float32)
_LEVEL, _TILT = ((v / np.linalg.norm(v)).astype(np.float32) for v in (_TAPER, _TAPER * _STEPS))
_OUTER = (_TAPER * np.clip((np.abs(np.arange(LENGTH) + STARTS[QRS]) - 4) / 3, 0, 1)).astype("f4")


class Leads:
    """A window's leads without their baseline, end to end in one array."""

    def __init__(self, signals: Sequence[Signal]) -> None:
        self._unfiltered, self._filtered = np.zeros(
            (2, len(signals), len(signals[0]) + 2 * _PAD + _TAIL), "f4"
        )
        for lead, signal in enumerate(signals):
            plain, stop = self._unfiltered[lead], _PAD + len(signal)
            plain[:_PAD], plain[_PAD:stop], plain[stop:] = signal[0], signal, signal[-1]
            self._filtered[lead, _PAD:stop] = convolve(signal, _BAND)

    def cut(self, positions: NDArray[np.float64], signs: Floats) -> tuple[Floats, Floats]:
        """The (lead, beat, wave, sample) waves, and the (texture, lead, beat) textures."""
        waves = np.empty((*signs.shape, len(WAVES), LENGTH), np.float32)
        textures = np.empty((len(TEXTURES), *signs.shape), np.float32)
        for lead, (plain, x) in enumerate(zip(self._unfiltered, self._filtered, strict=True)):
            _cut(x, positions, signs[lead], len(WAVES), waves[lead].ravel())
            textures[:, lead] = _textures(x, plain, positions)
        return waves, textures

    def undisturbed(self, positions: NDArray[np.float64], signs: Floats, weights: Floats) -> Floats:
        """The (lead, beat, sample) P waves as they would be if the atria had kept their pace.

        That is what lies as long after a weighted mean of the beats as each is after the last.
        """
        earlier = np.concatenate([[-np.inf], positions[:-1]])
        intervals = np.minimum(positions - earlier, _TAIL - 2 * LANES)
        waves = np.empty((*signs.shape, LENGTH), np.float32)
        for lead, x in enumerate(self._filtered):
            mean = _mean_beat(x, positions, weights[lead] * signs[lead])
            _cut(mean, intervals, np.abs(signs[lead]), 1, waves[lead].ravel())
        return waves

    def align(
        self, positions: NDArray[np.float64], reference: Floats, weights: Floats
    ) -> tuple[NDArray[np.float64], Floats]:
        """Where each beat best fits a (lead, sample) QRS of size 1, and each lead's polarity."""
        fits = np.zeros((len(positions), LANES), np.float32)
        signs = np.empty((len(reference), len(positions)), np.float32)
        for lead, x in enumerate(self._filtered):
            _add_fits(
                x, positions, reference[lead] * _TAPER, weights[lead], signs[lead], fits.ravel()
            )
        return _best_places(positions, fits), signs


@kernel
def _cut(
    x: Signal, positions: NDArray[np.float64], signs: Floats, n_waves: int, waves: Floats
) -> None:
    """By cubic interpolation. A wave is tapered and loses its level; the P wave its tilt too."""
    for beat, position in enumerate(positions):
        whole = np.int64(np.floor(position))
        f, sign = np.float32(position - whole), signs[beat]
        g = np.float32(1) - f
        a, d = repeated(-sign * f * g * (1 + g) / 6), repeated(-sign * f * g * (1 + f) / 6)
        b, c = (
            repeated(sign * g * (1 + f) * (1 + g) / 2),
            repeated(sign * f * (1 + f) * (1 + g) / 2),
        )
        for wave in range(n_waves):
            i = _PAD + whole + STARTS[wave]
            j = i + LANES
            early = a * load(x, i - 1) + b * load(x, i) + c * load(x, i + 1) + d * load(x, i + 2)
            late = a * load(x, j - 1) + b * load(x, j) + c * load(x, j + 1) + d * load(x, j + 2)
            early, late = early * load(_TAPER, 0), late * load(_TAPER, LANES)
            level = repeated(total(early * load(_LEVEL, 0) + late * load(_LEVEL, LANES)))
            early, late = early - level * load(_LEVEL, 0), late - level * load(_LEVEL, LANES)
            if wave == P:  # which may lie on the slope of a T wave
                tilt = repeated(total(early * load(_TILT, 0) + late * load(_TILT, LANES)))
                early, late = early - tilt * load(_TILT, 0), late - tilt * load(_TILT, LANES)
            store(waves, (beat * n_waves + wave) * LENGTH, early)
            store(waves, (beat * n_waves + wave) * LENGTH + LANES, late)


@kernel
def _mean_beat(x: Signal, positions: NDArray[np.float64], weights: Floats) -> Signal:
    """From the beats' positions onwards, and padded like a lead."""
    mean = np.zeros(_PAD + _TAIL, np.float32)
    for beat, position in enumerate(positions):
        at, weight = np.int64(position + 0.5), repeated(weights[beat])
        for k in range(_PAD - LANES, _PAD + _TAIL, LANES):
            store(mean, k, load(mean, k) + weight * load(x, at + k))
    return mean


@kernel
def _textures(x: Signal, unfiltered: Signal, positions: NDArray[np.float64]) -> Floats:
    """The power of the complex's slope, of that far from its peak, of noise, and of a spike."""
    textures = np.empty((4, len(positions)), np.float32)
    for beat, position in enumerate(positions):
        at = _PAD + np.int64(position + 0.5)
        slope = outer = before = after = spike = repeated(0)
        for k in (0, LANES):
            i = at + STARTS[QRS] + k
            step = load(x, i + 1) - load(x, i)
            slope += step * step * load(_TAPER, k)
            outer += step * step * load(_OUTER, k)
            i = at + STARTS[P] - 4 + k
            bend = load(x, i - 1) + load(x, i + 1) - repeated(2) * load(x, i)
            before += bend * bend
            i = at + STARTS[T] + k
            bend = load(x, i - 1) + load(x, i + 1) - repeated(2) * load(x, i)
            after += bend * bend
            i = at - LENGTH + 4 + k
            sides = load(unfiltered, i - 1) + load(unfiltered, i + 1)
            far = load(unfiltered, i - 2) + load(unfiltered, i + 2)
            spike = larger(
                spike, magnitude(far - repeated(4) * sides + repeated(6) * load(unfiltered, i))
            )
        textures[SLOPE, beat], textures[OUTER_SLOPE, beat] = total(slope), total(outer)
        textures[ROUGHNESS, beat] = min(total(before), total(after))
        textures[SPIKE, beat] = greatest(spike) ** 2
    return textures


@kernel
def _add_fits(
    x: Signal,
    positions: NDArray[np.float64],
    reference: Floats,
    weight: float,
    signs: Floats,
    fits: Floats,
) -> None:
    """Add each beat's likeness to the reference at LANES lags, turned where a lead is inverted."""
    n = len(positions)
    own, sums = np.empty(n * LANES, np.float32), np.zeros(n + 1, np.float32)
    for beat, position in enumerate(positions):
        at, even, odd = _PAD + np.int64(position + 0.5) + STARTS[QRS], repeated(0), repeated(0)
        for k in range(0, LENGTH, 2):
            even += repeated(reference[k]) * load(x, at + k - LANES // 2)
            odd += repeated(reference[k + 1]) * load(x, at + k + 1 - LANES // 2)
        early, late = load(x, at) * load(_TAPER, 0), load(x, at + LANES) * load(_TAPER, LANES)
        level = total(early * load(_LEVEL, 0) + late * load(_LEVEL, LANES))
        power = max(total(early * early + late * late) - level * level, np.float32(1e-12))
        store(own, beat * LANES, (even + odd) * repeated(1 / np.sqrt(power)))
        sums[beat + 1] = sums[beat] + own[beat * LANES + LANES // 2]
    for beat in range(n):
        before = sums[beat + 1] - sums[max(beat + 1 - INVERTED_BEATS, 0)]
        after = sums[min(beat + INVERTED_BEATS, n)] - sums[beat]
        turned = min(before, after) < INVERTED * INVERTED_BEATS and sums[beat + 1] < sums[beat]
        signs[beat] = -1 if turned else 1
        fit = repeated(signs[beat] * weight) * load(own, beat * LANES)
        store(fits, beat * LANES, load(fits, beat * LANES) + fit)


@kernel
def _best_places(positions: NDArray[np.float64], fits: Floats) -> NDArray[np.float64]:
    places, middle = np.empty(len(positions)), LANES // 2
    for beat, position in enumerate(positions):
        best = middle
        for lag in range(middle - REACH, middle + REACH + 1):
            best = lag if fits[beat, lag] > fits[beat, best] else best
        left, right = fits[beat, best - 1], fits[beat, best + 1]
        bend = max(2 * fits[beat, best] - left - right, 1e-9)
        fraction = min(max((right - left) / bend / 2, -0.5), 0.5)
        places[beat] = np.int64(position + 0.5) + best - middle + fraction
    return places


@kernel
def products(waves: Floats, reference: Floats, out: Floats) -> None:
    """Fill the (product, wave, beat) inner products of one lead's flattened waves."""
    n = out.shape[2]
    for beat in range(n):
        last = beat - 1 if beat >= 1 else min(1, n - 1)
        second_last = beat - 2 if beat >= 2 else min(beat + 2, n - 1)
        for wave in range(3):
            i, j = (beat * 3 + wave) * LENGTH, wave * LENGTH
            early, late = load(waves, i), load(waves, i + LANES)
            out[OWN, wave, beat] = total(early * early + late * late)
            out[WITH_REFERENCE, wave, beat] = total(
                early * load(reference, j) + late * load(reference, j + LANES)
            )
            for product, other in ((WITH_LAST, last), (WITH_SECOND_LAST, second_last)):
                j = (other * 3 + wave) * LENGTH
                out[product, wave, beat] = total(
                    early * load(waves, j) + late * load(waves, j + LANES)
                )
