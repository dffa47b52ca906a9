"""A window's reference beat: the mean of the common, narrow beats that do not come early."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qrsscale.dsp.jit import kernel
from qrsscale.dsp.vectors import LANES, load, repeated, store, total
from qrsscale.rhythm.forms.waves import LENGTH, QRS, SLOPE, WAVES, Floats, Leads, P

CANDIDATES = 48
ALIKE, UNLIKE = 0.95, 0.8  # correlations between which a beat's weight in the mean falls to 0
EARLY, FAST = 0.09, 0.3  # log ratios to the longer neighbouring interval, and to the slower ones
TINY = np.float32(1e-12)

_N_WAVES = len(WAVES)
# Steps of the golden ratio fall in with no pattern, such as bigeminy.
_SPREAD = np.arange(CANDIDATES) * 0.618034 % 1


class Aligned(NamedTuple):
    waves: Floats  # (lead, beat, wave, sample)
    textures: Floats  # (texture, lead, beat)
    signs: Floats  # (lead, beat)
    reference: Floats  # (lead, wave, sample)
    membership: Floats  # (lead, beat): the weights of that mean
    p_excess: Floats  # (lead, beat): the power by which a P wave is not that of a steady rhythm


def align_beats(leads: Leads, positions: NDArray[np.float64], usable: Floats) -> Aligned:
    """`usable` is 1 or 0 for each lead and beat."""
    on_time = _on_time(positions)
    qrs, clarity = _commonest_qrs(leads, positions, on_time, usable)
    places, signs = leads.align(positions, qrs, clarity)
    waves, textures = leads.cut(places, signs)
    membership, reference = _mean_of_like(waves.ravel(), qrs.ravel(), clarity, on_time, usable)
    followed = membership * np.concatenate([on_time[1:], [TINY]]) ** 2 + TINY**2
    steady = leads.undisturbed(places, signs, followed / followed.sum(axis=1, keepdims=True))
    steady -= waves[:, :, P]
    p_excess = np.einsum("lbs,lbs->lb", steady, steady)
    return Aligned(waves, textures, signs, reference, membership, p_excess)


def _on_time(positions: NDArray[np.float64]) -> Floats:
    if len(positions) < 3:
        return np.ones(len(positions), np.float32)
    intervals = np.log(np.maximum(positions[1:] - positions[:-1], 1), dtype=np.float32)
    slower = np.sort(intervals)[len(intervals) * 3 // 4]
    around = np.concatenate([[slower, slower], intervals, [slower]])
    early = np.maximum(np.maximum(around[:-2], around[2:]) - around[1:-1], 0) / EARLY
    fast = np.maximum(slower - around[1:-1], 0) / FAST
    return np.exp(-(early**2) - fast**2) + np.float32(0.03)


def _commonest_qrs(
    leads: Leads, positions: NDArray[np.float64], on_time: Floats, usable: Floats
) -> tuple[Floats, Floats]:
    """Its (lead, sample) form at size 1, and how clearly each lead repeats it."""
    n = len(positions)
    chosen = np.arange(n) if n <= CANDIDATES else (_SPREAD * n).astype(np.int64)
    seen = usable.take(chosen, axis=1)
    waves, textures = leads.cut(positions[chosen], seen)
    units, alike, weights, narrowness = _compared(waves.ravel(), textures[SLOPE], seen)
    own = _best_company(alike, weights, narrowness, on_time[chosen]) * seen + TINY
    mean = (own[:, None] @ units)[:, 0] / own.sum(axis=1, keepdims=True)
    power = (mean**2).sum(axis=1)
    return mean / np.sqrt(power + TINY)[:, None], power / (np.float32(1.05) - power)


@kernel
def _compared(waves: Floats, slopes: Floats, seen: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The complexes at size 1, their correlations, the leads' weights, and their narrowness."""
    n_leads, n = seen.shape
    units, alike = np.empty((n_leads, n, LENGTH), np.float32), np.empty((n_leads, n, n), np.float32)
    weights, sharp = np.empty((n_leads, n), np.float32), np.empty((n_leads, n), np.float32)
    flat, narrowness = units.ravel(), np.empty(n, np.float32)
    for lead in range(n_leads):
        likeness = np.float32(0)
        for one in range(n):
            row = lead * n + one
            early, late = load(waves, _qrs_at(row)), load(waves, _qrs_at(row) + LANES)
            power = total(early * early + late * late) + TINY
            scale = repeated(1 / np.sqrt(power))
            early, late = early * scale, late * scale
            store(flat, row * LENGTH, early)
            store(flat, row * LENGTH + LANES, late)
            sharp[lead, one] = min(slopes[lead, one] / power, 1)
            for other in range(one + 1):
                at = (lead * n + other) * LENGTH
                value = total(early * load(flat, at) + late * load(flat, at + LANES))
                alike[lead, one, other] = alike[lead, other, one] = value
                likeness += _alike(value) * (1 + (other < one))
        for one in range(n):
            weights[lead, one] = seen[lead, one] * (likeness / (n * n) + 0.01)
    for one in range(n):
        whole, narrowness[one] = TINY, 0
        for lead in range(n_leads):
            whole += weights[lead, one]
        for lead in range(n_leads):
            weights[lead, one] /= whole
            narrowness[one] += weights[lead, one] * sharp[lead, one]
    return units, alike, weights, narrowness


