"""Pan-Tompkins signals of all leads, each strengthened by the others, and a vote on their peaks.

Melgarejo-Meseguer et al., section 2.3. The reference and the shared steps are in `melgarejo`.

Departures from the paper:
- Equation 4 is applied to the squared and integrated slopes, which have no sign to trouble its
  square root. Beyond three leads, the others together keep the weight that two of them have.
- The product is brought back to the scale of an amplitude, lest tall beats hide small ones.
- Peaks agree within 80 ms, not 10 ms, since the top of an integrated signal is broad.
- A lead neither couples nor votes where it holds no signal.
"""

from collections.abc import Callable
from typing import Annotated

import numpy as np

from qrsscale.arrays import Marks, Signal
from qrsscale.detectors.builtin import Between, BuiltIn
from qrsscale.detectors.melgarejo import (
    BLOCK,
    CITATION,
    Multiple,
    Refractory,
    double_threshold,
    preprocess,
)
from qrsscale.dsp import taps
from qrsscale.dsp.envelopes import pooled_power, steps, to_samples
from qrsscale.dsp.filters import convolve
from qrsscale.dsp.maxima import strongest
from qrsscale.dsp.resampling import ENVELOPE_FS

_DERIVATIVE = np.array([0.2, 0.1, 0, -0.1, -0.2], np.float32)
_INTEGRATOR = taps.hamming(0.15, ENVELOPE_FS)
_SILENCE = 1e-12


def _voting(name: str, quorum: Callable[[Marks], Marks | int]) -> Callable[..., Marks]:
    """The algorithm that asks for `quorum(n)` votes of n leads."""

    def algorithm(
        leads: Signal,
        *,
        means: Multiple = 1.0,
        deviations: Multiple = 0.6,
        refractory_s: Refractory = 0.2,
        tolerance_s: Annotated[float, Between(0, 0.2)] = 0.08,
    ) -> Marks:
        clean, present = preprocess(leads)
        found = [
            double_threshold(feature, means=means, deviations=deviations, refractory_s=refractory_s)
            for feature in _coupled_features(clean)
        ]
        peaks, votes = _votes(found, round(tolerance_s * ENVELOPE_FS))
        agreed = votes >= quorum(present.sum(axis=0).take(peaks // BLOCK, mode="clip"))
        peaks, votes = peaks[agreed], votes[agreed]
        return to_samples(peaks[strongest(peaks, votes, steps(refractory_s))])

    algorithm.__name__ = algorithm.__qualname__ = name  # for pickles and fingerprints
    return algorithm


def _coupled_features(clean: Signal) -> Signal:
    """Computed in logarithms, since the product of a dozen leads would underflow."""
    slopes = (convolve(lead, _DERIVATIVE) for lead in clean)
    power = np.stack([convolve(pooled_power(slope), _INTEGRATOR) for slope in slopes])
    present = power > _SILENCE
    logs = np.log(np.maximum(power, _SILENCE)) * present
    n_others = np.maximum(present.sum(axis=0, dtype=np.float32) - 1, 0)
    weight = 1 / np.maximum(n_others, 2)
    mean_log = (logs + weight * (logs.sum(axis=0) - logs)) / (1 + weight * n_others)
    return np.exp(mean_log / 2) * present


def _votes(found: list[Marks], tolerance: int) -> tuple[Marks, Signal]:
    """The peaks of all leads, and for each the number of leads that have one near it."""
    peaks = np.unique(np.concatenate(found))
    near = [
        each.searchsorted(peaks + tolerance, "right") > each.searchsorted(peaks - tolerance)
        for each in found
    ]
    return peaks, np.sum(near, axis=0, dtype=np.float32)


coupled_and = _voting("coupled_and", lambda n: n)
coupled_or = _voting("coupled_or", lambda n: 1)
coupled_pair = _voting("coupled_pair", lambda n: np.minimum(n, 2))
coupled_poll = _voting("coupled_poll", lambda n: n // 2 + 1)

DETECTORS = tuple(
    BuiltIn(each.__name__, each, CITATION, multi_lead=True)
    for each in (coupled_and, coupled_or, coupled_pair, coupled_poll)
)
