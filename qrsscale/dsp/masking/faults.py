"""Finding what is not ECG: gaps, flat lines, saturation and overloads."""

from typing import NamedTuple

import numpy as np

from qrsscale.arrays import Marks, Signal, Spans, no_spans, within
from qrsscale.dsp.envelopes import block_extremes, block_max, quantile
from qrsscale.dsp.jit import kernel
from qrsscale.dsp.masking.hum import without_strong_hum
from qrsscale.dsp.spans import complement, merged, total_length
from qrsscale.dsp.vectors import LANES, if_above, least, load, magnitude, repeated, smaller, total

LONGEST_BRIDGE_S = 0.05  # a longer gap could hide a whole QRS complex
SHORTEST_STRETCH_S = 1.0
FLAT_S = 2.0
FLAT_STEPS = 2.1  # one step of the recorder either way; a live electrode is noisier
FLAT_SHARES = (0.004, 0.02)  # of the beats' swing: the least and the most that is taken for that
STUCK_S = 0.3  # longer than the clipped tip of any QRS complex
OVERLOAD_RATIO = 12  # to the swing of the beats
OVERLOAD_MV = 20.0  # and no heart's, since a beat may dwarf the P waves of a long standstill
GUARD_S = 0.03  # the slew into a flat line or a rail, and out of it

_BLOCK_S = 0.125  # two fit into STUCK_S, so a stuck span always covers one
_LARGEST_SAMPLE = 1e7
_USUAL_MV = (0.05, 2.0)  # the mean swing of a block
_STANDS_OUT = 3  # a ratio of swings that noise does not reach
_VOLTS_MV = 0.0105  # beats that seem smaller are taken to be in V
_BEAT_BLOCKS = 16  # so many hold a beat
_QUIET_SHARE = 0.25  # of samples that repeat the one before
_RAIL = 0.2  # of the beats' swing: the least distance of a rail from the baseline


class Prepared(NamedTuple):
    bridged: Signal
    unusable: Spans
    unit_factor: float  # 1, unless the samples were plainly in V or µV and have been converted
    step: float  # the recorder's resolution
    is_valid: bool = False  # every sample is known to be


def prepare(samples: Signal, fs: float) -> Prepared:
    """Mask what is unusable, and draw a line across it and across every invalid sample."""
    n_samples, shortest = len(samples), round(SHORTEST_STRETCH_S * fs)
    if n_samples < shortest:
        return Prepared(np.zeros_like(samples), complement(no_spans(), n_samples), 1.0, 0.0)
    block = max(int(_BLOCK_S * fs), 2)
    given, gaps, (step, is_valid) = samples, no_spans(), _survey(samples)
    if not is_valid:
        samples, gaps = _without_invalid(samples, fs)
    low, high = block_extremes(samples, block)
    if is_valid and _is_plainly_sound(low, high, step, _covered(round(FLAT_S * fs), block)):
        return Prepared(samples, gaps, 1.0, step, is_valid)

    if _may_hum(low, high):
        quiet = without_strong_hum(samples, fs, None if is_valid else np.isfinite(given))
        if quiet is not samples:
            samples = quiet if is_valid else _without_invalid(quiet + 0 * given, fs)[0]
            low, high = block_extremes(samples, block)
    factor = _unit_factor(_outside(high - low, gaps, block))
    if factor != 1:
        samples, low, high = samples * factor, low * factor, high * factor
    step *= factor
    faults = _faults(samples, fs, low, high, block, gaps, step)
    if len(gaps) + len(faults) == 0:
        return Prepared(samples, gaps, factor, step, is_valid)

    guard = round(GUARD_S * fs)
    faults = np.clip(faults + np.array([-guard, guard]), 0, n_samples)
    usable = complement(merged(np.concatenate([gaps, faults])), n_samples)
    unusable = complement(usable[usable[:, 1] - usable[:, 0] >= shortest], n_samples)
    return Prepared(_bridged(samples, unusable), unusable, factor, step, is_valid)


