"""Work described lazily, apart from whoever runs it.

A plan is a generator. It yields a stage of independent tasks, is sent their results (or thrown
the first error), and at last returns its own result. So the next stage is built only when it is
due, and one plan can be spread over a cluster or run inside a single task.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, TypeAlias, TypeVar

FAN_IN = 16

Result = TypeVar("Result")
Merge: TypeAlias = Callable[[list[Any]], Any]


class WorkerKilled(Exception):
    """Thrown into a plan if workers kept dying while they had one of its tasks."""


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
    merge: Merge | None = None  # if given, neighbouring tasks may run as one, with one result
    proven: bool = False  # its code has run, so its first task need not run alone


Plan: TypeAlias = Generator[Stage, list[Any], Result]


def task(function: Callable[..., Any], *arguments: Any, inputs: Sequence[Any] = ()) -> Task:
    return Task(partial(function, *arguments), inputs)


def one(name: str, only: Task, *, keep: bool = False, hours: float = 0) -> Plan[Any]:
    [result] = yield Stage(name, [only], hours, keep)
    return result


def reduce_tree(name: str, tasks: Sequence[Task], merge: Merge, *, hours: float = 0) -> Plan[Any]:
    """Merge the tasks' results on the workers, in their order, into one kept result."""
    parts = yield Stage(name, tasks, hours, keep=True, merge=merge)
    while len(parts) > 1:
        groups = [parts[start : start + FAN_IN] for start in range(0, len(parts), FAN_IN)]
        merges = [task(_merge_inputs, merge, inputs=group) for group in groups]
        parts = yield Stage(f"merge_{name}", merges, keep=True)
    return parts[0]


def _merge_inputs(merge: Merge, *parts: Any) -> Any:
    return merge(list(parts))


def first_given(results: list[Any]) -> Any:
    """The merge for tasks that write to the store, and of which at most one returns something."""
    return next((result for result in results if result is not None), None)


def as_one(tasks: Sequence[Task], merge: Merge | None) -> Task:
    if merge is None or len(tasks) == 1:
        [only] = tasks
        return only
    calls = [(each.call, len(each.inputs)) for each in tasks]
    return task(_run_in_turn, calls, merge, inputs=[x for each in tasks for x in each.inputs])


def _run_in_turn(calls: list[tuple[Callable[..., Any], int]], merge: Merge, *inputs: Any) -> Any:
    unused = iter(inputs)
    return merge([call(*islice(unused, count)) for call, count in calls])


def run_here(plan: Plan[Result], advance: Callable[[float], None] = lambda hours: None) -> Result:
    """Run a plan in this thread."""
    [result] = run_in_step([plan], advance)
    return result


def run_in_step(
    plans: Sequence[Plan[Result]], advance: Callable[[float], None] = lambda hours: None
) -> list[Result]:
    """Run plans in this thread, a stage of each in turn.

    For short records that is faster: one stage's code fits the processor's caches.
    """
    results: dict[int, Result] = {}
    due: dict[int, Callable[[], Stage]] = {n: plan.__next__ for n, plan in enumerate(plans)}
    while due:
        stages = {}
        for number, resume in due.items():
            try:
                stages[number] = resume()
            except StopIteration as stop:
                results[number] = stop.value
        due = {
            number: _run_stage(plans[number], stage, advance) for number, stage in stages.items()
        }
    return [results[number] for number in range(len(plans))]


def _run_stage(
    plan: Plan[Any], stage: Stage, advance: Callable[[float], None]
) -> Callable[[], Stage]:
    """Returns what tells the plan the outcome."""
    try:
        results = [each.call(*each.inputs) for each in stage.tasks]
    except Exception as error:
        return partial(plan.throw, error)
    advance(stage.hours)
    return partial(plan.send, results)
