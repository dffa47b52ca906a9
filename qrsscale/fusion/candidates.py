"""Candidate beats: the places where marks gather, and who votes for each."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qrsscale.arrays import Marks, no_marks, within
from qrsscale.dsp.jit import kernel
from qrsscale.fusion.base import Ballot

YES, NO, SILENT = 1, 0, -1

SPREAD_S = 0.04  # of the marks of one beat, once offsets are removed
MIN_GAP_S = 0.18
REACH_S = 0.15  # how far a mark may lie from the candidate that it votes for
STEP_S = 0.01  # of the grid on which marks are smoothed


@dataclass(frozen=True)
class Candidates:
    """Places that could be beats, each marked by at least one rater."""

    positions: Marks
    votes: NDArray[np.int8]  # (rater, candidate): YES, NO or SILENT


def find_candidates(ballot: Ballot) -> Candidates:
    """The peaks of all marks smoothed together, after removing each rater's median offset."""
    marks, owners = flat_marks(ballot)
    fs, n_raters = float(ballot.fs), len(ballot.raters)
    rough = _gather(marks, fs, ballot.n_samples)
    offsets = _median_offsets(marks, owners, n_raters, rough, round(REACH_S * fs))
    marks = np.clip(marks - offsets[owners], 0, ballot.n_samples - 1)
    positions = _gather(marks, fs, ballot.n_samples)
    chosen = _nearest(marks, positions, round(REACH_S * fs))
    votes = silences(ballot, positions)
    votes[owners[chosen >= 0], chosen[chosen >= 0]] = YES
    return Candidates(positions, votes)


def marked_samples(ballot: Ballot) -> Candidates:
    """Every sample that some rater marked, with no tolerance."""
    marks, owners = flat_marks(ballot)
    positions, chosen = np.unique(marks, return_inverse=True)
    votes = silences(ballot, positions)
    votes[owners, chosen] = YES
    return Candidates(positions, votes)


def flat_marks(ballot: Ballot) -> tuple[Marks, NDArray[np.int64]]:
    """The marks that count as votes, rater after rater, and the rater of each."""
    kept = [
        rater.marks[~within(rater.marks, rater.silent)] if len(rater.silent) else rater.marks
        for rater in ballot.raters
    ]
    marks = np.concatenate([no_marks(), *kept])
    owners = np.repeat(np.arange(len(kept)), [len(each) for each in kept])
    inside = (marks >= 0) & (marks < ballot.n_samples)
    return marks[inside], owners[inside]


def silences(ballot: Ballot, positions: Marks) -> NDArray[np.int8]:
    """The votes at some positions if nobody had marked them."""
    votes = np.full((len(ballot.raters), len(positions)), NO, np.int8)
    for row, rater in zip(votes, ballot.raters, strict=True):
        if len(rater.silent):
            row[within(positions, rater.silent)] = SILENT
    return votes


def _gather(marks: Marks, fs: float, n_samples: int) -> Marks:
    """The centre of each cluster of marks."""
    step = STEP_S * fs
    half = round(3 * SPREAD_S / STEP_S)
    bell = np.exp(-0.5 * (np.arange(-half, half + 1) * STEP_S / SPREAD_S) ** 2)
    cells = (marks / step).astype(np.int64) + half + 1
    n_cells = int(n_samples / step) + 2 * half + 3
    counts = np.bincount(cells, minlength=n_cells).astype(np.float64)
    sums = np.bincount(cells, marks, minlength=n_cells).astype(np.float64, copy=False)
    density = _smooth(counts, bell)
    inner = density[1:-1]
    peaks = np.flatnonzero((inner > density[:-2]) & (inner >= density[2:])) + 1
    peaks = peaks[keep_apart(peaks, density[peaks], round(MIN_GAP_S / STEP_S))]
    return np.rint(_smooth(sums, bell)[peaks] / density[peaks]).astype(np.int64)


@kernel
def _smooth(sparse: NDArray[np.float64], bell: NDArray[np.float64]) -> NDArray[np.float64]:
    half = len(bell) // 2
    smooth = np.zeros(len(sparse))
    for cell in range(half, len(sparse) - half):
        value = sparse[cell]
        if value:
            near = smooth[cell - half : cell + half + 1]
            for tap in range(len(bell)):
                near[tap] += value * bell[tap]
    return smooth


@kernel
def keep_apart(positions: Marks, heights: NDArray[np.float64], gap: int) -> NDArray[np.bool_]:
    """Which peaks remain when, highest first, each removes those closer to it than `gap`."""
    kept = np.zeros(len(positions), np.bool_)
    settled = np.zeros(len(positions), np.bool_)
    changed = True
    while changed:
        changed = False
        first = last = 0
        for peak in range(len(positions)):
            while positions[peak] - positions[first] >= gap:
                first += 1
            while last < len(positions) and positions[last] - positions[peak] < gap:
                last += 1
            highest = not settled[peak]
            for other in range(first, last):
                highest &= settled[other] or heights[other] <= heights[peak]
            if highest:
                kept[peak] = changed = True
                for other in range(first, last):
                    settled[other] = True
    return kept


@kernel
def _nearest(marks: Marks, positions: Marks, reach: int) -> NDArray[np.int64]:
    """For each mark the index of the nearest position, or -1 if none is within reach."""
    chosen = np.empty(len(marks), np.int64)
    at = 0
    for index in range(len(marks)):
        mark = marks[index]
        if index and mark < marks[index - 1]:  # the next rater's marks begin
            at = 0
        while at + 1 < len(positions) and positions[at + 1] - mark < mark - positions[at]:
            at += 1
        chosen[index] = at if abs(positions[at] - mark) <= reach else -1
    return chosen


def _median_offsets(
    marks: Marks, owners: NDArray[np.int64], n_raters: int, positions: Marks, reach: int
) -> NDArray[np.int64]:
    """How late each rater's marks are, compared with those of the median rater."""
    chosen = _nearest(marks, positions, reach)
    width = 2 * reach + 1
    cells = (owners * width + marks - positions[chosen] + reach)[chosen >= 0]
    below = np.bincount(cells, minlength=n_raters * width).reshape(-1, width).cumsum(axis=1)
    offsets = np.argmax(2 * below >= below[:, -1:], axis=1) - reach
    active = below[:, -1] > 0
    middle = np.sort(offsets[active])[(active.sum() - 1) // 2] if active.any() else 0
    return np.where(active, offsets - middle, 0)
