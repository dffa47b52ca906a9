"""What workers reduce and the client gathers equals what the client would make alone."""

import io
import json
from types import SimpleNamespace

import pandas as pd

from qrsscale.results.behaviour import Behaviour
from qrsscale.results.scores import ScoreTable, score_piece
from qrsscale.scoring.ranking import add_metrics
from tests.scoring.tables import random_table


def test_pieces_and_single_records_make_one_table(monkeypatch):
    scores = random_table({"a": 5, "b": 9}, records=7)
    scores.loc[::3, ["tp", "tp_held_out"]] = 0
    records = [rows.to_dict("list") for _, rows in scores.groupby("record")]
    monkeypatch.setattr("qrsscale.results.scores.BATCH_ROWS", 6)
    pieces = [records[0], score_piece(records[1:4]), score_piece([]), *records[4:]]
    table = ScoreTable.of(pieces)
    read = pd.read_parquet(io.BytesIO(table.parquet))
    pd.testing.assert_frame_equal(read, add_metrics(scores), check_like=True)
    batches = [list(each["record"].unique()) for each in table.batches()]
    assert len(batches) > 1
    assert sum(map(len, batches)) == 7
    assert list(ScoreTable.of([]).whole()) == list(read)


def test_behaviour_adds_up_through_json():
    results = [
        SimpleNamespace(
            entrants=[SimpleNamespace(detector="a", lead=lead)],
            conditions={"0": [[number, 1, 2]] * 4},
            cpu_s_per_hour={"a": float(number)},
            doubt=[0.5, 10 * number],
        )
        for number, lead in enumerate(["II", "MLII", "V1"], 1)
    ]
    total = Behaviour()
    for result in results:
        (one := Behaviour()).add("group", result)
        total += Behaviour.from_json(json.loads(json.dumps(one.to_json())))
    assert total.conditions("II")["tp"].tolist() == [3] * 4
    twice = Behaviour()
    for result in [*results, *results[::-1]]:
        twice.add("group", result)
    assert twice.conditions("II")["tp"].tolist() == twice.conditions("V1")["tp"].tolist() == [6] * 4
    assert (total.cpu_s_per_hour(), total.doubt("group")) == ({"a": 2.0}, 1.5 / 60)
