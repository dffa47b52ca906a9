"""What people have entered: a file for each verdict, which is written once and never changed.

So a crash spoils no earlier verdict, and any number of people can work at once without a lock.
"""

import base64
import uuid
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np
from upath import UPath

from qrsscale.arrays import Marks
from qrsscale.errors import InputError
from qrsscale.scoring.verdicts import Verdict
from qrsscale.store.files import (
    DamagedStoreError,
    files_below,
    names_in,
    place_of,
    read_json,
    write_json,
)
from qrsscale.store.nodes import decode, encode
from qrsscale.store.run_folder import RunFolder
from qrsscale.store.versions import has_stamp, stamp

VERDICTS = "verdicts"

_KIND = "qrsscale-verdict"
_MADE, _UNDONE = ".json", ".undone"
_MOST_LISTED = 1000  # more beats are stored as compressed steps, which is ten times as quick


@dataclass(frozen=True, eq=False)
class StoredVerdict(Verdict):
    record: str
    id: str
    time: str  # in UTC, and of one width, so that it sorts as text
    fs: float
    signals_key: str  # of the record's samples, which it applies to only while they are the same
    checksum: str  # of the span's samples, by which another run folder knows them
    undone: bool = False

    def applies_to(self, signals_key: str) -> bool:
        return not self.undone and self.signals_key == signals_key


def new_id() -> str:
    """It begins with a letter, or a spreadsheet might take it for a number."""
    return "v" + uuid.uuid4().hex[-15:]


def time_text(time: datetime) -> str:
    return time.astimezone(UTC).isoformat(timespec="microseconds")


@dataclass(frozen=True)
class VerdictStore:
    folder: RunFolder

    @property
    def path(self) -> UPath:
        return self.folder.path / VERDICTS

    def listing(self) -> set[str]:
        """The paths of all its files, which differ after any change."""
        return set(filter(_is_ours, files_below(self.path)))

    def records(self) -> set[str]:
        return {name.rpartition("/")[0] for name in self.listing() if "/" in name}

    def of(self, record: str) -> list[StoredVerdict]:
        """A record's verdicts, the earliest first."""
        names = names_in(place_of(f"{self.folder.location}/{VERDICTS}/{record}"))
        if not (names := set(filter(_is_ours, names))):
            return []
        place = self.path / record
        made = [_read(place, name) for name in names if name.endswith(_MADE)]
        made = [replace(v, undone=True) if v.id + _UNDONE in names else v for v in made]
        return sorted(made, key=lambda verdict: (verdict.time, verdict.id))

    def in_force(self, record: str, signals_key: str) -> list[StoredVerdict]:
        return [v for v in self.of(record) if v.applies_to(signals_key)]

    def add(self, verdict: StoredVerdict) -> None:
        content = vars(verdict) | {"beats": _written(verdict.beats)}
        del content["undone"]
        name = f"{verdict.id}.{verdict.signals_key}{_MADE}"
        write_json(self.path / verdict.record / name, stamp(_KIND) | content, durable=True)

    def undo(self, verdict: StoredVerdict) -> None:
        note = {"time": time_text(datetime.now(UTC))}
        write_json(self.path / verdict.record / (verdict.id + _UNDONE), note, durable=True)


def _is_ours(path: str) -> bool:
    """macOS leaves files such as `._x.json` on shared disks."""
    return path.endswith((_MADE, _UNDONE)) and not path.rpartition("/")[2].startswith(".")


def _written(beats: Marks | None) -> list[int] | dict[str, int | str] | None:
    if beats is None or len(beats) <= _MOST_LISTED:
        return None if beats is None else beats.tolist()
    steps = encode(np.diff(beats, prepend=0))
    return {"count": len(beats), "steps": base64.b64encode(steps).decode()}


@lru_cache(maxsize=2**14)
def _read(place: UPath, name: str) -> StoredVerdict:
    """Damage is not reported as that of a store, which a run would mend by deleting the file."""
    path = place / name
    try:
        content = read_json(path)
        if content is None or not has_stamp(content, _KIND, path):
            raise KeyError(_KIND)
        names = [*StoredVerdict.__match_args__, *content.keys() & {"about", "label"}]
        fields = {key: content[key] for key in names if key != "undone"}
        if isinstance(beats := fields["beats"], dict):
            steps = np.empty(beats["count"], np.int64)
            fields["beats"] = decode(base64.b64decode(beats["steps"]), steps, path).cumsum()
        elif beats is not None:
            fields["beats"] = np.array(beats, np.int64)
    except (DamagedStoreError, KeyError, TypeError, ValueError):
        raise InputError(f"{path}: not a whole verdict; restore it, or move it away") from None
    return StoredVerdict(**fields)
