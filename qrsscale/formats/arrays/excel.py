"""Reader of Excel workbooks, through openpyxl. A sheet is read as the text that it would save."""

import zipfile
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import lru_cache
from itertools import islice
from typing import Any

import openpyxl
from openpyxl.styles.numbers import is_datetime
from upath import UPath

from qrsscale.errors import InputError
from qrsscale.formats import limits
from qrsscale.formats.contents import Stored
from qrsscale.formats.files import NoECG, Unsupported, open_file, parsing, refusal
from qrsscale.formats.source import ReadOptions, Source
from qrsscale.formats.text.record import open_table
from qrsscale.formats.text.screening import screen_table
from qrsscale.formats.text.sniffing import NoRows, read_layout
from qrsscale.formats.xml.document import check_shape

START_ROWS = 10_000

_FIRST_ROWS = 400  # are enough to tell what a sheet holds
_MAX_ROWS = 1 << 20  # as in Excel
_MAX_SHEETS = 256
_MAX_PART_BYTES = 32 << 20  # of strings, styles and the like, which openpyxl loads whole
_MAX_SHEET_BYTES = 1 << 30
_WITHIN_LIMITS = deque[tuple[str, str, int]](maxlen=64)  # a workbook is opened several times
_SPACES = str.maketrans("\t\r\n", "   ")


@dataclass(frozen=True)
class _Sheet:
    file: Stored
    index: int

    @property
    def path(self) -> UPath:
        return self.file.path

    @property
    def size(self) -> int:
        return len(_text_of(self))

    def read(self, offset: int, size: int) -> bytes:
        return _text_of(self)[offset : offset + size]


@dataclass(frozen=True)
class _Text:
    path: UPath
    data: bytes

    @property
    def size(self) -> int:
        return len(self.data)

    def read(self, offset: int, size: int) -> bytes:
        return self.data[offset : offset + size]


def open_excel(path: UPath, options: ReadOptions) -> Source:
    with _opened(path) as book:
        index = _chosen(path, book, options)
    return open_table(_Sheet(Stored.open(path), index), options)


def open_start_of_excel(path: UPath, options: ReadOptions) -> tuple[Source, float]:
    """The first rows of a long sheet that states its length, and their share of it."""
    with _opened(path) as book:
        sheet = book.worksheets[_chosen(path, book, options)]
        stated = sheet.max_row or 0
        n_rows = START_ROWS if stated > 2 * START_ROWS else _MAX_ROWS
        text = _as_text(path, sheet, n_rows)
    share = n_rows / stated if text.count(b"\n") == n_rows < stated else 1.0
    return open_table(_Text(path, text), options), share


def _chosen(path: UPath, book: Any, options: ReadOptions) -> int:
    sheets = list(enumerate(book.worksheets))
    named = [i for i, x in sheets if options.names(x.title) or options.names(f"sheet{i + 1}")]
    found = named or ([0] if len(sheets) == 1 else _recordings(path, book))
    if len(found) > 1:  # by number, since a sheet may bear a patient's name
        numbers = ", ".join(f"sheet{index + 1}" for index in found)
        raise refusal(path, f"any of {numbers} could be the ECG: choose one with --ecg NAME")
    return found[0]


def screen_excel(path: UPath) -> None:
    with _opened(path) as book:
        _recordings(path, book)


def rows_of_sheet(path: UPath, is_header: Callable[[list[Any]], bool]) -> list[list[Any]]:
    """The cells' values in the first sheet that has such a header near its top, if any has."""
    with _opened(path) as book:
        for sheet in book.worksheets:
            if any(map(is_header, islice(_values(path, sheet), _FIRST_ROWS))):
                return list(_values(path, sheet))
    return []


def _values(path: UPath, sheet: Any) -> Iterator[list[Any]]:
    sheet.reset_dimensions()
    size = 0
    for row in islice(sheet.iter_rows(), _MAX_ROWS):
        values = [_value(cell) for cell in row]
        size += len(values) + sum(len(str(x)) for x in values if x is not None)
        limits.check_count(path, "bytes of a sheet as text", size, limits.MAX_WHOLE_BYTES)
        yield values


