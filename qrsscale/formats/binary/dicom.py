"""Reader of DICOM waveforms. pydicom parses the elements; the samples are read by range."""

import math
import re
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from pydicom.filereader import read_dataset, read_partial
from upath import UPath

from qrsscale.formats import limits
from qrsscale.formats.binary.lead_codes import LEAD_NAMES
from qrsscale.formats.channels import truncation_warning
from qrsscale.formats.codings import Samples
from qrsscale.formats.contents import Stored
from qrsscale.formats.files import NoECG, Unsupported, open_file, parsing, refusal
from qrsscale.formats.metadata.times import time_of_day, unless_placeholder
from qrsscale.formats.source import COUNTS, ReadOptions, Source
from qrsscale.formats.tables import Matrix
from qrsscale.formats.tracks import Table, Track, source_of_strips

_WAVEFORM_SEQUENCE, _WAVEFORM_DATA = 0x54000100, 0x54001010
_ITEM, _UNDEFINED_LENGTH = (0xFFFE, 0xE000), 0xFFFFFFFF
_TIMES = {
    0x0008002A: re.compile(rb"\d{8}(\d\d)(\d\d)(\d\d)?(?!\d)"),  # Acquisition DateTime
    0x00080032: re.compile(rb"(\d\d)(\d\d)(\d\d)?(?!\d)"),  # Acquisition Time
}
_DEFERRED_BYTES = 1 << 20  # a longer value stays in the file
_DEFLATED = b"1.2.840.10008.1.2.1.99"
_DTYPES = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4", "SV": "i8"}
_LEAD_CODE = re.compile(r"(?:5\.6\.3-9-|2:)(\d{1,3})")  # in the schemes SCPECG and MDC
_ONE_BEAT = re.compile(r"median|averag|template|represent|dominant", re.I)
_LONGEST_BEAT_S = 2.0
_PADDED_S, _PADDED_END_S = 2.0, 0.2  # within a channel, a quiet baseline may be 0 for a while


def open_dicom(path: UPath, options: ReadOptions) -> Source:
    file = Stored.open(path)
    if _DEFLATED in file.read(0, 1024):
        advice = "convert it to Explicit VR Little Endian, as with `dcmconv +te`"
        raise refusal(path, f"is deflated DICOM; {advice}", Unsupported)
    tracks: list[Track] = []
    warnings: list[str] = []
    with parsing(path, "DICOM"), open_file(path) as stream:
        head = _head(stream)
        groups = list(_groups(path, stream, head))
        for group, order in groups:
            if not _is_one_beat(group):
                tracks += _tracks(file, group, order, warnings)
    if not groups:
        raise refusal(path, "holds no waveform: it is an image or a report, or is cut short")
    if not tracks:
        raise refusal(path, "holds median beats, but no rhythm strip", NoECG)
    return source_of_strips(path, tracks, options, warnings=warnings, start_time=_start_time(head))


def _head(stream: IO[bytes]) -> Any:
    """Read up to the waveforms, keeping only the time of the acquisition."""
    return read_partial(
        stream,  # type: ignore[arg-type]
        stop_when=lambda tag, *_: tag >= _WAVEFORM_SEQUENCE,
        defer_size=_DEFERRED_BYTES,
        force=True,
        specific_tags=[*_TIMES, _WAVEFORM_SEQUENCE],
    )


def _start_time(head: Any) -> str:
    for tag, pattern in _TIMES.items():
        value = getattr(head.get_item(tag, keep_deferred=True), "value", None)
        if isinstance(value, bytes) and (found := pattern.match(value.replace(b":", b""))):
            return unless_placeholder(time_of_day(*map(int, found.groups(b"0"))))
    return ""


def _groups(path: UPath, stream: IO[bytes], head: Any) -> Iterator[tuple[Any, str]]:
    """Each multiplex group, with the byte order. pydicom would load a sequence whole."""
    is_implicit, is_little = map(bool, head.original_encoding)
    order = "<" if is_little else ">"
    opening = stream.read(8 if is_implicit else 12)
    if opening[:4] != struct.pack(f"{order}HH", *divmod(_WAVEFORM_SEQUENCE, 0x10000)):
        return
    end = stream.tell() + struct.unpack(f"{order}I", opening[-4:])[0]
    count = 0
    while stream.tell() < end and len(item := stream.read(8)) == 8:
        *tag, length = struct.unpack(f"{order}HHI", item)
        if tuple(tag) != _ITEM:
            return
        limits.check_count(path, "strips", count := count + 1, limits.MAX_STRIPS)
        group = read_dataset(
            stream,  # type: ignore[arg-type]
            is_implicit,
            is_little,
            bytelength=None if length == _UNDEFINED_LENGTH else length,
            defer_size=_DEFERRED_BYTES,
            at_top_level=False,
        )
        yield group, order


