"""A record's annotation files and beat tables, made from what is stored of it."""

from collections.abc import Iterator, Mapping

from qrsscale.formats.annotations import encode_wfdb_annotations
from qrsscale.formats.beat_tables import EXPORTS, encode_beat_table, formats_in
from qrsscale.formats.wfdb.classes import CLASSES_EXTENSION, encode_wfdb_classes
from qrsscale.formats.wfdb.events import EVENTS_EXTENSION, encode_wfdb_events
from qrsscale.results.record import ScoredRecord
from qrsscale.stages.result.beat_table import beat_table
from qrsscale.stages.settings import extension_of
from qrsscale.store.files import below, exists, read_file, write_file
from qrsscale.store.keys import digest
from qrsscale.store.result.fields import Entrant
from qrsscale.store.run_folder import RunFolder

_LONGEST_NAME = 255  # bytes


def annotation_names(record: str, entrants: list[Entrant]) -> dict[str, Entrant | str]:
    """Each file, relative to the run folder, with its method, or else with its extension.

    A method that is labelled like the file of classes takes its place.
    """
    fused = {extension_of(e.detector): e for e in entrants if not e.kind.endswith("_lead")}
    others = {EVENTS_EXTENSION, CLASSES_EXTENSION} - set(map(str.lower, fused))
    contents: dict[str, Entrant | str] = {**fused, **{each: each for each in sorted(others)}}
    return {annotation_name(record, extension): each for extension, each in contents.items()}


def annotation_name(record: str, extension: str) -> str:
    """The extension gives way where the name would be too long for a file system."""
    room = _LONGEST_NAME - len(record.rpartition("/")[2].encode()) - 1
    if len(extension) > room:
        extension = f"{extension[: room - 9]}_{digest(extension)[:8]}"
    return f"annotations/{record}.{extension}"


def export_name(record: str, kind: str) -> str:
    return f"beats/{record}.{EXPORTS[kind]}"


def _record_files(
    record: ScoredRecord, folder: RunFolder, export: str | None
) -> Iterator[tuple[str, bytes]]:
    """A table that an earlier command exported is among them, or it would go out of date."""
    found, grid = record.consensus, record.grid
    for name, content in annotation_names(record.name, record.entrants).items():
        if content is record.entrants[0]:
            yield name, encode_wfdb_annotations(found.sample, grid.fs)
        elif isinstance(content, Entrant):
            yield name, encode_wfdb_annotations(record.marks(content, 0, grid.n_samples), grid.fs)
        elif content == EVENTS_EXTENSION:
            yield name, encode_wfdb_events(found.events, grid.fs)
        elif record.has_classes:
            types = found.measures["beat_type"]
            yield name, encode_wfdb_classes(found.sample, types, record.rhythms, grid)
    for kind in EXPORTS if export or exists(below(folder.path, "beats")) else ():
        name = export_name(record.name, kind)
        if kind in formats_in(export) or (folder.path / name).exists():
            yield name, encode_beat_table(beat_table(found, grid), kind)


def outdated_files(record: ScoredRecord, folder: RunFolder, export: str | None) -> dict[str, bytes]:
    """The right content of each file that is missing, or holds something else."""
    files = _record_files(record, folder, export)
    return {
        name: content for name, content in files if read_file(below(folder.path, name)) != content
    }


def write_files(folder: RunFolder, files: Mapping[str, bytes]) -> None:
    for name, content in files.items():
        write_file(below(folder.path, name), content)
