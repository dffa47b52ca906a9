"""The harness around a built-in algorithm, which itself sees only clean signal at 250 Hz."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qrsscale.arrays import Marks
from qrsscale.detectors.base import Detector, Place
from qrsscale.dsp.excerpt import WORKING_FS, Excerpt


@dataclass
class BuiltIn(Detector):
    """An algorithm with its parameters.

    `algorithm(signal, **parameters)` takes a finite, contiguous float32 signal in mV at the
    working rate, at least a second long, and returns increasing indexes into it. The signal of a
    multi-lead algorithm has one row for each lead. It must not be written to.
    """

    label: str
    algorithm: Callable[..., Marks]
    citation: str
    multi_lead: bool = False
    parameters: Mapping[str, Any] = field(default_factory=dict)

    @property
    def defaults(self) -> dict[str, Any]:
        signature = inspect.signature(self.algorithm).parameters.values()
        return {each.name: each.default for each in signature if each.kind is each.KEYWORD_ONLY}

    def fingerprint(self, source: str) -> str:
        name = f"{self.algorithm.__module__}.{self.algorithm.__name__}"
        return f"{name}{sorted((self.defaults | dict(self.parameters)).items())}"

    def mark(self, excerpts: Sequence[Excerpt], place: Place) -> Marks:
        leads = [excerpt.working for excerpt in excerpts]
        found = self.algorithm(np.stack(leads) if self.multi_lead else leads[0], **self.parameters)
        return np.rint(found * (excerpts[0].fs / WORKING_FS)).astype(np.int64)
