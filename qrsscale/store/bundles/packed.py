"""A generation's ragged arrays: each holds the values of all its records, one after the other."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import Any

import msgpack
import numpy as np
from numcodecs import VLenUTF8
from numpy.typing import NDArray
from upath import UPath

from qrsscale.store import nodes
from qrsscale.store.files import DamagedStoreError, write_file, write_json
from qrsscale.store.shards import ShardedArray

CHUNK_VALUES = 2**16
NOTES = "notes"  # one for each record, in MessagePack, which is several times as fast as JSON

_RECORD = "record"
_ANY_TEXT = "surrogatepass"  # a path need not be valid Unicode


class PackedWriter:
    def __init__(self, path: UPath, records: Sequence[str]) -> None:
        self.path, self.records = path, records
        self._arrays: dict[str, dict[str, Any]] = {}

    def add(
        self,
        name: str,
        parts: Sequence[NDArray[Any]],
        dimension: str | None = None,
        attributes: Mapping[str, Any] | None = None,
    ) -> None:
        """`parts` are flat. As a rule there is one for each record."""
        values = np.concatenate([each for each in parts if each.size] or parts)
        self._arrays[name] = {
            "dtype": values.dtype.name,
            "starts": [0, *accumulate(map(len, parts))],
        }
        array = _sharded(self.path / name, self._arrays[name])
        array.create([dimension or f"{name}_value"], attributes or {})
        if values.size:
            array.write_shard(0, values)

    def add_bytes(self, name: str, parts: Iterable[bytes]) -> None:
        self.add(name, [np.frombuffer(each, np.uint8) for each in parts])

    def add_notes(self, notes: Iterable[Any]) -> None:
        self.add_bytes(NOTES, map(msgpack.Packer(unicode_errors=_ANY_TEXT).pack, notes))

    def add_texts(
        self, name: str, texts: Sequence[Any], dimensions: Sequence[str] = (_RECORD,)
    ) -> None:
        """For those who read the store with xarray."""
        values = np.array(texts, object)
        chunk = [max(length, 1) for length in values.shape]
        metadata = nodes.describe(values.shape, np.uint8, chunk, dimensions, {})
        metadata["codecs"][0] = {"name": "vlen-utf8", "configuration": {}}
        if values.size:
            encoded = np.frombuffer(VLenUTF8().encode(values.ravel()), np.uint8)
            write_file(self.path / name / nodes.only_chunk(values.ndim), nodes.encode(encoded))
        metadata |= {"data_type": "string", "fill_value": ""}
        write_json(self.path / name / nodes.METADATA, metadata)

    def finish(self, **attributes: Any) -> None:
        self.add_texts(_RECORD, self.records)
        nodes.write_group(self.path, {"records": self.records, "pools": self._arrays} | attributes)


class PackedArrays:
    """Reads a generation. What is missing or damaged raises `DamagedStoreError`."""

    def __init__(self, path: UPath) -> None:
        self.path = path
        self._values: dict[str, NDArray[Any]] = {}

    @cached_property
    def attributes(self) -> dict[str, Any]:
        if not (found := nodes.read_attributes(self.path)):
            raise DamagedStoreError(str(self.path), "missing from the store")
        return found

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {record: number for number, record in enumerate(self.attributes["records"])}

    def records_if_sound(self) -> list[str]:
        return (nodes.sound_attributes(self.path) or {}).get("records", [])

    def whole(self, name: str) -> NDArray[Any]:
        if name not in self._values:
            self._values[name] = self._read(name, 0, self._starts(name)[-1])
        return self._values[name]

    def part(self, name: str, record: str) -> NDArray[Any]:
        number = self.numbers[record]
        return self.whole(name)[slice(*self._starts(name)[number : number + 2])]

    def note(self, record: str) -> Any:
        """Reads no other record's."""
        number = self.numbers[record]
        content = self._read(NOTES, *self._starts(NOTES)[number : number + 2]).tobytes()
        return msgpack.unpackb(content, unicode_errors=_ANY_TEXT, strict_map_key=False)

    @cached_property
    def notes(self) -> dict[str, Any]:
        """Of all its records at once."""
        found = msgpack.Unpacker(unicode_errors=_ANY_TEXT, strict_map_key=False)
        found.feed(self.whole(NOTES).tobytes())
        return dict(zip(self.numbers, found, strict=True))

    def is_described(self) -> bool:
        """Whether xarray finds every array. We read them without their own metadata."""
        if not (own := nodes.sound_attributes(self.path)):
            return False
        names = [*own["pools"], _RECORD, *own["others"]]
        return all(nodes.sound_attributes(self.path / name) is not None for name in names)

    def _starts(self, name: str) -> list[int]:
        return self.attributes["pools"][name]["starts"]

    def _read(self, name: str, start: int, stop: int) -> NDArray[Any]:
        array = _sharded(self.path / name, self.attributes["pools"][name])
        return array.read(start, stop) if stop > start else np.empty(0, array.dtype)


recently_read = lru_cache(maxsize=4)(PackedArrays)  # for readers: a generation never changes


def _sharded(path: UPath, described: Mapping[str, Any]) -> ShardedArray:
    length, dtype = described["starts"][-1], np.dtype(described["dtype"])
    chunk = min(max(length, 1), CHUNK_VALUES)
    shuffle = "shuffle" if dtype.itemsize == 1 else "bitshuffle"  # the first leaves text as it is
    return ShardedArray(path, length, dtype, chunk, max(-(-length // chunk), 1), shuffle)
