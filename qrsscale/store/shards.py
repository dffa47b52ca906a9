"""Long Zarr arrays, written a shard at a time and read a chunk at a time."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qrsscale.arrays import fill_value
from qrsscale.formats.files import read_local
from qrsscale.formats.remote.copies import current_copies
from qrsscale.store import nodes
from qrsscale.store.files import DamagedStoreError, Place, below, names_in, write_file, write_json
from qrsscale.store.writer import acting_writer

_ABSENT = np.iinfo(np.uint64).max  # the index entry of a chunk beyond the array's end


@dataclass(frozen=True)
class ShardedArray:
    """A shard is one file, written whole by one task, so its existence records its completion."""

    path: Place
    length: int
    dtype: np.dtype[Any]
    chunk: int
    chunks_per_shard: int
    shuffle: str = "bitshuffle"
    item: tuple[int, ...] = ()  # if given, each chunk is one item of this shape; all else is flat

    @property
    def shard(self) -> int:
        return self.chunk * self.chunks_per_shard

    def create(self, dimensions: Sequence[str], attributes: Mapping[str, Any]) -> None:
        shape, shard, chunk = (
            [count // prod(self.item), *self.item]
            for count in (self.length, self.shard, self.chunk)
        )
        metadata = nodes.describe(
            shape, self.dtype, shard, dimensions, attributes, shuffle=self.shuffle
        )
        sharding = {
            "chunk_shape": chunk,
            "codecs": metadata["codecs"],
            "index_codecs": [nodes.LITTLE_ENDIAN, nodes.CHECKSUM],
            "index_location": "start",
        }
        metadata["codecs"] = [{"name": "sharding_indexed", "configuration": sharding}]
        write_json(below(self.path, nodes.METADATA), metadata)

    def missing_shards(self, *, measure: bool = False) -> set[int]:
        present = names_in(self.path)
        return {
            index
            for index in range(-(-self.length // self.shard))
            if self._key(index) not in present or (measure and self._is_cut(self._shard(index)))
        }

    def _key(self, shard: int) -> str:
        return f"c.{shard}" + ".0" * len(self.item)

    def _shard(self, index: int) -> Place:
        return below(self.path, self._key(index))

    def _is_cut(self, shard: Place) -> bool:
        try:
            table = self._index(shard)
        except DamagedStoreError:
            return True
        size = os.path.getsize(shard) if isinstance(shard, str) else shard.fs.size(shard.path)  # noqa: PTH202
        return bool(size != table[table[:, 0] != _ABSENT][-1].sum())

    def _index(self, shard: Place) -> NDArray[np.uint64]:
        """The offset and size of each chunk."""
        index = nodes.without_checksum(_read_bytes(shard, 0, self._index_bytes), shard)
        return np.frombuffer(index, "<u8").reshape(-1, 2)

    def write_shard(self, index: int, values: NDArray[Any]) -> None:
        expected = min(self.shard, self.length - index * self.shard)
        if values.shape != (expected,) or values.dtype != self.dtype:
            raise ValueError(f"{self.path}: got {values.shape} {values.dtype} for shard {index}")
        starts = range(0, len(values), self.chunk)
        parts = (_padded(values[start : start + self.chunk], self.chunk) for start in starts)
        self.write_chunks(index, parts)

    def write_chunks(self, index: int, chunks: Iterable[NDArray[Any]]) -> None:
        self._write_encoded(index, [nodes.encode(each, shuffle=self.shuffle) for each in chunks])

    def write_positions(self, index: int) -> None:
        """Write a shard of the array 0, 1, 2 and so on."""
        starts = range(index * self.shard, min((index + 1) * self.shard, self.length), self.chunk)
        ranges = (range(start, min(start + self.chunk, self.length)) for start in starts)
        self._write_encoded(
            index, [_positions(each, self.chunk, self.dtype, self.shuffle) for each in ranges]
        )

    def wrong_positions(self) -> set[int]:
        """Of that array's shards, the damaged ones. No run reads them, and so none would notice."""
        damaged = set()
        for index in range(-(-self.length // self.shard)):
            try:
                shard = self._shard(index)
                table = self._index(shard)
                spans = table[table[:, 0] != _ABSENT].tolist()
                content = _read_bytes(shard, 0, sum(spans[-1]))
                for offset, size in spans:
                    nodes.without_checksum(content[offset : offset + size], shard)
            except DamagedStoreError:
                damaged.add(index)
        return damaged

    def _write_encoded(self, index: int, chunks: Sequence[bytes]) -> None:
        sizes = np.array([len(chunk) for chunk in chunks])
        table = np.full((self.chunks_per_shard, 2), _ABSENT, "<u8")
        table[: len(chunks), 0] = self._index_bytes + np.cumsum(sizes) - sizes
        table[: len(chunks), 1] = sizes
        content = b"".join([nodes.with_checksum(table.tobytes()), *chunks])
        write_file(self._shard(index), content)

    def read(self, start: int, stop: int) -> NDArray[Any]:
        """Values `start:stop`, from just the chunks that hold them."""
        first, last = start // self.chunk, -(-stop // self.chunk)
        rows = np.empty((last - first, self.chunk), self.dtype)
        at = first
        while at < last:
            shard, offset = divmod(at, self.chunks_per_shard)
            count = min(last - at, self.chunks_per_shard - offset)
            self._read_chunks(self._shard(shard), offset, rows[at - first :][:count])
            at += count
        return rows.ravel()[start - first * self.chunk : stop - first * self.chunk]

    def _read_chunks(self, shard: Place, first: int, rows: NDArray[Any]) -> None:
        table = self._index(shard)[first : first + len(rows)].tolist()
        begin = table[0][0]
        content = _read_bytes(shard, begin, sum(table[-1]))
        for row, (offset, size) in zip(rows, table, strict=True):
            nodes.decode(content[offset - begin : offset - begin + size], row, shard)

    @property
    def _index_bytes(self) -> int:
        return 16 * self.chunks_per_shard + nodes.CHECKSUM_BYTES


def _padded(values: NDArray[Any], length: int) -> NDArray[Any]:
    if len(values) == length:
        return values
    fill = np.full(length - len(values), fill_value(values.dtype), values.dtype)
    return np.append(values, fill)


@lru_cache(maxsize=2048)  # of 4 kB each; but for its last chunk, every record has the same
def _positions(positions: range, chunk: int, dtype: np.dtype[Any], shuffle: str) -> bytes:
    values = np.arange(positions.start, positions.stop, dtype=dtype)
    return nodes.encode(_padded(values, chunk), shuffle=shuffle)


def _read_bytes(shard: Place, start: int, stop: int) -> bytes:
    try:
        if isinstance(shard, str):
            return read_local(shard, start, stop - start)
        if (copies := current_copies()) and acting_writer() and not acting_writer(shard):
            return copies.read(shard, start, stop)  # a source, which this job does not write
        return shard.fs.cat_file(shard.path, start=start, end=stop)
    except FileNotFoundError:
        raise DamagedStoreError(str(shard), "this shard is missing") from None
