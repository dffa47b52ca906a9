"""The job of `qrsscale convert`: an archive in, a signal store out."""

from dataclasses import dataclass, field
from functools import partial

from qrsscale.errors import UsageError
from qrsscale.formats.opening import check_options
from qrsscale.formats.source import ReadOptions
from qrsscale.pipeline.archive import Entry, PathLike, Sources, list_archive
from qrsscale.pipeline.clusters import Compute
from qrsscale.pipeline.converting import PackedConversion, begin_conversion, convert
from qrsscale.pipeline.crew import Crew
from qrsscale.pipeline.failures import Failure
from qrsscale.pipeline.locking import locked, require_apart, require_vacant
from qrsscale.pipeline.plans import Plan, one, task
from qrsscale.pipeline.progress import progress_bar
from qrsscale.store.files import locate, remove
from qrsscale.store.versions import SIGNALS, create_store, is_store

_LOCK = ".lock"


@dataclass
class Converted:
    passed_over: int
    warnings: dict[str, tuple[str, ...]] = field(default_factory=dict)  # of each stored record
    failures: list[Failure] = field(default_factory=list)


def convert_archive(
    sources: Sources, out: PathLike, *, reading: ReadOptions, compute: Compute
) -> Converted:
    check_options(reading)
    store = locate(out)
    if not is_store(store, SIGNALS):
        require_vacant(store, lock=_LOCK, expected="a qrsscale signal store")
    archive = list_archive(sources, out=store)
    require_apart(store, archive.sources)
    if stored := [entry for entry in archive.entries if entry.stored]:
        raise UsageError(f"{stored[0].path} is converted already")

    outcome = Converted(archive.passed_over)
    outcome.failures += [Failure(f"folder {cause}", "not searched") for cause in archive.unreadable]
    with (
        locked(store / _LOCK),
        progress_bar(shown=True) as bar,
        compute.connect(bar, sources=archive.sources, out=store) as client,
    ):
        create_store(store, SIGNALS, (entry.name for entry in archive.entries))
        crew = Crew(client, bar, outcome.failures.append)
        opened = list(crew.each("open", partial(_open, str(store), reading), archive.entries))
        outcome.warnings |= crew.each("convert", _convert, opened, short=lambda each: each.short)
        remove(store / _LOCK)  # Zarr warns of any file in a group that is not its own
    return outcome


def _open(store: str, reading: ReadOptions, entry: Entry) -> Plan[PackedConversion]:
    return (yield from one("open", task(_begin, entry, store, reading)))


def _begin(entry: Entry, store: str, reading: ReadOptions) -> PackedConversion:
    return begin_conversion(entry, store, reading, replace_others=False).packed()


def _convert(conversion: PackedConversion) -> Plan[tuple[str, tuple[str, ...]]]:
    signals = yield from convert(conversion.unpacked())
    return conversion.name, signals.info.warnings
