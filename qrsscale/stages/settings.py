"""The options of a run, checked before any work starts."""

import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from numbers import Integral
from typing import Any, TypeAlias

from qrsscale.consensus.base import Method
from qrsscale.credentials import spec_without_credentials
from qrsscale.detectors.base import Detector
from qrsscale.detectors.builtin import BuiltIn
from qrsscale.detectors.network.weights import read_weights
from qrsscale.dsp.windows import WINDOW_S
from qrsscale.errors import UsageError
from qrsscale.formats.annotations import split_unit
from qrsscale.formats.beat_tables import DATASET, EXPORTS
from qrsscale.formats.opening import check_options
from qrsscale.formats.source import ReadOptions
from qrsscale.formats.wfdb.events import EVENTS_EXTENSION
from qrsscale.fusion.registry import make_method
from qrsscale.guests.recording import Written, written_down
from qrsscale.guests.resolve import resolve_detectors, working_folder
from qrsscale.guests.stored_marks import StoredMarks
from qrsscale.species import HUMAN, Species, species_named
from qrsscale.specs import parse_spec, split_list, unknown
from qrsscale.store.files import locate
from qrsscale.store.keys import digest

CONSENSUS = "consensus"
SPANS = ("whole", "after-learning", "annotated")

DEFAULT_TILE_MINUTES = 120
MOST_TILE_SAMPLES = 2**26  # over all leads; bounds the default tile, and so a worker's memory

Detectors: TypeAlias = str | Iterable[Any] | Mapping[str, Any]


@dataclass(frozen=True)
class Fusion:
    """A fusion method as the user asked for it."""

    label: str
    spec: str
    method: Method
    key: str
    folder: str = ""  # from which the path of its model leads
    fitted: dict[str, Any] | None = None  # what it learnt from the whole archive

    @property
    def extension(self) -> str:
        return extension_of(self.label)


def extension_of(label: str) -> str:
    """What a method's annotation files end in."""
    return re.sub(r"\W+", "_", label, flags=re.ASCII).strip("_")[:100] or "fusion"


