"""The commands that show what there is."""

import inspect
from collections.abc import Mapping
from typing import Any

import qrsscale
from qrsscale.cli.options import RunPath
from qrsscale.cli.printing import say, show_table


def status(run: RunPath) -> None:
    """Show what a run has done, what failed and why."""
    from qrsscale.cli.summaries import show_records
    from qrsscale.pipeline.locking import is_locked
    from qrsscale.store.run_folder import LOCK

    opened = qrsscale.open_run(run)
    if finished := opened._manifest["finished"]:
        say(f"Finished at {finished}.")
    elif is_locked(opened.path / LOCK):
        say(f"Running since {opened._manifest['started']}.")
    else:
        say("Stopped before its end: repeat the command to finish it.")
    show_records(opened, most=None)


def detectors() -> None:
    """List the detectors, panels and fusion methods, with their papers and parameters."""
    from qrsscale.detectors.registry import BUILT_IN, PANELS
    from qrsscale.foreign.resolve import entry_point_detectors
    from qrsscale.fusion.registry import METHODS, defaults

    show_table(
        "Detectors, for --detectors and --guests",
        ("Name", "Leads", "Parameters", "Paper"),
        [
            (name, "multi" if each.multi_lead else "single", _listed(each.defaults), each.citation)
            for name, each in BUILT_IN.items()
        ],
    )
    show_table("Panels", ("Name", "Detectors"), [(k, ", ".join(v)) for k, v in PANELS.items()])
    if installed := entry_point_detectors():
        show_table("Detectors of installed packages", ("Name", "Function"), installed.items())
    show_table(
        "Fusion methods, for --consensus and --fusion",
        ("Name", "What it does", "Parameters", "Paper"),
        [
            (name, _first_line(each), _listed(defaults(each)), each.citation)
            for name, each in METHODS.items()
        ],
    )
    say("\nGive parameters as name[parameter=value,...], and a label as label=name.")
    say("Your own: module:function, label=program[...] or label=annotations[extension=EXT].")


def _listed(parameters: Mapping[str, Any]) -> str:
    shown = {k: str(v).lower() if isinstance(v, bool) else v for k, v in parameters.items()}
    return "\n".join(f"{k}={'FILE' if k == 'model' else v}" for k, v in shown.items())


def _first_line(documented: object) -> str:
    return (inspect.getdoc(documented) or "").partition("\n")[0]
