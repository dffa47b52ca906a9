"""Reader of NumPy's .npy and .npz. Nothing is unpickled: an array of objects is left unread."""

import io
import math
import struct
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib import format as npy
from upath import UPath

from qrsscale.formats import limits
from qrsscale.formats.arrays.variables import (
    Variable,
    Variables,
    candidates,
    is_wanted_text,
    sides,
    source_of_variables,
)
from qrsscale.formats.codings import Samples
from qrsscale.formats.contents import RAW_DEFLATE, Contents, Inflated, Part, Stored, read_exactly
from qrsscale.formats.files import decode, open_file, parsing, refusal
from qrsscale.formats.source import ReadOptions, Source
from qrsscale.formats.tables import Matrix

_MAX_HEADER_BYTES = 1 << 16
_LONE_ARRAY = "data"


def open_numpy(path: UPath, options: ReadOptions) -> Source:
    return source_of_variables(path, _variables(path), options)


def screen_numpy(path: UPath) -> None:
    candidates(path, _variables(path))


def _variables(path: UPath) -> Variables:
    file, found = Stored.open(path), Variables()
    with parsing(path, "a NumPy file"):
        if file.read(0, 2) != b"PK":
            _add(found, _LONE_ARRAY, file, file.size)
            return found
        with open_file(path) as stream, zipfile.ZipFile(stream) as archive:
            members = [x for x in archive.infolist() if x.filename.endswith(".npy")]
        limits.check_count(path, "arrays", len(members), limits.MAX_VARIABLES)
        for member in members:
            name = member.filename.removesuffix(".npy").replace("/", ".")
            _add(found, name, _member(file, member), member.file_size)
    return found


def _member(file: Stored, member: zipfile.ZipInfo) -> Contents:
    limits.check_unpacked(file.path, member.file_size, member.compress_size)
    lengths = struct.unpack("<26xHH", read_exactly(file, member.header_offset, 30))
    packed = Part(file, member.header_offset + 30 + sum(lengths), member.compress_size)
    if member.compress_type == zipfile.ZIP_DEFLATED:
        return Inflated(packed, RAW_DEFLATE, member.CRC)
    if member.compress_type != zipfile.ZIP_STORED:
        raise refusal(file.path, "is packed by another method than NumPy's; save it again")
    return packed


def _add(found: Variables, name: str, data: Contents, size: int) -> None:
    head = io.BytesIO(data.read(0, _MAX_HEADER_BYTES))
    is_first = npy.read_magic(head) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
    shape, is_fortran, dtype = read_header(head)
    offset, n_bytes, layout = head.tell(), math.prod(shape) * dtype.itemsize, sides(shape)
    if dtype.hasobject or layout is None or (dtype.names and layout[1] > 1):
        found.unread.append(name)
    elif min(shape, default=0) < 0 or offset + n_bytes > size:
        raise refusal(data.path, "the file is cut short")
    elif dtype.kind in "US" and is_wanted_text(name) and 0 < n_bytes < _MAX_HEADER_BYTES:
        texts = np.frombuffer(read_exactly(data, offset, n_bytes), dtype).tolist()
        found.texts[name] = [decode(x) if isinstance(x, bytes) else x for x in texts]
    elif dtype.names:
        rows = Matrix(data, offset, dtype, layout[0], 1)
        for index, field in enumerate(dtype.names):
            if dtype[index].kind in "iuf":
                column = _Field(rows, index)
                found.numbers.append(
                    Variable(f"{name}.{field}", layout[0], 1, dtype[index].name, column)
                )
    elif dtype.kind in "iuf":
        n_rows, n_columns, is_tall = layout
        matrix = Matrix(data, offset, dtype, n_rows, n_columns, by_rows=is_tall != is_fortran)
        found.numbers.append(Variable(name, n_rows, n_columns, dtype.name, matrix))


@dataclass(frozen=True)
class _Field:
    rows: Matrix
    index: int

    def __call__(self, columns: Sequence[int], start: int, stop: int) -> list[Samples]:
        return self.rows([self.index], start, stop)
