"""Running any detector on a window, and on a whole signal in memory."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qrsscale.arrays import Marks, Spans, no_marks, within
from qrsscale.detectors.base import Detector, Labelled, Outcome, Place
from qrsscale.dsp.excerpt import Excerpt
from qrsscale.dsp.spans import common_spans, total_length
from qrsscale.dsp.walk import rows_of, walk
from qrsscale.dsp.windows import Grid, Window
from qrsscale.errors import QrsscaleError, UsageError
from qrsscale.species import HUMAN, Species

MOST_MARKS_HZ = 10
LATEST_S = 1  # after the end of its window, for a labelled beat
LOWEST_FS, HIGHEST_FS = 20, 100_000
_MOST_LEADS = 16  # more rows than this, and than columns, are a transposed signal
_MESSAGE_LENGTH = 300


class Detection(NamedTuple):
    """What a detector made of a window. Marks count from the excerpts' start."""

    marks: Marks
    outcome: Outcome
    message: str = ""
    labelled: Labelled | None = None


def unusable_for(excerpts: Sequence[Excerpt]) -> Spans:
    """Where all the leads of a series are unusable."""
    return common_spans([excerpt.unusable for excerpt in excerpts])


def mark_window(detector: Detector, excerpts: Sequence[Excerpt], place: Place) -> Detection:
    """Run a detector on the leads of one series. Its faults become an outcome, not an error."""
    return _mark(detector, excerpts, place, unusable_for(excerpts))


def _mark(
    detector: Detector, excerpts: Sequence[Excerpt], place: Place, unusable: Spans
) -> Detection:
    n_samples, fs = len(excerpts[0].samples), excerpts[0].fs
    is_blank = total_length(unusable) == n_samples
    if is_blank and detector.reads_signal:
        return Detection(no_marks(), Outcome.UNUSABLE)
    if place.true_fs not in (None, fs) and not detector.takes_nominal_rate:
        excerpts = [Excerpt(each.bridged, place.true_fs or fs) for each in excerpts]
    try:
        marks, labelled = _answer(detector, excerpts, place)
        if detector.needs_checking:
            marks = checked_marks(marks, n_samples, fs)
    except Exception as error:
        if is_blank:
            return Detection(no_marks(), Outcome.UNUSABLE)
        text = str(error)
        if not isinstance(error, QrsscaleError):
            text = f"{type(error).__name__}: {text}"
        text = text.encode(errors="replace").decode()  # a file's name may be no valid text
        return Detection(no_marks(), Outcome.FAILED, " ".join(text.split())[:_MESSAGE_LENGTH])
    if len(unusable):
        marks = marks[~within(marks, unusable)]
        if labelled and detector.reads_signal:
            labelled = labelled.where(~within(labelled.beats, unusable))
    return Detection(marks, Outcome.UNUSABLE if is_blank else Outcome.DONE, "", labelled)


def _answer(
    detector: Detector, excerpts: Sequence[Excerpt], place: Place
) -> tuple[Marks, Labelled | None]:
    answer, n_samples = detector.mark(excerpts, place), len(excerpts[0].samples)
    if not isinstance(answer, Labelled):
        return answer, None
    # A causal filter may place the last beat just after the end. It is no mark, but EC57 pairs it.
    is_late = (answer.beats >= n_samples) & (answer.beats < n_samples + LATEST_S * excerpts[0].fs)
    return answer.beats[~is_late], answer


def mark_series(
    series: Iterable[tuple[Detector, tuple[int, ...]]],
    window: Window,
    excerpts: Mapping[int, Excerpt],
    lead_names: Sequence[str],
    source: str = "",
    *,
    true_fs: float | None = None,
) -> Iterator[tuple[Detection, Spans]]:
    """Each detector on its leads in one step of the walk, and where those leads are unusable."""
    views: dict[tuple[int, ...], tuple[list[Excerpt], Place, Spans]] = {}
    for detector, leads in series:
        if leads not in views:
            seen = [excerpts[lead] for lead in leads]
            place = Place(source, window.first, tuple(lead_names[lead] for lead in leads), true_fs)
            views[leads] = seen, place, unusable_for(seen)
        seen, place, unusable = views[leads]
        yield _mark(detector, seen, place, unusable), unusable


