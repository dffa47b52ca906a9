import signal

import pytest

from qrsscale.pipeline.launch.interrupts import uninterrupted


def test_a_signal_takes_effect_only_after_the_block():
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    finished = False
    try:
        with pytest.raises(KeyboardInterrupt), uninterrupted():
            signal.raise_signal(signal.SIGTERM)
            finished = True
        assert finished
        assert signal.getsignal(signal.SIGTERM) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGTERM, earlier)