def _without_invalid(samples: Signal, fs: float) -> tuple[Signal, Spans]:
    """The samples with every gap bridged, and the gaps that are too long to trust."""
    invalid = ~(np.abs(samples) < _LARGEST_SAMPLE)
    gaps = np.flatnonzero(np.diff(invalid, prepend=False, append=False)).reshape(-1, 2)
    return _bridged(samples, gaps), gaps[gaps[:, 1] - gaps[:, 0] > max(LONGEST_BRIDGE_S * fs, 1)]


@kernel
def _survey(x: Signal) -> tuple[float, bool]:
    """The least change from one sample to the next, or 0, and whether all samples are valid."""
    zero, none, whole = repeated(0), repeated(np.inf), (len(x) - 1) // LANES * LANES
    steps, faults = none, zero
    for i in range(0, whole, LANES):
        change = magnitude(load(x, i + 1) - load(x, i))
        steps = smaller(steps, if_above(change, zero, change, none))
        faults += if_above(repeated(_LARGEST_SAMPLE), magnitude(load(x, i)), zero, none)
    step, is_valid = least(steps), total(faults) == 0
    for i in range(max(whole, 0), len(x)):
        last_change = abs(x[min(i + 1, len(x) - 1)] - x[i])
        step = last_change if 0 < last_change < step else step
        is_valid &= abs(x[i]) < _LARGEST_SAMPLE
    return step if step < np.inf else 0.0, is_valid


@kernel
def _is_plainly_sound(low: Signal, high: Signal, step: float, flat_blocks: int) -> bool:
    """Whether the blocks' extremes alone rule out a wrong unit and every fault. Most do."""
    flat = max(FLAT_STEPS * step, FLAT_SHARES[0] * OVERLOAD_MV) * 1.001  # at the very most
    bottom, top, swings, calm = low[0], high[0], 0.0, 0
    for i in range(len(low)):
        swing = high[i] - low[i]
        calm = (calm + 1) * (swing <= flat)
        if swing == 0 or calm == flat_blocks:
            return False
        bottom, top, swings = min(bottom, low[i]), max(top, high[i]), swings + swing
    return top - bottom <= OVERLOAD_MV and _USUAL_MV[0] < swings / len(low) < _USUAL_MV[1]


def _may_hum(low: Signal, high: Signal) -> bool:
    """Under hum no block is calm, as those between beats are."""
    is_loud = high - low > _STANDS_OUT**-1 * quantile(high - low, 0.95)
    return bool(block_max((~is_loud).astype(np.float32), _BEAT_BLOCKS).min() == 0)


def _unit_factor(swings: Signal) -> float:
    """Tell V and µV from mV by the size of the beats, provided that beats stand out."""
    if len(swings) == 0 or _USUAL_MV[0] < swings.sum() / len(swings) < _USUAL_MV[1]:
        return 1.0
    quiet, steep = quantile(swings, 0.1), quantile(swings, 0.95)
    if 0 < _STANDS_OUT * quiet < steep < _VOLTS_MV:
        return 1000.0
    return 0.001 if quiet > _USUAL_MV[1] and steep > 2 * OVERLOAD_MV else 1.0


def _outside(of_blocks: Signal, gaps: Spans, block: int) -> Signal:
    if len(gaps) == 0:
        return of_blocks
    return of_blocks[~within(np.arange(len(of_blocks)) * block, gaps)]


def _faults(
    samples: Signal, fs: float, low: Signal, high: Signal, block: int, gaps: Spans, step: float
) -> Spans:
    """Flat, stuck and overloaded ranges, in any order."""
    swings = high - low
    beat = _beat_swing(swings, step)
    flat = min(max(FLAT_STEPS * step, FLAT_SHARES[0] * beat), FLAT_SHARES[1] * beat or np.inf)
    if len(gaps):
        swings[within(np.arange(len(swings)) * block, gaps)] = np.inf  # our line is no flat line
    found = [no_spans()]
    calmest = swings.min()
    if calmest <= flat:
        found.append(_steady(samples, swings, block, flat, round(FLAT_S * fs)))
    if calmest == 0:
        dead = merged(np.concatenate([gaps, *found]))
        constant = _steady(samples, swings, block, 0, round(STUCK_S * fs))
        found.append(_stuck(samples, constant, dead, _RAIL * beat))
    if high.max() - low.min() > (limit := max(OVERLOAD_MV, OVERLOAD_RATIO * beat)):
        found.append(_overloads(samples, low, high, block, limit))
    return np.concatenate(found)


