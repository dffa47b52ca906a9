"""Cutting unusable spans out of a signal, so that no algorithm needs to know about them."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from qrsscale.arrays import Marks, Signal, Spans
from qrsscale.dsp.jit import kernel
from qrsscale.dsp.spans import complement

# The level is held this long at each cut: beats on its two sides stay a refractory period apart.
_HOLD_S = 0.3


class Splice(NamedTuple):
    """The stretches to keep of a resampled signal."""

    kept: Spans
    hold: int
    whole: bool

    @classmethod
    def around(cls, unusable: Spans, fs: float, new_fs: float, n_samples: int) -> Self:
        """Keep all of `n_samples` at `new_fs` but the `unusable` spans, which are at `fs`."""
        hold = round(_HOLD_S * new_fs)
        if len(unusable) == 0:
            return cls(np.array([[0, n_samples]]), hold, whole=True)
        cuts = np.minimum(np.ceil(unusable * new_fs / fs), n_samples).astype(np.int64)
        return cls(complement(cuts, n_samples), hold, whole=False)

    def join(self, signal: Signal) -> Signal:
        """The stretches in a row, each shifted to start at the level where the last one ended."""
        if self.whole:
            return signal
        offsets = self._offsets()
        out = np.empty((*signal.shape[:-1], offsets[-1]), np.float32)
        level = np.zeros_like(signal[..., :1])
        for (start, stop), at in zip(self.kept.tolist(), offsets.tolist(), strict=False):
            stretch, end = signal[..., start:stop], at + stop - start
            np.add(stretch, level - stretch[..., :1], out=out[..., at:end])
            level = out[..., end - 1 : end]
            out[..., end : end + self.hold] = level
        return out

    def restore(self, marks: Marks) -> Marks:
        """From the joined signal back to the whole one. A mark in a hold goes to its nearer end."""
        return marks if self.whole else _restored(marks, self.kept, self.hold)

    def _offsets(self) -> Marks:
        return np.concatenate([[0], np.cumsum(self.kept[:, 1] - self.kept[:, 0] + self.hold)])


@kernel
def _restored(marks: Marks, kept: Spans, hold: int) -> Marks:
    out = np.empty(len(marks), np.int64)
    for index in range(len(marks)):
        stretch, place = 0, marks[index]  # from the start of that stretch
        while stretch + 1 < len(kept):
            length = kept[stretch, 1] - kept[stretch, 0] + hold
            if place + hold // 2 < length:
                break
            stretch, place = stretch + 1, place - length
        out[index] = min(kept[stretch, 0] + max(place, 0), kept[stretch, 1] - 1)
    return out


class Resampled:
    """A lead, or a row for each of several, at a detector's rate."""

    def __init__(self, signal: Signal, splice: Splice) -> None:
        self.signal, self.splice = signal, splice
        if splice.whole:
            self.joined = signal

    @cached_property
    def joined(self) -> Signal:
        return self.splice.join(self.signal)


def fill_dropouts(leads: Sequence[Resampled]) -> Signal:
    """Stack leads. Where one is out it carries a copy of another, at its own size and polarity.

    A method that wants its leads to agree, or weighs them, then loses nothing to a dropout.
    """
    stacked = np.stack([lead.signal for lead in leads])
    if all(lead.splice.whole for lead in leads):
        return stacked
    live = np.zeros(stacked.shape, bool)
    for row, splice in zip(live, (lead.splice for lead in leads), strict=True):
        for start, stop in splice.kept:
            row[start:stop] = True
    slopes = np.diff(stacked, prepend=stacked[:, :1]) * live
    sizes = np.sqrt(np.square(slopes).sum(axis=1) / live.sum(axis=1)) + 1e-9
    for lead in np.flatnonzero(~live.all(axis=1)):
        likeness = slopes @ slopes[lead] / sizes
        filled, missing = slopes[lead].copy(), ~live[lead]
        for donor in np.argsort(-np.abs(likeness)):
            gain = np.copysign(sizes[lead] / sizes[donor], likeness[donor])
            np.copyto(filled, gain * slopes[donor], where=missing & live[donor])
            missing &= ~live[donor]
        stacked[lead] = np.cumsum(filled, dtype=np.float64)
    return stacked
