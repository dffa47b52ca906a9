"""Designing zero-phase FIR filters. Every design has an odd length and is centred."""

from collections.abc import Callable
from functools import lru_cache, reduce

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qrsscale.arrays import Signal

_DESIGN_POINTS = 4096


@lru_cache
def box(seconds: float, fs: float) -> Signal:
    """A moving average. Its end taps are partial, so that its length is exact at any rate."""
    half = seconds * fs / 2
    return _unit_sum(np.clip(half + 0.5 - np.abs(_lags(np.ceil(half - 0.5))), 0, 1))


def gaussian(sigma_s: float, fs: float) -> Signal:
    sigma = sigma_s * fs
    return _unit_sum(np.exp(-0.5 * (_lags(np.ceil(3 * sigma)) / sigma) ** 2))


@lru_cache
def hamming(seconds: float, fs: float) -> Signal:
    half = seconds * fs / 2
    return _unit_sum(0.54 + 0.46 * np.cos(np.pi * _lags(half) / half))


def null(hz: float, fs: float) -> Signal:
    """The shortest low-pass that removes one frequency."""
    return _unit_sum(np.array([1, -2 * np.cos(2 * np.pi * hz / fs), 1]))


def difference(first: ArrayLike, second: ArrayLike) -> Signal:
    """One filter's output less another's. `difference([1], low_pass)` is a high-pass."""
    a, b = np.asarray(first), np.asarray(second)
    length = max(len(a), len(b))
    padded = [np.pad(taps, (length - len(taps)) // 2) for taps in (a, b)]
    return (padded[0] - padded[1]).astype(np.float32)


def cascade(*filters: ArrayLike) -> Signal:
    """Several filters in a row, as one."""
    return reduce(np.convolve, map(np.asarray, filters)).astype(np.float32)


def from_response(
    response: Callable[[NDArray], NDArray],
    seconds: float,
    fs: float,
    *,
    beta: float = 3.0,
) -> Signal:
    """The Kaiser-window design of a response, given as a function of hertz. Exact at 0 Hz."""
    gains = response(np.fft.rfftfreq(_DESIGN_POINTS, 1 / fs))
    lags = _lags(seconds * fs / 2)
    window = np.kaiser(len(lags), beta)
    taps = np.fft.irfft(gains)[lags] * window
    taps += (gains[0].real - taps.sum()) * window / window.sum()
    return taps.astype(np.float32)


def _lags(half: float) -> NDArray[np.int64]:
    return np.arange(-int(half), int(half) + 1)


def _unit_sum(taps: NDArray) -> Signal:
    return (taps / taps.sum()).astype(np.float32)
