"""Copying a record into a signal store, a shard to a task."""

import pickle
import zlib
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Self

from qrsscale.errors import InputError
from qrsscale.formats.annotations import may_hold_annotations
from qrsscale.formats.catalogue import HEADER_SUFFIX
from qrsscale.formats.opening import open_source
from qrsscale.formats.source import ReadOptions, RecordInfo, Source
from qrsscale.stages.archive import Entry
from qrsscale.stages.sources import (
    discard_downloads,
    is_much_downloaded,
    new_origin,
    recognise,
    require_unchanged,
)
from qrsscale.store.bundles.signals import MemorySignals
from qrsscale.store.bundles.workspace import open_signals
from qrsscale.store.files import DamagedStoreError, locate
from qrsscale.store.nodes import read_attributes
from qrsscale.store.run_folder import SignalFolder
from qrsscale.store.signals import Origin, StoredSignals

SHORT_RECORD_SAMPLES = 2**19  # over all leads
_MOST_PACKED_BYTES = 4096


@dataclass(frozen=True)
class Conversion:
    """A record's place in a store, and what is left to copy there."""

    name: str
    signals: StoredSignals
    source: Source | None = None  # None if nothing is left
    shards: tuple[int, ...] = ()
    is_new: bool = False  # nothing of it is stored yet
    is_renamed: bool = False  # the stored note of its source is out of date

    def begin(self) -> "Conversion":
        """Lay out the arrays, or bring their description up to date."""
        if self.is_new:
            self.signals.create()
        return replace(self.redescribed(), is_new=False)

    def redescribed(self) -> "Conversion":
        if self.is_renamed:
            self.signals.describe()
        return replace(self, is_renamed=False)

    def done_if_downloaded(self) -> "Conversion":
        """Convert a long record now if opening has fetched it. A later task might do so again."""
        if self.source is None or self.short or not is_much_downloaded(self.signals.origin):
            return self
        self.begin()
        for shard in self.shards:
            copy_shard(self.source, self.signals, shard)
        return Conversion(self.name, finish_conversion(self.signals, self.source.verify()))

    @property
    def needs_one_host(self) -> bool:
        """Whether the source is remote, and is read a second time for its checksums."""
        path = self.signals.origin.path
        return "://" in path and path.lower().endswith(HEADER_SUFFIX)

    @property
    def hours(self) -> float:
        return self.signals.info.n_samples / self.signals.info.fs / 3600

    @property
    def n_values(self) -> int:
        return self.signals.info.n_samples * len(self.signals.info.leads)

    @property
    def short(self) -> bool:
        """Whether scheduling its tasks would cost more than running them."""
        return self.n_values <= SHORT_RECORD_SAMPLES


@dataclass(frozen=True, slots=True)
class OpenedRecord:
    """A record as it waits in the client, which holds one for every record of the archive."""

    entry: Entry
    hours: float
    n_values: int
    is_free: bool  # it is short and nothing of it is stored, so it may join a bundle
    short: bool
    packed: bytes | None  # its conversion; of a short one only the source, if that is small

    @classmethod
    def of(cls, entry: Entry, conversion: Conversion, *, is_free: bool, **more: Any) -> Self:
        size = conversion.hours, conversion.n_values
        if conversion.short:
            opened = _packed_source(conversion)
            return cls(entry, *size, is_free and not entry.bundle, True, opened, **more)
        packed = zlib.compress(pickle.dumps(conversion))
        return cls(replace(entry, bundle=""), *size, False, False, packed, **more)

    @property
    def name(self) -> str:
        return self.entry.name

    @property
    def group(self) -> str:
        return self.entry.group

    @property
    def bundle(self) -> str:
        return self.entry.bundle

    def in_bundle(self, bundle: str) -> Self:
        return replace(self, entry=replace(self.entry, bundle=bundle), is_free=False)

    def conversion(self, folder: SignalFolder, reading: ReadOptions) -> Conversion:
        unpacked: Any = self.packed and pickle.loads(zlib.decompress(self.packed))
        if self.short:  # its place depends on whether it has joined a bundle
            return plan_conversion(self.entry, folder, reading, unpacked).begin()
        return unpacked.begin()


def _packed_source(conversion: Conversion) -> bytes | None:
    """Spares a second opening. Some sources hold their samples, which the client must not."""
    if not conversion.is_new:
        return None
    pickled = pickle.dumps((conversion.source, conversion.signals.origin))
    return zlib.compress(pickled, 1) if len(pickled) <= _MOST_PACKED_BYTES else None


def plan_conversion(
    entry: Entry,
    folder: SignalFolder,
    reading: ReadOptions,
    known: tuple[Source, Origin] | None = None,
) -> Conversion:
    """Writes nothing. Samples that are to replace finished ones go to a draft first.

    In a bundle they stay in its workspace instead, for as long as the record is short. `known` is
    what an earlier call has found of the source.
    """
    if entry.stored:
        return Conversion(entry.name, _stored_source(entry.path))
    opened = cache(lambda: known[0] if known else open_source(locate(entry.path), reading))

    def new_in(plan: Callable[[RecordInfo, Origin], StoredSignals]) -> Conversion:
        source = opened()
        signals = plan(source.info, known[1] if known else new_origin(entry.path, source, reading))
        return Conversion(entry.name, signals, source, tuple(signals.shards), is_new=True)

    if (workspace := folder.workspace) is not None:
        if resumed := _resumed(entry, workspace.signals(entry.name), reading, opened):
            return resumed
        new = new_in(partial(workspace.plan_signals, entry.name))
        if new.short:
            return new
    home, draft = folder.signals / entry.name, folder.signals_draft(entry.name)
    published = StoredSignals.open_if_sound(home)
    for stored in (published, StoredSignals.open_if_sound(draft)):
        if resumed := _resumed(entry, stored, reading, opened):
            return resumed

    with suppress(DamagedStoreError):
        if read_attributes(home) == {}:
            raise InputError(f"{home} is a folder of earlier records: `qrsscale clean` frees it")
    place = draft if published and published.complete else home
    return new_in(partial(StoredSignals.plan, place))


def _resumed(
    entry: Entry, stored: StoredSignals | None, reading: ReadOptions, opened: Callable[[], Source]
) -> Conversion | None:
    if stored is None or (signals := recognise(stored, entry.path, reading, opened)) is None:
        return None
    shards = tuple(signals.missing_shards(measure=True))
    source = opened() if shards or not signals.complete else None
    was = stored
    if isinstance(stored, MemorySignals) and stored.info.start_time is None:
        was = replace(stored, info=replace(stored.info, start_time=""))  # no cause to rewrite it
    renamed = signals.attributes() != was.attributes() or not signals.is_described()
    return Conversion(entry.name, signals, source, shards, is_renamed=renamed)


def copy_shard(source: Source, signals: StoredSignals, shard: int) -> None:
    signals.write_shard(shard, source.read(*signals.shard_range(shard)))


def finish_conversion(signals: StoredSignals, warnings: Sequence[str]) -> StoredSignals:
    require_unchanged(signals.origin)
    if not may_hold_annotations(signals.origin.path):  # which are read later
        discard_downloads(signals.origin)
    return signals.finish(warnings)


def _stored_source(path: str) -> StoredSignals:
    signals = open_signals(path)
    if signals is None:
        raise InputError(f"{path}: no longer in its store")
    signals.require_whole()
    return signals
