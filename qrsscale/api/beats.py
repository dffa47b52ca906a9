"""The default consensus on a signal in memory, with no folder and no cluster."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qrsscale.arrays import Marks
from qrsscale.compiling.ahead import compile_ahead
from qrsscale.consensus.adaptive_staple import AdaptiveStaple
from qrsscale.consensus.base import State
from qrsscale.consensus.events import KINDS, event_columns
from qrsscale.consensus.in_memory import walk_ballots
from qrsscale.consensus.joining import FusedWindow, join_windows
from qrsscale.consensus.record import Consensus
from qrsscale.defaults import DEFAULT_DETECTORS
from qrsscale.detectors.fast_hearts import fast_heart_warnings
from qrsscale.detectors.registry import BUILT_IN, PANELS
from qrsscale.detectors.running import checked_signal, unusable_for, warn_of_units
from qrsscale.dsp.walk import ReadLead, rows_of
from qrsscale.dsp.windows import Grid
from qrsscale.errors import UsageError
from qrsscale.rhythm.classifying import classify
from qrsscale.rhythm.columns import BeatColumns
from qrsscale.rhythm.episodes import Episodes
from qrsscale.rhythm.forms.measuring import Forms, measure_forms
from qrsscale.species import species_named
from qrsscale.stages.result.beat_table import beat_table
from qrsscale.stages.result.dropouts import find_dropouts
from qrsscale.stages.summary import Rhythm
from qrsscale.store import schema

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class FoundBeats:
    """The estimated beats of a signal, how far they can be trusted, and where there are none."""

    def __init__(
        self, consensus: Consensus, grid: Grid, read: ReadLead, lead_names: Sequence[str]
    ) -> None:
        self._consensus, self._grid, self._read, self._leads = consensus, grid, read, lead_names
        self.fs: float = grid.fs
        self.beats: Marks = consensus.sample
        """Sample numbers, in increasing order."""
        self.probabilities: NDArray[np.float32] = consensus.probability
        """For each beat, the estimated probability that it is one."""
        self.states: NDArray[np.uint8] = consensus.state
        """For each segment of `segment_s` seconds: 0 good, 1 uncertain, 2 unusable."""
        self.lead_states: NDArray[np.uint8] = consensus.lead_state
        """The same for each lead, shaped (lead, segment)."""
        self.segment_s: float = grid.segment_s

    @cached_property
    def events(self) -> "pd.DataFrame":
        """`start_s`, `stop_s` and `kind`: vf, pause, no_signal or artefact. It is no diagnosis."""
        import pandas as pd

        table = pd.DataFrame(event_columns(self._consensus.events, self.fs))
        return table.astype({"start_s": "float64", "stop_s": "float64", "kind": "str"})

    @cached_property
    def rhythms(self) -> "pd.DataFrame":
        """Episodes of `af`, `vt` and `svt`, as `Run.rhythms` gives them. It is no diagnosis."""
        import pandas as pd

        columns = Episodes(BeatColumns(self._consensus, self._grid)).columns()
        types = schema.columns("rhythm")
        return pd.DataFrame({name: pd.Series(x, dtype=types[name]) for name, x in columns.items()})

    @cached_property
    def table(self) -> "pd.DataFrame":
        """One row for each beat, as `Run.beats` gives them."""
        import pandas as pd

        return pd.DataFrame(beat_table(self._consensus, self._grid))

    def plot(self, start_s: float = 0, stop_s: float | None = None) -> "Figure":
        """A stretch of the ECG with its beats, above the whole signal's heart rate and states.

        By default it shows ten seconds, or all of a signal that lasts up to thirty.

        Args:
            start_s: Where the stretch begins.
            stop_s: Where it ends.
        """
        from qrsscale.views.signal_plot import plot_signal

        return plot_signal(self._read, self._leads, self._consensus, self._grid, start_s, stop_s)

    def __len__(self) -> int:
        return len(self.beats)

    def __repr__(self) -> str:
        from qrsscale.views.style import duration

        seconds = self._grid.n_samples / self.fs
        facts = [f"{len(self):,} beat{'s' * (len(self) != 1)} in {duration(seconds)}"]
        if len(intervals := Rhythm(self._consensus, self._grid).intervals_s):
            facts[0] += f", {60 / intervals.mean():.0f} a minute"
        lengths = np.diff(self._grid.segment_edges())
        shares = np.bincount(self.states, lengths, len(State)) / lengths.sum()
        facts.append(", ".join(f"{_share(shares[s])} {s.name.lower()}" for s in State if shares[s]))
        counts = {kind: len(self._consensus.events[kind]) for kind in KINDS}
        events = ", ".join(f"{count} {kind}" for kind, count in counts.items() if count)
        facts.append(f"events: {events}" if events else "no events")
        return f"<{'; '.join(facts)}>"


def find_beats(
    signal_mv: ArrayLike | Any,
    fs: float | None = None,
    *,
    lead_names: Sequence[str] | None = None,
    species: str = "human",
) -> FoundBeats:
    """The beats of an ECG by the default consensus: the same that a run finds in these samples.

    Args:
        signal_mv: One lead, or several shaped (lead, sample), in mV. NaN is an invalid sample.
            It is read a window at a time and never copied whole, so it may be memory-mapped.
            Or a `wfdb.Record`, an MNE `Raw`, a DataFrame or a DataArray: its ECG channels are
            taken, with its own names, units and rate.
        fs: The sampling rate in Hz, unless the signal has its own.
        lead_names: Such as `["II", "V1"]`. One of the detectors prefers the frontal leads.
            Where the signal has names of its own, these choose among them.
        species: human, dog, rabbit, rat or mouse.

    Example:
        >>> signal_mv, header = wfdb.rdsamp("archive/sim0000")
        >>> found = qrsscale.find_beats(signal_mv.T, header["fs"])
        >>> truth = wfdb.rdann("archive/sim0000", "atr").sample
        >>> qrsscale.compare(truth, found.beats, found.fs).precision > 0.99
        True
    """
    animal = species_named(species)
    if not isinstance(signal_mv, np.ndarray):
        from qrsscale.formats.arrays.objects import unpack

        if unpacked := unpack(signal_mv, fs, lead_names):
            signal_mv, info = unpacked
            fs, lead_names = info.fs, [lead.name for lead in info.leads]
            for text in info.warnings:
                warnings.warn(text, stacklevel=2)
    if fs is None:
        raise UsageError("a plain array has no sampling rate: pass fs")
    leads, names, grid = checked_signal(signal_mv, fs, lead_names, animal)
    if not grid.n_samples:
        raise UsageError("the signal has no samples")
    read = rows_of(leads)
    compile_ahead(without=["formats", "scoring", "simulation"])
    consensus, forms = estimate_beats(grid, read, names)
    every = range(len(leads))
    for text in fast_heart_warnings(read, every, grid, animal, 'species="{}"', consensus.sample):
        warnings.warn(text, stacklevel=2)
    measures = {**consensus.measures, **classify(consensus, grid, forms)._asdict()}
    return FoundBeats(replace(consensus, measures=measures), grid, read, names)


def estimate_beats(grid: Grid, read: ReadLead, names: Sequence[str]) -> tuple[Consensus, Forms]:
    """The default consensus, and the forms of its beats."""
    detectors = [BUILT_IN[name] for name in PANELS[DEFAULT_DETECTORS]]
    failures: dict[str, str] = {}
    method, windows, forms, factors = AdaptiveStaple(), [], [], set()
    for index, ballot in enumerate(walk_ballots(grid, read, names, detectors, failures.setdefault)):
        first, excerpts = grid[index].first, ballot.excerpts
        masks = [unusable_for([excerpts[i] for i in each.leads]) + first for each in ballot.raters]
        fused = method.fuse(ballot, None)
        windows.append(FusedWindow.of(fused, ballot, masks, first))
        forms.append(measure_forms(excerpts, fused.beats))
        factors |= {each.unit_factor for each in excerpts}
    warn_of_units(factors)
    for label, cause in failures.items():
        warnings.warn(f"{label} failed, and did not vote there: {cause}", stacklevel=3)
    consensus = join_windows(grid, windows)
    dropouts = find_dropouts(consensus, grid, lambda *at: np.asarray(read(*at), np.float32))
    consensus = replace(consensus, measures={**consensus.measures, "dropout": dropouts})
    owned = grid.owned(0, [window.beats for window in windows])
    return consensus, np.concatenate([each[own] for each, own in zip(forms, owned, strict=True)])


def _share(share: float) -> str:
    """Never rounded to all or nothing."""
    return f"{share if share == 1 else min(max(share, 0.001), 0.999):.1%}".replace(".0%", "%")
