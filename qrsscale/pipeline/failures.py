"""Keeping one record's trouble from stopping the others."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

from distributed import KilledWorker

from qrsscale.errors import QrsscaleError
from qrsscale.pipeline.plans import Plan, Result, one, run_here, task
from qrsscale.store.files import WriteError

logger = logging.getLogger("qrsscale")


class Named(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def hours(self) -> float: ...


Item = TypeVar("Item", bound=Named)


@dataclass(frozen=True)
class Failure:
    name: str
    message: str


def guarded(make_plan: Callable[[Item], Plan[Result]], item: Item) -> Plan[list[Result | Failure]]:
    try:
        return [(yield from make_plan(item))]
    except WriteError:
        raise
    except Exception as error:
        logger.debug("%s failed", item.name, exc_info=True)
        return [Failure(item.name, _cause(error))]


def bundled(
    name: str, make_plan: Callable[[Item], Plan[Result]], items: Sequence[Item]
) -> Plan[list[Result | Failure]]:
    """Run several small plans within one task, which saves scheduling each of their stages."""
    try:
        hours = sum(item.hours for item in items)
        return (yield from one(name, task(_run_each, make_plan, items), hours=hours))
    except KilledWorker as error:
        if len(items) == 1:
            return [Failure(items[0].name, _cause(error))]
    results: list[Result | Failure] = []
    for item in items:  # one by one, to find the record that kills its worker
        results += yield from bundled(name, make_plan, [item])
    return results


def bundles(items: Sequence[Item], *, threads: int, most: int) -> Iterator[Sequence[Item]]:
    """Groups small enough that every thread gets several. The first, which runs alone, is one."""
    size = max(min(len(items) // (4 * threads), most), 1)
    if items:
        yield items[:1]
    yield from (items[start : start + size] for start in range(1, len(items), size))


def _run_each(
    make_plan: Callable[[Item], Plan[Result]], items: Iterable[Item]
) -> list[Result | Failure]:
    return [result for item in items for result in run_here(guarded(make_plan, item))]


def _cause(error: Exception) -> str:
    if isinstance(error, KilledWorker):
        return "its task killed the worker several times, perhaps for want of memory"
    text = str(error) if isinstance(error, QrsscaleError) else f"{type(error).__name__}: {error}"
    return " ".join(text.split())
