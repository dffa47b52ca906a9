"""The records that a job's sources hold, and the group of each."""

import csv
import io
import os
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import TypeAlias

from upath import UPath

from qrsscale.credentials import without_credentials
from qrsscale.errors import UsageError
from qrsscale.formats.files import is_local, path_below, printable
from qrsscale.formats.finding.discovery import FoundFile, find_records
from qrsscale.formats.remote.copies import current_copies
from qrsscale.store.bundles.catalogue import BUNDLES, catalogue
from qrsscale.store.bundles.workspace import open_signals, stored_locations
from qrsscale.store.files import DamagedStoreError, locate
from qrsscale.store.versions import SIGNALS, is_store

PathLike: TypeAlias = str | os.PathLike[str]
Sources: TypeAlias = PathLike | Iterable[PathLike]

UNGROUPED = "other"

_MOST_REASONS = 10


@dataclass(frozen=True)
class Entry:
    """A record to work on."""

    name: str
    path: str  # its main file, or its group in a signal store
    group: str
    stored: bool = False
    hours: float = 0  # not known before it is opened
    bundle: str = ""  # in which it is stored, unless it has groups of its own


@dataclass(frozen=True)
class Archive:
    sources: tuple[str, ...]
    entries: tuple[Entry, ...]
    files: tuple[FoundFile, ...]  # with records by name, and paths from the source if it is one
    unreadable: tuple[str, ...]  # why each folder that could not be searched could not
    groups: dict[str, str] | None = None  # as the user gave them, if so

    @property
    def skipped(self) -> list[FoundFile]:
        return [each for each in self.files if each.role == "skipped"]


def list_archive(sources: Sources, *, out: UPath, metadata: UPath | None = None) -> Archive:
    """As `search_archive`, but there must be a record, and the `metadata` file is none."""
    archive = search_archive(sources, exclude=[out])
    if metadata is not None:
        archive = _without_metadata(archive, metadata)
    if archive.entries:
        return archive
    skipped = sorted(archive.skipped, key=lambda each: not each.may_be_recording)
    reasons = [f"\n  {each.file}: {each.reason}" for each in skipped[:_MOST_REASONS]]
    if more := len(skipped[_MOST_REASONS:]):
        reasons.append(f"\n  and {more:,} more; see `qrsscale inspect`")
    raise UsageError(f"no records in {', '.join(archive.sources) or 'no source'}{''.join(reasons)}")


def search_archive(sources: Sources, *, exclude: Sequence[UPath] = ()) -> Archive:
    given = [sources] if isinstance(sources, str | os.PathLike | UPath) else list(sources)
    roots = list(dict.fromkeys(map(locate, given)))
    if (copies := current_copies()) and not all(map(is_local, roots)):
        copies.begin()
    stores = [root for root in roots if is_store(root, SIGNALS)]
    found = find_records([str(root) for root in roots if root not in stores], exclude=exclude)
    entries = [Entry(r.name, r.path, _folder_of(r.name, r.path, roots)) for r in found.records]
    for store in stores:
        prefix = f"{store.stem}/" if len(roots) > 1 else ""
        for name, path in sorted(stored_locations(store).items()):
            group = _folder_of(name, f"{store}/{name}", roots)
            entries.append(Entry(prefix + name, path, group, stored=True))
    named = _kept_apart(entries)
    names = {entry.path: entry.name for entry in named}

    def shown(file: str) -> str:
        return printable((len(roots) == 1 and path_below(roots[0], file)) or file)

    files = tuple(
        FoundFile(shown(file), role, names.get(record, ""), reason, may_be)
        for file, role, record, reason, may_be in found.files
    )
    return Archive(tuple(map(str, roots)), named, files, tuple(found.unreadable))


def _without_metadata(archive: Archive, path: UPath) -> Archive:
    """A table of numbers among the recordings may have passed for one."""
    alike = (each for each in archive.entries if each.path.endswith(path.name))
    names = {each.name for each in alike if real_path(locate(each.path)) == real_path(path)}
    files = (
        FoundFile(each.file, "skipped", "", "is the metadata") if each.record in names else each
        for each in archive.files
    )
    entries = (each for each in archive.entries if each.name not in names)
    return replace(archive, entries=tuple(entries), files=tuple(files))


def real_path(path: UPath) -> str:
    return str(path.resolve() if is_local(path) else path)


