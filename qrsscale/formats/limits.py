"""Bounds far above real use. What exceeds them is refused before anything is allocated."""

from upath import UPath

from qrsscale.formats.files import refusal

MAX_CHANNELS = 1024
MIN_FS = 20
MAX_FS = 50_000
MAX_DAYS = 180
MAX_PIECES = 100_000  # segments, or stretches between gaps
MAX_HEADER_BYTES = 4 << 20
MAX_FRAME_SAMPLES = 16 << 20  # in one WFDB frame or EDF data record
MAX_ANNOTATION_BYTES = 64 << 20

SECONDS_PER_DAY = 86_400


def check_count(path: UPath, what: str, count: float, limit: int) -> None:
    if not count <= limit:
        raise refusal(path, f"{count:,.0f} {what} exceed the limit of {limit:,}")


def check_rate(path: UPath, fs: float) -> None:
    if not MIN_FS <= fs <= MAX_FS:
        raise refusal(
            path, f"the sampling rate of {fs:g} Hz is outside the limits, {MIN_FS} to {MAX_FS} Hz"
        )


def check_duration(path: UPath, seconds: float) -> None:
    check_count(path, "days of recording", seconds / SECONDS_PER_DAY, MAX_DAYS)
