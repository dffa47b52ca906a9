"""Reader of HDF5, through h5py: OpenSignals, MATLAB 7.3, and arrays that someone has saved."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np
from upath import UPath

from qrsscale.formats import limits
from qrsscale.formats.arrays.matlab import source_of_workspace
from qrsscale.formats.arrays.variables import (
    Variable,
    Variables,
    candidates,
    is_wanted_text,
    sides,
)
from qrsscale.formats.codings import Samples
from qrsscale.formats.files import NoECG, decode, open_file, parsing, refusal
from qrsscale.formats.frames import BLOCK_SAMPLES, steps
from qrsscale.formats.metadata.times import header_time
from qrsscale.formats.source import ReadOptions, Source
from qrsscale.formats.text.dialects.opensignals import sensor_heading
from qrsscale.formats.tracks import Track, source_of_channels

_MAX_TEXT_ITEMS = 1 << 14


def open_hdf5(path: UPath, options: ReadOptions) -> Source:
    with _opened(path) as file:
        tracks = _opensignals_tracks(path, file)
        found = Variables() if tracks else _variables(path, file)
        start = _opensignals_start(path, file) if tracks else ""
    if tracks:
        return source_of_channels(path, tracks, options, has_spares=True, start_time=start)
    return source_of_workspace(path, found, options)


def screen_hdf5(path: UPath) -> None:
    with _opened(path) as file:
        if not (tracks := _opensignals_tracks(path, file)):
            candidates(path, _variables(path, file))
        elif all(track.is_ecg is False for track in tracks):
            raise refusal(path, "is an OpenSignals file without an ECG sensor", NoECG)


@contextmanager
def _opened(path: UPath) -> Iterator[h5py.File]:
    # Through a stream, so that HDF5 takes no lock.
    with parsing(path, "HDF5"), open_file(path) as stream, h5py.File(stream, "r") as file:
        yield file


@dataclass(frozen=True)
class _Dataset:
    path: UPath
    name: str
    time_axis: int

    def __call__(self, columns: Sequence[int], start: int, stop: int) -> list[Samples]:
        with _opened(self.path) as file:
            dataset = file[self.name]
            if dataset.shape == ():
                return [np.reshape(dataset[()], 1)]
            width = dataset.size // dataset.shape[self.time_axis]
            out = np.empty((len(columns), stop - start), dataset.dtype)
            for low, high in steps(start, stop, BLOCK_SAMPLES // width):
                block = dataset[(slice(None),) * self.time_axis + (slice(low, high),)]
                rows = np.moveaxis(block, self.time_axis, -1).reshape(width, -1)
                out[:, low - start : high - start] = rows[list(columns)]
        return list(out)


@dataclass(frozen=True)
class _Number:
    value: float

    def __call__(self, columns: Sequence[int], start: int, stop: int) -> list[Samples]:
        return [np.array([self.value])]


def _members(path: UPath, file: h5py.File) -> list[tuple[str, Any]]:
    """Groups and datasets, each once. Nothing that points to another file is followed."""
    found: list[tuple[str, Any]] = [("", file)]

    def add(name: str, member: Any) -> None:
        limits.check_count(path, "levels of nesting", name.count("/"), limits.MAX_NESTING)
        is_elsewhere = isinstance(member, h5py.Dataset) and (member.is_virtual or member.external)
        if not is_elsewhere and not name.startswith("#"):  # MATLAB keeps its cells' contents there
            found.append((name, member))
        limits.check_count(path, "variables", len(found), limits.MAX_VARIABLES)

    file.visititems(add)
    return found


def _variable(path: UPath, name: str, dataset: h5py.Dataset) -> Variable | None:
    if (layout := sides(dataset.shape)) is None:
        return None
    limits.check_unpacked(path, dataset.nbytes, dataset.id.get_storage_size())
    chunk_bytes = math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
    limits.check_count(path, "bytes in one chunk", chunk_bytes, limits.MAX_CHUNK_BYTES)
    table = _Dataset(path, dataset.name, int(np.argmax([*dataset.shape, 0])))
    return Variable(name, layout[0], layout[1], dataset.dtype.name, table)


def _variables(path: UPath, file: h5py.File) -> Variables:
    found = Variables()
    for place, member in _members(path, file):
        name = place.replace("/", ".")
        _add_attributes(found, name, member)
        if (
            not isinstance(member, h5py.Dataset)
            or not member.size
            or "MATLAB_empty" in member.attrs
        ):
            continue
        matlab_class = _text(member.attrs.get("MATLAB_class", ""))
        if "MATLAB_object_decode" in member.attrs or member.dtype.names:
            found.unread.append(name)
        elif matlab_class in ("char", "cell") or member.dtype.kind in "SOU":
            if is_wanted_text(name) and member.nbytes <= 8 * _MAX_TEXT_ITEMS:
                found.texts[name] = _texts(file, member)
            elif matlab_class == "cell":
                found.unread.append(name)
        elif member.dtype.kind in "iuf" and matlab_class != "logical":
            if variable := _variable(path, name, member):
                found.numbers.append(variable)
            else:
                found.unread.append(name)
    return found


def _add_attributes(found: Variables, owner: str, member: Any) -> None:
    for key in member.attrs:
        name = f"{owner}.{key}".lstrip(".")
        if key.startswith(("MATLAB_", "DIMENSION_", "REFERENCE_")):
            continue
        values = np.ravel(member.attrs[key])
        if values.dtype.kind in "iuf" and values.size == 1:
            found.numbers.append(Variable(name, 1, 1, "float64", _Number(float(values[0]))))
        elif values.dtype.kind in "SOU" and is_wanted_text(name):
            found.texts[name] = [_text(each) for each in values]


def _text(value: Any) -> str:
    value = np.ravel(value)[0]
    return (decode(value) if isinstance(value, bytes) else str(value)).strip("\0 ")


def _texts(file: h5py.File, dataset: h5py.Dataset) -> list[str]:
    """MATLAB keeps characters as numbers, and a cell as a reference."""
    values = np.asarray(dataset[()])
    if h5py.check_ref_dtype(dataset.dtype):
        cells = [file[each] for each in values.ravel()]
        fits = [x.dtype.kind == "u" and x.size <= _MAX_TEXT_ITEMS for x in cells]
        return ["".join(_texts(file, x)) for x in cells] if all(fits) else []
    if values.dtype.kind == "u":
        return ["".join(map(chr, row)).strip("\0 ") for row in np.atleast_2d(values.T).tolist()]
    return [_text(each) for each in values.ravel()]


def _opensignals_start(path: UPath, file: h5py.File) -> str:
    devices = (x for _, x in _members(path, file) if "sampling rate" in x.attrs)
    with suppress(OSError, LookupError, TypeError):
        return header_time(_text(next(devices).attrs["time"]))
    return ""


def _opensignals_tracks(path: UPath, file: h5py.File) -> list[Track]:
    """Each device is a group, named by its address, with its ports in "raw"."""
    members = dict(_members(path, file))
    tracks = []
    for name, device in members.items():
        if "sampling rate" not in device.attrs or f"{name}/raw" not in members:
            continue
        fs, ports = float(_text(device.attrs["sampling rate"])), np.ravel(device.attrs["channels"])
        resolutions = np.resize(np.ravel(device.attrs["resolution"])[-len(ports) :], len(ports))
        for port, bits in zip(ports, resolutions, strict=True):
            dataset = members[f"{name}/raw/channel_{int(port)}"]
            sensor, label = (_text(dataset.attrs.get(key, "")) for key in ("sensor", "label"))
            is_converted = dataset.dtype.kind == "f" and np.abs(dataset[:1000]).max() < 10
            x = sensor_heading(sensor, label or f"CH{port}", int(bits), is_converted=is_converted)
            if (data := _variable(path, "", dataset)) is None:
                raise ValueError("a port has three dimensions")
            track = (x.name, x.unit, fs, data.n_rows, data.table, 0, data.dtype, x.scale, x.offset)
            tracks.append(Track(*track, is_ecg=x.is_ecg))
    return tracks