@kernel
def _best_company(alike: Floats, weights: Floats, narrowness: Floats, on_time: Floats) -> Floats:
    """How far each beat is like the one whose look-alikes are most, and narrowest."""
    n = len(on_time)
    members, best, highest = np.zeros((n, n), np.float32), 0, np.float32(-1)
    for one in range(n):
        count = narrow = np.float32(0)
        for lead in range(len(alike)):
            for other in range(n):
                members[one, other] += weights[lead, other] * alike[lead, one, other]
        for other in range(n):
            members[one, other] = _alike(members[one, other]) * on_time[other]
            count += members[one, other]
            narrow += members[one, other] * narrowness[other]
        if count * narrow > highest:
            best, highest = one, count * narrow
    return members[best]


@kernel
def _mean_of_like(
    waves: Floats, qrs: Floats, clarity: Floats, on_time: Floats, usable: Floats
) -> tuple[Floats, Floats]:
    """Each beat's weight in each lead, by its likeness to `qrs`, and the weighted mean."""
    n_leads, n = usable.shape
    membership, sums = np.empty((n_leads, n), np.float32), np.zeros(n_leads, np.float32)
    for beat in range(n):
        likeness, weights = np.float32(0), TINY
        for lead in range(n_leads):
            at, weight = _qrs_at(lead * n + beat), usable[lead, beat] * clarity[lead]
            early, late = load(waves, at), load(waves, at + LANES)
            size = np.sqrt(total(early * early + late * late)) + TINY
            fit = total(early * load(qrs, lead * LENGTH) + late * load(qrs, lead * LENGTH + LANES))
            likeness, weights = likeness + fit / size * weight, weights + weight
        for lead in range(n_leads):
            membership[lead, beat] = _alike(likeness / weights) * on_time[beat] * usable[lead, beat]
            membership[lead, beat] += TINY
            sums[lead] += membership[lead, beat]
    reference = np.zeros((n_leads, _N_WAVES, LENGTH), np.float32)
    flat, width = reference.ravel(), _N_WAVES * LENGTH
    for lead in range(n_leads):
        for beat in range(n):
            membership[lead, beat] /= sums[lead]
            for k in range(0, width, LANES):
                part = repeated(membership[lead, beat]) * load(waves, (lead * n + beat) * width + k)
                store(flat, lead * width + k, load(flat, lead * width + k) + part)
    return membership, reference


@kernel
def _qrs_at(row: int) -> int:
    """Where a complex begins in the flattened waves, whose rows are all the beats of each lead."""
    return (row * _N_WAVES + QRS) * LENGTH


@kernel
def _alike(correlation: np.float32) -> np.float32:
    share = (correlation - np.float32(UNLIKE)) / np.float32(ALIKE - UNLIKE)
    return min(max(share, np.float32(1e-3)), np.float32(1))
