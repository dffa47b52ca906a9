"""Which kernels a job on this host needs, so that they are compiled before it starts."""

from qrsscale.compiling.ahead import compile_ahead
from qrsscale.consensus.adaptive_staple import AdaptiveStaple
from qrsscale.detectors.builtin import BuiltIn
from qrsscale.detectors.registry import BUILT_IN
from qrsscale.engine.progress import Bar
from qrsscale.stages.settings import Settings


def compile_for(settings: Settings, bar: Bar, *, processes: int | None) -> None:
    chosen = [each for each in settings.voters + settings.guests if isinstance(each, BuiltIn)]
    unused = {each.algorithm.__module__ for each in BUILT_IN.values() if not each.is_network}
    unused -= {each.algorithm.__module__ for each in chosen}
    without = ["simulation", *(each.removeprefix("qrsscale.") for each in unused)]
    if not any(isinstance(each.method, AdaptiveStaple) for each in settings.fusions):
        without += ["consensus.adaptive", "detectors.network"]
    compile_ahead(without, processes=processes, progress=bar.compiling)
