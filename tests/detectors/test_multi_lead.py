import numpy as np
import pytest

from qrsscale.detectors.melgarejo import preprocess
from qrsscale.detectors.registry import BUILT_IN
from qrsscale.detectors.running import mark_signal
from qrsscale.scoring.matching import compare
from tests.detectors.databases import FS, detections, errors, f1_percent, rhythm

FLOORS = {"rms": 99.0, "pca": 98.8, "ica": 98.0, "coupled_and": 99.3, "coupled_or": 99.6}
NAMES = (*FLOORS, "coupled_pair", "coupled_poll")


def leads_of(*gains, bpm=75, seconds=60):
    rows = [gain * rhythm(bpm, seconds, seed)[0] for seed, gain in enumerate(gains)]
    return np.stack(rows), rhythm(bpm, seconds)[1]


@pytest.mark.parametrize("database", ["mitdb", "svdb", "ludb"])
@pytest.mark.parametrize("name", FLOORS)
def test_accuracy(data, name, database):
    assert f1_percent(detections(data / database, tuple(FLOORS)), name) >= FLOORS[name]


def test_all_agree_on_a_healthy_record_of_15_leads(data):
    (found,) = (each for each in detections(data / "ptbdb", NAMES) if each.name == "s0274lre")
    for name in NAMES:
        assert compare(found.marks["coupled_poll"], found.marks[name], found.fs).f1 > 0.99


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("gains", [(1,), (1, -0.3), (1, 0, 2), (0.1,) * 12], ids=len)
@pytest.mark.parametrize(("bpm", "seconds"), [(30, 30), (200, 10), (75, 1.4)])
def test_any_number_of_leads_gives_every_beat(name, gains, bpm, seconds):
    leads, beats = leads_of(*gains, bpm=bpm, seconds=seconds)
    marks = BUILT_IN[name].algorithm(leads)
    assert errors(beats, marks) == 0
    assert np.array_equal(marks, BUILT_IN[name].algorithm(leads))


@pytest.mark.parametrize("name", NAMES)
def test_a_pulse_a_dropout_and_silence(name):
    leads, beats = leads_of(1, 1)
    assert len(BUILT_IN[name].algorithm(0 * leads)) == 0
    leads[0, 10 * FS :][:10] += 50
    assert errors(beats, BUILT_IN[name].algorithm(leads)) <= 3
    leads[1, 30 * FS : 50 * FS] = 0
    assert errors(beats, mark_signal(BUILT_IN[name], leads, FS)) <= 3


@pytest.mark.parametrize(
    ("n_disturbed", "fooled"),
    [
        (1, {"or"}),
        (2, {"or", "pair"}),
        (3, {"or", "pair", "poll"}),
        (5, {"or", "pair", "poll", "and"}),
    ],
)
def test_each_rule_has_its_quorum(n_disturbed, fooled):
    leads, beats = leads_of(1, 1, 1, 1, 1, bpm=40)
    spike = beats[20] + round(0.8 * FS)
    strength = {1: 40, 2: 8, 3: 2, 5: 1}[n_disturbed]
    leads[:n_disturbed, spike : spike + 5] += strength
    rules = ("and", "or", "pair", "poll")
    assert {r for r in rules if errors(beats, BUILT_IN[f"coupled_{r}"].algorithm(leads))} == fooled


def test_ica_unmixes_noise_that_drowns_the_principal_component():
    leads, beats = leads_of(1, -0.5)
    leads += np.random.default_rng(1).uniform(-3, 3, leads.shape[1]).astype(np.float32)
    assert errors(beats, BUILT_IN["ica"].algorithm(leads)) == 0
    assert errors(beats, BUILT_IN["pca"].algorithm(leads)) > 20


def test_preprocessing_removes_wander_and_mains_and_notes_absent_signal():
    leads, _ = leads_of(1, 0.001)
    time = np.arange(leads.shape[1], dtype=np.float32) / FS
    disturbed = leads.copy()
    disturbed[0] += 5 + np.sin(2 * np.pi * 0.2 * time) + 0.3 * np.sin(2 * np.pi * 50 * time)
    clean, present = preprocess(disturbed)
    assert np.abs(clean - preprocess(leads)[0])[:, FS:-FS].max() < 0.03
    assert present[0].all()
    assert not present[1].any()
    assert not clean[1].any()
