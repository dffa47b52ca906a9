"""The waveform of each candidate, and how much better a template explains it than noise does."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qrsscale.dsp.jit import kernel
from qrsscale.dsp.resampling import QRS_FS
from qrsscale.fusion.adaptive.bands import N_BANDS, PAD, Bands

HALF_WIDTH = round(0.112 * QRS_FS)  # of a waveform
MAX_SHIFT = round(0.12 * QRS_FS)  # between a candidate and the beat that it stands for
N_SHIFTS = 32  # all 2 * MAX_SHIFT + 1 of them, and one more to fill the vector units
CENTRE_REACH = round(0.16 * QRS_FS)

# A waveform is each band at four samples to its middle frequency's period, or fewer.
_STRIDES = [2 << band for band in range(N_BANDS)]
_LAGS = [np.arange(-(HALF_WIDTH // step), HALF_WIDTH // step + 1) * step for step in _STRIDES]
TAP_LAG = np.concatenate(_LAGS)
TAP_BAND = np.repeat(np.arange(N_BANDS), [len(lags) for lags in _LAGS])
BAND_STARTS = np.cumsum([0, *map(len, _LAGS)])

NOISE_REACH_S = 1.3
NOISE_SCALE = 1.5
SHIFT_SD_S = 0.06
SHIFT_COST = 2.0  # the log of the number of distinct places that the search tries
FREEDOM = 0.5  # independent values for each tap: neighbouring taps are correlated
TAILS = 4.0  # Student's degrees of freedom, since artefacts come in all sizes
VARIATION = 0.1  # of a shape from beat to beat, as a share of its power
DROPOUT = 0.01  # the chance that one lead fails to show a beat


class Match(NamedTuple):
    """One template laid over some candidates."""

    shift: NDArray[np.float64]  # where it fits best, in samples from the candidate
    log_ratio: NDArray[np.float64]  # of the likelihood with the template to that of noise alone
    misfit: NDArray[np.float64]  # the energy that it leaves, as a share of its own
    excess: NDArray[np.float64]  # the same, less what noise accounts for


class Waveforms:
    """The signal around each candidate, with the noise there. A template is (lead, tap)."""

    def __init__(self, bands: Bands, times: NDArray[np.float64], likely: NDArray[np.bool_]) -> None:
        self.samples = bands.samples
        self.centres = np.rint(times * QRS_FS).astype(np.int64) + PAD
        spans = bands.spans(times - NOISE_REACH_S, times + NOISE_REACH_S)
        self.noise = NOISE_SCALE * bands.noise_power(spans, times[likely])  # (lead, band, index)
        self.usable = bands.usable[:, 0].take(bands.blocks(times), axis=1)  # (lead, index)
        self.typical_noise = np.exp(np.log(self.noise).mean(axis=2, keepdims=True))

    def cut(self, chosen: NDArray[np.int64], shifts: NDArray[np.float64]) -> NDArray[np.float32]:
        """The (lead, tap, candidate) waveforms."""
        at = self.centres[chosen] + np.rint(shifts).astype(np.int64)
        taps = TAP_BAND * self.samples.shape[2] + TAP_LAG
        return self.samples.reshape(len(self.samples), -1).take(taps[:, None] + at, axis=1)

    def average(
        self, chosen: NDArray[np.int64], shifts: NDArray[np.float64], weights: NDArray[np.float64]
    ) -> NDArray[np.float32]:
        """A template, in which quiet waveforms count for most."""
        shares = self._shares(chosen, weights)[:, TAP_BAND]
        return np.einsum("ltc,ltc->lt", self.cut(chosen, shifts), shares).astype(np.float32, "C")

    def centre(
        self, chosen: NDArray[np.int64], shifts: NDArray[np.float64], weights: NDArray[np.float64]
    ) -> float:
        """Where the squared power of the average is balanced, in samples from its middle.

        That is near the largest peak, but unlike a peak it cannot jump from an R to an S wave.
        """
        lags = np.arange(-CENTRE_REACH, CENTRE_REACH + 1)
        at = self.centres[chosen] + np.rint(shifts).astype(np.int64)
        waves, shares = self.samples.take(lags[:, None] + at, axis=2), self._shares(chosen, weights)
        power = np.einsum("lbtc,lbc->lt", waves, shares) ** 2
        peak = power.max(axis=1, keepdims=True)
        mass = (power * peak / (peak + self.typical_noise.sum(axis=1))).sum(axis=0) ** 2
        rounding = np.average(np.rint(shifts) - shifts, weights=weights)
        return float((mass * lags).sum() / (mass.sum() + 1e-30) + rounding)

    def match(self, template: NDArray[np.float32], chosen: NDArray[np.int64]) -> Match:
        energy = np.add.reduceat(template**2, BAND_STARTS[:-1], axis=1)[..., None]
        n_taps = np.diff(BAND_STARTS).astype(np.float32)[:, None]
        noise, usable = self.noise.take(chosen, axis=2), self.usable.take(chosen, axis=1)
        spread = noise + VARIATION * energy / n_taps
        precision = FREEDOM * usable[:, None] / spread
        shift = np.empty(len(chosen))
        seen, left = np.empty((2, *noise.shape), np.float32)
        cost = 0.5 / (SHIFT_SD_S * QRS_FS) ** 2
        _align(self.samples, self.centres[chosen], template, precision, cost, shift, seen, left)

        as_noise, as_beat = FREEDOM * (seen / noise).sum(axis=1), (left * precision).sum(axis=1)
        by_lead = (TAILS + FREEDOM * len(TAP_LAG)) * np.log((TAILS + as_noise) / (TAILS + as_beat))
        by_lead -= FREEDOM * (n_taps * np.log(spread / noise)).sum(axis=1)
        by_lead = usable * np.maximum(by_lead / 2, np.float32(np.log(DROPOUT)))
        own = (energy * precision).sum(axis=(0, 1)) + 1e-9
        misfit = as_beat.sum(axis=0) / own
        excess = misfit - (n_taps * noise * precision).sum(axis=(0, 1)) / own
        return Match(shift, by_lead.sum(axis=0) - SHIFT_COST - cost * shift**2, misfit, excess)

    def _shares(self, chosen: NDArray[np.int64], weights: NDArray[np.float64]) -> NDArray:
        noise = self.noise.take(chosen, axis=2) + self.typical_noise / 2
        shares = weights.astype(np.float32) * self.usable.take(chosen, axis=1)[:, None] / noise
        return shares / (shares.sum(axis=2, keepdims=True) + 1e-30)


@kernel
def _align(
    samples: NDArray[np.float32],
    centres: NDArray[np.int64],
    template: NDArray[np.float32],
    precision: NDArray[np.float32],
    shift_cost: float,
    shift: NDArray[np.float64],
    seen: NDArray[np.float32],
    left: NDArray[np.float32],
) -> None:
    """Find each best `shift`, and there the energy `seen` and that `left` without the template."""
    score = np.empty(N_SHIFTS, np.float32)
    for index, centre in enumerate(centres):
        for step in range(N_SHIFTS):
            score[step] = -shift_cost * (step - MAX_SHIFT) ** 2
        for lead in range(len(samples)):
            for band in range(N_BANDS):
                for tap in range(BAND_STARTS[band], BAND_STARTS[band + 1]):
                    weight = template[lead, tap] * precision[lead, band, index]
                    start = np.uint64(centre + TAP_LAG[tap] - MAX_SHIFT)  # unsigned: no wrap-around
                    for step in range(N_SHIFTS):
                        score[step] += weight * samples[lead, band, start + np.uint64(step)]
        best = 1
        for step in range(2, 2 * MAX_SHIFT):
            if score[step] > score[best]:
                best = step
        before, after = score[best] - score[best - 1], score[best] - score[best + 1]
        between = 0.5 * (before - after) / (abs(before) + abs(after) + 1e-9)  # a parabola's top
        shift[index] = best - MAX_SHIFT + 0.999 * between
        for lead in range(len(samples)):
            for band in range(N_BANDS):
                total = rest = np.float32(0)
                for tap in range(BAND_STARTS[band], BAND_STARTS[band + 1]):
                    value = samples[lead, band, centre + TAP_LAG[tap] + best - MAX_SHIFT]
                    total += value**2
                    rest += (value - template[lead, tap]) ** 2
                seen[lead, band, index], left[lead, band, index] = total, rest