@dataclass(frozen=True)
class Settings:
    voters: tuple[Detector, ...]
    guests: tuple[Detector, ...]
    leads: tuple[str | int, ...]
    fusions: tuple[Fusion, ...]  # the consensus comes first
    reference: str | None
    span: str
    export: str | None
    reading: ReadOptions
    tile_minutes: float | None
    species: Species = HUMAN
    bundles: bool = True
    written: list[Written] = field(default_factory=list)  # the voters, then the guests
    methods: dict[str, str] = field(default_factory=dict)  # the version of each, by its label
    versions: dict[str, str] = field(default_factory=dict)  # of the software, kept with its work

    @property
    def is_built_in(self) -> bool:
        """Whether all detectors are our own."""
        return all(isinstance(each, BuiltIn) for each in self.voters + self.guests)

    @property
    def models_key(self) -> str:
        return digest([each.fitted for each in self.fusions])

    @property
    def fitted_methods(self) -> list[Fusion]:
        """The methods that learn from the whole archive."""
        return [each for each in self.fusions if self.scope(each) == "archive"]

    def scope(self, fusion: Fusion) -> str | None:
        return fusion.method.scope(annotated=self.reference is not None)

    def describe(self) -> dict[str, Any]:
        """As run.json has them, and as `qrsscale.run` takes them."""
        return {
            "detectors": self.written[: len(self.voters)],
            "guests": self.written[len(self.voters) :],
            "leads": list(self.leads),
            "consensus": self.fusions[0].spec,
            "fusion": [each.spec for each in self.fusions[1:]],
            "reference": self.reference,
            "span": self.span,
            "export": self.export,
            "bundles": self.bundles,
            "species": self.species.name,
            "tile_minutes": self.tile_minutes,
        } | asdict(self.reading)

    def labels(self) -> dict[str, list[str]]:
        return {
            "detectors": [d.label for d in self.voters],
            "guests": [d.label for d in self.guests],
        }

    def folders(self) -> dict[str, str]:
        """Where each was named: detectors by their label, and methods by their spec."""
        found = {each.label: each.folder for each in self.voters + self.guests}
        found |= {each.spec: each.folder for each in self.fusions}
        return {name: folder for name, folder in found.items() if folder}

    def needed_files(self) -> dict[str, tuple[str, ...]]:
        return {each.label: each.files for each in self.voters + self.guests if each.files}

    def citations(self) -> dict[str, str]:
        cited = {d.label: getattr(d, "citation", "") for d in self.voters + self.guests}
        return cited | {each.label: each.method.citation for each in self.fusions}

    def tile_windows(self, fs: float, n_leads: int) -> int:
        if self.tile_minutes is not None:
            return math.ceil(self.tile_minutes * 60 * self.species.speed / WINDOW_S)
        affordable = int(MOST_TILE_SAMPLES * self.species.speed / (fs * n_leads * WINDOW_S))
        return max(min(DEFAULT_TILE_MINUTES * 60 // WINDOW_S, affordable), 1)


def make_settings(
    *,
    detectors: Detectors,
    guests: Detectors,
    leads: str | int | Sequence[str | int] | None,
    consensus: str | Fusion,
    fusion: str | Sequence[str | Fusion],
    reference: str | None,
    span: str,
    export: str | Sequence[str] | None,
    reading: ReadOptions,
    tile_minutes: float | None,
    species: str = HUMAN.name,
    bundles: bool = True,
) -> Settings:
    if span not in SPANS:
        raise unknown("span", span, SPANS)
    if span != "whole" and reference is None:
        raise UsageError(f"the span {span!r} applies to manual annotations: give a reference")
    formats = [] if export is None else _items(export) if isinstance(export, Iterable) else [export]
    for each in formats:
        if each not in (*EXPORTS, DATASET):
            raise unknown("export format", str(each), (*EXPORTS, DATASET))
    if tile_minutes is not None and not 0 < tile_minutes < math.inf:
        raise UsageError(f"a tile must last more than 0 minutes, not {tile_minutes}")
    check_options(reading)
    voters = resolve_detectors(detectors)
    if not voters:
        raise UsageError("name at least one detector")
    fusions = _fusions(consensus, _items(fusion), annotated=reference is not None)
    invited = _guests(voters, resolve_detectors(guests) if guests else [], fusions)
    _require_distinct([*(each.label for each in voters + invited), *(f.label for f in fusions)])
    _require_distinct([each.extension.lower() for each in fusions])
    if any(each.extension.lower() == EVENTS_EXTENSION for each in fusions):
        raise UsageError(f"{EVENTS_EXTENSION} names the file of events: choose another label")
    if reference is not None:
        reference = _extension(reference)
        heard = [each for each in invited if each.label in fusions[0].method.detectors]
        _keep_from_consensus(reference, voters + heard)
    return Settings(
        voters=tuple(voters),
        guests=tuple(invited),
        leads=checked_leads(leads),
        fusions=fusions,
        reference=reference,
        span=span,
        export=",".join(dict.fromkeys(formats)) or None,
        reading=reading,
        tile_minutes=tile_minutes,
        species=species_named(species),
        bundles=bool(bundles),
        written=list(map(written_down, voters + invited)),
        methods={each.label: detector_version(each) for each in voters + invited}
        | {each.label: f"{each.method.version} ({each.key})" for each in fusions},
    )


def detector_version(detector: Detector) -> str:
    """In brackets it has a key of the parameters, and of a user's own code."""
    if isinstance(detector, StoredMarks):
        return detector.recorded_version
    return f"{detector.version} ({digest(detector.fingerprint(''))})"


def _items(given: Any) -> list[Any]:
    return split_list(given) if isinstance(given, str) else list(given)


def checked_leads(given: str | int | Sequence[str | int] | None) -> tuple[str | int, ...]:
    """Empty for all of them."""
    if given is None or (isinstance(given, list) and not given):
        return ()
    items = _items(given) if isinstance(given, Iterable) else [given]
    if not items or any(isinstance(x, float) or re.fullmatch(r"-\d+", str(x)) for x in items):
        raise UsageError(f"leads are names, or indexes from 0 up, not {given!r}")
    return tuple(int(item) if isinstance(item, Integral) else str(item) for item in items)


def _extension(reference: str) -> str:
    if not re.fullmatch(r"\.?\w[\w.-]*", split_unit(reference)[0]):
        raise UsageError(f"the reference is a file extension such as atr, not {reference!r}")
    return reference.removeprefix(".")


def _keep_from_consensus(reference: str, voters: list[Detector]) -> None:
    for each in voters:
        if (
            split_unit(getattr(each, "extension", ""))[0].lower()
            == split_unit(reference)[0].lower()
        ):
            raise UsageError(f"{each.label} is the reference, so it cannot vote: make it a guest")


def _fusions(
    consensus: str | Fusion, further: list[str | Fusion], *, annotated: bool
) -> tuple[Fusion, ...]:
    truth = make_fusion(consensus)
    if truth.method.uses_manual:
        raise UsageError(f"{truth.spec} can use manual annotations, so it cannot be the consensus")
    others = list({each.spec: each for each in map(make_fusion, further)}.values())
    for each in others:
        if each.method.upper_bound and not annotated:
            raise UsageError(f"{each.label} is an upper bound, which needs a reference")
    return (replace(truth, label=CONSENSUS), *others)


def make_fusion(text: str | Fusion) -> Fusion:
    if isinstance(text, Fusion):
        return text
    spec = parse_spec(text)
    parameters = dict(spec.parameters)
    model = _read_model(parameters.pop("model")) if "model" in parameters else None
    method = make_method(replace(spec, parameters=parameters), model=model)
    label, text = map(spec_without_credentials, (spec.label, text))
    key, folder = digest(spec.name, parameters, model), working_folder() if model else ""
    return Fusion(label, text, method, key, folder)


def _read_model(path: str) -> dict[str, Any]:
    if path.lower().endswith(".npz"):
        return {"weights": read_weights(path)}
    try:
        model = json.loads(locate(path).read_bytes())
    except (OSError, ValueError) as error:
        raise UsageError(f"{path}: cannot read this model ({error})") from None
    if not isinstance(model, dict):
        raise UsageError(f"{path}: a model is a JSON object")
    return model


def _guests(
    voters: list[Detector], named: list[Detector], fusions: Sequence[Fusion]
) -> list[Detector]:
    """The guests that the user named, and those that a fusion method needs."""
    present = {each.label for each in voters + named}
    needed = dict.fromkeys(spec for each in fusions for spec in each.method.detectors)
    return named + resolve_detectors([spec for spec in needed if spec not in present])


def _require_distinct(labels: list[str]) -> None:
    for label in labels:
        if labels.count(label) > 1:
            raise UsageError(f"{label} is named twice: tell the two apart with label=name")
