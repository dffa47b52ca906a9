"""Each beat's traits: how it differs from its window's reference beat, and from its neighbours.

All are ratios, and the leads are pooled by their quality. So neither a lead's gain nor its
polarity matters, nor how many leads there are.
"""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from qrsscale.arrays import Marks, Signal
from qrsscale.consensus.events import touching
from qrsscale.dsp.excerpt import Excerpt
from qrsscale.dsp.resampling import QRS_FS
from qrsscale.dsp.vectors import LANES
from qrsscale.rhythm.forms.reference import TINY, Aligned, align_beats
from qrsscale.rhythm.forms.waves import LENGTH, PRODUCTS, QRS, WAVES, Floats, Leads, P, T, products

VERSION = 1  # raise it when the same samples give other forms, and train the model again

Forms: TypeAlias = NDArray[np.int8]
"""Shaped (beat, FORM), in units of 1 / STEPS."""

TRAITS, OUTLINE = 34, LANES  # the outline is the complex itself, in few numbers
FORM = TRAITS + OUTLINE
STEPS = 16
OUTLINE_SIZE = 2.0  # of the reference beat

_COMPLEX_S = 0.06  # on each side of a beat, in which a lead must be usable to show it


def measure_forms(excerpts: Sequence[Excerpt], beats: Marks) -> Forms:
    """Of beats that are given in samples from the start of the excerpts."""
    fs, usable = excerpts[0].fs, np.ones((len(excerpts), len(beats)), np.float32)
    for lead, each in enumerate(excerpts):
        if len(each.unusable):
            reach = round(_COMPLEX_S * fs)
            usable[lead, touching(beats - reach, beats + reach, each.unusable)] = 0
    positions = beats.astype(np.float64) * (QRS_FS / fs)
    return forms_at([each.at(QRS_FS).signal for each in excerpts], positions, usable)


def forms_at(signals: Sequence[Signal], positions: NDArray[np.float64], usable: Floats) -> Forms:
    """For leads at QRS_FS. `usable` is 1 or 0 for each lead and beat."""
    if not len(positions):
        return np.empty((0, FORM), np.int8)
    aligned = align_beats(Leads(signals), positions, usable)
    values = np.empty((len(positions), FORM), np.float32)
    with np.errstate(all="ignore"):  # in a dead lead
        values[:, :TRAITS], quality = _traits(aligned, usable)
        values[:, TRAITS:] = _outlines(aligned, usable, quality)
    return np.fmax(np.fmin(np.rint(values * STEPS), 127), -127).astype(np.int8)


