import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from qrsscale.dsp.maxima import local_level, maxima_above, strongest


def test_a_plateau_is_one_maximum_and_the_ends_are_none():
    signal = np.float32([9, 0, 2, 2, 0, 1, 0, 3, 0, 9])
    assert maxima_above(signal, 1).tolist() == [2, 7]


@given(st.dictionaries(st.integers(0, 200), st.integers(0, 9)), st.integers(1, 40))
def test_a_peak_stays_unless_a_stronger_one_stays_near_it(heights, distance):
    expected = []
    for peak in sorted(heights, key=lambda at: (-heights[at], at)):
        if all(abs(peak - other) >= distance for other in expected):
            expected.append(peak)
    peaks = np.array(sorted(heights), np.int64)
    kept = strongest(peaks, np.float32([heights[at] for at in peaks]), distance)
    assert peaks[kept].tolist() == sorted(expected)


def test_a_level_ignores_an_artefact_and_outlasts_a_pause():
    level = local_level(np.float32([1] * 5 + [99] + [1] * 10 + [0] * 8), 2)
    assert level.max() == 1
    assert level.min() > 0.1
