"""The built-in detectors, gathered from the `DETECTORS` of every module of this package."""

import importlib
import pkgutil
from pathlib import Path

from qrsscale.detectors.builtin import BuiltIn
from qrsscale.specs import Spec, unknown

_KASHIF_2017 = (
    *("pan_tompkins", "chernenko", "arzeno", "manikandan", "lentini"),
    *("sartor", "liu", "arteaga", "khamis"),
)


def _discover() -> dict[str, BuiltIn]:
    """The paper's nine in its order, then single-lead and multi-lead detectors by file name."""
    modules = pkgutil.iter_modules([str(Path(__file__).parent)], f"{__package__}.")
    found: list[BuiltIn] = [
        detector
        for name in sorted(module.name for module in modules)
        for detector in getattr(importlib.import_module(name), "DETECTORS", ())
    ]
    rank = {label: index for index, label in enumerate(_KASHIF_2017)}
    found.sort(key=lambda each: (rank.get(each.label, len(rank)), each.multi_lead))
    return {each.label: each for each in found}


BUILT_IN = _discover()
PANELS: dict[str, tuple[str, ...]] = {"kashif2017": _KASHIF_2017, "all": tuple(BUILT_IN)}


def built_in(spec: Spec) -> BuiltIn:
    """The detector that a spec names, with its label and parameters."""
    if spec.name not in BUILT_IN:
        raise unknown("detector", spec.name, BUILT_IN)
    return BUILT_IN[spec.name].configured(spec)
