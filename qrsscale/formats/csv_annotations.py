"""Annotations as a table: one row per mark, with its sample or time, and perhaps a label."""

import re

import numpy as np
from upath import UPath

from qrsscale.formats.csv_headings import Heading, parse_heading
from qrsscale.formats.csv_text import (
    CLOCK,
    NUMBER,
    WHITESPACE,
    WHOLE_LINE,
    find_separator,
    is_comment,
    split_cells,
    split_lines,
    to_number,
)
from qrsscale.formats.files import refusal
from qrsscale.formats.wfdb_annotations import Annotations

_SAMPLE_NAME = re.compile(
    r"(?:r|qrs|beat|peak|rpeak)?(?:samples?|index|idx|peaks?)(?:no|number|index)?"
)
_LABEL_NAMES = ("symbol", "label", "type", "annotation", "class", "code", "beattype")
_LABEL_WORDS = {
    "": "N",
    "normal": "N",
    "pvc": "V",
    "ves": "V",
    "pac": "A",
    "sves": "S",
    "paced": "/",
}
_SNIFF_LINES = 200
_ADVICE = 'head its columns "sample", "time_s" or "time_ms", and "symbol"'


def decode_csv_annotations(path: UPath, text: str) -> Annotations:
    lines = {n: x for n, x in enumerate(split_lines(text), 1) if x.strip(" \t,;\x1a")}
    separator = _separator(list(lines.values()))
    rows = {n: split_cells(x.lstrip("# "), separator) for n, x in lines.items()}
    first = next((n for n in rows if not is_comment(lines[n]) and _is_mark(rows[n])), None)
    above = [cells for n, cells in rows.items() if first is None or n < first]
    marks = {n: x for n, x in rows.items() if first and n >= first and not is_comment(lines[n])}
    position, label, fs = _columns(path, above, next(iter(marks.values()), []))
    ticks = np.array([_position(path, n, _cell(x, position), fs) for n, x in marks.items()])
    symbols = [_symbol(path, n, _cell(cells, label)) for n, cells in marks.items()]
    return Annotations(ticks, np.array(symbols, "U1"), fs)


def _separator(lines: list[str]) -> str:
    sample = lines[-_SNIFF_LINES:]
    separator = find_separator(sample)
    headings = [line for line in lines[:_SNIFF_LINES] if re.match(r"\W*[^\W\d]", line)]
    is_one_number = all(NUMBER.fullmatch(line.strip()) for line in sample if line not in headings)
    if is_one_number and headings and (separator == WHITESPACE or separator not in headings[-1]):
        return WHOLE_LINE
    return separator


def _is_mark(cells: list[str]) -> bool:
    """Titles come before the first row that begins with a time or a sample, or has a label."""
    has_value = [bool(NUMBER.fullmatch(cell) or CLOCK.fullmatch(cell)) for cell in cells]
    return any(has_value[:1]) or (any(has_value) and any(len(x) == 1 for x in cells))


def _columns(
    path: UPath, above: list[list[str]], row: list[str]
) -> tuple[int, int | None, float | None]:
    """The column of positions, that of labels, and the positions' rate unless they are samples."""
    for cells in reversed(above):
        headings = [parse_heading(cell) for cell in cells if cell != "#"]
        names = [re.sub(r"[\W_]", "", each.name.lower()) for each in headings]
        label = next((names.index(name) for name in _LABEL_NAMES if name in names), None)
        samples = [i for i, name in enumerate(names) if _SAMPLE_NAME.fullmatch(name)]
        samples.sort(key=lambda i: "sample" not in names[i])
        times = [(i, fs) for i, x in enumerate(headings) if (fs := _time_rate(x, _cell(row, i)))]
        # Beside a time, "index" may only count the rows.
        if times and not (samples and "sample" in names[samples[0]]):
            return times[0][0], label, times[0][1]
        if samples:
            return samples[0], label, None
    if not above and row[:1] and row[0].isdecimal() and not NUMBER.fullmatch(_cell(row, 1)):
        return 0, 1, None
    raise refusal(path, f"does not say where its beats are, or in what unit: {_ADVICE}")


def _time_rate(heading: Heading, cell: str) -> float | None:
    if not heading.is_time:
        return None
    if CLOCK.fullmatch(cell):
        return 1.0
    return 1 / heading.seconds if heading.seconds else None


def _cell(cells: list[str], column: int | None) -> str:
    return cells[column] if column is not None and column < len(cells) else ""


def _position(path: UPath, line: int, cell: str, fs: float | None) -> float:
    if fs == 1 and (clock := CLOCK.fullmatch(cell)) and not clock["date"]:
        minutes = int(clock["hours"] or 0) * 60 + int(clock["minutes"])
        return minutes * 60 + to_number(clock["seconds"])
    if not NUMBER.fullmatch(cell):
        raise refusal(path, f"line {line} has no sample number, or time since the start")
    if fs is None and (not to_number(cell).is_integer() or re.fullmatch(r"\d+[.,]\d{3}", cell)):
        raise refusal(path, f"the sample number in line {line} is not a plain whole number")
    return to_number(cell)


def _symbol(path: UPath, line: int, label: str) -> str:
    symbol = _LABEL_WORDS.get(label.lower(), label)
    if len(symbol) != 1 or symbol.isdigit():
        raise refusal(path, f"the label in line {line} is not a WFDB symbol such as N or V")
    return symbol
