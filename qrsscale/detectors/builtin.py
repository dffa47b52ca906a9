"""The harness around a built-in algorithm, which itself sees only clean signal at one rate."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np

from qrsscale.arrays import Marks, Signal, no_marks
from qrsscale.detectors.base import Detector, Place
from qrsscale.detectors.timing import shared
from qrsscale.dsp.excerpt import Excerpt
from qrsscale.dsp.positions import Landmarks, unify
from qrsscale.dsp.resampling import QRS_FS, WORKING_FS
from qrsscale.dsp.spans import common_spans
from qrsscale.dsp.splicing import Resampled, Splice, fill_dropouts
from qrsscale.errors import UsageError
from qrsscale.specs import Spec


class Between(NamedTuple):
    """The range of a parameter, as in `Annotated[float, Between(0, 1)]`. Without one: above 0."""

    low: float
    high: float


@dataclass
class BuiltIn(Detector):
    """An algorithm with its parameters.

    `algorithm(signal, **parameters)` takes a finite, contiguous float32 signal in mV at the
    rate `fs`, at least a second long, and returns increasing indexes into it. The signal of a
    multi-lead algorithm has one row for each lead that is usable. It must not be written to.
    """

    label: str
    algorithm: Callable[..., Marks]
    citation: str
    multi_lead: bool = False
    parameters: Mapping[str, Any] = field(default_factory=dict)
    fs: int = WORKING_FS
    version: int = 1
    takes_nominal_rate = True
    needs_checking = False  # `unify` leaves its marks in order, apart and within the signal

    @property
    def defaults(self) -> dict[str, Any]:
        return dict(_keyword_defaults(self.algorithm))

    def configured(self, spec: Spec) -> Self:
        """A copy with the label and the parameters of a spec."""
        parameters = spec.typed(self.defaults)
        declared = inspect.signature(self.algorithm).parameters
        for name, value in parameters.items():
            if isinstance(value, bool | str):
                continue
            limits = getattr(declared[name].annotation, "__metadata__", ())
            if not limits and value <= 0:
                raise UsageError(f"{spec.name}: {name} must be above 0, not {value}")
            for low, high in limits:
                if not low <= value <= high:
                    raise UsageError(f"{spec.name}: {name} must be {low} to {high}, not {value}")
        return replace(self, label=spec.label, parameters={**self.parameters, **parameters})

    def fingerprint(self, source: str) -> str:
        name = f"{self.algorithm.__module__}.{self.algorithm.__name__}"
        return f"{name}{sorted((self.defaults | dict(self.parameters)).items())}"

    def mark(self, excerpts: Sequence[Excerpt], place: Place) -> Marks:
        live = [shared(_prepared, each, self.fs) for each in excerpts if each.is_usable]
        if not live:
            return no_marks()
        landmarks, resampled, signals = zip(*live, strict=True)
        lead = self._combined(excerpts) if len(live) > 1 else resampled[0]
        signal = np.atleast_2d(lead.joined) if self.multi_lead else lead.joined
        marks = lead.splice.restore(np.asarray(self.algorithm(signal, **self.parameters), np.int64))
        if self.fs != QRS_FS:
            marks = marks * QRS_FS // self.fs
        return unify(marks, landmarks, signals, excerpts[0].fs)

    def _combined(self, excerpts: Sequence[Excerpt]) -> Resampled:
        """The leads as rows, usable wherever one of them is."""
        excerpts = [each for each in excerpts if each.is_usable]
        rows = fill_dropouts([each.at(self.fs) for each in excerpts])
        unusable = common_spans([each.unusable for each in excerpts])
        return Resampled(rows, Splice.around(unusable, excerpts[0].fs, self.fs, rows.shape[1]))


@lru_cache(maxsize=256)  # asked for every record
def _keyword_defaults(algorithm: Callable[..., Marks]) -> dict[str, Any]:
    signature = inspect.signature(algorithm).parameters.values()
    return {each.name: each.default for each in signature if each.kind is each.KEYWORD_ONLY}


def _prepared(excerpt: Excerpt, fs: int) -> tuple[Landmarks, Resampled, Signal]:
    return shared(_landmarks, excerpt), excerpt.at(fs), excerpt.bridged


def _landmarks(excerpt: Excerpt) -> Landmarks:
    """Detectors at every rate share these."""
    return excerpt.landmarks
