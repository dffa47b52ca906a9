"""Which of a folder's files are records, which belong to one, and why the others are skipped."""

import posixpath
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import copy_context
from dataclasses import dataclass, field
from typing import TypeVar

from upath import UPath

from qrsscale.errors import InputError
from qrsscale.formats import limits
from qrsscale.formats.binary.ishne import ANNOTATION_MAGIC
from qrsscale.formats.catalogue import (
    BY_SUFFIX,
    HEADER_SUFFIX,
    TABLE_SUFFIXES,
    TEXT,
    TEXT_SUFFIXES,
    UNISENS,
    identify,
)
from qrsscale.formats.contents import Stored
from qrsscale.formats.files import NoECG, Unsupported, is_local, printable, split_suffix
from qrsscale.formats.kinds.file_names import (
    further_leads,
    lead_in_name,
    names_ecg,
    names_other_signal,
)
from qrsscale.formats.kinds.leads import is_named_ecg
from qrsscale.formats.kinds.waveforms import shows_clear_ecg
from qrsscale.formats.opening import open_source
from qrsscale.formats.source import ReadOptions
from qrsscale.formats.wfdb.header import named_files

Result = TypeVar("Result")

NAMED_BY_HEADER = "its header names it"
_BESIDE = "it bears the record's name, and is read only if --reference names it"
_SIGNAL_SUFFIXES = (".dat", ".bin", ".raw")
_UNISENS_HEADER = "unisens.xml"
_REMOTE_REQUESTS = 16


@dataclass(frozen=True)
class Skip:
    reason: str
    may_be_recording: bool = False


_ANNOTATIONS = Skip("is a list of annotations")


@dataclass
class Sorted:
    """A folder's files by their names. A part has that of its record, and how it belongs."""

    records: list[str] = field(default_factory=list)
    parts: dict[str, tuple[str, str]] = field(default_factory=dict)
    skipped: dict[str, Skip] = field(default_factory=dict)
    below: dict[str, str] = field(default_factory=dict)  # named files in subfolders, in lower case


def sort_folder(folder: UPath, names: Sequence[str]) -> Sorted:
    found = Sorted()
    for name in names:
        if name.startswith(("._", "~$")):
            found.skipped[name] = Skip("is a hidden helper file of macOS or Office")
    visible = [name for name in names if name not in found.skipped]
    headers = [name for name in visible if name.lower().endswith(HEADER_SUFFIX)]
    owners = _owners(folder, headers)
    for header in (name for name in visible if name.lower() == _UNISENS_HEADER):
        named = UNISENS.function(folder, "named_files")(folder / header)
        owners |= {name.lower(): header for name in named if name.lower() != _UNISENS_HEADER}
    found.below = {name: owner for name, owner in owners.items() if "/" in name}
    found.parts = {x: (owners[x.lower()], NAMED_BY_HEADER) for x in visible if x.lower() in owners}
    header_stems = {name[: -len(HEADER_SUFFIX)].lower() for name in headers} - {""}

    def judge(path: UPath) -> Skip | None:
        stem, suffix = split_suffix(path.name.lower())
        if (
            stem in header_stems
            and suffix not in TABLE_SUFFIXES + TEXT_SUFFIXES
            and _ends_as_annotations(path)
        ):
            return _ANNOTATIONS
        # Beside a WFDB header, ".ecg" is the usual name of an annotation file.
        return _why_skipped(path, is_annotated=suffix == ".ecg" and stem in header_stems)

    verdicts: dict[str, Skip | None] = {name: None for name in visible if name not in found.parts}
    doubtful = []
    for name in verdicts:
        stem, _, extension = name.lower().rpartition(".")
        if extension == "atr" and stem in header_stems:
            verdicts[name] = _ANNOTATIONS
        elif not name.lower().endswith(HEADER_SUFFIX):
            doubtful.append(name)
    verdicts.update(zip(doubtful, _each(judge, folder, doubtful), strict=True))
    _sort_signal_files(folder, verdicts, found)
    found.records = [name for name, skip in verdicts.items() if skip is None]
    stems = {split_suffix(name)[0].lower(): name for name in reversed(found.records)}
    stems = {
        split_suffix(x)[0].lower(): found.parts[x][0] for x in headers if x in found.parts
    } | stems
    for name, skip in verdicts.items():
        if skip is None:
            continue
        owner = _namesake(name.lower(), stems)
        if owner and (not skip.may_be_recording or _ends_as_annotations(folder / name)):
            found.parts[name] = owner, _BESIDE
        else:
            found.skipped[name] = skip
    return found


