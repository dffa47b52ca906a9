"""Reference annotations from the file beside a record: WFDB, THEW's ISHNE, EDF+ or text."""

import re
import struct
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from upath import UPath

from qrsscale.errors import InputError, UsageError
from qrsscale.formats import limits
from qrsscale.formats.binary.ishne import ANNOTATION_MAGIC, FIXED_HEADER_BYTES
from qrsscale.formats.catalogue import HEADER_SUFFIX
from qrsscale.formats.files import (
    decode_file,
    find_file,
    printable,
    read_head,
    read_whole,
    refusal,
    split_suffix,
)
from qrsscale.formats.references.edf import read_edf_annotations
from qrsscale.formats.references.tables import Listed, decode_table
from qrsscale.formats.references.units import SAMPLES, UNITS, Recording, choose_reading
from qrsscale.formats.text.lines import is_binary
from qrsscale.formats.wfdb.annotations import (
    Annotations,
    decode_wfdb_annotations,
    encode_wfdb_annotations,
)
from qrsscale.formats.wfdb.header import read_header
from qrsscale.formats.wfdb.symbols import interpret
from qrsscale.scoring.reference import Reference

__all__ = ["MissingAnnotations", "annotation_file", "encode_wfdb_annotations", "read_annotations"]

# Raise these when the same file gives other beats than before.
VERSION, TEXT_VERSION = 1, 2

_EDF_SUFFIXES = (".edf", ".bdf")
_EDF_START = re.compile(rb"(?:0 {7}|\xffBIOSEMI)[^\n]{176}\d[^\n]{71}")
_EARLY_TICKS = 100
_THEW_ENTRY = np.dtype([("label", "S1"), ("internal", "u1"), ("step", "<u2")])
_THEW_SYMBOLS = {b"N": "N", b"V": "V", b"S": "S", b"B": "B", b"P": "/"}


class MissingAnnotations(InputError):
    """The record has no annotation file with the extension asked for."""


def annotation_file(record: UPath, extension: str) -> UPath | None:
    """The file beside the record's main file that has this extension, in any letter case.

    An extension may end in a colon and a unit. An EDF file may hold its own annotations.
    """
    stem, extension = split_suffix(record.name)[0], split_unit(extension)[0].lstrip(".")
    path = find_file(record.parent, f"{stem}.{extension}")
    if path is None and "." in extension:  # as in 100annotations.txt
        path = find_file(record.parent, stem + extension)
    is_itself = path is not None and path.name == record.name
    return None if is_itself and record.suffix.lower() not in _EDF_SUFFIXES else path


def may_hold_annotations(record: str) -> bool:
    return record.lower().endswith(_EDF_SUFFIXES)


def split_unit(extension: str) -> tuple[str, str]:
    extension, colon, unit = extension.partition(":")
    if colon and unit not in UNITS:
        raise UsageError(
            f"the unit after the colon must be one of {', '.join(UNITS)}, not {unit!r}"
        )
    return extension, unit


def read_annotations(
    record: UPath,
    extension: str,
    fs: float,
    recording: Callable[[], Recording | None] = lambda: None,
    say: Callable[[str], object] = lambda text: None,
) -> Reference:
    """The annotated beats of the record whose main file is `record`, in samples at `fs`.

    Where a list could mean several things, the `recording` decides, and `say` is told how.
    """
    path, (bare, unit) = annotation_file(record, extension), split_unit(extension)
    if path is None:
        name = printable(f"{split_suffix(record.name)[0]}.{bare.lstrip('.')}")
        raise MissingAnnotations(f"{name}: the record has no such annotation file")
    found = _decode(path, record)
    if isinstance(found, Listed):
        found = _in_samples(path, found, (unit,) if unit else found.units, fs, recording, say)
    samples = np.floor(found.ticks * (fs / (found.fs or fs)) + 0.5)
    horizon = round(limits.MAX_DAYS * limits.SECONDS_PER_DAY * fs)
    if not ((samples >= 0) & (samples < horizon)).all():
        raise refusal(path, f"has marks before the record's start, or after {limits.MAX_DAYS} days")
    return interpret(replace(found, ticks=samples), fs)


def _in_samples(
    path: UPath,
    listed: Listed,
    units: tuple[str, ...],
    fs: float,
    recording: Callable[[], Recording | None],
    say: Callable[[str], object],
) -> Annotations:
    marks = listed.marks
    if not len(marks.ticks):
        return marks
    is_plain = len(units) == 1 and not units[0].startswith("rr")
    reading = choose_reading(
        path, marks.ticks.astype(float), units, fs, None if is_plain else recording()
    )
    if len(units) > 1 and reading.unit != SAMPLES:
        say(f"{printable(path.name)} is read as {UNITS[reading.unit]}, which fit the signal")
    if not reading.has_first_beat:
        return replace(marks, ticks=reading.samples)
    notes = {index + 1: note for index, note in marks.rhythms.items()}
    return Annotations(reading.samples, np.append("N", marks.symbols), None, notes)


def _decode(path: UPath, record: UPath) -> Annotations | Listed:
    if _EDF_START.match(read_head(path, 256)):
        return read_edf_annotations(
            path, record if record.suffix.lower() in _EDF_SUFFIXES else None
        )
    data = read_whole(path, limit=limits.MAX_ANNOTATION_BYTES)
    if not data:
        raise refusal(path, "the file is empty")
    if data.startswith(ANNOTATION_MAGIC):
        return _decode_thew(path, data)
    if not data.endswith(b"\0\0") and not is_binary(text := decode_file(data)):
        return decode_table(path, text)
    found = decode_wfdb_annotations(path, data)
    # A program that subtracts its filter's delay may put the first beat just before the start.
    is_early = (found.ticks < 0) & (found.ticks >= -_EARLY_TICKS)
    found = replace(found, ticks=np.where(is_early, 0, found.ticks))
    if found.fs is None and record.suffix.lower() == HEADER_SUFFIX:
        # Such marks count frames, which may hold several samples of the ECG.
        return replace(found, fs=read_header(record).stated_fs)
    return found


def _decode_thew(path: UPath, data: bytes) -> Annotations:
    comment_bytes = int.from_bytes(data[10:14], "little")
    start = FIXED_HEADER_BYTES + comment_bytes + 4
    if start > len(data) or (len(data) - start) % _THEW_ENTRY.itemsize:
        raise refusal(path, "the annotation file is truncated")
    (first_sample,) = struct.unpack_from("<I", data, start - 4)
    entries = np.frombuffer(data[start:], _THEW_ENTRY)
    symbols = np.full(len(entries), " ")
    for label, symbol in _THEW_SYMBOLS.items():
        symbols[entries["label"] == label] = symbol
    return Annotations(first_sample + entries["step"].cumsum(dtype=np.int64), symbols)
