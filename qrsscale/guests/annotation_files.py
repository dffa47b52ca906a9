"""Annotation files that lie beside the records, such as a Holter vendor's, as a detector."""

import hashlib
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial

from upath import UPath

from qrsscale.arrays import Signal
from qrsscale.detectors.base import Detector, Labelled, Place
from qrsscale.detectors.running import LATEST_S
from qrsscale.dsp.excerpt import Excerpt
from qrsscale.dsp.windows import Grid
from qrsscale.errors import InputError, QrsscaleError, UsageError
from qrsscale.formats.annotations import annotation_file, read_annotations, split_unit
from qrsscale.formats.files import open_file
from qrsscale.formats.opening import open_source
from qrsscale.formats.references.units import Recording
from qrsscale.formats.source import ReadOptions
from qrsscale.guests.labels import from_annotations
from qrsscale.scoring.reference import Reference
from qrsscale.specs import Spec

_CACHED_FILES = 16
_STAMPS = ("size", "mtime", "LastModified", "ETag")


@dataclass
class AnnotationDetector(Detector):
    """One series for each record, whatever its leads."""

    label: str
    extension: str
    multi_lead = True
    reads_signal = False
    version = 2

    def fingerprint(self, source: str) -> str:
        try:
            path = annotation_file(UPath(source), self.extension) if source else None
            if path is None:
                return f"annotations {self.extension} missing"
            with open_file(path) as file:
                digest = hashlib.sha256()
                while block := file.read(1 << 20):
                    digest.update(block)
        except (OSError, InputError):
            return f"annotations {self.extension} unreadable"
        return f"annotations {self.extension} {digest.hexdigest()}"

    def mark(self, excerpts: Sequence[Excerpt], place: Place) -> Labelled:
        if not place.source:
            raise InputError("annotation files belong to records, not to a signal in memory")
        n_samples, fs = len(excerpts[0].samples), excerpts[0].fs
        found, _ = _read(place.source, self.extension, fs, self._stamp(place.source))
        if isinstance(found, str):
            raise InputError(found)
        seen = found.between(place.first, place.first + n_samples + int(LATEST_S * fs))
        return from_annotations(seen.shifted(-place.first), n_samples)

    def remarks(self, source: str, fs: float) -> list[str]:
        with suppress(OSError, InputError):  # its windows then fail, with the cause
            return [
                f"{self.label}: {x}"
                for x in _read(source, self.extension, fs, self._stamp(source))[1]
            ]
        return []

    def _stamp(self, source: str) -> str:
        """Tells a long-lived worker cheaply that the file has been replaced."""
        path = annotation_file(UPath(source), self.extension)
        info = path.fs.info(path.path) if path else {}
        return str([info.get(key) for key in _STAMPS])


def annotation_detector(spec: Spec) -> AnnotationDetector:
    spec.typed({"extension": ""})
    return AnnotationDetector(spec.label, extension_in(spec, "extension"))


def extension_in(spec: Spec, key: str) -> str:
    """A parameter that must be given, and be the end of a file name."""
    extension = spec.parameters.get(key, "").lstrip(".")
    if not re.fullmatch(r"\w[\w.+-]*", split_unit(extension)[0]):
        given = f", not {extension!r}" if extension else ""
        raise UsageError(f"{spec.name} needs {key}=EXT, the extension of its annotations{given}")
    return extension


@lru_cache(_CACHED_FILES)
def _read(source: str, extension: str, fs: float, stamp: str) -> tuple[Reference | str, list[str]]:
    """The beats or the reason for none, so that a damaged file is not parsed again either."""
    remarks: list[str] = []
    try:
        recording = partial(_recording, source, fs)
        return read_annotations(UPath(source), extension, fs, recording, remarks.append), remarks
    except InputError as error:
        return str(error), []


def _recording(source: str, fs: float) -> Recording | None:
    """The source is opened again, since one window cannot tell what a whole list means."""
    try:
        opened = open_source(UPath(source), ReadOptions(fs))
    except QrsscaleError:
        return None
    leads = opened.info.leads

    def read(lead: int, start: int, stop: int) -> Signal:
        return leads[lead].millivolts(opened.read(start, stop)[lead])

    return Recording(Grid(fs, opened.info.n_samples), len(leads), read)
