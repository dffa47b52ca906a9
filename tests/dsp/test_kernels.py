"""The compiled kernels against SciPy and plain NumPy."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal

from qrsscale.detectors.network.weights import load_network
from qrsscale.dsp import envelopes, peaks, taps
from qrsscale.dsp.filters import convolve
from qrsscale.dsp.resampling import ENVELOPE_FS, resample

lengths = st.integers(1, 3000)


def noise(length, seed=0):
    return np.random.default_rng(seed).normal(size=length).astype(np.float32)


@given(lengths, st.integers(0, 80))
def test_convolve(length, half):
    x, weights = noise(length), noise(2 * half + 1, seed=1)
    expected = np.convolve(np.pad(x, half, "edge"), weights, "valid")
    np.testing.assert_allclose(convolve(x, weights), expected, atol=1e-4)


@given(lengths, st.integers(0, 100))
def test_running_extremes(length, reach):
    x, size = noise(length), 2 * reach + 1
    assert (envelopes.running_max(x, reach) == ndimage.maximum_filter1d(x, size)).all()
    assert (envelopes.running_min(x, reach) == ndimage.minimum_filter1d(x, size)).all()


@given(st.integers(1, 100), st.integers(0, 8))
def test_running_median_with_ties(length, reach):
    x, size = noise(length).round(1), min(2 * reach + 1, length)
    starts = np.clip(np.arange(length) - reach, 0, length - size)
    expected = [np.sort(x[start : start + size])[size // 2] for start in starts]
    np.testing.assert_array_equal(envelopes.running_median(x, reach), expected)


@given(st.integers(4, 500), st.sampled_from([125, 250]))
def test_pooling(length, fs):
    x, step = noise(length), fs // 62
    rows = x[: length // step * step].reshape(-1, step)
    np.testing.assert_allclose(envelopes.pooled_mean(x, fs), rows.mean(axis=1), atol=1e-6)
    np.testing.assert_allclose(envelopes.pooled_power(x, fs), (rows**2).mean(axis=1), atol=1e-5)
    np.testing.assert_array_equal(envelopes.pooled_peak(x, fs), np.abs(rows).max(axis=1))


def test_the_last_block_takes_the_remainder():
    x = np.arange(7, dtype=np.float32)
    assert envelopes.block_max(x, 3).tolist() == [2, 6]
    assert envelopes.block_mean(x, 3).tolist() == [1, 4.5]
    assert [each.tolist() for each in envelopes.block_extremes(x, 10)] == [[0], [6]]


@given(lengths, st.integers(1, 300))
def test_block_extremes(length, block):
    x = noise(length)
    blocks = np.split(x, np.arange(1, length // block) * block)
    low, high = envelopes.block_extremes(x, block)
    assert low.tolist() == [each.min() for each in blocks]
    assert high.tolist() == [each.max() for each in blocks]


@given(st.integers(1, 700), st.floats(0, 1), st.booleans())
def test_ranking_by_counts_agrees_with_sorting(length, share, ordered):
    x = noise(length).round(1)
    x = np.sort(x) if ordered else x
    assert envelopes.ranked(x, share) == envelopes.quantile(x, share)


@given(st.integers(0, 40), st.integers(0, 100))
def test_a_sum_takes_no_neighbour(start, length):
    x = np.full(200, np.nan, np.float32)
    x[start : start + length] = np.arange(1, length + 1)
    assert envelopes.sum_between(x, start, start + length) == length * (length + 1) / 2


@given(lengths, st.integers(1, 40), st.floats(0, 1))
def test_tall_peaks(length, reach, share):
    x, reach_s = np.abs(noise(length).round(1)), reach / ENVELOPE_FS
    tops = (x == ndimage.maximum_filter1d(x, 2 * reach + 1)) & (np.diff(x, prepend=0) > 0)
    maxima = np.flatnonzero(tops)
    assert peaks.local_maxima(x, reach_s).tolist() == maxima.tolist()
    typical = peaks.typical_peak(x, maxima)
    tall = x[maxima] > share * typical
    np.testing.assert_array_equal(
        peaks.tall_peaks(x, reach_s, share), [maxima[tall], typical[tall]]
    )


def test_an_empty_signal_is_not_read():
    with pytest.raises(ValueError, match="empty"):
        envelopes.block_extremes(noise(0), 16)


@pytest.mark.parametrize("fs", [50, 128, 257.3, 360, 1000, 8000])
@pytest.mark.parametrize("new_fs", [125, 250])
def test_resampling_keeps_a_tone_in_time_to_the_end_of_a_window(fs, new_fs):
    def tone(rate, length):
        return 3 + np.sin(2 * np.pi * 12 * np.arange(length) / rate)

    result = resample(tone(fs, round(320 * fs)).astype(np.float32), fs, new_fs)
    assert len(result) == 320 * new_fs
    np.testing.assert_allclose(result[50:-50], tone(new_fs, len(result))[50:-50], atol=0.012)


@given(st.integers(1, 200), st.floats(20, 5000))
def test_resampling_holds_the_ends_of_a_signal_however_short(length, fs):
    surrounded = np.full(length + 2000, np.nan, np.float32)
    surrounded[1000:-1000] = 2
    np.testing.assert_allclose(resample(surrounded[1000:-1000], fs, 125), 2, rtol=1e-5)


@pytest.mark.parametrize(("fs", "hz"), [(360, 100), (360, 120), (1000, 240), (4096, 1010)])
def test_resampling_does_not_fold_interference_into_the_qrs_band(fs, hz):
    hum = np.sin(2 * np.pi * hz * np.arange(5 * fs) / fs).astype(np.float32)
    assert np.abs(resample(hum, fs, 125)[20:-20]).max() < 0.01


def test_a_designed_filter_has_its_response():
    band = taps.from_response(lambda hz: (hz > 8) & (hz < 30), 0.5, 125)
    gains = np.abs(signal.freqz(band, worN=[0, 2, 19, 45], fs=125)[1])
    np.testing.assert_allclose(gains, [0, 0, 1, 0], atol=0.02)
    assert abs(band.sum()) < 1e-6


def test_a_box_has_its_exact_length():
    np.testing.assert_allclose(taps.box(0.04, 100), np.array([0.5, 1, 1, 1, 0.5]) / 4)


def test_local_maxima_take_the_ends_and_the_first_of_a_plateau():
    envelope = np.zeros(100, np.float32)
    envelope[[0, 30, 31, 35, 99]] = [1, 2, 2, 1, 1]
    assert peaks.local_maxima(envelope, 0.2).tolist() == [0, 30, 99]


def test_an_artefact_does_not_lift_the_typical_peak():
    envelope = np.zeros(2000, np.float32)
    envelope[::50], envelope[1010] = 1, 1000
    assert (peaks.typical_peak(envelope, np.arange(2000)) == 1).all()


def test_search_back_fills_only_overdue_intervals_and_passes_over_t_waves():
    beats, missed, others = [0, 60, 120, 300, 360, 420], [180, 240], [30, 130]
    found = np.array(sorted(beats + missed + others))
    heights = np.where(np.isin(found, missed), 0.5, 0.9).astype(np.float32)
    chosen = peaks.search_back(found, heights, np.isin(found, beats), late=1.5)
    assert chosen.tolist() == sorted(beats + missed)


@pytest.mark.slow
def test_a_processor_without_vector_extensions_gives_the_same(tmp_path):
    program = (
        "import sys, numpy as np; from qrsscale.dsp import filters, peaks;"
        "x = filters.convolve(np.load(sys.argv[1]), np.ones(21, np.float32));"
        "print(*peaks.local_maxima(x, 0.2));"
        "from qrsscale.detectors.network.weights import load_network;"
        "np.save(sys.argv[2], load_network().log_odds(x[:1280].reshape(-1, 2) / 400))"
    )
    x = np.rint(100 * noise(2000))
    np.save(tmp_path / "x.npy", x)
    plain = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    printed = subprocess.check_output(
        [sys.executable, "-c", program, tmp_path / "x.npy", tmp_path / "odds.npy"],
        env=os.environ | plain,
    )
    x = convolve(x, np.ones(21, np.float32))
    assert list(map(int, printed.split())) == peaks.local_maxima(x, 0.2).tolist()
    expected = load_network().log_odds(x[:1280].reshape(-1, 2) / 400)
    assert np.ptp(expected) > 1
    np.testing.assert_array_equal(np.load(tmp_path / "odds.npy"), expected)
