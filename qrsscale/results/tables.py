"""The run's tables, gathered from the result that each record stores."""

from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from qrsscale.scoring.ranking import HELD_OUT, add_metrics
from qrsscale.store.files import is_local
from qrsscale.store.run_folder import RunFolder

_READ_AT_ONCE = 256

RECORD_COLUMNS = {
    **dict.fromkeys(["record", "status", "message"], "str"),
    "hours": "float64",
    **dict.fromkeys(["leads", "beats"], "Int64"),
    "fs": "float64",
    **dict.fromkeys(["group", "lead_names", "other_channels"], "str"),
    **dict.fromkeys(["usable_share", "uncertain_share"], "float64"),
    **dict.fromkeys(["mean_hr", "min_hr", "max_hr", "longest_pause_s"], "float64"),
    **dict.fromkeys(["best_lead", "best_detector"], "str"),
    "needs_review": "bool",
    "review_reason": "str",
}
REVIEW_COLUMNS = {
    "record": "str",
    **dict.fromkeys(["start_s", "stop_s"], "float64"),
    "state": "str",
    "disagreement": "float64",
    "beats": "int64",
    "lowest_probability": "float64",
}
SCORE_SCHEMA = pa.schema(
    {
        **dict.fromkeys(["record", "lead", "detector", "reference"], pa.string()),
        **dict.fromkeys(["tp", "fp", "fn", "masked", "failed_windows"], pa.int64()),
        **dict.fromkeys(HELD_OUT, pa.int64()),
        **dict.fromkeys(["offset_sum_ms", "offset_square_sum_ms2"], pa.float64()),
        **dict.fromkeys(["group", "kind"], pa.string()),
        "lead_index": pa.int64(),
        "votes": pa.bool_(),
    }
)


@dataclass(frozen=True)
class Tables:
    records: pd.DataFrame
    scores: pd.DataFrame
    review: pd.DataFrame
    checks: dict[str, NDArray[np.int64]]  # of the consensus against manual beats, over the archive


def gather(folder: RunFolder, groups: Mapping[str, str]) -> Tables:
    """`groups` names every record of the run. One without a result yet is pending."""
    rows, scores, review = [], [], []
    checks: dict[str, NDArray[np.int64]] = {}
    for name, result in _results(folder, list(groups)):
        known = {"record": name, "group": groups[name]}
        rows.append(known | result.get("row", {"status": "pending"}))
        review += [{"record": name} | span for span in result.get("review", ())]
        if columns := result.get("scores"):
            repeated = {key: [value] * len(columns["tp"]) for key, value in known.items()}
            scores.append(pa.record_batch(columns | repeated, schema=SCORE_SCHEMA))
        for check, table in result.get("checks", {}).items():
            checks[check] = checks.get(check, 0) + np.array(table)
    counts = pa.Table.from_batches(scores, SCORE_SCHEMA).to_pandas()
    doubts = _frame(review, REVIEW_COLUMNS)
    return Tables(
        records=_frame(rows, RECORD_COLUMNS),
        scores=add_metrics(counts.astype(dict.fromkeys(HELD_OUT, "Int64"))),
        review=doubts.sort_values(
            "disagreement", ascending=False, kind="stable", ignore_index=True
        ),
        checks=checks,
    )


def _results(folder: RunFolder, names: list[str]) -> Iterator[tuple[str, dict[str, Any]]]:
    with ThreadPoolExecutor(1 if is_local(folder.path) else 32) as pool:
        for start in range(0, len(names), _READ_AT_ONCE):
            some = names[start : start + _READ_AT_ONCE]
            results = pool.map(lambda name: folder.beats_of(name).result() or {}, some)
            yield from zip(some, results, strict=True)


def _frame(rows: list[dict[str, Any]], types: dict[str, str]) -> pd.DataFrame:
    blanks = {"str": "", "bool": False}
    return pd.DataFrame(
        {
            name: pd.Series([_or(row.get(name), blanks.get(kind)) for row in rows], dtype=kind)
            for name, kind in types.items()
        }
    )


def _or(value: Any, blank: Any) -> Any:
    return blank if value is None else value
