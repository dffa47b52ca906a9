"""Making a record's finished work its result.

A first result is written in place. One that replaces another is drafted beside it, and becomes
the record's result by one write, which holds the new arrays. Readers take them from there while
they are put in place, and if that is cut short, the next run completes it. In a bundle all
of this happens in memory, and storing the bundle is the one write.
"""

from functools import partial
from typing import Any

from qrsscale.results.record import ScoredRecord
from qrsscale.results.record_files import annotation_names, write_record_files
from qrsscale.stages.jobs import Job
from qrsscale.store.beats import Entrant
from qrsscale.store.drafts import PackedNode, flush, replace_group
from qrsscale.store.run_folder import RunFolder
from qrsscale.store.signals import StoredSignals


def publish(job: Job, result: dict[str, Any], folder: RunFolder, export: str | None) -> None:
    beats = job.beats
    earlier = (beats.result() or {}).get("exports", ())
    names = annotation_names(job.name, [Entrant(**each) for each in result["entrants"]])
    result = result | {"exports": sorted({*earlier, *names})}  # all that `clean` may remove
    if isinstance(arrays := beats.arrays, PackedNode):
        flush(folder.signals_draft(job.name))
        beats.write_result(drafted := result | {"draft": arrays.pack()}, durable=True)
        _put_in_place(job.name, drafted, folder, export)
    else:
        record = ScoredRecord(folder, job.name, result, beats)
        write_files = partial(write_record_files, record, folder, export)
        if folder.workspace and beats.held and beats.result():
            folder.workspace.afterwards.append(write_files)
        else:
            write_files()
        beats.write_result(result)
    beats.forget_failure()


def complete_publishing(record: str, folder: RunFolder, export: str | None) -> None:
    """Put a result's drafts in place, if it has any."""
    beats = folder.beats_of(record)
    result = beats.result() or {}
    if "draft" not in result:
        return
    if beats.of(result).is_whole(has_manual=bool(result["checks"])):
        _put_in_place(record, result, folder, export)
    else:  # the arrays in place may be of either result, so it has to be scored again
        beats.forget_result()
        beats.forget_drafts()


def _put_in_place(name: str, result: dict[str, Any], folder: RunFolder, export: str | None) -> None:
    samples = StoredSignals.open_if_sound(folder.signals_draft(name))
    if samples and samples.complete and samples.origin.key == result["signals_key"]:
        replace_group(samples.path, folder.signals / name)
    beats = folder.beats_of(name)
    if not result["checks"]:
        beats.write_manual(None)
    PackedNode.unpack(beats.location, result["draft"]).put_at(beats.path)
    write_record_files(ScoredRecord(folder, name, result, beats), folder, export)
    beats.write_result({k: v for k, v in result.items() if k != "draft"}, durable=True)
    beats.forget_drafts()
