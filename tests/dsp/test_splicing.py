import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from qrsscale.dsp.splicing import Splice


@given(st.sets(st.integers(0, 60), min_size=2), st.integers(0, 9))
def test_a_mark_returns_to_its_sample_or_from_a_hold_to_the_nearer_end(edges, hold):
    kept = np.array(sorted(edges)[: len(edges) // 2 * 2]).reshape(-1, 2)
    expected = []
    for (start, stop), following in zip(kept, [*kept[1:, 0], kept[-1, 1] - 1], strict=True):
        expected += [*range(start, stop), *[stop - 1] * (hold - hold // 2)]
        expected += [following] * (hold // 2)
    restored = Splice(kept, hold, whole=False).restore(np.arange(len(expected)))
    assert restored.tolist() == expected
