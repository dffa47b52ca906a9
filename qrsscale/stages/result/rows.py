"""A record's result: its rows of the run's tables, which are stored last."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import filterfalse
from statistics import median_low
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qrsscale.arrays import Marks, Signal
from qrsscale.consensus.estimate import MIN_RATERS
from qrsscale.consensus.events import event_columns
from qrsscale.credentials import without_credentials
from qrsscale.detectors.fast_hearts import fast_heart_warnings
from qrsscale.dsp.windows import Grid
from qrsscale.errors import QrsscaleError
from qrsscale.scoring.matching import (
    FN,
    FP,
    MASKED,
    MATCH_WINDOW_S,
    OFFSET_SQUARE_SUM,
    OFFSET_SUM,
    TP,
)
from qrsscale.stages.jobs import Job, key_of_inputs
from qrsscale.stages.layout import Layout
from qrsscale.stages.score import Tally
from qrsscale.stages.settings import Settings
from qrsscale.stages.summary import Rhythm, describe, review_reasons, review_spans
from qrsscale.store import schema
from qrsscale.store.keys import digest, merge_versions
from qrsscale.store.result.fields import Entrant, Result

_CHECKED_STRETCHES, _CHECKED_SAMPLES = 4, 4096
_FEWEST_BEATS, _LEAST_AGREEMENT = 10, 0.35
_UNMATCHED = (
    "not compared with manual beats: they match neither the consensus nor any detector; "
    "check their unit, their rate, and that they are of this record"
)


def make_result(
    job: Job,
    layout: Layout,
    settings: Settings,
    entrants: Sequence[Entrant],
    tally: Tally,
) -> Result:
    voters = [number for number, each in enumerate(entrants) if each.votes]
    grid = job.grid
    if (tally.failed_windows[voters] == len(grid)).all():
        raise QrsscaleError(f"every detector failed: {tally.first_errors[voters[0]]}")
    if tally.manual is not None and _matches_nothing(tally.manual[[0, *voters]], grid):
        tally = replace(tally, manual=None, checks={})
        layout = replace(layout, warnings=[*layout.warnings, _UNMATCHED])
    arrays = job.beats.new_arrays()
    consensus = arrays.consensus()
    rhythm = Rhythm(consensus, grid)
    disagreement = (tally.voter_errors / len(voters)).astype(np.float32)
    if schema.SEGMENTS not in layout.kept_parts:
        arrays.write(schema.SEGMENTS, {"heart_rate": rhythm.rates(), "disagreement": disagreement})
    scores = _scores(entrants, tally, job.grid.fs)
    row = _row(job, layout, entrants, tally, consensus.sample)
    row |= describe(consensus, rhythm) | best_entries(scores)
    reasons = review_reasons(row) + ["see message"] * bool(row["message"])
    inputs = job.result_inputs(settings)
    return Result(
        key=key_of_inputs(inputs),
        inputs=inputs,
        settings=settings.describe(),
        methods=settings.methods,
        versions=merge_versions([settings.versions, *layout.versions]),
        models_key=settings.models_key,
        generation=job.beats.generation,
        parts=layout.parts,
        description=job.description,
        signals=job.outside_store,
        signals_key=job.signals.origin.key,
        n_samples=job.grid.n_samples,
        speed=job.grid.speed,
        leads=list(job.leads),
        entrants=list(entrants),
        row=row | {"needs_review": bool(reasons), "review_reason": "; ".join(reasons)},
        scores=scores,
        review=review_spans(consensus, disagreement, job.grid),
        events=event_columns(consensus.events, job.grid.fs),
        **rhythm.result_fields(),
        checks={name: table.tolist() for name, table in tally.checks.items()},
        conditions=_conditions(tally),
        doubt=[float(np.nansum(1 - consensus.probability, dtype=float)), len(consensus.sample)],
        cpu_s_per_hour=_cpu_s_per_hour(entrants, tally),
    )


def _matches_nothing(counts: NDArray[np.int64], grid: Grid) -> bool:
    """Whether no row of counts finds many more of the manual beats than random marks would."""
    beats, marks = counts[:, [TP, FN]].sum(axis=1), counts[:, [TP, FP]].sum(axis=1)
    chance = np.minimum(marks * 2 * MATCH_WINDOW_S * grid.nominal_fs / grid.n_samples, 0.6)
    beyond = (counts[:, TP] / np.maximum(beats, 1) - chance) / (1 - chance)
    return bool(min(beats[0], marks[0]) >= _FEWEST_BEATS and beyond.max() < _LEAST_AGREEMENT)


def _row(
    job: Job, layout: Layout, entrants: Sequence[Entrant], tally: Tally, beats: Marks
) -> dict[str, Any]:
    info = job.signals.info
    warnings = [*info.warnings, *layout.warnings, *_failures(entrants, tally)]

    def read(lead: int, start: int, stop: int) -> Signal:
        return job.signals.millivolts(lead, job.signals.read(lead, start, stop))

    warnings += fast_heart_warnings(read, job.leads, job.grid, job.species, "--species {}", beats)
    if (raters := sum(each.votes for each in entrants)) < MIN_RATERS:
        warnings.append(f"only {raters} of the {MIN_RATERS} raters that a consensus needs")
    return {
        "status": "ok",
        "message": without_credentials("; ".join(warnings)),
        "hours": job.hours,
        "leads": len(job.leads),
        "fs": info.fs,
        "lead_names": ", ".join(job.lead_names),
        "other_channels": ", ".join(info.other_channels),
        "start_time": info.start_time,
        "checksum": _checksum(read, job.leads, job.grid),
    }


def _checksum(read: Callable[[int, int, int], Signal], leads: Sequence[int], grid: Grid) -> str:
    """Tells a recording from others, whatever its name. Empty if the stretches are all flat."""
    if grid.n_samples <= _CHECKED_STRETCHES * _CHECKED_SAMPLES:
        spans = [(0, grid.n_samples)]
    else:
        part = grid.n_samples // _CHECKED_STRETCHES
        starts = range((part - _CHECKED_SAMPLES) // 2, _CHECKED_STRETCHES * part, part)
        spans = [(start, start + _CHECKED_SAMPLES) for start in starts]
    for lead in leads:
        samples = np.concatenate([read(lead, *span) for span in spans])
        if np.fmin.reduce(samples) < np.fmax.reduce(samples):
            content = np.nan_to_num(samples).astype("<f4").tobytes()
            return digest(float(grid.fs), grid.n_samples, hashlib.sha256(content).hexdigest())
    return ""


def _failures(entrants: Sequence[Entrant], tally: Tally) -> list[str]:
    windows: dict[str, int] = defaultdict(int)
    causes: dict[str, str] = {}
    for number, cause in sorted(tally.first_errors.items()):
        windows[entrants[number].detector] += int(tally.failed_windows[number])
        causes.setdefault(entrants[number].detector, cause)
    return [f"{name} failed on {windows[name]} windows: {cause}" for name, cause in causes.items()]


def best_entries(scores: Mapping[str, list[Any]]) -> dict[str, str | None]:
    """Those with the highest F1. Masked beats count as missed, or a dead lead could win."""
    leads: dict[str, list[int]] = defaultdict(lambda: [0, 0])  # found beats, and errors
    detectors: dict[str, list[int]] = defaultdict(lambda: [0, 0])
    names = "reference", "kind", "detector", "lead", "tp", "fp", "fn", "masked"
    for reference, kind, detector, lead, tp, fp, fn, masked in zip(
        *(scores[name] for name in names), strict=True
    ):
        if reference == "consensus" and kind.endswith("_lead"):
            detectors[detector][0] += tp
            detectors[detector][1] += fp + fn + masked
            if kind == "single_lead":
                leads[lead][0] += tp
                leads[lead][1] += fp + fn + masked
    return {"best_lead": _best(leads), "best_detector": _best(detectors)}


def _best(totals: Mapping[str, list[int]]) -> str | None:
    f1 = {name: 2 * tp / (2 * tp + errors) for name, (tp, errors) in totals.items() if tp}
    return max(f1, key=f1.__getitem__, default=None)


def _scores(entrants: Sequence[Entrant], tally: Tally, fs: float) -> dict[str, list[Any]]:
    """The record's rows of scores.parquet, column by column.

    Each entrant has one for each reference, but the consensus none against itself.
    """
    tables = [tally.consensus] if tally.manual is None else [tally.consensus, tally.manual]
    counts = np.hstack(tables).reshape(len(entrants) * len(tables), -1)[1:]
    numbers, references = np.divmod(np.arange(1, len(counts) + 1), len(tables))
    rows = [entrants[number] for number in numbers.tolist()]
    is_given = tally.has_held_out[numbers] & (references == 0)
    held_out = np.where(is_given, tally.held_out[numbers].T, np.array(None))
    ms = 1000 / fs
    return {
        "lead": [each.lead for each in rows],
        "lead_index": [each.lead_index for each in rows],
        "detector": [each.detector for each in rows],
        "kind": [each.kind for each in rows],
        "tp": counts[:, TP].tolist(),
        "fp": counts[:, FP].tolist(),
        "fn": counts[:, FN].tolist(),
        "masked": counts[:, MASKED].tolist(),
        "tp_held_out": held_out[TP].tolist(),
        "fp_held_out": held_out[FP].tolist(),
        "fn_held_out": held_out[FN].tolist(),
        "votes": [each.votes for each in rows],
        "reference": [("consensus", "manual")[each] for each in references.tolist()],
        "failed_windows": tally.failed_windows[numbers].tolist(),
        "offset_sum_ms": (counts[:, OFFSET_SUM] * ms).tolist(),
        "offset_square_sum_ms2": (counts[:, OFFSET_SQUARE_SUM] * ms**2).tolist(),
    }


def _conditions(tally: Tally) -> dict[str, list[list[int]]]:
    """Equal tables are one object. In a short record most are equal."""
    tables: dict[bytes, list[list[int]]] = {}
    found = {}
    for number in tally.has_conditions.nonzero()[0].tolist():
        table = tally.conditions[number]
        if (content := table.tobytes()) not in tables:
            tables[content] = table.tolist()
        found[str(number)] = tables[content]
    return found


def _cpu_s_per_hour(entrants: Sequence[Entrant], tally: Tally) -> dict[str, float]:
    rates: dict[str, list[float]] = defaultdict(list)
    for entrant, medians in zip(entrants, tally.cpu_s_per_hour.tolist(), strict=True):
        rates[entrant.detector] += filterfalse(math.isnan, medians)
    return {name: median_low(each) for name, each in rates.items() if each}
