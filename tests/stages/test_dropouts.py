import json

import numpy as np
import pandas as pd
import pytest
import wfdb

import qrsscale
from qrsscale.stages.result.dropouts import find_dropouts
from tests.consensus.hearts import NORMAL, ecg
from tests.rhythm.labelled import labelled


@pytest.mark.parametrize("dtype", [np.int16, np.float64])
@pytest.mark.parametrize(
    ("gaps", "states", "flagged"),
    [
        ([np.s_[:, 430:435]], [0, 0], [480]),
        ([np.s_[:, 398:403]], [0, 0], [400, 480]),
        ([np.s_[:, 430:431]], [0, 0], []),
        ([np.s_[0, 430:435]], [0, 0], []),
        ([np.s_[1, 430:435]], [1, 0], [480]),
        ([np.s_[0, 430:435], np.s_[1, 630:660]], [0, 0], []),
        ([np.s_[:, 2**17 - 1 : 2**17 + 1]], [0, 0], [131_120]),
    ],
    ids=["between", "on a beat", "short", "one lead", "the good lead", "in turns", "two blocks"],
)
def test_an_interval_is_flagged_unless_a_good_lead_is_whole(gaps, states, flagged, dtype):
    lead_state = np.repeat(np.uint8(states)[:, None], 161, axis=1)
    consensus, grid = labelled("N" * 2000, lead_state=lead_state)
    values = np.zeros((2, grid.n_samples), dtype)
    for gap in gaps:
        values[gap] = np.nan if dtype is np.float64 else -(2**15)
    flags = find_dropouts(consensus, grid, lambda lead, start, stop: values[lead, start:stop])
    assert consensus.sample[flags == 1].tolist() == flagged


@pytest.mark.usefixtures("without_figures")
def test_dropouts_of_50_ms_give_no_double_interval_but_a_true_one_stays(tmp_path):
    times = np.delete(np.arange(1, 119, 0.8), 100)
    signal = np.atleast_2d(ecg(120, (times, NORMAL)))[:1].copy()
    for beat in np.rint(250 * times[10:90:10]).astype(int):
        signal[:, beat - 6 : beat + 6] = np.nan
    wfdb.wrsamp("a", 250, ["mV"], ["II"], signal.T, fmt=["16"], write_dir=str(tmp_path))
    table = qrsscale.run(tmp_path / "a.hea", tmp_path / "run", progress=False).beats("a")
    assert table["nn_s"].dropna().round(1).value_counts().drop(0.8).to_dict() == {1.6: 1}
    cut = table["time_s"].searchsorted(times[10:90:10] + 0.4)
    assert table["nn_s"][cut].count() == 0
    found = qrsscale.find_beats(wfdb.rdrecord(str(tmp_path / "a"))).table
    pd.testing.assert_series_equal(found["nn_s"], table["nn_s"])


@pytest.mark.usefixtures("without_figures")
def test_a_dropout_is_found_among_tiles_that_are_not_read_again(tmp_path):
    times = np.arange(1, 2399, 0.8)
    signal = np.atleast_2d(ecg(2400, (times, NORMAL)))[:1].copy()
    beat = round(250 * times[2000])
    signal[:, beat - 6 : beat + 6] = np.nan
    wfdb.wrsamp("a", 250, ["mV"], ["II"], signal.T, fmt=["16"], write_dir=str(tmp_path))
    run = qrsscale.run(tmp_path / "a.hea", tmp_path / "run", tile_minutes=5, progress=False)
    notes = sorted(run.path.glob("beats.zarr/a/marks/*/*-forms/zarr.json"))
    valid = [json.loads(each.read_text())["attributes"]["valid"] for each in notes]
    assert valid == [True] * 5 + [False] + [True] * 2
    table = run.beats("a")
    without = table["time_s"][1:][table["nn_s"][1:].isna()]
    assert len(without)
    assert (abs(without - times[2000]) < 1).all()
