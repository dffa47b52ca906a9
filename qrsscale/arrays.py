"""Names for the kinds of array that modules hand to each other."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Signal: TypeAlias = NDArray[np.float32]
"""Samples of one lead in mV, or a feature derived from them."""

Marks: TypeAlias = NDArray[np.int64]
"""Sample numbers in increasing order."""

Spans: TypeAlias = NDArray[np.int64]
"""Shape (n, 2): sorted, disjoint ranges of samples, each with its start and without its stop."""


class Rows(NamedTuple):
    """Many lists of sample numbers in one array, so that a kernel takes them in one call."""

    values: NDArray[np.int64]
    bounds: NDArray[np.int64]  # shape (n, 2): where each row starts and stops in the values

    @classmethod
    def of(cls, rows: Sequence[Marks]) -> "Rows":
        lengths = np.array([len(row) for row in rows], np.int64)
        stops = lengths.cumsum()
        return cls(np.concatenate([no_marks(), *rows]), np.column_stack([stops - lengths, stops]))

    @classmethod
    def stacked(cls, parts: Sequence["Rows"]) -> "Rows":
        """The rows of one part after those of another."""
        if len(parts) == 1:
            return parts[0]
        whole = cls.of([part.values for part in parts])
        bounds = [part.bounds + at for part, at in zip(parts, whole.bounds[:, 0], strict=True)]
        return cls(whole.values, np.concatenate(bounds))

    def row(self, number: int) -> Marks:
        return self.values[self.bounds[number, 0] : self.bounds[number, 1]]

    def take(self, numbers: Sequence[int] | NDArray[np.int64]) -> "Rows":
        return Rows(self.values, self.bounds.take(numbers, axis=0))


def no_marks() -> Marks:
    return np.empty(0, np.int64)


def no_spans() -> Spans:
    return np.empty((0, 2), np.int64)


def within(marks: Marks, spans: Spans) -> NDArray[np.bool_]:
    """Which of the marks lie inside one of the spans."""
    return (spans.ravel().searchsorted(marks, "right") & 1).astype(np.bool_)


def fill_value(dtype: np.dtype[Any]) -> float:
    """What stands for "no value" in an array of that type."""
    if dtype.kind == "f":
        return np.nan
    return int(np.iinfo(dtype).min if dtype.kind == "i" else np.iinfo(dtype).max)
