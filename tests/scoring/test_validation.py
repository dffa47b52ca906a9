import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from qrsscale.scoring.matching import match_marks
from qrsscale.scoring.ranking import add_metrics
from qrsscale.scoring.tallies import tally_classes, tally_probabilities
from qrsscale.scoring.validation import (
    agreement,
    calibration_scores,
    calibration_table,
    class_table,
    compare_references,
    kendall_tau,
)
from tests.scoring.tables import random_table, table


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), min_size=2, max_size=20))
def test_tau_is_that_of_scipy(pairs):
    x, y = np.transpose(pairs)
    assert kendall_tau(x, y) == pytest.approx(stats.kendalltau(x, y).statistic, nan_ok=True)


def test_each_pair_under_both_references():
    consensus = random_table({"a": 5, "b": 50})
    manual = consensus.assign(reference="manual", fp=consensus["fp"] + np.arange(120) % 7)
    unannotated = table({"record": "other", "fp": 10**6})
    pairs = compare_references([pd.concat([consensus, manual, unannotated])])
    row = pairs.set_index(["detector", "lead_index"]).loc["b", 1]
    x, y = (
        add_metrics(t).query("detector == 'b' and lead_index == 1") for t in (consensus, manual)
    )
    assert pairs["records"].tolist() == [30] * 4
    assert row["f1_manual"] == 60_000 / (60_000 + y["fp"].sum())
    assert row["correlation"] == pytest.approx(np.corrcoef(x["f1"], y["f1"])[0, 1])


def test_batches_of_records_add_up_to_the_whole_table():
    consensus = random_table({"a": 5, "b": 50})
    scores = pd.concat([consensus, random_table({"a": 9, "b": 40}, seed=1, reference="manual")])
    batches = [batch for _, batch in scores.groupby(scores["record"].str[-1])]
    pd.testing.assert_frame_equal(compare_references(batches), compare_references([scores]))


@pytest.mark.parametrize("fp", [1, 7, 50, 333])
def test_an_f1_that_never_changes_has_no_correlation(fp):
    manual = random_table({"a": 5}, reference="manual")
    scores = pd.concat([manual, manual.assign(reference="consensus", fp=fp)])
    assert compare_references([scores])["correlation"].isna().tolist() == [True, True]


def agreement_of(scores):
    return agreement(compare_references([scores]), compare_references([scores], per_lead=False))


def test_agreement_sees_a_reversed_ranking():
    consensus = table(
        *({"detector": name, "fp": fp} for name, fp in zip("abc", (0, 50, 200), strict=True))
    )
    same = agreement_of(pd.concat([consensus, consensus.assign(reference="manual")]))
    other = agreement_of(
        pd.concat([consensus, consensus.assign(reference="manual", fp=[200, 50, 0])])
    )
    assert (same["kendall_tau_pairs"], same["mean_absolute_difference"]) == (1, 0)
    assert other["kendall_tau_detectors"] == -1
    assert other["mean_absolute_difference"] == pytest.approx(1 / 3)


@pytest.mark.filterwarnings("error")
def test_agreement_is_undefined_without_manual_beats():
    for scores in (table(), table({})):
        assert compare_references([scores]).empty
        assert np.isnan(list(agreement_of(scores).values())).all()


def test_sensitivity_by_class_adds_up_over_tiles():
    matching = match_marks(np.array([100, 500, 900, 1300]), np.array([100, 900]), 360)
    classes = np.array(["N", "V", "V", "S"])
    tally = tally_classes(matching, classes, 0, 600) + tally_classes(matching, classes, 600, 2000)
    result = class_table(tally).set_index("beat_class")["sensitivity"]
    assert result[["N", "S", "V"]].tolist() == [1, 0, 0.5]
    assert np.isnan(result["Q"])


def test_calibration_adds_up_over_tiles():
    matching = match_marks(np.array([100, 500, 900]), np.array([100, 500, 900, 1300]), 360)
    chances = np.array([1, 1, 0.75, 0.75], np.float32)
    tiles = [tally_probabilities(matching, chances, *span) for span in ((0, 1000), (1000, 2000))]
    assert (sum(tiles) == tally_probabilities(matching, chances)).all()
    bins = calibration_table(sum(tiles))
    assert bins["share_true"].tolist() == [0.5, 1]
    assert bins["mean_probability"].tolist() == pytest.approx([0.75, 1])
    expected = {"brier_score": (0.25**2 + 0.75**2) / 4, "calibration_error": 0.5 / 4}
    assert calibration_scores(sum(tiles)) == pytest.approx(expected)
