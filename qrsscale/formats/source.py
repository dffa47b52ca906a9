"""The one interface behind which every file format stands."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from qrsscale.arrays import Signal

COUNTS = "uncalibrated"
"""In place of a unit, where a format holds a converter's counts and says nothing of their size."""

_ROUNDING = 2e-4
_INVALID = {"int16": -(2**15), "int32": -(2**31), "float64": np.nan}


@dataclass(frozen=True)
class Lead:
    """One ECG lead: mV = (sample - baseline) / gain."""

    name: str  # unique in its record
    gain: float
    baseline: float
    dtype: str  # int16 or int32; float64 where the source has no integers of one scale

    @property
    def invalid(self) -> float:
        """The value that stands for a missing sample."""
        return _INVALID[self.dtype]

    def millivolts(self, stored: NDArray[Any]) -> Signal:
        """Stored values as float32 mV, with NaN for an invalid sample."""
        exact = np.float32 if stored.dtype == np.int16 else np.float64
        shifted: NDArray[Any] = stored.astype(exact)
        if self.baseline:
            shifted -= exact(self.baseline)
        shifted /= self.gain
        millivolts = shifted.astype(np.float32, copy=False)
        if stored.size and stored.min() == self.invalid:
            millivolts[stored == self.invalid] = np.nan
        return millivolts


@dataclass(frozen=True)
class RecordInfo:
    """What a recording holds. Nothing here may identify a patient."""

    fs: float
    n_samples: int
    leads: tuple[Lead, ...]
    other_channels: tuple[str, ...] = ()  # names of the channels that are not ECG
    warnings: tuple[str, ...] = ()
    # These two only explain a file to its user.
    source_units: tuple[str, ...] = field(default=(), compare=False)  # "" where it states none
    why_not_ecg: tuple[str, ...] = field(default=(), compare=False)  # for each other channel
    # The local time of day of the first sample as "HH:MM:SS", or "" if the file states none.
    start_time: str | None = field(default="", compare=False, kw_only=True)  # None: not looked for


@dataclass(frozen=True)
class ReadOptions:
    """What the user tells us where a file does not."""

    fs: float | None = None
    units: str | None = None
    ecg: tuple[str, ...] = ()  # names of the arrays, sheets or channels that hold the ECG

    @classmethod
    def of(cls, fs: float | None, units: str | None, ecg: str | Sequence[str] | None) -> Self:
        """A text may list several names with commas between them, or be one name with commas."""
        parts = [ecg, *ecg.split(",")] if isinstance(ecg, str) else ecg or ()
        return cls(fs, units, tuple(dict.fromkeys(filter(None, map(str.strip, parts)))))

    def names(self, name: str) -> bool:
        """Whether the user says that this is ECG."""
        return name.strip().casefold() in (each.strip().casefold() for each in self.ecg)


class Source(Protocol):
    """An opened recording. It holds no open file and no samples, so it can travel in a task."""

    @property
    def info(self) -> RecordInfo: ...

    @property
    def files(self) -> tuple[str, ...]:
        """Paths or URLs of every file that the samples depend on."""

    def read(self, start: int, stop: int) -> list[NDArray[Any]]:
        """Samples `start:stop` of each lead, in the lead's dtype."""

    def verify(self) -> list[str]:
        """Check the samples against the file's own checksums, if any; returns warnings."""


def rate_of(interval_s: float) -> float:
    """The rate for a time between samples that a file has rounded: 2,778 µs are 360 Hz."""
    if not interval_s > 1e-9:
        return 0.0
    fs = 1 / interval_s
    return float(round(fs)) if abs(round(fs) - fs) < _ROUNDING * fs else fs
