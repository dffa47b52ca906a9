"""Keeping one record's trouble from stopping the others."""

import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, Protocol, TypeAlias, TypeVar

from qrsscale.credentials import without_credentials
from qrsscale.engine.plans import Plan, Result, Stage, WorkerKilled, run_in_step, task
from qrsscale.errors import QrsscaleError
from qrsscale.store.files import WriteError

IN_STEP = 32  # records of one task that go through each stage together

logger = logging.getLogger("qrsscale")


class Named(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def hours(self) -> float: ...

    @property
    def group(self) -> str: ...


Item = TypeVar("Item", bound=Named)


@dataclass(frozen=True)
class Failure:
    name: str
    message: str


@dataclass(frozen=True)
class Suspect:
    """A record whose worker died. Dask blames every task that the worker had, begun or not."""

    item: Any
    cause: str = ""  # of the death, if the cluster told it

    def convicted(self) -> Failure:
        why = f". {self.cause}" if self.cause else ", perhaps for want of memory"
        return Failure(self.item.name, f"its task killed the worker several times{why}")


Outcomes: TypeAlias = list[Result | Failure | Suspect]


def guarded(make_plan: Callable[[Item], Plan[Result]], item: Item) -> Plan[Outcomes[Result]]:
    try:
        return [(yield from make_plan(item))]
    except WriteError:
        raise
    except WorkerKilled as death:
        return [Suspect(item, str(death))]
    except Exception as error:
        logger.debug("%s failed", item.name, exc_info=True)
        return [Failure(item.name, cause_of(error))]


def together(
    name: str, run_each: Callable[[Sequence[Item]], Outcomes[Result]], items: Sequence[Item]
) -> Plan[Outcomes[Result]]:
    """Run whole records within one task, which saves scheduling each of their stages."""
    hours = sum(item.hours for item in items)
    try:
        [outcomes] = yield Stage(name, [task(run_each, items)], hours, proven=True)
    except WorkerKilled as death:
        return [Suspect(item, str(death)) for item in items]
    return outcomes


def run_each(make_plan: Callable[[Item], Plan[Result]], items: Iterable[Item]) -> Outcomes[Result]:
    plans, outcomes = (guarded(make_plan, item) for item in items), []
    while some := list(islice(plans, IN_STEP)):
        outcomes += [result for each in run_in_step(some) for result in each]
    return outcomes


def cause_of(error: Exception) -> str:
    text = str(error) if isinstance(error, QrsscaleError) else f"{type(error).__name__}: {error}"
    return " ".join(without_credentials(text).split())
