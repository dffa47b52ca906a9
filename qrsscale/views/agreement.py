"""How far the detectors agree with each other, on a sample of the run."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from qrsscale.arrays import Marks
from qrsscale.errors import QrsscaleError
from qrsscale.results.record import ScoredRecord
from qrsscale.scoring.matching import match_marks
from qrsscale.scoring.metrics import ratio
from qrsscale.store.beats import ALL_LEADS
from qrsscale.views.standings import Standings, lead_name

SAMPLED_WINDOWS = 48
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over 0..1, however many there are


@dataclass(frozen=True)
class Agreement:
    detectors: list[str]
    f1: NDArray[np.float64]  # of each against each other; NaN on the diagonal and without marks
    windows: int


def agreement(standings: Standings) -> Agreement:
    """Match each pair's marks on the same lead, in windows spread over the records and leads."""
    ranking = standings.ranking
    detectors = [row.detector for row in ranking.itertuples() if row.kind.endswith("_lead")]
    paired, marked = np.zeros((2, len(detectors), len(detectors)))
    windows = 0
    for fs, marks in _sample(standings):
        windows += 1
        present = [(i, marks[name]) for i, name in enumerate(detectors) if name in marks]
        for (i, first), (j, second) in combinations(present, 2):
            paired[i, j] += 2 * np.count_nonzero(match_marks(first, second, fs).true)
            marked[i, j] += len(first) + len(second)
    return Agreement(detectors, ratio(paired + paired.T, marked + marked.T), windows)


def _sample(standings: Standings) -> Iterator[tuple[float, dict[str, Marks]]]:
    names = np.asarray(standings.scores["record"].unique(), object)
    if not len(names):
        return
    picks = names[np.arange(SAMPLED_WINDOWS) * len(names) // SAMPLED_WINDOWS]
    for name in dict.fromkeys(picks):
        with suppress(QrsscaleError):  # a repeated run may be computing this record anew
            record = standings.run._record(name)
            turns = np.flatnonzero(picks == name).tolist()
            places = {int(turn * _GOLDEN % 1 * len(record.grid)): turn for turn in turns}
            for window, turn in places.items():
                yield record.grid.fs, _marks(record, window, standings.lead, turn)


def _marks(record: ScoredRecord, index: int, lead: str | None, turn: int) -> dict[str, Marks]:
    entrants = [each for each in record.entrants if lead in (None, lead_name(each.lead))]
    leads = sorted({each.lead_index for each in entrants if each.lead != ALL_LEADS})
    chosen = leads[turn % len(leads)] if leads else None
    window = record.grid[index]
    return {
        each.detector: record.marks(each, window.start, window.stop)
        for each in entrants
        if each.lead == ALL_LEADS or each.lead_index == chosen
    }
