"""What a run asks of a detector, built-in or not."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qrsscale.arrays import Marks, Spans
from qrsscale.dsp.excerpt import Excerpt


class Outcome(IntEnum):
    """How a detector ended on a window. Only DONE is a vote. The numbers are stored."""

    DONE = 0
    UNUSABLE = 1
    FAILED = 2


@dataclass(frozen=True)
class Place:
    """Where some excerpts come from."""

    source: str  # path or URL of the record's main file; empty for a signal in memory
    first: int  # the record's sample number of the excerpts' first sample
    lead_names: tuple[str, ...]
    true_fs: float | None = None  # the record's rate; for an animal the excerpts have a lower one


class Labelled(NamedTuple):
    """The answer of a detector that also says what its beats are, and in which rhythm."""

    beats: Marks
    classes: NDArray[np.str_]  # for each beat N, S, V, F or Q, as in EC57
    episodes: Mapping[str, Spans]  # by their kind

    def where(self, kept: NDArray[np.bool_] | slice) -> "Labelled":
        return Labelled(self.beats[kept], self.classes[kept], self.episodes)

    def shifted(self, samples: int) -> "Labelled":
        episodes = {kind: spans + samples for kind, spans in self.episodes.items()}
        return Labelled(self.beats + samples, self.classes, episodes)


class Detector(ABC):
    """Marks beats. Instances travel to the workers, so they must pickle."""

    label: str
    spec: str = ""  # its name and parameters, by which a later command can make it again
    folder: str = ""  # in which it was named, and from which its relative paths lead
    files: tuple[str, ...] = ()  # without which it would be another detector
    multi_lead: bool = False
    is_network: bool = False
    version: int = 1  # raise it when the marks change, or reruns keep the stored ones
    takes_nominal_rate = False  # it is made for humans, so an animal's heart is slowed down for it
    needs_checking = True  # what `mark` returns may be anything
    reads_signal = True  # if not, its labels hold even where the signal is unusable

    def lead_sets(self, lead_names: Sequence[str]) -> list[tuple[int, ...]]:
        """The leads of each series that this detector makes from a record, as indexes."""
        indexes = range(len(lead_names))
        return [tuple(indexes)] if self.multi_lead else list(zip(indexes))

    def remarks(self, source: str, fs: float) -> list[str]:
        """What the record's message should say of how it works on that record."""
        return []

    @abstractmethod
    def fingerprint(self, source: str) -> str:
        """Text that changes whenever the marks could, other than by a new qrsscale or signal."""

    @abstractmethod
    def mark(self, excerpts: Sequence[Excerpt], place: Place) -> Marks | Labelled:
        """Beats in one window, as samples at the record's rate from the excerpts' start.

        There is one excerpt for each lead of the series. To raise is to fail on this window.
        """
