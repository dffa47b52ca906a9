"""Files of frames, each with a fixed number of samples of every channel: WFDB, EDF and ISHNE."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from upath import UPath

from qrsscale.dsp.jit import kernel
from qrsscale.formats.codings import CODINGS, Samples
from qrsscale.formats.files import is_local, printable, read_range, size_of
from qrsscale.formats.source import Lead, RecordInfo

BLOCK_SAMPLES = 1 << 21  # read at a time, however many other channels lie between the leads
_DECODE_SAMPLES = 1 << 18  # unpacked at a time, so as to stay in the CPU's cache
_FRAMES_PER_ROW = 128


class FrameFile(Protocol):
    @property
    def path(self) -> UPath: ...

    @property
    def n_frames(self) -> int:
        """The whole frames that the file really holds."""

    def blocks(self, first: int, last: int) -> Iterator[Samples]:
        """The frames `first:last` as the rows of consecutive arrays of bounded size."""


@dataclass(frozen=True, eq=False)
class PackedFile:
    """Uncompressed frames of `width` samples, from the byte `offset` on."""

    path: UPath
    offset: int
    format: int
    width: int
    n_frames: int

    @classmethod
    def open(cls, path: UPath, *, offset: int, format: int, width: int) -> "PackedFile":
        n_samples = CODINGS[format].samples_in(size_of(path) - offset)
        return cls(path, offset, format, width, n_samples // width)

    def blocks(self, first: int, last: int) -> Iterator[Samples]:
        at_once = _DECODE_SAMPLES if is_local(self.path) else BLOCK_SAMPLES  # a request is slow
        for start, stop in steps(first, last, at_once // self.width):
            origin, end, _ = self._locate(start, stop)
            data = read_range(self.path, self.offset + origin, end - origin)
            for low, high in steps(start, stop, _DECODE_SAMPLES // self.width):
                begin, end, skipped = self._locate(low, high)
                samples = CODINGS[self.format].decode(data[begin - origin : end - origin])
                yield samples[skipped:][: (high - low) * self.width].reshape(-1, self.width)

    def _locate(self, first: int, last: int) -> tuple[int, int, int]:
        """The bytes that hold these frames, and how many earlier samples they begin with."""
        coding = CODINGS[self.format]
        skipped = first * self.width % len(coding.ends)
        begin = coding.bytes_for(first * self.width - skipped)
        return begin, coding.bytes_for(last * self.width), skipped


@dataclass(frozen=True)
class Channel:
    """Where the samples of a lead lie."""

    file: FrameFile
    column: int
    per_frame: int = 1
    skew: int = 0  # frames by which the file holds this channel late
    invalid: int | None = None  # the file's own mark for a missing sample
    checksum: int | None = None

    def of(self, block: Samples) -> Samples:
        return block[:, self.column : self.column + self.per_frame]


@dataclass(frozen=True)
class FramedSource:
    """Leads in files of frames. A slower lead holds each sample until its next one is due."""

    info: RecordInfo
    files: tuple[str, ...]
    channels: tuple[Channel, ...]
    per_frame: int  # samples per frame at the record's rate

    def read(self, start: int, stop: int) -> list[Samples]:
        first, last = start // self.per_frame, -(-stop // self.per_frame)
        frames = [
            np.empty((last - first, channel.per_frame), lead.dtype)
            for lead, channel in zip(self.info.leads, self.channels, strict=True)
        ]
        for file, skew in dict.fromkeys((each.file, each.skew) for each in self.channels):
            self._fill(frames, file, skew, first, last)
        kept = slice(start - first * self.per_frame, stop - first * self.per_frame)
        return [self._at_record_rate(each)[kept] for each in frames]

    def verify(self) -> list[str]:
        checked = {i: each for i, each in enumerate(self.channels) if each.checksum is not None}
        sums = dict.fromkeys(checked, 0)
        for file in dict.fromkeys(each.file for each in checked.values()):
            blocks = file.blocks(0, self._frames_in(file))
            columns = np.sum([_column_sums(block) for block in blocks], axis=0).tolist()
            for index, channel in checked.items():
                if channel.file is file and columns:
                    sums[index] = sum(columns[channel.column : channel.column + channel.per_frame])
        return [
            f"{printable(channel.file.path.name)}: lead {self.info.leads[index].name} does not "
            "match the header's checksum, so its samples may be damaged"
            for index, channel in checked.items()
            if sums[index] % 0x10000 != channel.checksum
        ]

    def _frames_in(self, file: FrameFile) -> int:
        return min(file.n_frames, self.info.n_samples // self.per_frame)

    def _fill(
        self, frames: list[Samples], file: FrameFile, skew: int, first: int, last: int
    ) -> None:
        """Fill in the leads that one pass over a file yields."""
        targets = [
            target
            for target in zip(self.info.leads, self.channels, frames, strict=True)
            if target[1].file is file and target[1].skew == skew
        ]
        done = 0
        for block in file.blocks(first + skew, min(last + skew, self._frames_in(file))):
            for lead, channel, out in targets:
                _copy(channel, block, lead, out[done : done + len(block)])
            done += len(block)
        for lead, _, out in targets:
            out[done:] = lead.invalid

    def _at_record_rate(self, frames: Samples) -> Samples:
        if frames.shape[1] != self.per_frame:
            frames = frames[:, np.arange(self.per_frame) * frames.shape[1] // self.per_frame]
        return frames.ravel()


def steps(start: int, stop: int, size: int) -> Iterator[tuple[int, int]]:
    """Cut a range into consecutive ranges of that size, or of one at the least."""
    size = max(size, 1)
    return ((low, min(low + size, stop)) for low in range(start, stop, size))


def _column_sums(block: Samples) -> Samples:
    """Right in their lowest 16 bits. Many frames to a row make the sum run in vector lanes."""
    width, whole = block.shape[1], len(block) // _FRAMES_PER_ROW * _FRAMES_PER_ROW
    rows = block[:whole].reshape(-1, _FRAMES_PER_ROW * width).sum(axis=0, dtype=np.int16)
    return np.concatenate([rows.reshape(-1, width), block[whole:]]).sum(axis=0, dtype=np.int16)


def _copy(channel: Channel, block: Samples, lead: Lead, out: Samples) -> None:
    is_plain = channel.per_frame == 1 and block.flags.c_contiguous and block.flags.aligned
    if is_plain and block.dtype == out.dtype == np.int16:  # NumPy is slow to skip values
        frames = block.view()
        frames.flags.writeable = False  # or the kernel would be compiled for both kinds
        _copy_column(frames, channel.column, out.ravel())
    else:
        out[:] = channel.of(block)
    if channel.invalid not in (None, lead.invalid) and out.min() <= channel.invalid:
        out[out == channel.invalid] = lead.invalid


@kernel
def _copy_column(frames: Samples, column: int, out: Samples) -> None:
    if len(out) != len(frames) or not 0 <= column < frames.shape[1]:
        raise ValueError("the frames do not fit their lead")
    if frames.shape[1] == 2:  # a step that is known in advance fills the vector lanes
        flat = frames.ravel()[column:]
        for i in range(len(out)):
            out[i] = flat[2 * i]
    else:
        for i in range(len(out)):
            out[i] = frames[i, column]
