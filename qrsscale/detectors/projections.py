"""rms, pca and ica: the leads are reduced to one signal, whose magnitude is thresholded.

Melgarejo-Meseguer et al., section 2.2. The reference and the shared steps are in `melgarejo`.

Departures from the paper:
- The components are estimated without the blocks that an artefact dominates.
- FastICA starts from the principal axes and not at random, so its result is reproducible.
- The kurtosis that picks its component is the median over 2 s blocks.
"""

import numpy as np

from qrsscale.arrays import Marks, Signal
from qrsscale.detectors.builtin import BuiltIn
from qrsscale.detectors.melgarejo import (
    BLOCK,
    CITATION,
    Multiple,
    Refractory,
    double_threshold,
    preprocess,
)
from qrsscale.dsp.envelopes import STEP, block_mean, pooled_peak, quantile, to_samples

_LOUDEST = 4.0  # times the usual power of a block
_WEAKEST_COMPONENT = 1e-3  # of the first one's variance
_SILENCE = 1e-12
_ITERATIONS, _TOLERANCE = 50, 1e-4


def rms(
    leads: Signal,
    *,
    means: Multiple = 1.0,
    deviations: Multiple = 1.75,
    refractory_s: Refractory = 0.25,
) -> Marks:
    clean, _ = preprocess(leads)
    return _beats(np.sqrt(np.einsum("ij,ij->j", clean, clean)), means, deviations, refractory_s)


def pca(
    leads: Signal,
    *,
    means: Multiple = 1.0,
    deviations: Multiple = 1.75,
    refractory_s: Refractory = 0.25,
) -> Marks:
    clean, _ = preprocess(leads)
    _, axes = _principal_axes(_ordinary_samples(clean))
    return _beats(axes[0].astype(np.float32) @ clean, means, deviations, refractory_s)


def ica(
    leads: Signal,
    *,
    means: Multiple = 1.0,
    deviations: Multiple = 1.5,
    refractory_s: Refractory = 0.25,
) -> Marks:
    clean, _ = preprocess(leads)
    samples = _ordinary_samples(clean)
    variances, axes = _principal_axes(samples)
    kept = variances >= _WEAKEST_COMPONENT * variances[0]  # derived leads add no dimension
    whitening = axes[kept] / np.sqrt(variances[kept, None] + _SILENCE)
    unmixing = _fast_ica(whitening @ samples) @ whitening
    best = np.argmax([_kurtosis(source) for source in unmixing @ samples])
    return _beats(unmixing[best].astype(np.float32) @ clean, means, deviations, refractory_s)


def _beats(feature: Signal, means: float, deviations: float, refractory_s: float) -> Marks:
    peaks = double_threshold(
        pooled_peak(feature), means=means, deviations=deviations, refractory_s=refractory_s
    )
    return to_samples(peaks)


def _ordinary_samples(clean: Signal) -> np.ndarray:
    """Samples to estimate axes from: those outside the blocks that an artefact dominates."""
    samples = clean[:, ::STEP]  # the leads hold nothing above 25 Hz
    power = block_mean(np.einsum("ij,ij->j", samples, samples), BLOCK)
    ordinary = power <= _LOUDEST * quantile(power, 0.5)
    kept = ordinary.take(np.arange(samples.shape[1]) // BLOCK, mode="clip")
    return samples.compress(kept, axis=1).astype(np.float64)


def _principal_axes(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variances from the largest down, and their axes as rows."""
    variances, axes = np.linalg.eigh(samples @ samples.T / samples.shape[1])
    return variances[::-1], axes.T[::-1]


def _fast_ica(white: np.ndarray) -> np.ndarray:
    """Hyvärinen's symmetric fixed-point iteration, started from the principal axes."""
    rotation = np.eye(len(white))
    white = white.astype(np.float32)
    for _ in range(_ITERATIONS):
        bent = np.tanh(rotation.astype(np.float32) @ white)
        update = (
            bent @ white.T / white.shape[1] - (1 - bent * bent).mean(axis=1)[:, None] * rotation
        )
        left, _, right = np.linalg.svd(update)
        previous, rotation = rotation, left @ right
        if np.abs((rotation * previous).sum(axis=1)).min() > 1 - _TOLERANCE:
            break
    return rotation


def _kurtosis(source: np.ndarray) -> float:
    """The median over blocks, so that a few odd beats or spikes do not win."""
    power = np.square(source, dtype=np.float32)
    return quantile(
        block_mean(power * power, BLOCK) / (block_mean(power, BLOCK) ** 2 + _SILENCE), 0.5
    )


DETECTORS = tuple(
    BuiltIn(each.__name__, each, CITATION, multi_lead=True) for each in (rms, pca, ica)
)
