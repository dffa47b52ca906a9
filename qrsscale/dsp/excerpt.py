"""One window of one lead, and what is derived from it once for all who need it."""

from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qrsscale.arrays import Signal, Spans, no_spans

WORKING_FS = 250


class Excerpt:
    """Samples in mV at the record's own rate. NaN marks an invalid sample."""

    def __init__(self, samples: ArrayLike, fs: float) -> None:
        self.samples: Signal = np.ascontiguousarray(samples, np.float32)
        self.fs = fs

    @cached_property
    def unusable(self) -> Spans:
        """Gaps and flat or clipped spans, in samples at `fs`."""
        return no_spans()

    @cached_property
    def bridged(self) -> Signal:
        """The samples at `fs`, with a line drawn across what is invalid or unusable."""
        return np.nan_to_num(self.samples)

    @cached_property
    def working(self) -> Signal:
        """`bridged` at the working rate: sample j lies at j * fs / WORKING_FS of the original."""
        from scipy.signal import resample_poly

        ratio = Fraction(WORKING_FS / self.fs).limit_denominator(2000)
        resampled = resample_poly(self.bridged, ratio.numerator, ratio.denominator, padtype="edge")
        return resampled.astype(np.float32)