def _traits(aligned: Aligned, usable: Floats) -> tuple[Floats, Floats]:
    """The (beat, trait) values, and the quality of each lead from 0 to 1.

    Powers are (wave, lead, beat), in units of the power of the lead's reference complex.
    """
    waves, textures, signs, reference, membership, p_excess = aligned
    found = np.empty((len(waves), len(PRODUCTS), len(WAVES), usable.shape[1]), np.float32)
    for lead in range(len(waves)):
        products(waves[lead].ravel(), reference[lead].ravel(), found[lead])
    usual = np.einsum("lws,lws->wl", reference, reference)[..., None] + TINY
    unit = usual[QRS]
    own, with_reference, with_last, with_second_last = found.transpose(1, 2, 0, 3) / unit
    own, usual = own + 1e-5, usual / unit + 1e-5
    slope, outer_slope, roughness, spike = textures / unit + 1e-6

    def typical(values: Floats) -> Floats:
        return np.einsum("...lb,lb->...l", values, membership)[..., None]

    size = np.sqrt(own)
    likeness = with_reference / (size * np.sqrt(usual))
    like_last = with_last / (size * _earlier(size, 1))
    like_second_last = with_second_last / (size * _earlier(size, 2))
    distance = np.maximum(own - 2 * with_reference + usual, 0) + 1e-4
    log_distance, log_own = np.log(distance), np.log(own)
    scatter = typical(log_distance)
    surprise = log_distance - scatter
    mismatch = _mismatch(likeness[QRS])
    sharpness, breadth = np.log(slope) - log_own[QRS], np.log(outer_slope / slope)
    p_clarity = np.log(usual[P]) - scatter[P]
    unexplained = np.minimum(p_excess / unit + 1e-4, 4 * distance[P])
    noise = np.minimum(distance[P], _earlier(distance[P], -1)) + 4 * roughness

    step_to_last = np.maximum(own + _earlier(own, 1) - 2 * with_last, 0) + 1e-4
    ventricular = np.array(
        [
            mismatch,
            surprise[QRS],
            log_own[QRS],
            sharpness - typical(sharpness),
            surprise[T],
            mismatch - typical(mismatch),
            sharpness + 2,
            breadth + 2,
            breadth - typical(breadth),
            _mismatch(like_last[QRS]),
            _mismatch(like_second_last[QRS]),
            np.log(step_to_last[QRS]) - scatter[QRS],
            2 * likeness[T],
            log_distance[T] + 3,
            np.log(noise) + 4,
            np.log(spike / slope),
            1 - signs,
        ]
    )
    atrial = np.array(
        [
            3 * likeness[P],
            np.minimum(np.maximum(2 * with_reference[P] / usual[P], -4), 6),
            surprise[P],
            3 * like_last[P],
            3 * like_second_last[P],
            log_own[P] + 5,
            np.log(step_to_last[P]) + 5,
            np.log(unexplained) - scatter[P],
            np.log(unexplained / distance[P]),
            p_clarity.repeat(usable.shape[1], axis=1),
        ]
    )
    qrs_scatter = np.exp(typical(mismatch) - 3)
    weights = usable / (0.03 + qrs_scatter + noise) + 1e-6
    p_weights = usable * (usual[P] / (np.exp(scatter[P]) + 4 * roughness) + 0.1) + 1e-6
    pooled = _mean(ventricular, weights)
    # A lead counts towards the extremes as far as it is as good as the best.
    departures = (ventricular[:3] - pooled[:3, None]) * np.sqrt(weights / weights.max(axis=0))
    extremes = pooled[:3] + departures.min(axis=1), pooled[:3] + departures.max(axis=1)
    support = np.log(weights.sum(axis=0, keepdims=True)) - 2
    traits = np.concatenate([pooled, _mean(atrial, p_weights), *extremes, support])
    return traits.T, 1 / (1 + 20 * qrs_scatter[:, 0])


def _mismatch(correlation: Floats) -> Floats:
    return np.log(np.maximum(1.001 - correlation, 0.001)) + 3


def _earlier(values: Floats, beats: int) -> Floats:
    """Of the beat so many before, or at an end of the window of the one as many after."""
    return values.take(_neighbours(values.shape[-1], beats), axis=-1)


@lru_cache(maxsize=1024)
def _neighbours(n: int, beats: int) -> NDArray[np.int64]:
    others = np.arange(-beats, n - beats)
    end = slice(beats) if beats > 0 else slice(beats, None)
    others[end] = np.minimum(np.maximum(others[end] + 2 * beats, 0), n - 1)
    return others


def _mean(values: Floats, weights: Floats) -> Floats:
    return np.einsum("tlb,lb->tb", values, weights / weights.sum(axis=0))


def _outlines(aligned: Aligned, usable: Floats, quality: Floats) -> Floats:
    """Where a lead is unusable, its reference stands in."""
    complexes, reference = aligned.waves[:, :, QRS], aligned.reference[:, None, QRS]
    if not usable.all():
        complexes = np.where(usable[..., None], complexes, reference)
    scales = quality / np.sqrt((reference**2).sum(axis=(1, 2)) * (quality**2).sum() + TINY)
    bases = _bases(len(complexes)) * (OUTLINE_SIZE * scales[:, None, None])
    return (complexes @ bases).sum(axis=0)


@cache
def _bases(n_leads: int) -> Floats:
    """The (lead, sample, number) cosines. The leads after the second are mixed in among them."""
    half = OUTLINE // 2
    cosines = _cosines(LENGTH, np.arange(1, 1 + (OUTLINE if n_leads == 1 else half)))
    if n_leads == 1:
        return cosines[None]
    mixes = [np.eye(half, OUTLINE), np.eye(half, OUTLINE, half)]
    for lead in range(2, n_leads):
        mixes.append(np.roll(_cosines(OUTLINE, (np.arange(half) + 3 * lead) % OUTLINE).T, lead, 1))
    return (cosines @ np.array(mixes)).astype(np.float32)


def _cosines(length: int, orders: NDArray[np.int64]) -> Floats:
    angles = np.pi * (np.arange(length)[:, None] + 0.5) * orders / length
    return (np.sqrt(2 / length) * np.cos(angles)).astype(np.float32)