def _beat_swing(swings: Signal, step: float) -> float:
    """How far the beats swing where there is more than a flat line, or 0 if there never is."""
    largest = block_max(swings, _BEAT_BLOCKS)
    live = largest[largest > FLAT_STEPS * step]
    return quantile(live, 0.5) if len(live) else 0.0


def _stuck(samples: Signal, constant: Spans, dead: Spans, rail: float) -> Spans:
    """Those of some constant runs that are faults.

    In a quiet, coarsely quantised signal the baseline stands still too; only a rail counts there.
    """
    if len(constant) == 0:
        return constant
    repeats = np.count_nonzero(samples[1:] == samples[:-1])
    repeats -= sum(np.count_nonzero(np.diff(samples[start:stop]) == 0) for start, stop in dead)
    if repeats < _QUIET_SHARE * (len(samples) - total_length(dead)):
        return constant
    levels = samples[constant[:, 0]]
    at_rail = (levels == samples.min()) | (levels == samples.max())
    return constant[at_rail & (np.abs(levels - quantile(samples[::16], 0.5)) > rail)]


def _overloads(samples: Signal, low: Signal, high: Signal, block: int, limit: float) -> Spans:
    """Blocks that swing far more than the beats do, a step into the next block included."""
    following = np.append(samples[block : len(low) * block : block], samples[-1])
    swings = np.maximum(high, following) - np.minimum(low, following)
    starts = np.flatnonzero(swings > limit) * block
    last = starts == (len(low) - 1) * block
    return np.column_stack([starts, np.where(last, len(samples), starts + block)])


def _steady(samples: Signal, swings: Signal, block: int, tolerance: float, shortest: int) -> Spans:
    """Runs of at least `shortest` samples that stay within `tolerance` of each other."""
    calm = swings <= tolerance
    whole = _covered(shortest, block)
    count = np.concatenate([[0], np.cumsum(calm)])
    seeds = np.flatnonzero(count[whole:] - count[:-whole] == whole) * block
    out = np.empty((len(seeds), 2), np.int64)
    return out[: _grow_runs(samples, seeds, np.float32(tolerance), shortest, out)]


def _covered(length: int, block: int) -> int:
    """The whole blocks that a run of samples must cover."""
    return max(length // block - 1, 1)


@kernel
def _grow_runs(x: Signal, seeds: Marks, tolerance: np.float32, shortest: int, out: Spans) -> int:
    count = stop = 0
    for seed in seeds:
        if seed < stop:
            continue
        start = stop = seed
        low = high = x[seed]
        while stop < len(x) and max(high, x[stop]) - min(low, x[stop]) <= tolerance:
            low, high = min(low, x[stop]), max(high, x[stop])
            stop += 1
        while (
            start > max(seed - shortest, 0) and high - tolerance <= x[start - 1] <= low + tolerance
        ):
            start -= 1
            low, high = min(low, x[start]), max(high, x[start])
        if stop - start >= shortest:
            out[count, 0], out[count, 1] = start, stop
            count += 1
    return count


def _bridged(samples: Signal, spans: Spans) -> Signal:
    out = samples.copy()
    _draw_lines(out, np.ascontiguousarray(spans))
    return out


@kernel
def _draw_lines(x: Signal, spans: Spans) -> None:
    for index in range(len(spans)):
        start, stop = spans[index, 0], spans[index, 1]
        after = x[stop] if stop < len(x) else x[start - 1] if start > 0 else np.float32(0)
        before = x[start - 1] if start > 0 else after
        slope = (after - before) / (stop - start + 1)
        line = x[start:stop]
        for i in range(len(line)):
            line[i] = before + slope * (i + 1)
