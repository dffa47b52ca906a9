"""Everything in a simulated lead that is not a beat."""

from dataclasses import dataclass

import numpy as np

from qrsscale.arrays import Signal
from qrsscale.simulation.episodes import Episode

_FADE_S = 1.0
_RAIL_MV = 5.0
_TUG_S = 1.5  # of motion before an electrode comes off


@dataclass(frozen=True)
class _Band:
    low_hz: float
    high_hz: float
    slope: float  # amplitude falls as frequency to this power
    loop_s: int  # all different primes, so that a sum of loops does not repeat


_WANDER = _Band(0.03, 0.5, 1.0, 211)
_FLOOR = _Band(1.0, 150.0, 0.3, 97)
_MUSCLE = _Band(8.0, 120.0, 0.3, 101)
_MOTION = _Band(0.7, 18.0, 0.9, 127)
_ATRIAL = _Band(5.0, 8.0, 0.0, 89)
_JOLTS = _Band(0.1, 1.0, 0.0, _MOTION.loop_s)


class Noise:
    """Loops of coloured noise with unit power, which each lead enters at its own place."""

    def __init__(self, rng: np.random.Generator, n_leads: int, fs: float) -> None:
        self.fs = fs
        bands = (_WANDER, _FLOOR, _MUSCLE, _MOTION, _ATRIAL)
        self.loops = {band: _coloured(rng, band, fs) for band in bands}
        # Electrodes move in jolts, and it is those that look like beats.
        self.loops[_MOTION] *= np.abs(_coloured(rng, _JOLTS, fs))
        self.entries = rng.integers(2**31, size=n_leads).tolist()
        self.wander_mv = rng.uniform(0.04, 0.15, n_leads).tolist()
        self.floor_mv = rng.uniform(0.008, 0.03, n_leads).tolist()
        self.atrial_mv = rng.uniform(0.02, 0.06, n_leads).tolist()
        self.motion_mv, self.muscle_mv = rng.uniform(0.3, 0.6), rng.uniform(0.08, 0.2)

    def background(self, lead: int, start: int, stop: int) -> Signal:
        signal = self._play(_WANDER, lead, start, stop, self.wander_mv[lead])
        signal += self._play(_FLOOR, lead, start, stop, self.floor_mv[lead])
        return signal

    def disturb(self, signal: Signal, first: int, lead: int, episode: Episode) -> None:
        """Apply an episode to a part of one lead that starts at sample `first`."""
        span_s = episode.start_s, episode.stop_s
        if episode.kind == "fibrillation":
            self._burst(signal, first, lead, span_s, _ATRIAL, self.atrial_mv[lead])
        elif episode.kind == "noise" and lead in episode.leads:
            self._burst(signal, first, lead, span_s, _MOTION, self.motion_mv)
            self._burst(signal, first, lead, span_s, _MUSCLE, self.muscle_mv)
        elif episode.kind == "lead_off" and lead in episode.leads:
            tug_s = episode.start_s - _TUG_S, episode.start_s + _TUG_S
            self._burst(signal, first, lead, tug_s, _MOTION, self.motion_mv)
            start, stop = (max(round(each * self.fs) - first, 0) for each in span_s)
            signal[start:stop] = _RAIL_MV * (int(episode.start_s) % 3 - 1)  # a rail, or zero

    def _burst(
        self,
        signal: Signal,
        first: int,
        lead: int,
        span_s: tuple[float, float],
        band: _Band,
        size_mv: float,
    ) -> None:
        onset, end = (round(each * self.fs) for each in span_s)
        start, stop = max(onset, first), min(end, first + len(signal))
        if start < stop:
            elapsed = np.arange(start - onset, stop - onset, dtype=np.float32)
            fade = np.minimum(np.minimum(elapsed, end - onset - elapsed) / (_FADE_S * self.fs), 1)
            signal[start - first : stop - first] += fade * self._play(
                band, lead, start, stop, size_mv
            )

    def _play(self, band: _Band, lead: int, start: int, stop: int, size_mv: float) -> Signal:
        loop, played = self.loops[band], np.empty(stop - start, np.float32)
        done = 0
        while done < len(played):
            piece = loop[(self.entries[lead] + start + done) % len(loop) :][: len(played) - done]
            np.multiply(piece, size_mv, out=played[done : done + len(piece)])
            done += len(piece)
        return played


def _coloured(rng: np.random.Generator, band: _Band, fs: float) -> Signal:
    length = round(band.loop_s * fs)
    hertz = np.fft.rfftfreq(length, 1 / fs)
    inside = (hertz >= band.low_hz) & (hertz <= band.high_hz)
    spectrum = np.zeros(len(hertz), np.complex64)
    spectrum[inside] = hertz[inside] ** -band.slope * np.exp(2j * np.pi * rng.random(inside.sum()))
    loop = np.fft.irfft(spectrum, length)
    return (loop / loop.std()).astype(np.float32)
