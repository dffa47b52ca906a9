"""What a run has to compute for one record, and the keys under which it is stored."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from qrsscale.detectors.base import Detector
from qrsscale.dsp import walk
from qrsscale.dsp.windows import Grid
from qrsscale.formats.annotations import annotation_file
from qrsscale.guests.stored_marks import StoredMarks
from qrsscale.leads import choose_leads
from qrsscale.rhythm.forms import measuring
from qrsscale.species import Species
from qrsscale.stages.archive import Entry
from qrsscale.stages.convert import Conversion
from qrsscale.stages.settings import CONSENSUS, Fusion, Settings
from qrsscale.stages.sources import annotations_key
from qrsscale.store.beats import StoredBeats
from qrsscale.store.files import locate
from qrsscale.store.keys import digest
from qrsscale.store.run_folder import RunFolder
from qrsscale.store.signals import StoredSignals

# Raise it when the same marks give another result: other counts, summaries or events.
SCORING_VERSION = 2


class Series(NamedTuple):
    """The marks of one detector on one lead, or on several at once."""

    detector: Detector
    leads: tuple[int, ...]  # indexes into the record's stored leads
    votes: bool
    key: str


@dataclass(frozen=True)
class Job:
    entry: Entry
    conversion: Conversion
    beats: StoredBeats
    leads: tuple[int, ...]  # the chosen ones
    series: tuple[Series, ...]
    manual_key: str | None  # None without an annotation file
    species: Species

    @property
    def name(self) -> str:
        return self.entry.name

    @property
    def hours(self) -> float:
        return self.conversion.hours

    @property
    def signals(self) -> StoredSignals:
        return self.conversion.signals

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.signals.info.fs, self.signals.info.n_samples, self.species.speed)

    @property
    def lead_names(self) -> tuple[str, ...]:
        return tuple(self.signals.info.leads[lead].name for lead in self.leads)

    def inputs(self, fusion: Fusion) -> list[Series]:
        """The series that a method combines."""
        named = fusion.method.detectors
        return [s for s in self.series if (s.detector.label in named if named else s.votes)]

    @property
    def description(self) -> dict[str, Any]:
        """The attributes of the record's group in the beat store."""
        grid = self.grid
        return {"fs": grid.fs, "leads": list(self.lead_names), "segment_s": grid.segment_s}

    @property
    def outside_store(self) -> str | None:
        """Where the samples are, if not in the run folder."""
        return self.signals.location if self.entry.stored else None

    def inputs_key(self, fusion: Fusion) -> str:
        inputs = _listed(self.inputs(fusion)) if fusion.method.detectors else self._voters
        manual = self.manual_key if fusion.method.uses_manual else None
        forms = [measuring.VERSION] * (fusion.label == CONSENSUS)
        return digest(fusion.key, fusion.method.version, self.leads, inputs, manual, *forms)

    @cached_property
    def _voters(self) -> str:
        return _listed(each for each in self.series if each.votes)

    def result_inputs(self, settings: Settings) -> dict[str, str]:
        """A key for each thing that the result depends on, so that a change can be named."""
        fusions = [(each.label, self.inputs_key(each)) for each in settings.fusions]
        parts = {
            "samples": self.signals.origin.key,
            "species": self.species.name,
            "leads": self.leads,
            "voters": self._voters,
            "guests": _listed(each for each in self.series if not each.votes),
            "consensus": fusions[0],
            "fusion": fusions[1:],
            "reference": (settings.reference, self.manual_key, settings.span),
            "warnings": (self.signals.info.warnings, self.signals.info.other_channels),
            "scoring": SCORING_VERSION,
        }
        return {name: digest(part) for name, part in parts.items()}

    def result_key(self, settings: Settings) -> str:
        return key_of_inputs(self.result_inputs(settings))


def _listed(series: Iterable[Series]) -> str:
    return "\n".join([f"{each.detector.label} {each.key}" for each in series])


def key_of_inputs(inputs: dict[str, str]) -> str:
    """Without the warnings: converting may add some after the key has been announced."""
    return digest(inputs | {"warnings": None})


def make_job(entry: Entry, conversion: Conversion, settings: Settings, folder: RunFolder) -> Job:
    signals = conversion.signals
    names = [lead.name for lead in signals.info.leads]
    leads = choose_leads(names, settings.leads) if settings.leads else tuple(range(len(names)))
    settings.species.require_rate(signals.info.fs)
    beats = (folder if conversion.short else replace(folder, workspace=None)).beats_of(entry.name)
    grid = Grid(signals.info.fs, signals.info.n_samples, settings.species.speed)
    series: list[Series] = []
    for votes, detectors in ((True, settings.voters), (False, settings.guests)):
        for detector in detectors:
            if isinstance(detector, StoredMarks):
                found = _stored_keys(detector, folder.find_beats(entry.name), signals, leads, grid)
                if found is None or not beats.has_marks(found.values(), grid):
                    raise detector.missing(entry.name)
            else:
                found = _keys(detector, signals, leads, grid)
            series += [Series(detector, its, votes, key) for its, key in found.items()]
    manual = settings.reference and annotation_file(locate(signals.origin.path), settings.reference)
    manual_key = annotations_key(manual) if manual else None
    beats = beats.with_new_generation()
    return Job(entry, conversion, beats, leads, tuple(series), manual_key, settings.species)


def _keys(
    detector: Detector, signals: StoredSignals, chosen: tuple[int, ...], grid: Grid
) -> dict[tuple[int, ...], str]:
    """Of its series, by their leads."""
    names = [signals.info.leads[lead].name for lead in chosen]
    fingerprint = detector.fingerprint(signals.origin.path)
    key = digest(signals.origin.key, fingerprint, grid.speed, detector.version, walk.VERSION)
    return {leads: key + end for leads, end in _endings(tuple(detector.lead_sets(names)), chosen)}


@lru_cache(maxsize=64)  # the same for most detectors and records
def _endings(
    lead_sets: tuple[tuple[int, ...], ...], chosen: tuple[int, ...]
) -> list[tuple[tuple[int, ...], str]]:
    sets = (tuple([chosen[index] for index in each]) for each in lead_sets)
    return [(leads, f"-{'+'.join(map(str, leads))}") for leads in sets]


def _stored_keys(
    detector: StoredMarks,
    beats: StoredBeats,
    signals: StoredSignals,
    chosen: tuple[int, ...],
    grid: Grid,
) -> dict[tuple[int, ...], str] | None:
    """As the record's last result has them, if that is of these samples and this very detector."""
    result, version = beats.finished_result(), detector.recorded_version
    if result is None or (result.signals_key, result.speed) != (signals.origin.key, grid.speed):
        return None
    if result.methods and result.methods.get(detector.label) != version:
        return None
    series = {
        row: its for each in beats.batches().values() for row, its in each.get("series", {}).items()
    }
    rows = [each.row for each in result.entrants if each.detector == detector.label]
    if not series.keys() >= set(rows):
        return None
    if not detector.multi_lead:  # an earlier command may have run it on other leads
        alike = {row.partition("-")[0] for row in rows}
        rows = [row for row in series if row.partition("-")[0] in alike]
    found = {tuple(series[row]["leads"]): row for row in rows}
    if detector.multi_lead:  # which of other leads it would take is not known
        return found if tuple(result.leads) == chosen else None
    wanted = [(lead,) for lead in chosen]
    return {leads: found[leads] for leads in wanted} if found.keys() >= set(wanted) else None
