"""One window of one lead, and what is derived from it once for all who need it."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qrsscale.arrays import Signal, Spans
from qrsscale.dsp.masking.faults import Prepared, prepare
from qrsscale.dsp.positions import Landmarks, landmarks
from qrsscale.dsp.resampling import QRS_FS, WORKING_FS, resample
from qrsscale.dsp.spans import total_length
from qrsscale.dsp.splicing import Resampled, Splice

# glibc hands freed memory back to the system, to be faulted in again for the next window,
# until it has seen a large block freed. This block is never touched, so it costs nothing.
np.empty(30 << 20, np.uint8)


class Excerpt:
    """Samples in mV at the record's own rate. NaN marks an invalid sample."""

    def __init__(self, samples: ArrayLike, fs: float) -> None:
        given = np.asarray(samples, np.float32, "C")
        self.samples: Signal = given if given.flags.behaved else given.copy()  # as kernels want it
        self.fs = float(fs)
        self._resampled: dict[int, Resampled] = {}

    @property
    def unusable(self) -> Spans:
        """Gaps and flat, clipped or overloaded spans, in samples at `fs`."""
        return self._prepared.unusable

    @property
    def is_valid(self) -> bool:
        """Whether it is known that no sample is invalid."""
        return self._prepared.is_valid

    @cached_property
    def is_usable(self) -> bool:
        """Whether any of it is."""
        return total_length(self._prepared.unusable) < len(self.samples)

    @property
    def bridged(self) -> Signal:
        """The samples at `fs`, with a line drawn across what is invalid or unusable."""
        return self._prepared.bridged

    @property
    def unit_factor(self) -> float:
        """1, or 1000 or 0.001 if the samples are plainly in V or µV. `bridged` is converted."""
        return self._prepared.unit_factor

    @property
    def working(self) -> Signal:
        """`bridged` at the working rate: sample j lies at j * fs / WORKING_FS of the original."""
        return self.at(WORKING_FS).signal

    def at(self, fs: int) -> Resampled:
        """`bridged` at another rate, with its usable stretches."""
        if fs not in self._resampled:
            signal = resample(self.bridged, self.fs, fs)
            splice = Splice.around(self.unusable, self.fs, fs, len(signal))
            self._resampled[fs] = Resampled(signal, splice)
        return self._resampled[fs]

    @cached_property
    def landmarks(self) -> Landmarks:
        return landmarks(self.at(QRS_FS), self._prepared.step)

    @cached_property
    def _prepared(self) -> Prepared:
        return prepare(self.samples, self.fs)