def _sort_signal_files(folder: UPath, verdicts: dict[str, Skip | None], found: Sorted) -> None:
    """Of an export with a file for each signal, only the first lead's is a record."""
    records = [name for name, skip in verdicts.items() if skip is None]
    ecg_suffixes = {split_suffix(name)[1] for name in records if names_ecg(name)}
    for name in filter(names_other_signal, records):
        if _holds_other_signal(folder / name, is_beside_ecg=split_suffix(name)[1] in ecg_suffixes):
            verdicts[name] = Skip("its name is that of another signal; if it is an ECG, pass it")
    for name in filter(lead_in_name, records):
        for lead in further_leads(name, [*verdicts]):
            found.parts[lead] = name, "it is another lead of that record"
            del verdicts[lead]


def _holds_other_signal(path: UPath, *, is_beside_ecg: bool) -> bool:
    """The names in a file overrule its own. Without an ECG beside it, so does its signal."""
    try:
        source = open_source(path, ReadOptions())
        if any(is_named_ecg(lead.name) for lead in source.info.leads):
            return False
        return is_beside_ecg or not shows_clear_ecg(source)
    except InputError as error:  # such as a heart rate at 1 Hz
        return isinstance(error, NoECG) or (is_beside_ecg and not path.name.endswith(HEADER_SUFFIX))


def _owners(folder: UPath, headers: list[str]) -> dict[str, str]:
    """For each file that a header names, in lower case, the header of its whole record."""
    owners: dict[str, str] = {}
    for header, files in zip(headers, _each(named_files, folder, headers), strict=True):
        for file in sorted(files):
            name = posixpath.normpath(file.replace("\\", "/")).lower()
            if name != header.lower():
                owners.setdefault(name, header)
    # A segment's files are its record's. Headers that name each other are records, and fail.
    tops = {name: owners.get(owner.lower(), owner) for name, owner in owners.items()}
    return {name: top for name, top in tops.items() if top.lower() not in owners}


def _namesake(name: str, stems: dict[str, str]) -> str | None:
    """The record "100" for "100.atr", "100.beats.csv" and "100annotations.txt"."""
    beginning = name
    while beginning not in stems and "." in beginning:
        beginning = beginning.rpartition(".")[0]
    return stems.get(beginning) or stems.get(beginning.removesuffix("annotations").rstrip("_-"))


def _each(function: Callable[[UPath], Result], folder: UPath, names: list[str]) -> list[Result]:
    if is_local(folder):
        sibling = (folder / "_").with_name  # takes half the time of a join
        return [function(sibling(name)) for name in names]
    with ThreadPoolExecutor(_REMOTE_REQUESTS) as pool:
        calls = [pool.submit(copy_context().run, function, folder / name) for name in names]
        try:
            return [call.result() for call in calls]
        finally:
            pool.shutdown(cancel_futures=True)


def _why_skipped(path: UPath, *, is_annotated: bool) -> Skip | None:
    """A broken file is a record if its content or extension claims so: it fails with a cause."""
    suffix = split_suffix(path.name)[1]
    claims = suffix in TABLE_SUFFIXES or (suffix in BY_SUFFIX and not is_annotated)
    try:
        if claims and Stored.open(path).read(0, len(ANNOTATION_MAGIC)) == ANNOTATION_MAGIC:
            return _ANNOTATIONS
        kind = identify(path)
        claims |= kind is not TEXT or suffix == ".txt"
        kind.screen(path)
    except InputError as error:
        reason = str(error).removeprefix(f"{printable(path.name)}: ")
        if isinstance(error, NoECG | Unsupported):
            return Skip(reason, isinstance(error, Unsupported))
        is_empty = reason == "the file is empty" and suffix not in (".xml", *_SIGNAL_SUFFIXES)
        return None if claims else Skip(reason, not (is_empty or is_annotated))
    except Exception:  # a fault of ours must not end the search: as a record, it fails alone
        return None
    return None


def _ends_as_annotations(path: UPath) -> bool:
    """Whether a binary file of unknown format is one of WFDB's or THEW's annotation files."""
    with suppress(InputError):
        file = Stored.open(path)
        is_small = file.size <= limits.MAX_ANNOTATION_BYTES
        if (
            is_small
            and split_suffix(path.name)[1] not in _SIGNAL_SUFFIXES
            and identify(path) is TEXT
        ):
            return (
                file.read(max(file.size - 2, 0), 2) == b"\0\0"
                or file.read(0, 8) == ANNOTATION_MAGIC
            )
    return False
