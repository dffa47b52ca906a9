"""How far a consensus, and the ranking that rests on it, agree with manual annotations."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from qrsscale.scoring.metrics import f1_score, ratio
from qrsscale.scoring.ranking import HELD_OUT
from qrsscale.scoring.tallies import BEAT_CLASSES, PROBABILITY_EDGES, PROBABILITY_UNIT

_COUNTS = ["tp", "fp", "fn"]
_MANUAL = [f"{count}_manual" for count in _COUNTS]
_PAIR = ["detector", "lead_index"]


def compare_references(scores: pd.DataFrame, *, per_lead: bool = True) -> pd.DataFrame:
    """The gross F1 of each detector on each lead under both references, best first.

    Only records with both count, and a lead is known by its position in the record.
    `correlation` is Pearson's, between the two F1 of each record.
    """
    keys = _PAIR if per_lead else ["detector"]
    sums = [*_COUNTS, *HELD_OUT, *_MANUAL]
    records = _side_by_side(scores).groupby([*keys, "kind", "record"])[sums].sum()
    series = records.groupby([*keys, "kind"])
    total = series.sum()
    table = pd.DataFrame(
        {
            "records": series.size(),
            "f1_manual": _f1(total, _MANUAL),
            "f1_consensus": _f1(total, _COUNTS),
            "f1_held_out": _f1(total, HELD_OUT),
            "difference": _f1(total, _COUNTS) - _f1(total, _MANUAL),
            "correlation": _correlations(_f1(records, _COUNTS), _f1(records, _MANUAL)),
        }
    ).reset_index()
    return table.sort_values("f1_manual", ascending=False, kind="stable", ignore_index=True)


def agreement(scores: pd.DataFrame) -> dict[str, float]:
    """How well the consensus ranks the detectors; fusion results are left out. NaN if undefined."""
    scores = scores[scores["kind"].isin(["single_lead", "multi_lead"])]
    pairs, detectors = compare_references(scores), compare_references(scores, per_lead=False)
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


def _correlations(first: pd.Series, second: pd.Series) -> pd.Series:
    """Over the records, which are the last level of the index."""
    levels = first.index.names[:-1]
    both = first.notna() & second.notna()
    # Counting from the median makes the deviations of a constant series exactly zero.
    x, y = (each.where(both) for each in (first, second))
    x, y = (each - each.groupby(levels).transform("median") for each in (x, y))
    mean = (
        pd.DataFrame({"x": x, "y": y, "xy": x * y, "xx": x * x, "yy": y * y}).groupby(levels).mean()
    )
    variances = (mean["xx"] - mean["x"] ** 2) * (mean["yy"] - mean["y"] ** 2)
    covariance = mean["xy"] - mean["x"] * mean["y"]
    return (covariance / np.sqrt(variances.where(variances > 0))).clip(-1, 1)
