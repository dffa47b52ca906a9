"""Read a cohort's metadata: a table with a `record` column and any others."""

import os
from collections.abc import Sequence
from itertools import count
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from upath import UPath

from qrsscale.errors import InputError, UsageError
from qrsscale.formats import limits
from qrsscale.formats.files import open_file, parsing, printable, read_head, refusal
from qrsscale.formats.finding.discovery import locate_source
from qrsscale.formats.metadata import columns, sheets
from qrsscale.formats.metadata.sheets import known_name
from qrsscale.formats.metadata.times import is_utc, time_in_cell
from qrsscale.formats.text.lines import is_missing

_NULLABLE = {pa.int64(): pd.Int64Dtype(), pa.float64(): pd.Float64Dtype()}
_NULLABLE[pa.bool_()] = pd.BooleanDtype()
_NAMED_ROWS = 5


def read_metadata(
    source: str | os.PathLike[str] | UPath | pd.DataFrame,
) -> tuple[pd.DataFrame, list[str]]:
    """The table, and notes for its user. Raises UsageError for one that cannot be read.

    `source` is a DataFrame, or the path or URL of a delimited text, XLSX or Parquet file.
    The table begins with the column `record`. That, `subject` and `group` are text, and
    `start_time` is "HH:MM:SS". Any other column holds text, or nullable numbers or booleans.
    """
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, "the metadata")
    if not isinstance(source, str | os.PathLike | UPath) or not str(source):
        raise UsageError("the metadata must be a file's path or a DataFrame")
    path = source if isinstance(source, UPath) else locate_source(os.fspath(source))
    label = printable(path.name)
    try:
        head = read_head(path, 8)
        if head.startswith(b"PAR1"):
            return _from_frame(_read_parquet(path), label)
        if head.startswith(b"\xd0\xcf\x11\xe0") or path.suffix.lower() in (".ods", ".numbers"):
            raise refusal(path, "save this workbook as XLSX without a password, or as CSV")
        sheet = (sheets.read_workbook if head.startswith(b"PK\3\4") else sheets.read_text)(path)
    except InputError as error:
        raise UsageError(str(error)) from None
    frame = pd.DataFrame(list(sheet.rows.values()), list(sheet.rows), dtype=object)
    return _table(frame, sheet.header, label, sheet.separator)


def _read_parquet(path: UPath) -> pd.DataFrame:
    with parsing(path, "Parquet"), open_file(path) as stream:
        file = pq.ParquetFile(stream)
        cells = file.metadata.num_rows * file.metadata.num_columns
        limits.check_count(path, "cells", cells, limits.MAX_WHOLE_BYTES)
        size = sum(file.metadata.row_group(i).total_byte_size for i in range(file.num_row_groups))
        limits.check_count(path, "bytes when unpacked", size, limits.MAX_CHUNK_BYTES)
        return file.read().to_pandas(types_mapper=_NULLABLE.get)


def _from_frame(frame: pd.DataFrame, label: str) -> tuple[pd.DataFrame, list[str]]:
    taken = {known_name(name) or name for name in frame.columns}
    levels = [x for x in frame.index.names if x is not None and (known_name(x) or x) not in taken]
    if levels:
        frame = frame.reset_index(levels)
    if "record" not in map(known_name, frame.columns):
        raise UsageError(f"{label}: has no column or index named record")
    return _table(frame.set_axis(range(1, len(frame) + 1)), list(frame.columns), label, None)


def _table(
    frame: pd.DataFrame, header: list[Any], label: str, separator: str | None
) -> tuple[pd.DataFrame, list[str]]:
    """`frame` is indexed by row number. `separator` is None if its columns have types already."""
    if not len(frame):
        raise UsageError(f"{label}: has no rows below its header")
    notes: list[str] = []
    frame = _rows_with_record(frame, list(map(known_name, header)).index("record"), notes)
    table = {}
    for place, name in _names(frame, header, notes).items():
        column = frame.iloc[:, place].reset_index(drop=True)
        cells = columns.cells_of(column)
        if name == "record":
            table[name] = columns.texts(cells)
        elif name == "start_time":
            table[name] = _start_times(cells, list(frame.index), label, notes)
        elif name in ("subject", "group"):
            table[name] = _labels(name, cells, notes)
        elif separator is None:
            table[name] = columns.from_frame(column)
        else:
            table[name] = columns.from_sheet(cells, separator)
            if table[name].dtype == columns.TEXT and columns.seems_numeric(table[name]):
                notes.append(f"the column {name} is text, since not all of it is plainly numbers")
    ordered = {"record": table.pop("record"), **table}
    return pd.DataFrame(ordered), [f"{label}: {note}" for note in notes]


def _rows_with_record(frame: pd.DataFrame, place: int, notes: list[str]) -> pd.DataFrame:
    is_blank = [cell is None for cell in columns.cells_of(frame.iloc[:, place])]
    blank = frame.loc[is_blank]
    if lost := list(blank.index[blank.notna().any(axis=1)]):
        notes.append(f"rows without a record are left out: {_listed(lost)}")
    return frame.drop(index=blank.index)


def _names(frame: pd.DataFrame, header: list[Any], notes: list[str]) -> dict[int, str]:
    """A unique name for each column that has a heading or a value, by its place."""
    written = [known_name(each) or columns.as_text(each) or "" for each in header]
    names: dict[int, str] = {}
    for place, name in enumerate(written):
        if not name and frame.iloc[:, place].isna().all():
            continue
        if not name or name in names.values():
            choices = (f"{name or 'column'}_{n}" for n in count(2 if name else place + 1))
            free = next(x for x in choices if x not in written and x not in names.values())
            fault = f"repeats the name {name}" if name else "has no name"
            notes.append(f"column {place + 1} {fault}, and is called {free}")
            name = free
        names[place] = name
    return names


def _labels(name: str, cells: list[Any], notes: list[str]) -> pd.Series:
    labels = columns.texts(cells).str.strip()
    # Otherwise all records of unknown subjects would count as one person's.
    if name == "subject" and (words := sorted(filter(is_missing, labels.dropna().unique()))):
        notes.append(f"a subject called {' or '.join(words)} counts as unknown")
        return labels.mask(labels.isin(words))
    return labels


def _start_times(cells: list[Any], rows: list[int], label: str, notes: list[str]) -> pd.Series:
    given = [None if isinstance(x, str) and is_missing(x.strip()) else x for x in cells]
    times = [None if cell is None else time_in_cell(cell) for cell in given]
    if unread := [row for row, time in zip(rows, times, strict=True) if time == ""]:
        raise UsageError(  # without the cell, which may hold a date
            f"{label}: the start_time in row{'s' * (len(unread) > 1)} {_listed(unread)} "
            "is not a time of day; write it like 08:30 or 8:30 PM"
        )
    if any(map(is_utc, given)):
        notes.append("start times in UTC are shown as written, and not as local time")
    return columns.texts(times)


def _listed(rows: Sequence[int]) -> str:
    more = len(rows) - _NAMED_ROWS
    return ", ".join(map(str, rows[:_NAMED_ROWS])) + (f" and {more:,} more" if more > 0 else "")