def mark_signal(
    detector: Detector,
    signal_mv: ArrayLike,
    fs: float,
    lead_names: Sequence[str] | None = None,
    species: Species = HUMAN,
) -> Marks:
    """The beats of a 1-D or (lead, sample) signal, found window by window as in a run."""
    leads, names, grid = checked_signal(signal_mv, fs, lead_names, species)
    lead_sets = detector.lead_sets(names)
    if len(lead_sets) != 1:
        raise UsageError(f"{detector.label} takes one lead at a time, not {len(leads)}")
    chosen = lead_sets[0]

    found, factors = [], set()
    for window, excerpts in walk(grid, rows_of(leads), chosen):
        [((marks, outcome, message, _), _)] = mark_series(
            [(detector, chosen)], window, excerpts, names, true_fs=grid.fs
        )
        if outcome is Outcome.FAILED:
            raise QrsscaleError(f"{detector.label} failed at {window.start / fs:.0f} s: {message}")
        found.append(marks + window.first)
        factors |= {excerpt.unit_factor for excerpt in excerpts.values()}
    warn_of_units(factors)
    kept = [marks[owned] for marks, owned in zip(found, grid.owned(0, found), strict=True)]
    return np.concatenate([no_marks(), *kept])


def checked_signal(
    signal_mv: ArrayLike, fs: float, lead_names: Sequence[str] | None, species: Species
) -> tuple[NDArray[np.floating], list[str], Grid]:
    """A caller's signal as (lead, sample), the names of its leads, and its windows."""
    if not (isinstance(fs, Real) and LOWEST_FS <= fs <= HIGHEST_FS):
        raise UsageError(f"the sampling rate must be {LOWEST_FS} to {HIGHEST_FS} Hz, not {fs}")
    species.require_rate(fs)
    leads = _as_leads(signal_mv)
    given = range(len(leads)) if lead_names is None else lead_names
    names = [given] if isinstance(given, str) else list(map(str, given))
    if len(names) != len(leads):
        raise UsageError(f"{len(names)} lead names were given for {len(leads)} leads")
    return leads, names, Grid(float(fs), leads.shape[1], species.speed)


def warn_of_units(factors: set[float]) -> None:
    """Given the `unit_factor` of every excerpt, from two calls below the user's."""
    if factors - {1}:
        unit = "V" if max(factors) > 1 else "µV"
        warnings.warn(f"the amplitude is implausible in mV, and was read as {unit}", stacklevel=4)


def _as_leads(signal_mv: ArrayLike) -> NDArray[np.floating]:
    try:
        signal = np.asanyarray(signal_mv)
    except ValueError:
        raise UsageError("the signal must be real numbers, in leads of one length") from None
    if signal.dtype.kind not in "fiu" or signal.ndim not in (1, 2):
        raise UsageError(
            "the signal must be real numbers, shaped (sample,) or (lead, sample), "
            f"not {signal.dtype} of shape {signal.shape}"
        )
    if type(signal) is not np.ndarray and np.ma.isMaskedArray(signal):  # np.ma loads slowly
        signal = np.ma.filled(signal.astype(np.float32), np.nan)
    leads = np.atleast_2d(np.asarray(signal))
    if leads.shape[1] == 1 and len(leads) > _MOST_LEADS:  # a table's single column
        return leads.T
    if len(leads) == 0 or len(leads) > max(leads.shape[1], _MOST_LEADS):
        advice = ": transpose it" * (len(leads) > 0)
        raise UsageError(f"the signal must be shaped (lead, sample), not {signal.shape}{advice}")
    return leads


def checked_marks(result: object, n_samples: int, fs: float) -> Marks:
    """A detector's answer as sorted, unique sample numbers, or an error that says what it was."""
    marks = np.asarray(result)
    if marks.ndim != 1:
        got = f"shape {marks.shape}" if marks.ndim else type(result).__name__
        raise QrsscaleError(f"returned {got}, not a list of sample numbers")
    if len(marks) == 0:
        return no_marks()
    if marks.dtype.kind not in "fiu":
        raise QrsscaleError(f"returned {marks.dtype} values, not sample numbers")
    if marks.dtype.kind == "f" and not np.isfinite(marks).all():
        raise QrsscaleError("returned NaN or infinity")
    if marks.dtype.kind == "f" and (marks != np.rint(marks)).any():
        raise QrsscaleError("returned fractions, not whole sample numbers")
    if (marks[1:] <= marks[:-1]).any():
        marks = np.unique(marks)
    if marks[0] < 0 or marks[-1] >= n_samples:
        raise QrsscaleError(f"returned marks outside the {n_samples} samples that it was given")
    if len(marks) > MOST_MARKS_HZ * (n_samples / fs + 1):
        raise QrsscaleError(f"returned {len(marks)} marks in {n_samples / fs:.0f} s")
    return marks.astype(np.int64, copy=False)
