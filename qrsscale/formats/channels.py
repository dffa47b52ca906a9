"""What every reader does with its list of channels: name them, pick the ECG, convert units."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from upath import UPath

from qrsscale.formats.files import printable, refusal
from qrsscale.leads import ecg_channels, millivolts_per

MAX_NAME_LENGTH = 64
_LISTED_NAMES = 12


@dataclass(frozen=True)
class Selection:
    """The ECG leads among a file's channels."""

    leads: dict[int, str]  # each lead's name, by its index among all channels
    others: tuple[str, ...]


def unique_names(names: Iterable[str]) -> list[str]:
    """Printable names that differ: the second "ECG" is "ECG (2)", a nameless channel "ch3"."""
    unique: dict[str, None] = {}
    for number, name in enumerate(names, 1):
        base = printable(" ".join(name.split())[:MAX_NAME_LENGTH]) or f"ch{number}"
        name, copy = base, 1
        while name in unique:
            copy += 1
            name = f"{base} ({copy})"
        unique[name] = None
    return list(unique)


def select_ecg(path: UPath, names: Sequence[str], units: Sequence[str]) -> Selection:
    chosen = ecg_channels(names, units)
    shown = unique_names(names)
    if not chosen:
        listed = ", ".join(shown[:_LISTED_NAMES]) + (", ..." if shown[_LISTED_NAMES:] else "")
        raise refusal(path, f"no ECG lead among its channels ({listed or 'it has none'})")
    others = tuple(name for index, name in enumerate(shown) if index not in chosen)
    return Selection({index: shown[index] for index in chosen}, others)


def millivolts(unit: str, fallback: str | None) -> float:
    """mV per stated unit; where that is no voltage, per the user's unit; failing that, 1."""
    return millivolts_per(unit) or millivolts_per(fallback or "") or 1.0


def rate_warnings(rates: dict[str, float]) -> list[str]:
    """Say which leads are slower than the record's fastest, given each lead's rate."""
    fs = max(rates.values())
    slower = ", ".join(f"{name} ({rate:g} Hz)" for name, rate in rates.items() if rate < fs)
    return [f"samples of {slower} are repeated to reach {fs:g} Hz"] if slower else []


def truncation_warning(path: UPath, found_s: float, declared_s: float) -> str:
    return (
        f"{printable(path.name)} is truncated: it holds {found_s:.1f} s "
        f"of the {declared_s:.1f} s that the header declares"
    )
