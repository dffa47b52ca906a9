"""Find the records in files, folders and URLs, and give each a name of its own."""

import os
import posixpath
import re
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, NamedTuple

from upath import UPath

from qrsscale.errors import InputError, UsageError
from qrsscale.formats.catalogue import BY_SUFFIX, HEADER_SUFFIX, TABLE_SUFFIXES
from qrsscale.formats.files import find_file, is_local, read_head, reading, split_suffix
from qrsscale.formats.finding.naming import Place, name_records
from qrsscale.formats.finding.recognition import NAMED_BY_HEADER, Skip, sort_folder
from qrsscale.formats.remote.requests import remote_path
from qrsscale.formats.text.dialects import bids

_FIRST_SUFFIXES = (HEADER_SUFFIX, ".edf", ".bdf", ".ecg", ".ishne", *TABLE_SUFFIXES)
_RECORD_SUFFIXES = tuple(
    dict.fromkeys([*_FIRST_SUFFIXES, *BY_SUFFIX, ".xml", ".tsv.gz", ".csv.gz"])
)
_ZARR_MARKERS = {"zarr.json", ".zgroup", ".zarray"}
_RUN_STAMP = re.compile(rb'"format":\s*"qrsscale-')
_STAMP_BYTES = 1 << 16

Key = tuple[str, str]  # a file's real folder, and its name


class FoundRecord(NamedTuple):
    name: str  # unique, and safe as a relative path
    path: str  # of the main file: absolute, or a URL


class FoundFile(NamedTuple):
    """What became of a file, or of a folder that was not searched."""

    file: str
    role: Literal["record", "part", "skipped"]
    record: str  # the path of the record's main file, unless it was skipped
    reason: str = ""
    may_be_recording: bool = False


@dataclass(frozen=True)
class Found:
    records: tuple[FoundRecord, ...]
    files: tuple[FoundFile, ...]  # each once
    unreadable: tuple[str, ...] = ()  # why each folder that could not be listed was not

    @property
    def passed_over(self) -> int:
        """How many files belong to no record."""
        return sum(x.role == "skipped" and not x.file.endswith("/") for x in self.files)


def find_records(sources: Sequence[str], *, exclude: Sequence[UPath] = ()) -> Found:
    """The records in the sources, sorted by name.

    A source is a record, with or without its extension, or a folder, which is searched
    recursively. Folders in `exclude`, Zarr stores and run folders within it are skipped.
    """
    search = _Search(exclude)
    for source in sources:
        try:
            search.add(locate_source(source))
        except InputError as error:
            raise UsageError(f"{source}: {error.__cause__ or error}") from error
    places = list(search.places.values())
    records = map(FoundRecord, name_records(places), (place.path for place in places))
    return Found(
        tuple(sorted(records, key=lambda record: record.name)),
        files=tuple(sorted(search.files.values())),
        unreadable=tuple(search.unreadable),
    )


class _Folder(NamedTuple):
    """What all files of a folder share, worked out once: there may be millions."""

    path: UPath
    identity: str
    names: tuple[str, ...]  # its parents' and its own
    prefix: str | None  # of its files' paths, if they are local

    @classmethod
    def at(cls, path: UPath) -> "_Folder":
        prefix = str(path / "_")[:-1] if is_local(path) else None
        return cls(path, _identity(path), tuple(filter(None, path.path.split("/"))), prefix)

    def file(self, name: str) -> str:
        return str(self.path / name) if self.prefix is None else self.prefix + name


