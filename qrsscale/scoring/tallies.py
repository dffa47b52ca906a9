"""Counts that check a consensus against manual beats. They are integer arrays that add up."""

import numpy as np
from numpy.typing import NDArray

from qrsscale.scoring.matching import NEVER, Matching

BEAT_CLASSES = ("N", "S", "V", "F", "Q")
PROBABILITY_EDGES = (0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99, 0.999, 1)
PROBABILITY_UNIT = 1e-8  # sums of probabilities are kept as whole multiples of this


def tally_classes(
    matching: Matching, classes: NDArray[np.str_], start: int = 0, stop: int = NEVER
) -> NDArray[np.int64]:
    """For each of `BEAT_CLASSES`: its reference beats in `start:stop`, and those found."""
    members = matching.beats_in(start, stop) & (classes == np.array(BEAT_CLASSES)[:, None])
    return np.column_stack([members.sum(axis=1), (members & matching.found).sum(axis=1)])


def tally_probabilities(
    matching: Matching, probabilities: NDArray[np.floating], start: int = 0, stop: int = NEVER
) -> NDArray[np.int64]:
    """For each bin: marks, true marks, summed probability, and summed squared error."""
    counted = matching.marks_in(start, stop)
    chance, true = probabilities[counted].astype(np.float64), matching.true[counted]
    edges = np.array(PROBABILITY_EDGES[1:-1], probabilities.dtype)
    sums = np.rint(np.array([chance, (chance - true) ** 2]) / PROBABILITY_UNIT)
    rows = np.column_stack([np.ones_like(true), true, *sums]).astype(np.int64)
    tally = np.zeros((len(edges) + 1, rows.shape[1]), np.int64)
    np.add.at(tally, edges.searchsorted(chance, side="right"), rows)
    return tally
