"""The six detectors that Llamedo and Martínez compare: their accuracy, and their own rules."""

import numpy as np
import pytest
import wfdb

from qrsscale.detectors.registry import BUILT_IN
from qrsscale.scoring.matching import compare
from tests.detectors.databases import FS, detections, errors, f1_percent, rhythm

# Gross F1 on lead 0 of mitdb, on its lead 1, on svdb's lead 0 and on ludb's lead II.
FLOORS = {
    "gqrs": (99.6, 97.0, 99.5, 99.0),
    "wavedet": (99.6, 97.0, 99.5, 99.0),
    "eplimited1": (99.3, 97.5, 99.5, 99.0),
    "eplimited2": (99.3, 96.0, 99.5, 99.0),
    "wqrs": (99.1, 96.0, 98.0, 99.0),
    "sqrs": (98.8, 95.0, 95.0, 98.0),
}
NAMES = tuple(FLOORS)
SETS = [("mitdb", 0), ("mitdb", 1), ("svdb", 0), ("ludb", 1)]


@pytest.mark.parametrize(("database", "lead"), SETS)
@pytest.mark.parametrize("name", NAMES)
def test_accuracy(data, name, database, lead):
    floor = FLOORS[name][SETS.index((database, lead))]
    assert f1_percent(detections(data / database, NAMES, lead), name) >= floor


@pytest.mark.parametrize("name", ["gqrs", "sqrs", "wqrs"])
def test_agreement_with_the_c_program(data, name):
    counts = 0
    for record in detections(data / "mitdb", NAMES, 0):
        marks = wfdb.rdann(str(data / "expected" / record.name), name)
        ticks = marks.sample[np.equal(marks.symbol, "N")].clip(0)
        expected = np.rint(ticks * (360 / 250 if name == "sqrs" else 1))
        counts += compare(expected, record.marks[name], 360)
    assert counts.f1 >= 0.99


@pytest.mark.parametrize("record", ["s0274lre", "s0275lre"])
def test_all_agree_on_a_healthy_record_at_1000_hz(data, record):
    (found,) = (each for each in detections(data / "ptbdb", NAMES, 1) if each.name == record)
    for name in NAMES:
        assert compare(found.marks["gqrs"], found.marks[name], found.fs).f1 > 0.99


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("bpm", "seconds", "mv"),
    [(30, 60, 1), (190, 60, 1), (75, 10, 1), (75, 1.4, 1), (75, 10, 0.25), (75, 10, -6)],
)
def test_every_beat_is_found_from_the_first(name, bpm, seconds, mv):
    signal, beats = rhythm(bpm, seconds)
    assert errors(beats, BUILT_IN[name].algorithm(mv * signal)) == 0


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("at_s", [0.9, 30.5])
def test_the_damage_of_an_unmasked_50_mv_pulse_stays_local(name, at_s):
    signal, beats = rhythm(75, 60)
    signal[round(at_s * FS) :][:10] += 50
    assert errors(beats, BUILT_IN[name].algorithm(signal)) <= 3


@pytest.mark.parametrize("name", NAMES)
def test_silence_has_no_beats(name):
    assert len(BUILT_IN[name].algorithm(np.zeros(FS, np.float32))) == 0


@pytest.mark.parametrize(
    ("name", "mv"), [("gqrs", 0.25), ("eplimited1", 0.35), ("eplimited2", 0.25), ("wavedet", 0.27)]
)
def test_search_back_finds_a_weak_beat_only_where_one_is_due(name, mv):
    signal, beats = rhythm(60, 30)
    beat = slice(beats[20] - FS // 5, beats[20] + FS // 5)
    signal[beat] *= mv
    early = beats[10] + FS // 2
    signal[early - FS // 5 : early + FS // 5] += signal[beat]
    assert errors(beats, BUILT_IN[name].algorithm(signal)) == 0


def test_eplimited2_passes_over_a_shift_of_the_baseline():
    signal, beats = rhythm(40, 30)
    signal[beats[10] + round(0.8 * FS) :] += 2
    assert errors(beats, BUILT_IN["eplimited1"].algorithm(signal)) == 1
    assert errors(beats, BUILT_IN["eplimited2"].algorithm(signal)) == 0


def test_sqrs_takes_a_burst_of_slopes_for_an_artefact():
    signal, beats = rhythm(40, 30)
    signal[beats[10] + round(0.6 * FS) :][:60] += np.sin(np.arange(60) / 2)
    assert errors(beats, BUILT_IN["sqrs"].algorithm(signal)) == 0
