"""The default consensus."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from qrsscale.arrays import within
from qrsscale.fusion.base import Ballot, Fused, Method, State
from qrsscale.fusion.staple import Staple


@dataclass(frozen=True)
class AdaptiveStaple(Method):
    """STAPLE fitted anew to each window."""

    name: ClassVar[str] = "adaptive_staple"
    citation: ClassVar[str] = "qrsscale, after Warfield, Zou and Wells 2004"
    needs_signal: ClassVar[bool] = True

    def fuse(self, ballot: Ballot, fitted: Mapping[str, Any] | None) -> Fused:
        middles = (ballot.segment_edges[:-1] + ballot.segment_edges[1:]) // 2
        masked = np.array([within(middles, excerpt.unusable) for excerpt in ballot.excerpts])
        states = np.where(masked, State.UNUSABLE, State.GOOD).astype(np.uint8)
        return replace(Staple().fuse(ballot, None), lead_states=states, states=states.min(axis=0))


METHODS: tuple[type[Method], ...] = (AdaptiveStaple,)
