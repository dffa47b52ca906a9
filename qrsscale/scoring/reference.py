"""Annotated beats to compare marks with."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from qrsscale.arrays import Marks, Spans, no_spans


@dataclass(frozen=True)
class Reference:
    """The beats of an annotation file, in samples at the record's rate."""

    beats: Marks
    classes: NDArray[np.str_]  # for each beat N, S, V, F or Q, as in EC57
    flutter: Spans = field(default_factory=no_spans)  # unmatched marks here are not counted

    def between(self, start: int, stop: int) -> "Reference":
        kept = slice(*np.searchsorted(self.beats, [start, stop]))
        return Reference(self.beats[kept], self.classes[kept], self.flutter)

    def shifted(self, samples: int) -> "Reference":
        return Reference(self.beats + samples, self.classes, self.flutter + samples)
