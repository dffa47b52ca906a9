"""What the records' results say beyond the scores: where detectors fail, and what they cost."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import chain
from statistics import median_low
from typing import Any

import numpy as np
import pandas as pd

from qrsscale.scoring.conditions import CONDITIONS
from qrsscale.scoring.metrics import detection_metrics
from qrsscale.scoring.ranking import lead_name
from qrsscale.store.result.fields import Result

_TIMED_RECORDS = 1000  # enough for a median


class Behaviour:
    """Sums over records."""

    def __init__(self) -> None:
        self._settled: dict[tuple[str, str], Any] = defaultdict(int)
        # Successive records mostly have the same detectors and leads, and are summed as a whole.
        self._entries: tuple[tuple[str, str], ...] = ()
        self._unsettled: Any = 0
        self._cpu: dict[str, list[float]] = defaultdict(list)
        self._doubt: dict[str, Any] = defaultdict(lambda: np.zeros(2))

    def add(self, group: str, result: Result) -> None:
        entrants = (result.entrants[int(number)] for number in result.conditions)
        entries = tuple([(each.detector, each.lead) for each in entrants])
        if entries != self._entries:
            self._settle()
            self._entries = entries
        counts = chain.from_iterable(chain.from_iterable(result.conditions.values()))
        self._unsettled += np.fromiter(counts, np.int64)
        for detector, seconds in result.cpu_s_per_hour.items():
            if len(self._cpu[detector]) < _TIMED_RECORDS:
                self._cpu[detector].append(seconds)
        if result.doubt:
            self._doubt[group] += result.doubt

    @property
    def _conditions(self) -> dict[tuple[str, str], Any]:
        self._settle()
        return self._settled

    def _settle(self) -> None:
        for index, (detector, lead) in enumerate(self._entries):
            tables = self._unsettled.reshape(len(self._entries), len(CONDITIONS), -1)
            self._settled[detector, lead_name(lead)] += tables[index]
        self._entries, self._unsettled = (), 0

    def __iadd__(self, other: "Behaviour") -> "Behaviour":
        for entry, counts in other._conditions.items():
            self._conditions[entry] += counts
        for detector, seconds in other._cpu.items():
            self._cpu[detector] += seconds[: _TIMED_RECORDS - len(self._cpu[detector])]
        for group, doubt in other._doubt.items():
            self._doubt[group] += doubt
        return self

    def to_json(self) -> dict[str, Any]:
        return {
            "entries": [list(entry) for entry in self._conditions],
            "conditions": [counts.tolist() for counts in self._conditions.values()],
            "cpu_s_per_hour": dict(self._cpu),
            "doubt": {group: doubt.tolist() for group, doubt in self._doubt.items()},
        }

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> "Behaviour":
        made, entries = cls(), map(tuple, content["entries"])
        made._conditions.update(zip(entries, np.array(content["conditions"]), strict=True))
        made._cpu.update({name: list(each) for name, each in content["cpu_s_per_hour"].items()})
        made._doubt.update({group: np.array(each) for group, each in content["doubt"].items()})
        return made

    def conditions(self, lead: str | None = None) -> pd.DataFrame:
        """One row for each detector and condition, on one lead or summed over all."""
        sums: dict[str, Any] = defaultdict(int)
        for (detector, its_lead), counts in self._conditions.items():
            if lead in (None, its_lead):
                sums[detector] += counts
        rows = [
            (detector, condition, *counts)
            for detector, table in sums.items()
            for condition, counts in zip(CONDITIONS, table, strict=True)
        ]
        table = pd.DataFrame(rows, columns=["detector", "condition", "tp", "fp", "fn"])
        tp, fp, fn = table[["tp", "fp", "fn"]].to_numpy(float).T
        return table.assign(beats=tp + fn, **detection_metrics(tp, fp, fn))

    def cpu_s_per_hour(self) -> dict[str, float]:
        """For an hour of one lead; for a multi-lead detector, of all that it takes."""
        return {detector: median_low(each) for detector, each in self._cpu.items()}

    def doubt(self, group: str | None = None) -> float:
        """The share of its beats that the consensus itself expects to be false."""
        chosen = [each for name, each in self._doubt.items() if group in (None, name)]
        expected, beats = sum(chosen, np.zeros(2))
        return float(expected / beats) if beats else 0.0
