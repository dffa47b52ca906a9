"""How far a consensus, and the ranking that rests on it, agree with manual annotations."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from qrsscale.scoring.metrics import f1_score, ratio
from qrsscale.scoring.ranking import HELD_OUT, Batches
from qrsscale.scoring.tallies import BEAT_CLASSES, PROBABILITY_EDGES, PROBABILITY_UNIT

_COUNTS = ["tp", "fp", "fn"]
_MANUAL = [f"{count}_manual" for count in _COUNTS]
_PAIR = ["detector", "lead_index"]
_SUMS = [*_COUNTS, *HELD_OUT, *_MANUAL]
# x and y are a record's two F1. These add up over batches, and give their correlation.
_TOTALS = dict.fromkeys([*_SUMS, "records", "pairs", "x", "y", "xx", "yy", "xy"], "sum") | {
    f"{value}_{end}": end for value in "xy" for end in ("min", "max")
}


def compare_references(scores: Batches, *, per_lead: bool = True) -> pd.DataFrame:
    """The gross F1 of each detector on each lead under both references, best first.

    Only records with both count, and a lead is known by its position in the record.
    `correlation` is Pearson's, between the two F1 of each record.
    """
    keys = [*(_PAIR if per_lead else ["detector"]), "kind"]
    sums = [_by_record(batch, keys).groupby(keys).agg(_TOTALS) for batch in scores]
    total = pd.concat(sums).groupby(keys).agg(_TOTALS)
    table = pd.DataFrame(
        {
            "records": total["records"],
            "f1_manual": _f1(total, _MANUAL),
            "f1_consensus": _f1(total, _COUNTS),
            "f1_held_out": _f1(total, HELD_OUT),
            "difference": _f1(total, _COUNTS) - _f1(total, _MANUAL),
            "correlation": _correlations(total),
        }
    ).reset_index()
    return table.sort_values("f1_manual", ascending=False, kind="stable", ignore_index=True)


def agreement(pairs: pd.DataFrame, detectors: pd.DataFrame) -> dict[str, float]:
    """How well the consensus ranks the detectors; fusion results are left out. NaN if undefined.

    The tables are those of `compare_references`, for each lead and over all leads.
    """
    pairs, detectors = (
        t[t["kind"].isin(["single_lead", "multi_lead"])] for t in (pairs, detectors)
    )
    return {
        "kendall_tau_pairs": kendall_tau(pairs["f1_consensus"], pairs["f1_manual"]),
        "kendall_tau_detectors": kendall_tau(detectors["f1_consensus"], detectors["f1_manual"]),
        "kendall_tau_held_out": kendall_tau(pairs["f1_held_out"], pairs["f1_manual"]),
        "mean_absolute_difference": float(pairs["difference"].abs().mean()),
        "mean_correlation": float(pairs["correlation"].mean()),
    }


def kendall_tau(first: ArrayLike, second: ArrayLike) -> float:
    """Tau-b over the items that have both values."""
    values = np.array([first, second], np.float64)
    values = values[:, ~np.isnan(values).any(axis=0)]
    one, other = np.sign(values[:, :, None] - values[:, None, :])
    return float(ratio((one * other).sum(), np.sqrt(np.abs(one).sum() * np.abs(other).sum())))


def class_table(tally: NDArray[np.int64]) -> pd.DataFrame:
    """Sensitivity for each beat class, from a sum of `tally_classes`."""
    beats, found = np.transpose(tally)
    columns = {"beats": beats, "found": found, "sensitivity": ratio(found, beats)}
    return pd.DataFrame({"beat_class": BEAT_CLASSES} | columns)


def calibration_table(tally: NDArray[np.int64]) -> pd.DataFrame:
    """Stated against observed probability, for the bins of `tally_probabilities` in use."""
    beats, true, stated, _ = np.transpose(tally)
    table = pd.DataFrame(
        {
            "probability_from": PROBABILITY_EDGES[:-1],
            "probability_to": PROBABILITY_EDGES[1:],
            "beats": beats,
            "mean_probability": ratio(stated * PROBABILITY_UNIT, beats),
            "share_true": ratio(true, beats),
        }
    )
    return table[beats > 0].reset_index(drop=True)


def calibration_scores(tally: NDArray[np.int64]) -> dict[str, float]:
    """The Brier score, and the mean gap between stated and observed probability. 0 is best."""
    beats, true, stated, squared = np.transpose(tally)
    gaps = np.abs(stated * PROBABILITY_UNIT - true)
    return {
        "brier_score": float(ratio(squared.sum() * PROBABILITY_UNIT, beats.sum())),
        "calibration_error": float(ratio(gaps.sum(), beats.sum())),
    }


def _side_by_side(scores: pd.DataFrame) -> pd.DataFrame:
    keys = ["record", *_PAIR, "kind"]
    types = {"record": str, "detector": str, "kind": str, "lead_index": int}
    types |= dict.fromkeys([*_COUNTS, *HELD_OUT], float)
    consensus, manual = (
        scores.loc[scores["reference"] == reference, list(types)].astype(types)
        for reference in ("consensus", "manual")
    )
    return consensus.merge(manual[[*keys, *_COUNTS]], on=keys, suffixes=("", "_manual"))


def _f1(table: pd.DataFrame, counts: list[str]) -> pd.Series:
    return pd.Series(f1_score(*table[counts].to_numpy(np.float64).T), table.index)


def _by_record(scores: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    records = _side_by_side(scores).groupby([*keys, "record"])[_SUMS].sum()
    # Counted from 1, near which F1 lies, so that small deviations survive being squared.
    x, y = _f1(records, _COUNTS) - 1, _f1(records, _MANUAL) - 1
    both = x.notna() & y.notna()
    x, y = x.where(both), y.where(both)
    moments = {"x": x, "y": y, "xx": x * x, "yy": y * y, "xy": x * y}
    return records.assign(records=1, pairs=both, **moments, x_min=x, x_max=x, y_min=y, y_max=y)


def _correlations(total: pd.DataFrame) -> pd.Series:
    mean = total[["x", "y", "xx", "yy", "xy"]].div(total["pairs"], axis=0)
    variances = (mean["xx"] - mean["x"] ** 2) * (mean["yy"] - mean["y"] ** 2)
    covariance = mean["xy"] - mean["x"] * mean["y"]
    # Rounding leaves a constant series a trace of variance.
    vary = (total["x_min"] < total["x_max"]) & (total["y_min"] < total["y_max"])
    return (covariance / np.sqrt(variances.where(vary & (variances > 0)))).clip(-1, 1)