def _is_one_beat(group: Any) -> bool:
    seconds = group.NumberOfWaveformSamples / float(group.SamplingFrequency)
    is_derived = group.get("WaveformOriginality") == "DERIVED" and seconds <= _LONGEST_BEAT_S
    return is_derived or bool(_ONE_BEAT.search(group.get("MultiplexGroupLabel") or ""))


def _tracks(file: Stored, group: Any, order: str, warnings: list[str]) -> list[Track]:
    if group.WaveformSampleInterpretation not in _DTYPES:
        raise refusal(file.path, "its samples are coded as sound, and not as an ECG's are")
    dtype = np.dtype(order + _DTYPES[group.WaveformSampleInterpretation])
    channels, fs = group.ChannelDefinitionSequence, float(group.SamplingFrequency)
    width, declared = group.NumberOfWaveformChannels, group.NumberOfWaveformSamples
    if width != len(channels) or group.WaveformBitsAllocated != 8 * dtype.itemsize:
        raise refusal(file.path, "its waveform's channels or sample size contradict each other")
    data = group.get_item(_WAVEFORM_DATA, keep_deferred=True)
    stored = min(data.length, file.size - data.value_tell) // (width * dtype.itemsize)
    if stored < declared:
        warnings.append(truncation_warning(file.path, stored / fs, declared / fs))
    matrix = Matrix(file, data.value_tell, dtype, min(stored, declared), width)
    table, invalid = _padded(matrix, group, fs)
    start_s = float(group.get("MultiplexGroupTimeOffset") or 0) / 1000
    tracks = []
    for column, channel in enumerate(channels):
        name, is_ecg = _name(channel)
        unit, scale, offset = _calibration(channel)
        track = (name, unit, fs, matrix.n_rows, table, column, dtype.name, scale, offset)
        tracks.append(Track(*track, start_s=start_s, invalid=invalid, is_ecg=is_ecg))
    return tracks


def _padded(matrix: Matrix, group: Any, fs: float) -> tuple[Table, int | None]:
    """The samples, and the value among them that says that nothing was acquired."""
    if not (stated := group.get("WaveformPaddingValue")):
        return matrix, None
    padding = int(np.frombuffer(stated, matrix.dtype, 1)[0])
    units = map(_calibration, group.ChannelDefinitionSequence)
    if padding and all(padding * scale + zero for _, scale, zero in units):
        return matrix, padding
    return _PaddedRuns(matrix, padding, fs), _PaddedRuns.MARK


@dataclass(frozen=True)
class _PaddedRuns:
    """A padding value of 0, which true samples have too, counts only where it lasts."""

    MARK = -(2**62)

    matrix: Matrix
    padding: int
    fs: float

    def __call__(self, columns: Sequence[int], start: int, stop: int) -> list[Samples]:
        reach, n_rows = math.ceil(_PADDED_S * self.fs), self.matrix.n_rows
        first, last = max(start - reach, 0), min(stop + reach, n_rows)
        leads = [each.astype(np.int64) for each in self.matrix(columns, first, last)]
        for lead in leads:
            edges = np.diff(lead == self.padding, prepend=False, append=False)
            runs = np.flatnonzero(edges).reshape(-1, 2)
            is_at_end = (runs[:, 0] + first == 0) | (runs[:, 1] + first == n_rows)
            least = np.where(is_at_end, _PADDED_END_S, _PADDED_S) * self.fs
            for low, high in runs[runs[:, 1] - runs[:, 0] >= least].tolist():
                lead[low:high] = self.MARK
        return [lead[start - first : stop - first] for lead in leads]


def _name(channel: Any) -> tuple[str, bool | None]:
    """The channel's name, and whether its code says that it is an ECG lead."""
    source: Any = next(iter(channel.get("ChannelSourceSequence") or []), {})
    label = str(channel.get("ChannelLabel") or "")
    if code := _LEAD_CODE.fullmatch(str(source.get("CodeValue") or "").strip()):
        return LEAD_NAMES.get(int(code[1]), label), True
    return str(source.get("CodeMeaning") or label), None


def _calibration(channel: Any) -> tuple[str, float, float]:
    sensitivity = channel.get("ChannelSensitivity")
    if not sensitivity:
        return COUNTS, 1.0, 0.0
    unit: Any = next(iter(channel.get("ChannelSensitivityUnitsSequence") or []), {})
    correction = channel.get("ChannelSensitivityCorrectionFactor") or 1
    return (
        str(unit.get("CodeValue") or unit.get("CodeMeaning") or ""),
        float(sensitivity) * float(correction),
        float(channel.get("ChannelBaseline") or 0),
    )
