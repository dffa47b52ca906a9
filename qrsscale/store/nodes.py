"""Zarr v3 groups and small arrays, written and read strictly.

Users open the stores with zarr or xarray. Workers do not use zarr-python, for three reasons: it
reads a missing chunk as fill, it writes an array's metadata before its data, and it takes several
times as long (see benchmarks/store_speed.py).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import google_crc32c
import numpy as np
from numcodecs import Blosc
from numpy.typing import DTypeLike, NDArray
from upath import UPath

from qrsscale.store.files import (
    DamagedStoreError,
    locate,
    names_in,
    read_json,
    remove,
    write_file,
    write_json,
)

METADATA = "zarr.json"
CHECKSUM_BYTES = 4
LITTLE_ENDIAN = {"name": "bytes", "configuration": {"endian": "little"}}
CHECKSUM = {"name": "crc32c"}

_SHUFFLES = {"shuffle": Blosc.SHUFFLE, "bitshuffle": Blosc.BITSHUFFLE}
_LEVEL = 5


class Node(Protocol):
    """The place of a group or an array, in a store or in memory. Attributes are plain JSON."""

    @property
    def name(self) -> str: ...

    def __truediv__(self, name: str) -> "Node": ...

    def attributes(self) -> dict[str, Any] | None: ...

    def children(self) -> set[str]: ...

    def read_array(self) -> tuple[NDArray[Any], dict[str, Any]]: ...

    def write_array(
        self, values: NDArray[Any], dimensions: Sequence[str], attributes: dict[str, Any]
    ) -> None: ...

    def write_group(self, attributes: dict[str, Any], *, durable: bool = False) -> None: ...

    def remove(self) -> None: ...


@dataclass(frozen=True)
class StoredNode:
    path: UPath

    @property
    def name(self) -> str:
        return self.path.name

    def __str__(self) -> str:
        return str(self.path)

    def __truediv__(self, name: str) -> "StoredNode":
        return StoredNode(self.path / name)

    def attributes(self) -> dict[str, Any] | None:
        return read_attributes(self.path)

    def children(self) -> set[str]:
        return names_in(self.path) - {METADATA}

    def read_array(self) -> tuple[NDArray[Any], dict[str, Any]]:
        return read_array(self.path)

    def write_array(
        self, values: NDArray[Any], dimensions: Sequence[str], attributes: dict[str, Any]
    ) -> None:
        write_array(self.path, values, dimensions, attributes)

    def write_group(self, attributes: dict[str, Any], *, durable: bool = False) -> None:
        write_group(self.path, attributes, durable=durable)

    def remove(self) -> None:
        remove(self.path)


def node_at(location: str | Node) -> Node:
    return StoredNode(locate(location)) if isinstance(location, str) else location


def write_group(
    path: UPath, attributes: Mapping[str, Any] | None = None, *, durable: bool = False
) -> None:
    write_json(path / METADATA, describe_group(attributes or {}), durable=durable)


def describe_group(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


def read_attributes(path: UPath) -> dict[str, Any] | None:
    """The attributes of a group or array, or None if it does not exist."""
    metadata = read_json(path / METADATA)
    return None if metadata is None else metadata.get("attributes", {})


def write_array(
    path: UPath,
    values: NDArray[Any],
    dimensions: Sequence[str],
    attributes: Mapping[str, Any] | None = None,
) -> None:
    """Write an array of one chunk. Its metadata comes last, and so records its completion."""
    if values.size:
        write_file(only_chunk(path, values.ndim), encode(values))
    write_json(path / METADATA, describe_whole(values, dimensions, attributes or {}))


def describe_whole(
    values: NDArray[Any], dimensions: Sequence[str], attributes: Mapping[str, Any]
) -> dict[str, Any]:
    """The metadata of an array of one chunk."""
    chunk = [max(length, 1) for length in values.shape]
    return describe(values.shape, values.dtype, chunk, dimensions, attributes)


def read_array(path: UPath) -> tuple[NDArray[Any], dict[str, Any]]:
    """The values and attributes of an array that `write_array` wrote."""
    metadata = read_json(path / METADATA)
    if metadata is None:
        raise DamagedStoreError(str(path), "missing from the store")
    values = np.empty(metadata["shape"], metadata["data_type"])
    if values.size:
        try:
            decode(only_chunk(path, values.ndim).read_bytes(), values, path)
        except FileNotFoundError:
            raise DamagedStoreError(str(path), "its chunk is missing") from None
    return values, metadata["attributes"]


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


def fill_value(dtype: np.dtype[Any]) -> float:
    if dtype.kind == "f":
        return np.nan
    return int(np.iinfo(dtype).min if dtype.kind == "i" else np.iinfo(dtype).max)


def encode(values: NDArray[Any], *, shuffle: str = "bitshuffle") -> bytes:
    codec = Blosc("lz4", _LEVEL, _SHUFFLES[shuffle])
    return with_checksum(codec.encode(np.ascontiguousarray(values)))


def decode(stored: bytes, out: NDArray[Any], path: UPath | str) -> None:
    compressed = without_checksum(stored, path)
    if int.from_bytes(compressed[4:8], "little") != out.nbytes:  # Blosc's record of the size
        raise DamagedStoreError(str(path), "damaged: a chunk has the wrong size")
    Blosc().decode(compressed, out=out)


def with_checksum(content: bytes) -> bytes:
    return content + google_crc32c.value(content).to_bytes(CHECKSUM_BYTES, "little")


def without_checksum(stored: bytes, path: UPath | str) -> bytes:
    content, checksum = stored[:-CHECKSUM_BYTES], stored[-CHECKSUM_BYTES:]
    if not content or google_crc32c.value(content) != int.from_bytes(checksum, "little"):
        raise DamagedStoreError(str(path), "damaged: a chunk fails its checksum")
    return content


def only_chunk(path: UPath, ndim: int) -> UPath:
    return path / ("c" + ".0" * ndim)
