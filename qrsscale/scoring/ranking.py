"""Rankings, reduced from a table with one row of counts per record, lead and detector."""

from typing import Literal

import numpy as np
import pandas as pd

from qrsscale.leads import standard_name
from qrsscale.scoring.bootstrap import interval, resampled_f1
from qrsscale.scoring.metrics import detection_metrics, f1_score, timing_metrics
from qrsscale.specs import unknown

REFERENCES = ("consensus", "manual")
HELD_OUT = ["tp_held_out", "fp_held_out", "fn_held_out"]
_COUNTS = ["tp", "fp", "fn", "masked", "failed_windows"]
_OFFSETS = ["offset_sum_ms", "offset_square_sum_ms2"]
COLUMNS = [
    *("detector", "rank", "f1", "sensitivity", "precision", "kind", "votes"),
    *("detection_error_rate", "timing_error_ms", "timing_bias_ms", "timing_sd_ms"),
    *("records", *_COUNTS, "f1_held_out", "rank_held_out"),
    *("f1_mean", "f1_sd", "f1_median", "f1_p5", "f1_low", "f1_high", "tied_with_next"),
]


def add_metrics(scores: pd.DataFrame) -> pd.DataFrame:
    """A copy of a table of counts, with the measures of each row."""
    tp, fp, fn, offsets, squares = _floats(scores, ["tp", "fp", "fn", *_OFFSETS])
    return scores.assign(**detection_metrics(tp, fp, fn), **timing_metrics(tp, offsets, squares))


def rank(scores: pd.DataFrame, *, reference: str = "consensus", seed: int = 0) -> pd.DataFrame:
    """One row for each detector, best first by gross F1 over all records and leads.

    Equal scores share a rank. Upper bounds come last and have none.
    """
    return _rank_parts(_against(scores, reference).assign(part=0), seed)[COLUMNS]


def rank_by(
    scores: pd.DataFrame,
    by: Literal["lead", "group"],
    *,
    reference: str = "consensus",
    seed: int = 0,
) -> pd.DataFrame:
    """A separate ranking for each lead, or for each group of records, one below the other."""
    if by not in ("lead", "group"):
        raise unknown("column to rank by", by, ("lead", "group"))
    scores = _against(scores, reference)
    codes, names = pd.factorize(scores[by], use_na_sentinel=False)
    names = ["" if pd.isna(name) else str(name) for name in names]
    if by == "lead":
        names = [name if name == "all" else standard_name(name) for name in names]
    ranking = _rank_parts(scores.assign(part=np.array(names, object)[codes]), seed)
    return ranking.rename(columns={"part": by})[[by, *COLUMNS]]


def compare_groups(
    scores: pd.DataFrame, *, reference: str = "consensus", baseline: str | None = None
) -> pd.DataFrame:
    """Tables V and VI of Kashif et al. 2017, with one row for each detector and group.

    As there, `rank` and `f1_change` rest on the mean F1 of a group's records. The change is
    counted from the group `baseline`, by default the first by name.
    """
    table = rank_by(scores, "group", reference=reference)
    groups = list(table["group"].unique())
    if baseline is None:
        baseline = groups[0] if groups else ""
    elif baseline not in groups:
        raise unknown("group", baseline, groups)
    table["rank"] = _ranks(table, "f1_mean", "group")
    table["mean_rank"] = table["rank"].astype(float).groupby(table["detector"]).transform("mean")
    base = table[table["group"] == baseline].set_index("detector")["f1_mean"]
    table["f1_change"] = table["f1_mean"] - base.reindex(table["detector"]).to_numpy()
    table["baseline"] = baseline
    columns = ["detector", "mean_rank", "group", "rank", "records", "f1_mean", "f1_sd"]
    table = table.sort_values(["mean_rank", "detector", "group"], ignore_index=True)
    return table[[*columns, "baseline", "f1_change"]]


def _against(scores: pd.DataFrame, reference: str) -> pd.DataFrame:
    if reference not in REFERENCES:
        raise unknown("reference", reference, REFERENCES)
    return scores[scores["reference"] == reference]