def _folder_of(name: str, path: str, roots: Sequence[UPath]) -> str:
    """The source folder if there are several, else the first folder below it."""
    if len(roots) > 1:
        for root in roots:
            if path_below(root, path):
                return root.name
    if "/" in name:
        return name.partition("/")[0]
    return path.rsplit("/", 2)[-2] if path.startswith("/") else locate(path).parent.name


def _kept_apart(entries: list[Entry]) -> tuple[Entry, ...]:
    """Rename a record that is named like a folder of others, since both become Zarr groups."""
    parents = map(PurePosixPath, {each.name.rpartition("/")[0] for each in entries})
    folders = {str(folder) for parent in parents for folder in (parent, *parent.parents)}
    taken = folders | {each.name for each in entries}
    named: dict[str, Entry] = {}
    for entry in entries:
        name = entry.name
        if name in folders or name in named:
            while name in taken:
                name += "_"
            taken.add(name)
        named[name] = entry if name == entry.name else replace(entry, name=name)
    return tuple(named[name] for name in sorted(named))


def with_known_names(archive: Archive, store: UPath, known: Collection[str]) -> Archive:
    """A record keeps the name under which it is stored, though a namesake has come or gone."""
    names = {entry.name for entry in archive.entries}
    folders = {str(parent) for name in names for parent in PurePosixPath(name).parents}
    if not (vanished := set(known) - names - folders):
        return archive
    bundled, by_path = catalogue(store), {}
    for name in sorted(vanished):
        home = f"{store}/{BUNDLES}/{bundled[name].name}" if name in bundled else store
        with suppress(DamagedStoreError):
            if signals := open_signals(f"{home}/{name}"):
                by_path[signals.origin.path] = name
    old = {
        e.name: by_path[path]
        for e in archive.entries
        if (path := without_credentials(e.path)) in by_path
    }
    old = {new: name for new, name in old.items() if new not in known}
    entries = (replace(entry, name=old.get(entry.name, entry.name)) for entry in archive.entries)
    files = (each._replace(record=old.get(each.record, each.record)) for each in archive.files)
    return replace(
        archive, entries=tuple(sorted(entries, key=lambda e: e.name)), files=tuple(files)
    )


def with_groups(archive: Archive, groups: PathLike | Mapping[str, str] | None) -> Archive:
    """Take the groups from a mapping, or from a CSV table with the columns record and group."""
    if groups is None:
        return archive
    table = groups if isinstance(groups, Mapping) else _read_groups(locate(groups))
    given, table = table, _by_own_names(table, [entry.name for entry in archive.entries])
    if not table:
        raise UsageError(f"the groups name none of the records, such as {archive.entries[0].name}")
    entries = [replace(e, group=str(table.get(e.name, UNGROUPED))) for e in archive.entries]
    return replace(
        archive,
        entries=tuple(entries),
        groups={str(k): str(v) for k, v in (dict(given) | table).items()},
    )


def _by_own_names(table: Mapping[str, str], names: Sequence[str]) -> dict[str, str]:
    """Spaces around a name count only where they tell two records apart."""
    loose = {str(name).strip(): group for name, group in table.items()}
    found = {name: table.get(name, loose.get(name.strip())) for name in names}
    return {name: group for name, group in found.items() if group is not None}


def _read_groups(path: UPath) -> dict[str, str]:
    try:
        content = path.read_bytes()
        text = content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
    except (OSError, UnicodeDecodeError) as error:
        raise UsageError(f"{path}: cannot read the groups as UTF-8 text ({error})") from None
    for separator in ",;\t":
        rows = csv.reader(io.StringIO(text, newline=""), delimiter=separator)
        for row in rows:
            header = [cell.strip().lower() for cell in row]
            if {"record", "group"} <= set(header):
                return _pairs(rows, header.index("record"), header.index("group"), path)
    raise UsageError(f"{path}: no header row with the columns record and group")


def _pairs(rows: Iterable[list[str]], record: int, group: int, path: UPath) -> dict[str, str]:
    groups: dict[str, str] = {}
    for row in rows:
        if len(row) > max(record, group) and row[group].strip():
            name, value = row[record], row[group].strip()
            if groups.setdefault(name, value) != value:
                raise UsageError(f"{path}: {name} is in both {groups[name]} and {value}")
    return groups
