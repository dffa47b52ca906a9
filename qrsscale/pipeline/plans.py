"""Work described lazily, apart from whoever runs it.

A plan is a generator. It yields a stage of independent tasks, is sent their results (or thrown
the first error), and at last returns its own result. So the next stage is built only when it is
due, and one plan can be spread over a cluster or run inside a single task.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias, TypeVar

FAN_IN = 16

Result = TypeVar("Result")


@dataclass(frozen=True)
class Task:
    """`call(*inputs)`, where the inputs are results that an earlier stage kept."""

    call: Callable[..., Any]
    inputs: Sequence[Any] = ()


@dataclass(frozen=True)
class Stage:
    name: str  # what Dask's dashboard calls its tasks
    tasks: Sequence[Task]
    hours: float = 0  # its share of the progress bar
    keep: bool = False  # leave the results on the workers, as inputs for later tasks


Plan: TypeAlias = Generator[Stage, list[Any], Result]


def task(function: Callable[..., Any], *arguments: Any, inputs: Sequence[Any] = ()) -> Task:
    return Task(partial(function, *arguments), inputs)


def one(name: str, only: Task, *, keep: bool = False, hours: float = 0) -> Plan[Any]:
    [result] = yield Stage(name, [only], hours, keep)
    return result


def reduce_tree(name: str, combine: Callable[[list[Any]], Any], parts: list[Any]) -> Plan[Any]:
    """Combine kept results, in their order, into one kept result."""
    while len(parts) > 1:
        groups = [parts[start : start + FAN_IN] for start in range(0, len(parts), FAN_IN)]
        tasks = [task(_combine, combine, inputs=group) for group in groups]
        parts = yield Stage(name, tasks, keep=True)
    return parts[0]


def _combine(combine: Callable[[list[Any]], Any], *parts: Any) -> Any:
    return combine(list(parts))


def run_here(plan: Plan[Result]) -> Result:
    """Run a plan in this thread."""
    try:
        stage = next(plan)
        while True:
            try:
                results = [each.call(*each.inputs) for each in stage.tasks]
            except Exception as error:
                stage = plan.throw(error)
            else:
                stage = plan.send(results)
    except StopIteration as stop:
        return stop.value