def _value(cell: Any) -> Any:
    """A cell that shows only a date comes from openpyxl as that day's midnight."""
    is_midnight = isinstance(cell.value, datetime) and cell.value.time() == time()
    if is_midnight and is_datetime(cell.number_format.lower()) == "date":
        return cell.value.date()
    return cell.value


@contextmanager
def _opened(path: UPath) -> Iterator[Any]:
    with parsing(path, "an Excel workbook"), open_file(path) as stream:
        with zipfile.ZipFile(stream) as archive:
            for part in archive.infolist():
                _check_part(path, archive, part)
        with closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as book:
            limits.check_count(path, "sheets", len(book.worksheets), _MAX_SHEETS)
            yield book


def _check_part(path: UPath, archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> None:
    if not part.filename.endswith((".xml", ".rels")):
        return
    is_sheet = "worksheets/" in part.filename and part.filename.endswith(".xml")
    is_unread = any(word in part.filename for word in ("chart", "drawing", "calcChain"))
    most = _MAX_SHEET_BYTES if is_sheet or is_unread else _MAX_PART_BYTES
    # Rows of XML pack to a twentieth at best.
    most = min(most, max(100 * part.compress_size, _MAX_PART_BYTES // 4))
    limits.check_count(path, "bytes in one part when unpacked", part.file_size, most)
    with archive.open(part) as stream:
        if b"<!DOCTYPE" in stream.read(1 << 16).replace(b"\0", b""):
            raise refusal(path, "the XML declares entities, which no ECG needs and are not read")
    if not is_unread and (seen := (str(path), part.filename, part.CRC)) not in _WITHIN_LIMITS:
        with archive.open(part) as stream:
            check_shape(path, stream, streamed="row" if is_sheet else "si")
        _WITHIN_LIMITS.append(seen)


def _recordings(path: UPath, book: Any) -> list[int]:
    """The sheets that may hold one."""
    found, doubts = [], []
    for index, sheet in enumerate(book.worksheets):
        text = _Text(path, _as_text(path, sheet, _FIRST_ROWS))
        try:
            screen_table(text, claims=True)
            read_layout(text)
        except (NoECG, Unsupported, NoRows) as error:
            doubts.append(error)
        except InputError:  # reading it will say why
            found.append(index)
        else:
            found.append(index)
    if not found:
        kind = Unsupported if any(isinstance(x, Unsupported) for x in doubts) else NoECG
        raise refusal(path, "no sheet is a table of ECG samples", kind)
    return found


@lru_cache(maxsize=1)
def _text_of(sheet: _Sheet) -> bytes:
    with _opened(sheet.path) as book:
        return _as_text(sheet.path, book.worksheets[sheet.index], _MAX_ROWS)


def _as_text(path: UPath, sheet: Any, n_rows: int) -> bytes:
    sheet.reset_dimensions()  # some writers state them wrongly
    lines, size = [], 0
    for row in islice(sheet.iter_rows(values_only=True), n_rows):
        lines.append("\t".join(map(_cell, row)).rstrip("\t").encode())
        size += len(row) + len(lines[-1])
        limits.check_count(path, "bytes of a sheet as text", size, 2 * limits.MAX_WHOLE_BYTES)
    # A row ends at its last value. Padding makes those with an empty last cell regular again.
    middle = sorted(line.count(b"\t") for line in lines[:_FIRST_ROWS])[
        len(lines[:_FIRST_ROWS]) // 2 :
    ]
    tabs = middle[0] if middle else 0
    return b"".join(line + b"\t" * (tabs - line.count(b"\t")) + b"\n" for line in lines)


def _cell(value: Any) -> str:
    if isinstance(value, float | int):
        return repr(value)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, datetime | time):
        return value.isoformat(timespec="microseconds")
    return "" if value is None else str(value).translate(_SPACES)
