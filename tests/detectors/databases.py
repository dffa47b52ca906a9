"""Detectors run over whole databases, and a simulated rhythm at the working rate."""

from functools import cache
from typing import NamedTuple

import numpy as np
import wfdb
from upath import UPath

from qrsscale.detectors.registry import BUILT_IN
from qrsscale.detectors.running import mark_signal
from qrsscale.formats.annotations import read_annotations
from qrsscale.scoring.matching import compare, match, scored_range

FS = 250


class Detected(NamedTuple):
    name: str
    header: UPath
    fs: float
    n_samples: int
    marks: dict


@cache
def detections(folder, names, lead=None):
    """Each record's marks by detector, from one lead or else from all."""
    found = []
    for header in sorted(folder.rglob("*.hea")):
        record = wfdb.rdrecord(header.with_suffix(""), channels=None if lead is None else [lead])
        leads = np.ascontiguousarray(record.p_signal.T, np.float32)
        marks = {name: mark_signal(BUILT_IN[name], leads, record.fs) for name in names}
        found.append(Detected(header.stem, UPath(header), record.fs, record.sig_len, marks))
    return found


def f1_percent(records, name):
    counts = 0
    for record in records:
        partial = not record.header.with_suffix(".atr").exists()  # as ludb is annotated
        reference = read_annotations(record.header, "ii" if partial else "atr", record.fs)
        span = "annotated" if partial else "whole"
        scored = scored_range(span, reference, record.fs, record.n_samples)
        counts += match(reference, record.marks[name], record.fs, scored=scored).counts()
    return 100 * counts.f1


def rhythm(bpm, seconds, seed=0):
    """A lead with 1 mV R waves and a little noise, and its beats."""
    time, rr = np.arange(round(seconds * FS)) / FS, 60 / bpm
    beats, scale = np.arange(0.4, seconds - 0.1, rr), min(rr, 1) ** 0.5
    waves = [(0.1, -0.16 * scale, 0.02), (1, 0, 0.012), (-0.25, 0.026, 0.012)]
    waves.append((0.2, 0.28 * scale, 0.045 * scale))
    signal = np.random.default_rng(seed).normal(0, 0.005, len(time))
    for mv, delay, width in waves:
        signal += mv * np.exp(-0.5 * ((time - beats[:, None] - delay) / width) ** 2).sum(axis=0)
    return signal.astype(np.float32), np.rint(beats * FS).astype(np.int64)


def errors(beats, marks):
    counts = compare(beats, marks, FS)
    return counts.fp + counts.fn
