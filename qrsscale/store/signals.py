"""One record in a signal store: an array of the source's own values for each lead, and time."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from upath import UPath

from qrsscale.arrays import Signal
from qrsscale.credentials import without_credentials
from qrsscale.errors import InputError
from qrsscale.formats.source import Lead, RecordInfo
from qrsscale.store.bundles.catalogue import BUNDLES
from qrsscale.store.files import DamagedStoreError, Place, below, locate, names_in, place_of, remove
from qrsscale.store.nodes import METADATA, read_attributes, sound_attributes, write_group
from qrsscale.store.shards import ShardedArray

CHUNK_SAMPLES = 2**17
MOST_CHUNKS_PER_SHARD = 32
MOST_SAMPLES_PER_TASK = 2**25  # a task converts one shard of every lead

DIMENSION, TIME = "sample", "time"
_REMARKS = ("other_channels", "warnings", "source_units", "why_not_ecg")  # format 1 has two
_LAYOUT = ("variables", "chunk", "chunks_per_shard", "complete")


@dataclass(frozen=True)
class Origin:
    """The source of a stored record, as it was when it was read."""

    path: str
    files: tuple[str, ...]
    key: str  # stays for as long as the samples do
    seen: dict[str, Any] | None = None  # the state of the files; format 1 has none

    def stored(self) -> dict[str, Any]:
        files = [without_credentials(each) for each in self.files]
        return vars(self) | {"path": without_credentials(self.path), "files": files}


@dataclass(frozen=True)
class StoredSignals:
    """A handle on a record's group. It holds no samples."""

    location: str
    info: RecordInfo
    origin: Origin
    variables: tuple[str, ...]  # the name of each lead's array
    chunk: int
    chunks_per_shard: int
    complete: bool = False

    @classmethod
    def plan(cls, path: UPath, info: RecordInfo, origin: Origin) -> "StoredSignals":
        chunk = max(min(CHUNK_SAMPLES, info.n_samples), 1)
        affordable = MOST_SAMPLES_PER_TASK // (chunk * len(info.leads))
        per_shard = max(min(MOST_CHUNKS_PER_SHARD, affordable, -(-info.n_samples // chunk)), 1)
        return cls(str(path), info, origin, _variable_names(info.leads), chunk, per_shard)

    @classmethod
    def open(cls, path: Place) -> "StoredSignals | None":
        found = read_attributes(path)
        return cls(str(path), **cls.fields_of(found)) if found and "leads" in found else None

    @staticmethod
    def fields_of(attributes: Mapping[str, Any]) -> dict[str, Any]:
        info = RecordInfo(
            attributes["fs"],
            attributes["n_samples"],
            tuple(Lead(**lead) for lead in attributes["leads"]),
            *(tuple(attributes.get(name, ())) for name in _REMARKS),
            start_time=attributes.get("start_time"),
        )
        origin = Origin(**attributes["origin"] | {"files": tuple(attributes["origin"]["files"])})
        layout = {name: attributes[name] for name in _LAYOUT}
        return layout | {"info": info, "origin": origin, "variables": tuple(layout["variables"])}

    def attributes(self) -> dict[str, Any]:
        """Of the record's group."""
        described = {"leads": list(map(vars, self.info.leads)), "origin": self.origin.stored()}
        return vars(self.info) | described | {name: getattr(self, name) for name in _LAYOUT}

    @classmethod
    def open_if_sound(cls, path: Place) -> "StoredSignals | None":
        try:
            return cls.open(path)
        except DamagedStoreError:
            return None

    @property
    def shards(self) -> range:
        return range(-(-self.info.n_samples // (self.chunk * self.chunks_per_shard)))

    @property
    def path(self) -> UPath:
        return locate(self.location)

    def create(self) -> None:
        """Replace whatever was stored under this name by empty arrays."""
        stored = self.open_if_sound(self.path)
        if stored and stored.origin.stored() == self.origin.stored():  # a repeated task
            return
        remove(self.path / METADATA)
        remove(self.path)
        self.describe()

    def describe(self) -> None:
        """Write the metadata of the arrays and of the group."""
        for index, lead in enumerate(self.info.leads):
            self._lead(index).create([DIMENSION], lead_attributes(lead))
        self._time().create([DIMENSION], time_attributes(self.info.fs))
        self._write_group()

    def finish(self, warnings: Sequence[str] = ()) -> "StoredSignals":
        """Record that every shard is written."""
        info = replace(self.info, warnings=tuple(dict.fromkeys([*self.info.warnings, *warnings])))
        finished = replace(self, info=info, complete=True)
        finished._write_group()
        return finished

    def is_described(self) -> bool:
        return all(sound_attributes(each.path) for each in self._arrays())

    def missing_shards(self, *, measure: bool = False) -> list[int]:
        """With `measure`, also those that are cut short."""
        missing = [each.missing_shards(measure=measure) for each in self._arrays()]
        return sorted(set().union(*missing, self._time().wrong_positions() if measure else ()))

    def require_whole(self) -> None:
        if not self.complete or self.missing_shards():
            raise InputError(f"{self.location}: samples are missing; convert the record again")

    def shard_range(self, index: int) -> tuple[int, int]:
        shard = self.chunk * self.chunks_per_shard
        return index * shard, min((index + 1) * shard, self.info.n_samples)

    def write_shard(self, index: int, leads: Sequence[NDArray[Any]]) -> None:
        for lead, samples in zip(range(len(self.variables)), leads, strict=True):
            self._lead(lead).write_shard(index, samples)
        self._time().write_positions(index)

    def read(self, lead: int, start: int, stop: int) -> NDArray[Any]:
        """A lead's stored values."""
        return self._lead(lead).read(start, stop)

    def millivolts(self, lead: int, stored: NDArray[Any]) -> Signal:
        return self.info.leads[lead].millivolts(stored)

    def _arrays(self) -> list[ShardedArray]:
        return [self._time(), *map(self._lead, range(len(self.variables)))]

    def _lead(self, index: int) -> ShardedArray:
        dtype = np.dtype(self.info.leads[index].dtype)
        path = below(place_of(self.location), self.variables[index])
        return ShardedArray(path, self.info.n_samples, dtype, self.chunk, self.chunks_per_shard)

    def _time(self) -> ShardedArray:
        # Sample numbers, scaled on reading: they compress to almost nothing, unlike seconds.
        length = self.info.n_samples
        dtype = np.dtype(np.int32 if length < 2**31 else np.int64)
        path = below(place_of(self.location), TIME)
        return ShardedArray(path, length, dtype, self.chunk, self.chunks_per_shard, "shuffle")

    def _write_group(self) -> None:
        write_group(self.path, self.attributes())


def stored_records(store: UPath, prefix: str = "") -> Iterator[str]:
    """The names of the records that have a group of their own in a signal store."""
    for child in sorted(names_in(store / prefix if prefix else store) - {METADATA, BUNDLES}):
        name = f"{prefix}/{child}" if prefix else child
        attributes = read_attributes(store / name)
        if attributes and "leads" in attributes:
            yield name
        elif attributes == {}:
            yield from stored_records(store, name)


def time_attributes(fs: float) -> dict[str, Any]:
    return {"units": "s", "scale_factor": 1 / fs, "long_name": "time from start"}


def lead_attributes(lead: Lead) -> dict[str, Any]:
    """The CF attributes by which xarray gives mV, with NaN for an invalid sample."""
    attributes: dict[str, Any] = {
        "long_name": lead.name,
        "units": "mV",
        "coordinates": TIME,
        "gain": lead.gain,
        "baseline": lead.baseline,
        "scale_factor": 1 / lead.gain,
        "add_offset": -lead.baseline / lead.gain,
    }
    return attributes if lead.dtype == "float64" else attributes | {"_FillValue": lead.invalid}


def _variable_names(leads: Sequence[Lead]) -> tuple[str, ...]:
    """Lead names made safe as file names, and distinct even where letter case is ignored."""
    taken, names = {TIME, DIMENSION}, []
    for lead in leads:
        name = re.sub(r"[^\w +-]+", "_", lead.name, flags=re.ASCII).strip("_ ")[:64] or "lead"
        while name.lower() in taken:
            name += "_"
        taken.add(name.lower())
        names.append(name)
    return tuple(names)
