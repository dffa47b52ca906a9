"""Reader of Parquet files with a row for each sample, through pyarrow."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from upath import UPath

from qrsscale.formats import limits
from qrsscale.formats.arrays.columns import Column, screen_columns, source_of_columns
from qrsscale.formats.arrays.variables import rate_among
from qrsscale.formats.codings import Samples
from qrsscale.formats.files import Unsupported, decode, open_file, parsing, refusal, size_of
from qrsscale.formats.source import ReadOptions, Source
from qrsscale.formats.text.headings import SECONDS_PER, Heading, parse_heading
from qrsscale.formats.text.start_time import column_start

_BATCH_ROWS = 1 << 16
_BUFFER_BYTES = 1 << 20


def open_parquet(path: UPath, options: ReadOptions) -> Source:
    with _opened(path) as file:
        columns, n_rows = _columns(path, file), file.metadata.num_rows
        says = {decode(k): decode(v) for k, v in (file.schema_arrow.metadata or {}).items()}
        with suppress(ValueError, TypeError):  # where pandas keeps a frame's attrs
            says |= json.loads(says.get("PANDAS_ATTRS", "{}"))
        start = next(filter(None, (_start_time(file, x) for x in file.schema_arrow)), "")
    return source_of_columns(path, columns, n_rows, rate_among(says), options, start_time=start)


def _start_time(file: pq.ParquetFile, field: pa.Field) -> str:
    """From a column of timestamps or times of day, or of text that is headed as a time."""
    is_text = pa.types.is_string(field.type) or pa.types.is_large_string(field.type)
    is_stamp = pa.types.is_timestamp(field.type) or pa.types.is_time(field.type)
    if is_stamp or (is_text and parse_heading(field.name).is_time):
        with suppress(pa.ArrowException, OSError, LookupError, StopIteration):
            cells = next(file.iter_batches(_BATCH_ROWS, columns=[field.name], use_threads=False))[0]
            # As text, a stamp is in its own time zone, and ends in Z if that is UTC.
            first, last = cells.take([0, len(cells) - 1]).cast(pa.string()).to_pylist()
            return column_start(field.name, first) if first and first != last else ""
    return ""


def screen_parquet(path: UPath) -> None:
    with _opened(path) as file:
        screen_columns(path, [x.heading for x in _columns(path, file)], file.metadata.num_rows)


@contextmanager
def _opened(path: UPath) -> Iterator[pq.ParquetFile]:
    with parsing(path, "Parquet"), open_file(path) as stream:
        yield pq.ParquetFile(stream, buffer_size=_BUFFER_BYTES, pre_buffer=False)


def _columns(path: UPath, file: pq.ParquetFile) -> list[Column]:
    table, columns = _Columns(path), []
    for field in file.schema_arrow:
        if _is_time(field.type):
            columns.append(Column(Heading("time", "s"), table, field.name, "float64"))
        elif pa.types.is_integer(field.type) or pa.types.is_floating(field.type):
            name = "index" if field.name.startswith("__index_level_") else field.name
            heading = parse_heading(name)
            unit = decode(
                (field.metadata or {}).get(b"units") or (field.metadata or {}).get(b"unit", b"")
            )
            columns.append(
                Column(Heading(heading.name, heading.unit or unit), table, field.name, "float64")
            )
    if file.metadata.num_rows < 10_000 and any(
        pa.types.is_nested(x.type) for x in file.schema_arrow
    ):
        advice = "if they are ECGs, save each as a file with a row for each sample"
        raise refusal(path, f"has lists in its cells; {advice}", Unsupported)
    limits.check_unpacked(path, file.metadata.num_rows, size_of(path))
    for group in map(file.metadata.row_group, range(file.num_row_groups)):
        limits.check_unpacked(path, group.total_byte_size, size_of(path))
    return columns


def _is_time(kind: pa.DataType) -> bool:
    return bool(
        pa.types.is_timestamp(kind) or pa.types.is_duration(kind) or pa.types.is_time64(kind)
    )


@dataclass(frozen=True)
class _Columns:
    path: UPath

    def __call__(self, columns: Sequence[str], start: int, stop: int) -> list[Samples]:
        out = np.full((len(columns), stop - start), np.nan)
        with _opened(self.path) as file:
            sizes = [file.metadata.row_group(i).num_rows for i in range(file.num_row_groups)]
            edges = list(accumulate(sizes, initial=0))
            groups = [i for i in range(len(sizes)) if edges[i] < stop and start < edges[i + 1]]
            row = edges[groups[0]]
            for batch in file.iter_batches(_BATCH_ROWS, groups, list(columns), use_threads=False):
                low, high = max(start, row), min(stop, row + len(batch))
                for name, each in zip(columns, out, strict=True) if low < high else ():
                    each[low - start : high - start] = _floats(batch[name][low - row : high - row])
                if (row := row + len(batch)) >= stop:
                    break
        return list(out)


def _floats(values: pa.Array) -> Samples:
    """Times come in seconds."""
    if _is_time(values.type):
        return _floats(values.cast(pa.int64())) * SECONDS_PER[values.type.unit]
    return values.to_numpy(zero_copy_only=False)
