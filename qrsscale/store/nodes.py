"""Zarr v3 groups and small arrays, written and read strictly.

Users open the stores with zarr or xarray. Workers do not use zarr-python, for three reasons: it
reads a missing chunk as fill, it writes an array's metadata before its data, and it takes several
times as long (see benchmarks/store_speed.py).
"""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

import google_crc32c
import numpy as np
from numcodecs import Blosc
from numpy.typing import DTypeLike, NDArray

from qrsscale.arrays import fill_value
from qrsscale.store.bundles.memory import MemoryNode
from qrsscale.store.files import (
    DamagedStoreError,
    Place,
    below,
    names_in,
    place_of,
    read_file,
    read_json,
    remove,
    write_file,
    write_json,
    write_new_folder,
)

METADATA = "zarr.json"
CHECKSUM_BYTES = 4
LITTLE_ENDIAN = {"name": "bytes", "configuration": {"endian": "little"}}
CHECKSUM = {"name": "crc32c"}

_SHUFFLES = {"shuffle": Blosc.SHUFFLE, "bitshuffle": Blosc.BITSHUFFLE}
_LEVEL = 5


@dataclass(frozen=True)
class StoredNode:
    """The place of a group or an array. Attributes are plain JSON."""

    path: Place
    compares: bool = False  # leaves a file of an array alone if it is right already

    @property
    def name(self) -> str:
        return str(self.path).replace(os.sep, "/").rpartition("/")[2]

    def __str__(self) -> str:
        return str(self.path)

    def __truediv__(self, name: str) -> "StoredNode":
        return StoredNode(below(self.path, name), self.compares)

    def attributes(self) -> dict[str, Any] | None:
        return read_attributes(self.path)

    def children(self) -> set[str]:
        return names_in(self.path) - {METADATA}

    def read_array(self) -> tuple[NDArray[Any], dict[str, Any]]:
        if (metadata := read_json(below(self.path, METADATA))) is None:
            raise DamagedStoreError(str(self), "missing from the store")
        values = np.empty(metadata["shape"], metadata["data_type"])
        chunk = read_file(below(self.path, only_chunk(values.ndim))) if values.size else b""
        if chunk is None:
            raise DamagedStoreError(str(self), "its chunk is missing")
        return decode(chunk, values, self.path), metadata["attributes"]

    def write_array(
        self, values: NDArray[Any], dimensions: Sequence[str], attributes: dict[str, Any]
    ) -> None:
        """As one chunk. Its metadata comes last, and so records its completion."""
        files = {only_chunk(values.ndim): encode(values)} if values.size else {}
        chunk = [max(length, 1) for length in values.shape]
        metadata = describe(values.shape, values.dtype, chunk, dimensions, attributes)
        files[METADATA] = json.dumps(metadata).encode()
        if not write_new_folder(self.path, files):
            for name, content in files.items():
                self._write(below(self.path, name), content)

    def write_group(self, attributes: dict[str, Any]) -> None:
        write_group(self.path, attributes)

    def remove(self) -> None:
        remove(self.path)

    def _write(self, path: Place, content: bytes) -> None:
        if not (self.compares and read_file(path) == content):
            write_file(path, content)


Node: TypeAlias = StoredNode | MemoryNode


def node_at(location: str | Node) -> Node:
    return StoredNode(place_of(location)) if isinstance(location, str) else location


def write_group(
    path: Place, attributes: Mapping[str, Any] | None = None, *, durable: bool = False
) -> None:
    metadata = {"zarr_format": 3, "node_type": "group", "attributes": attributes or {}}
    write_json(below(path, METADATA), metadata, durable=durable)


def require_group(group: Node) -> None:
    if sound_attributes(group) is None:
        group.write_group({})


def sound_attributes(group: Node | Place) -> dict[str, Any] | None:
    """None also if they are damaged."""
    with suppress(DamagedStoreError):
        return group.attributes() if isinstance(group, Node) else read_attributes(group)
    return None


def read_attributes(path: Place) -> dict[str, Any] | None:
    """The attributes of a group or array, or None if it does not exist."""
    metadata = read_json(below(path, METADATA))
    return None if metadata is None else metadata.get("attributes", {})


def describe(
    shape: Sequence[int],
    dtype: DTypeLike,
    chunk: Sequence[int],
    dimensions: Sequence[str],
    attributes: Mapping[str, Any],
    *,
    shuffle: str = "bitshuffle",
) -> dict[str, Any]:
    """An array's metadata. The fill value is always one that means "invalid"."""
    dtype = np.dtype(dtype)
    blosc = {"cname": "lz4", "clevel": _LEVEL, "shuffle": shuffle, "typesize": dtype.itemsize}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(shape),
        "data_type": dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(chunk)}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": "NaN" if dtype.kind == "f" else fill_value(dtype),
        "codecs": [
            LITTLE_ENDIAN,
            {"name": "blosc", "configuration": blosc | {"blocksize": 0}},
            CHECKSUM,
        ],
        "dimension_names": list(dimensions),
        "attributes": attributes,
    }


def encode(values: NDArray[Any], *, shuffle: str = "bitshuffle") -> bytes:
    codec = Blosc("lz4", _LEVEL, _SHUFFLES[shuffle])
    return with_checksum(codec.encode(np.ascontiguousarray(values)))


def decode(stored: bytes, out: NDArray[Any], path: Place) -> NDArray[Any]:
    if not out.size:
        return out
    compressed = without_checksum(stored, path)
    if int.from_bytes(compressed[4:8], "little") != out.nbytes:  # Blosc's record of the size
        raise DamagedStoreError(str(path), "damaged: a chunk has the wrong size")
    Blosc().decode(compressed, out=out)
    return out


def with_checksum(content: bytes) -> bytes:
    return content + google_crc32c.value(content).to_bytes(CHECKSUM_BYTES, "little")


def without_checksum(stored: bytes, path: Place) -> bytes:
    content, checksum = stored[:-CHECKSUM_BYTES], stored[-CHECKSUM_BYTES:]
    if not content or google_crc32c.value(content) != int.from_bytes(checksum, "little"):
        raise DamagedStoreError(str(path), "damaged: a chunk fails its checksum")
    return content


def only_chunk(ndim: int) -> str:
    return "c" + ".0" * ndim
