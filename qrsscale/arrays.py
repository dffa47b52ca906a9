"""Names for the kinds of array that modules hand to each other."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Signal: TypeAlias = NDArray[np.float32]
"""Samples of one lead in mV, or a feature derived from them."""

Marks: TypeAlias = NDArray[np.int64]
"""Sample numbers in increasing order."""

Spans: TypeAlias = NDArray[np.int64]
"""Shape (n, 2): sorted, disjoint ranges of samples, each with its start and without its stop."""


def no_marks() -> Marks:
    return np.empty(0, np.int64)


def no_spans() -> Spans:
    return np.empty((0, 2), np.int64)


def within(marks: Marks, spans: Spans) -> NDArray[np.bool_]:
    """Which of the marks lie inside one of the spans."""
    return np.searchsorted(spans.ravel(), marks, side="right") % 2 == 1
