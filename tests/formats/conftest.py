import numpy as np
import pytest

from tests.formats.writers import Recording


@pytest.fixture(scope="session")
def recording():
    """Ten seconds of noise the size of an ECG, in which no two stretches are alike."""
    return Recording(np.random.default_rng(0).integers(-300, 300, (2, 3600)).astype(np.int16))
