"""Reader of BIOPAC AcqKnowledge files. bioread parses the headers; samples are read by range."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from bioread.reader import Reader
from upath import UPath

from qrsscale.formats import limits
from qrsscale.formats.channels import truncation_warning
from qrsscale.formats.codings import Samples
from qrsscale.formats.contents import ZLIB, Inflated, Part, Stored, read_exactly
from qrsscale.formats.files import open_file, parsing, refusal
from qrsscale.formats.frames import steps
from qrsscale.formats.source import ReadOptions, Source, rate_of
from qrsscale.formats.tables import Matrix
from qrsscale.formats.tracks import Table, Track, source_of_channels

_BLOCK_BYTES = 1 << 20

logging.getLogger("bioread").setLevel(logging.CRITICAL)  # it would print the file's own text


@dataclass(frozen=True)
class _Interleaved:
    """At each tick of the base rate come the channels whose divider divides the tick's number."""

    file: Stored
    offset: int
    dividers: tuple[int, ...]
    dtypes: tuple[np.dtype, ...]
    counts: tuple[int, ...]

    def __call__(self, columns: Sequence[int], start: int, stop: int) -> list[Samples]:
        return [self._channel(column, start, stop) for column in columns]

    def place(self, column: int, samples: Samples) -> Samples:
        """The byte at which each of these samples of a channel lies."""
        ticks, places = samples * self.dividers[column], np.full(len(samples), self.offset)
        for other, (divider, dtype) in enumerate(zip(self.dividers, self.dtypes, strict=True)):
            earlier = (ticks + divider - (other >= column)) // divider
            places += np.minimum(earlier, self.counts[other]) * dtype.itemsize
        return places

    def _channel(self, column: int, start: int, stop: int) -> Samples:
        dtype = self.dtypes[column]
        out = np.empty(stop - start, dtype)
        stride = math.ceil(sum(8 * self.dividers[column] / each for each in self.dividers))
        for low, high in steps(start, stop, _BLOCK_BYTES // stride):
            places = self.place(column, np.arange(low, high))
            first, size = int(places[0]), int(places[-1] - places[0]) + dtype.itemsize
            data = read_exactly(self.file, first, size)
            at_any_byte = np.ndarray(size - dtype.itemsize + 1, dtype, data, strides=(1,))
            out[low - start : high - start] = at_any_byte[places - first]
        return out

    def stored(self, column: int) -> int:
        """How many of a channel's samples the file really holds."""
        low, high = 0, self.counts[column]
        while low < high:
            middle = (low + high) // 2
            end = self.place(column, np.array([middle]))[0] + self.dtypes[column].itemsize
            low, high = (middle + 1, high) if end <= self.file.size else (low, middle)
        return low


def open_biopac(path: UPath, options: ReadOptions) -> Source:
    file = Stored.open(path)
    with parsing(path, "BIOPAC"), open_file(path) as stream:
        reader = Reader.read_headers(stream)
        channels = reader.datafile.channels
        limits.check_count(path, "channels", len(channels), limits.MAX_CHANNELS)
        if any(x.frequency_divider < 1 or x.point_count < 0 for x in channels):
            raise refusal(path, "the header gives a channel an impossible rate or length")
        base_fs = rate_of(1 / reader.samples_per_second)
        tables = (_compressed if reader.is_compressed else _uncompressed)(file, reader)
        tracks = [
            Track(
                *(x.name, x.units, base_fs / x.frequency_divider, count, table, column),
                *(x.dtype.name, float(x.raw_scale_factor), float(x.raw_offset)),
            )
            for x, (table, column, count) in zip(channels, tables, strict=True)
        ]
    warnings = [
        truncation_warning(path, track.seconds, x.point_count / track.fs)
        for x, track in zip(channels, tracks, strict=True)
        if track.n_samples < x.point_count
    ]
    return source_of_channels(path, tracks, options, has_spares=True, warnings=warnings[:1])


def _uncompressed(file: Stored, reader: Any) -> list[tuple[Table, int, int]]:
    """For each channel: its table, its column there, and its number of samples."""
    fields = [(x.frequency_divider, x.dtype, x.point_count) for x in reader.datafile.channels]
    table = _Interleaved(file, reader.data_start_offset, *zip(*fields, strict=True))
    return [(table, column, table.stored(column)) for column in range(len(fields))]


def _compressed(file: Stored, reader: Any) -> list[tuple[Table, int, int]]:
    tables: list[tuple[Table, int, int]] = []
    for x, header in zip(reader.datafile.channels, reader.channel_compression_headers, strict=True):
        packed = Part(file, header.compressed_data_offset, header.compressed_data_len)
        if packed.offset + packed.size > file.size:
            raise refusal(file.path, "the file is cut short")
        limits.check_unpacked(file.path, x.data_length, packed.size)
        tables.append(
            (Matrix(Inflated(packed, ZLIB), 0, x.dtype, x.point_count, 1), 0, x.point_count)
        )
    return tables
