"""The signal files of WFDB records, among them the two kinds that cannot simply be sliced."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from upath import UPath

from qrsscale.errors import InputError
from qrsscale.formats import limits
from qrsscale.formats.codings import CODINGS, FLAC_BITS, Samples
from qrsscale.formats.files import file_named_by, open_file, read_head, reading, refusal
from qrsscale.formats.frames import BLOCK_SAMPLES, FrameFile, PackedFile, steps
from qrsscale.formats.wfdb.header import SignalSpec

DIFFERENCE_FORMAT = 8
_CHECKPOINT_SAMPLES = 1 << 18
_MAX_FLAC_SAMPLES = 1 << 36  # the most that a FLAC header can declare


def open_signal_file(header: UPath, signals: Sequence[SignalSpec]) -> FrameFile:
    """Open the one file that holds all of these signals."""
    first = signals[0]
    if any(each.format != first.format for each in signals):
        raise refusal(header, "the signals of one file differ in sample format")
    if first.format not in CODINGS and first.format not in FLAC_BITS:
        raise refusal(header, f"the sample format {first.format} is unknown")
    width = sum(each.per_frame for each in signals)
    limits.check_count(header, "samples per frame", width, limits.MAX_FRAME_SAMPLES)
    path = file_named_by(header, first.file)
    if first.format in FLAC_BITS:
        return FlacFile.open(path, signals)
    packed = PackedFile.open(path, offset=first.offset, format=first.format, width=width)
    return DifferenceFile(packed, signals) if first.format == DIFFERENCE_FORMAT else packed


class DifferenceFile:
    """Format 8 stores differences. Sums taken once, on opening, let a read begin anywhere."""

    def __init__(self, packed: PackedFile, signals: Sequence[SignalSpec]) -> None:
        self.path, self.n_frames = packed.path, packed.n_frames
        self._packed = packed
        self._columns = list(pairwise(accumulate((each.per_frame for each in signals), initial=0)))
        self._step = max(_CHECKPOINT_SAMPLES // packed.width, 1)
        self._levels = [[each.first_value for each in signals]]
        for start, _ in steps(0, self.n_frames, self._step):
            last_frame = self._summed(start // self._step)[-1]
            self._levels.append([int(last_frame[stop - 1]) for _, stop in self._columns])

    def blocks(self, first: int, last: int) -> Iterator[Samples]:
        for index in range(first // self._step, -(-last // self._step) if first < last else 0):
            start = index * self._step
            yield self._summed(index)[max(first - start, 0) : last - start]

    def _summed(self, index: int) -> Samples:
        start = index * self._step
        blocks = self._packed.blocks(start, min(start + self._step, self.n_frames))
        frames = np.concatenate(list(blocks), dtype=np.int64)
        for level, (low, high) in zip(self._levels[index], self._columns, strict=True):
            frames[:, low:high] = level + frames[:, low:high].cumsum().reshape(len(frames), -1)
        return frames


@dataclass(frozen=True, eq=False)
class FlacFile:
    """Formats 508, 516 and 524: each signal is one channel of a FLAC stream."""

    path: UPath
    offset: int  # in samples
    per_frame: int
    shift: int  # libsndfile scales samples up to 32 bits
    n_frames: int

    @classmethod
    def open(cls, path: UPath, signals: Sequence[SignalSpec]) -> "FlacFile":
        first = signals[0]
        if read_head(path, 4) != b"fLaC":
            raise refusal(path, f"is not the FLAC file that format {first.format} calls for")
        with _flac_stream(path) as stream:
            bits = {"PCM_S8": 8, "PCM_16": 16, "PCM_24": 24}.get(stream.subtype, 32)
            n_channels, n_samples = stream.channels, min(stream.frames, _MAX_FLAC_SAMPLES)
        rates = {each.per_frame for each in signals}
        if n_channels != len(signals) or len(rates) > 1 or bits > FLAC_BITS[first.format]:
            raise refusal(path, "the FLAC stream's channels are not those that the header lists")
        if n_samples and not _decodes(path, n_samples - 1):
            n_samples = bisect_left(range(n_samples), True, key=lambda i: not _decodes(path, i))
            n_samples -= 1  # soundfile seeks to the sample after each read
        n_frames = max(n_samples - first.offset, 0) // first.per_frame
        return cls(path, first.offset, first.per_frame, 32 - bits, n_frames)

    def blocks(self, first: int, last: int) -> Iterator[Samples]:
        with _flac_stream(self.path) as stream:
            for start, stop in steps(
                first, last, BLOCK_SAMPLES // stream.channels // self.per_frame
            ):
                stream.seek(self.offset + start * self.per_frame)
                samples = stream.read((stop - start) * self.per_frame, "int32") >> self.shift
                frames = samples.reshape(stop - start, self.per_frame, stream.channels)
                yield frames.transpose(0, 2, 1).reshape(stop - start, -1)


@contextmanager
def _flac_stream(path: UPath) -> Iterator[Any]:
    import soundfile

    with reading(path), open_file(path) as file:
        try:
            with soundfile.SoundFile(file) as stream:
                yield stream
        except soundfile.SoundFileError as error:
            raise refusal(path, "the FLAC stream is damaged") from error


def _decodes(path: UPath, sample: int) -> bool:
    import soundfile

    try:
        with _flac_stream(path) as stream:
            stream.seek(sample)
            return len(stream.read(1)) == 1
    except InputError as error:
        if not isinstance(error.__cause__, soundfile.SoundFileError):
            raise  # storage that fails must not pass for a stream that ends early
        return False
