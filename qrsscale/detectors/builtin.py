"""The harness around a built-in algorithm, which itself sees only clean signal at 250 Hz."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from qrsscale.arrays import Marks
from qrsscale.detectors.base import Detector, Place
from qrsscale.dsp.excerpt import WORKING_FS, Excerpt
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
        leads = [excerpt.working for excerpt in excerpts]
        found = self.algorithm(np.stack(leads) if self.multi_lead else leads[0], **self.parameters)
        return np.rint(found * (excerpts[0].fs / WORKING_FS)).astype(np.int64)