class _Search:
    def __init__(self, exclude: Sequence[UPath]) -> None:
        self.places: dict[Key, Place] = {}
        self.files: dict[Key, FoundFile] = {}
        self.unreadable: list[str] = []
        self._excluded = {_identity(folder) for folder in exclude}
        self._seen: set[str] = set()

    def add(self, source: UPath) -> None:
        with reading(source):
            is_folder = _is_folder(source)
        if is_folder:
            self._add_folder(source)
            return
        path = _main_file(source)
        folder = _Folder.at(path.parent)
        self._add_record(folder, path.name, path.name)
        if path.name != source.name and source.name.lower() != split_suffix(path.name)[0].lower():
            self._add_part(folder, source.name, str(path), "it stands for its record")

    def _add_folder(self, root: UPath) -> None:
        named: dict[str, str] = {}  # the header for each file that one names from a folder above
        for path, below, files in self._walk(root):
            folder, above = _Folder.at(path), posixpath.join(below, "")
            owners = {
                x: named[key] for x in files if named and (key := (above + x).lower()) in named
            }
            found = sort_folder(path, [name for name in files if name not in owners])
            named |= {
                posixpath.join(below.lower(), x): folder.file(y) for x, y in found.below.items()
            }
            for name, skip in found.skipped.items():
                self._skip((folder.identity, name), folder.file(name), skip)
            for name, (record, reason) in found.parts.items():
                self._add_part(folder, name, folder.file(record), reason)
            for name, owner in owners.items():
                self._add_part(folder, name, owner, NAMED_BY_HEADER)
            for name in found.records:
                self._add_record(folder, name, above + name)

    def _add_record(self, folder: _Folder, name: str, relative: str) -> None:
        key, path = (folder.identity, name), folder.file(name)
        above = folder.names[: max(len(folder.names) - relative.count("/"), 0)]
        main = self.places.setdefault(key, Place(path, above, relative)).path
        self.files[key] = FoundFile(main, "record", main)
        if bids.is_physio(name):
            with suppress(InputError):  # opening it will say why
                for sidecar in bids.sidecars(folder.path / name):
                    home = _Folder.at(sidecar.parent)
                    self.files.pop((home.identity, sidecar.name), None)
                    self._add_part(home, sidecar.name, path, "it is a sidecar")

    def _add_part(self, folder: _Folder, name: str, record: str, reason: str) -> None:
        known = self.files.get((folder.identity, name))
        if known is None or known.role == "skipped":
            self.files[folder.identity, name] = FoundFile(folder.file(name), "part", record, reason)

    def _skip(self, key: Key, path: str, skip: Skip) -> None:
        self.files.setdefault(
            key, FoundFile(path, "skipped", "", skip.reason, skip.may_be_recording)
        )

    def _skip_folder(
        self, folder: UPath, reason: str, *, may_hold_recordings: bool = False
    ) -> None:
        self._skip((str(folder), ""), f"{folder}/", Skip(reason, may_hold_recordings))

    def _walk(self, root: UPath) -> Iterator[tuple[UPath, str, list[str]]]:
        """Each folder once, with its path below the root and its files.

        Linked folders come last, so that a folder keeps its real name if it has one here.
        """
        queue = deque([(root, "")])
        while queue:
            folder, below = queue.popleft()
            if below and _identity(folder) in self._excluded:
                continue
            if below and _identity(folder) in self._seen:
                if folder.is_symlink():
                    self._skip_folder(folder, "is a link to a folder that was searched")
                continue
            self._seen.add(_identity(folder))
            try:
                files, folders = _list(folder)
            except InputError as error:
                if not below:
                    raise
                self.unreadable.append(str(error))
                self._skip_folder(folder, str(error).partition(": ")[2], may_hold_recordings=True)
                continue
            if below and _is_output(folder, files, folders):
                self._skip_folder(folder, "is a run folder or a Zarr store")
                continue
            yield folder, below, files
            for name in folders:
                add = queue.append if (folder / name).is_symlink() else queue.appendleft
                add((folder / name, posixpath.join(below, name)))


def _is_output(folder: UPath, files: list[str], folders: list[str]) -> bool:
    """Devices write a run.json too. One of ours says so, or else is empty or beside its stores."""
    if "run.json" not in files:
        return not _ZARR_MARKERS.isdisjoint(files)
    if "beats.zarr" in folders:
        return True
    with suppress(InputError):
        head = read_head(folder / "run.json", _STAMP_BYTES)
        return not head or bool(_RUN_STAMP.search(head))
    return False


def locate_source(source: str) -> UPath:
    if not source:
        raise UsageError("a source is empty")
    try:
        path = UPath(source)
        path = path if is_local(path) else remote_path(source)
        path.fs  # noqa: B018 (imports the package for the protocol)
    except (ImportError, ValueError) as error:
        raise UsageError(f"{source}: {error}") from error
    if not is_local(path):
        return path
    path = UPath(path.path).expanduser().absolute()
    return path.resolve() if path.name == ".." else path.parent.resolve() / path.name


def _is_folder(path: UPath) -> bool:
    if path.protocol.startswith("http"):  # a web server does not say, but can be asked for links
        return split_suffix(path.name)[1] not in _RECORD_SUFFIXES and path.is_dir()
    return path.is_dir()


def _identity(folder: UPath) -> str:
    return os.path.realpath(folder.path) if is_local(folder) else str(folder).rstrip("/")


def _list(folder: UPath) -> tuple[list[str], list[str]]:
    """The names of a folder's files, and of its folders."""
    with reading(folder):
        if is_local(folder):
            with os.scandir(folder.path) as entries:
                is_folder = {entry.name: _is_local_folder(entry) for entry in entries}
        else:
            prefix = folder.path.rstrip("/") + "/"
            is_folder = {
                entry["name"].removeprefix(prefix).rstrip("/"): entry["type"] == "directory"
                for entry in folder.fs.ls(prefix, detail=True)
                if entry["name"].startswith(prefix) and not entry["name"].startswith(f"{prefix}?")
            }
    names = sorted(name for name in is_folder if name not in ("", ".", "..") and "/" not in name)
    return [x for x in names if not is_folder[x]], [x for x in names if is_folder[x]]


def _is_local_folder(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_dir()
    except OSError:  # a link to itself
        return False


def _main_file(source: UPath) -> UPath:
    """The main file of the record that a file, or a name without extension, stands for."""
    stem, suffix = split_suffix(source.name)
    with reading(source):
        exists = source.exists()
    if exists:
        is_own = suffix in _FIRST_SUFFIXES and suffix != ".ecg"
        header = None if is_own else find_file(source.parent, stem + HEADER_SUFFIX)
        return header if header and _belongs_to(header, source) else source
    found = (find_file(source.parent, source.name + suffix) for suffix in _RECORD_SUFFIXES)
    if main := next(filter(None, found), None):
        return main
    raise UsageError(f"{source}: no such record, folder or URL")


def _belongs_to(header: UPath, file: UPath) -> bool:
    """Whether a file beside a WFDB header is its signals or annotations, and no record itself."""
    found = sort_folder(header.parent, [header.name, file.name])
    return file.name not in found.records
