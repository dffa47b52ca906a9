"""Annotated records for the detectors' tests."""

from functools import cache
from typing import NamedTuple

import numpy as np
import wfdb
from upath import UPath

from qrsscale.detectors.registry import BUILT_IN
from qrsscale.detectors.running import mark_signal
from qrsscale.formats.annotations import read_annotations
from qrsscale.scoring.matching import compare
from qrsscale.scoring.reference import Reference


class Ecg(NamedTuple):
    leads: np.ndarray
    fs: float
    reference: Reference


@cache
def read_ecg(path, extension="atr", seconds=None):
    """The leads are shared between tests, so they are read-only."""
    stop = seconds and round(seconds * wfdb.rdheader(str(path)).fs)
    record = wfdb.rdrecord(str(path), sampto=stop, return_res=32)
    reference = read_annotations(UPath(f"{path}.hea"), extension, record.fs).between(
        0, record.sig_len
    )
    leads = np.ascontiguousarray(record.p_signal.T)
    leads.flags.writeable = False
    return Ecg(leads, record.fs, reference)


def marks_of(name, leads, fs):
    """All the leads go to a multi-lead detector, and the first to any other."""
    detector = BUILT_IN[name]
    return mark_signal(detector, leads if detector.multi_lead else leads[0], fs)


def gross_f1(pairs):
    """In percent, over pairs of an Ecg and its marks."""
    counts = [compare(ecg.reference, marks, ecg.fs) for ecg, marks in pairs]
    tp, errors = sum(c.tp for c in counts), sum(c.fp + c.fn for c in counts)
    return 200 * tp / (2 * tp + errors)
