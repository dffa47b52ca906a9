import numpy as np
import pytest

from qrsscale.dsp.excerpt import Excerpt
from qrsscale.dsp.positions import unify
from qrsscale.dsp.resampling import QRS_FS

FS = 1000
TIPS = np.arange(503, 20_000, 803)


def waves(at, height, width_s):
    time = np.arange(20_500)[:, None]
    return height * np.exp(-0.5 * ((time - at) / (width_s * FS)) ** 2).sum(axis=1)


def unified(signal, marks):
    excerpt = Excerpt(signal, FS)
    return unify(np.sort(marks) * QRS_FS // FS, [excerpt.landmarks], [excerpt.bridged], FS)


@pytest.mark.parametrize("polarity", [1, -1])
@pytest.mark.parametrize("offset_ms", [-100, -40, 0, 70])
def test_marks_climb_to_the_very_tip(polarity, offset_ms):
    signal = polarity * (waves(TIPS, 1, 0.015) + waves(TIPS + 280, 0.4, 0.05))
    np.testing.assert_array_equal(unified(signal, TIPS + offset_ms), TIPS)


def test_two_marks_on_one_complex_become_one():
    np.testing.assert_array_equal(unified(waves(TIPS, 1, 0.015), np.r_[TIPS - 60, TIPS + 60]), TIPS)


def test_marks_do_not_hop_between_r_and_s_waves_of_about_one_size():
    signal = waves(TIPS, 1, 0.01) - waves(TIPS + 45, 0.85, 0.01) - waves(TIPS[::5] + 45, 0.3, 0.01)
    assert set(unified(signal, TIPS + 20) - TIPS) in ({0}, {45})


def test_a_mark_on_silence_is_dropped():
    assert len(unified(waves(TIPS, 1, 0.015), TIPS[:-1] + 400)) == 0