def _floats(table: pd.DataFrame, columns: list[str]) -> np.ndarray:
    return table[columns].to_numpy(np.float64, na_value=np.nan).T


def _rank_parts(scores: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Rank the detectors within each value of the column `part`."""
    records = _sum_over_leads(scores)
    by_detector = records.groupby(["part", "detector"], observed=True)
    table = add_metrics(by_detector[[*_COUNTS, *_OFFSETS, *HELD_OUT]].sum())
    table = table.assign(
        kind=by_detector["kind"].first().astype(str),
        votes=by_detector["votes"].max().astype(bool),
        records=by_detector.size(),
        f1_held_out=f1_score(*_floats(table, HELD_OUT)),
        f1_mean=by_detector["f1"].mean(),
        f1_sd=by_detector["f1"].std(),
        f1_median=by_detector["f1"].median(),
        f1_p5=by_detector["f1"].quantile(0.05),
    ).reset_index()
    table["rank"] = _ranks(table, "f1", "part")
    table["rank_held_out"] = _ranks(table, "f1_held_out", "part")
    table["bound"] = table["kind"] == "upper_bound"
    order = {"part": True, "bound": True, "f1": False, "detector": True}
    table = table.sort_values(list(order), ascending=list(order.values()), ignore_index=True)
    return _with_intervals(table, records, seed).astype({"part": str, "detector": str})


def _sum_over_leads(scores: pd.DataFrame) -> pd.DataFrame:
    keys = {key: _sorted_categories(scores[key]) for key in ("part", "detector", "record")}
    numbers = dict.fromkeys(_COUNTS, "int64") | dict.fromkeys([*_OFFSETS, *HELD_OUT], "float64")
    table = scores[list(numbers)].astype(numbers)
    table = table.assign(**keys, kind=_sorted_categories(scores["kind"]), votes=scores["votes"])
    # Sums of floats depend on their order, which must not be that of the rows.
    table = table.iloc[np.lexsort(_floats(table, _OFFSETS))].astype({"votes": bool})
    rules = dict.fromkeys(numbers, "sum") | {"kind": "first", "votes": "max"}
    records = table.groupby(list(keys), observed=True).agg(rules).reset_index()
    return records.assign(f1=f1_score(*_floats(records, ["tp", "fp", "fn"])))


def _sorted_categories(column: pd.Series) -> pd.Categorical:
    values = pd.Categorical(column)
    return values.reorder_categories(sorted(values.categories))


def _ranks(table: pd.DataFrame, score: str, within: str) -> pd.Series:
    contenders = table[score].where(table["kind"] != "upper_bound")
    ranks = contenders.groupby(table[within], observed=True).rank(method="min", ascending=False)
    return ranks.astype("Int64")


def _with_intervals(table: pd.DataFrame, records: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Bootstrap over the records of each part. One record tells nothing of their spread."""
    ends, tied = np.full((2, len(table)), np.nan), np.full(len(table), np.nan)
    ranked = table["rank"].notna().to_numpy()
    listed = table["detector"].cat.codes.to_numpy()
    record, detector = (records[key].cat.codes.to_numpy() for key in ("record", "detector"))
    counts = np.array([records["tp"], records["fp"] + records["fn"]], np.int64)
    sources = records.groupby("part", observed=True).indices
    for part, rows in table.groupby("part", observed=True).indices.items():
        source = sources[part]
        present, position = np.unique(record[source], return_inverse=True)
        if len(present) < 2:
            continue
        dense = np.zeros((2, len(present), listed.max() + 1), np.int64)
        dense[:, position, detector[source]] = counts[:, source]
        tp, errors = dense[:, :, listed[rows]]
        resampled = resampled_f1(tp, errors, seed)
        ends[:, rows] = interval(resampled)
        contenders = resampled[:, ranked[rows]]
        least_lead = interval(contenders[:, :-1] - contenders[:, 1:])[0]
        tied[rows[ranked[rows]]] = np.append(~(least_lead > 0), False)
    return table.assign(f1_low=ends[0], f1_high=ends[1], tied_with_next=pd.array(tied, "boolean"))
