"""Reader of WAV files, through libsndfile. A WAV file has a rate, but neither names nor units."""

import re
from collections.abc import Sequence
from functools import partial

import soundfile
from upath import UPath

from qrsscale.formats.codings import Samples
from qrsscale.formats.files import open_file, parsing, printable
from qrsscale.formats.source import COUNTS, ReadOptions, Source
from qrsscale.formats.tracks import Track, source_of_channels

_SHORT_CHUNK = re.compile(r"^data : (\d+) \(should be (\d+)\)", re.M)  # in libsndfile's log
_UNKNOWN_SIZE = 0x7FFFFFFF  # from here on: a recorder that streams cannot know the size


def open_wav(path: UPath, options: ReadOptions) -> Source:
    with parsing(path, "WAV"), open_file(path) as file, soundfile.SoundFile(file) as sound:
        fs, n_samples, width = float(sound.samplerate), sound.frames, sound.channels
        dtype = {"FLOAT": "float64", "DOUBLE": "float64", "PCM_24": "int32", "PCM_32": "int32"}.get(
            sound.subtype, "int16"
        )
        sizes = _SHORT_CHUNK.search(sound.extra_info)
    is_cut = sizes and int(sizes[2]) < int(sizes[1]) < _UNKNOWN_SIZE
    cut = f"{printable(path.name)} is truncated: it ends after {n_samples / fs:.1f} s"
    table = partial(_samples, path, dtype)
    scale = {"int16": 2.0**-15, "int32": 2.0**-31}.get(dtype, 1.0)  # full scale is 1
    tracks = [Track("", COUNTS, fs, n_samples, table, i, dtype, scale) for i in range(width)]
    return source_of_channels(path, tracks, options, warnings=[cut] if is_cut else [])


def _samples(
    path: UPath, dtype: str, columns: Sequence[int], start: int, stop: int
) -> list[Samples]:
    with parsing(path, "WAV"), open_file(path) as file:
        frames, _ = soundfile.read(file, start=start, stop=stop, dtype=dtype, always_2d=True)
    return [frames[:, column] for column in columns]
