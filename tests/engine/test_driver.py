import os
import threading
import time
from dataclasses import dataclass
from operator import add

import dask
import pytest
from distributed import Client, LocalCluster

from qrsscale import QrsscaleError
from qrsscale.clusters.local import local_cluster
from qrsscale.engine.driver import Driver
from qrsscale.engine.plans import Stage, one, reduce_tree, run_here, run_in_step, task
from qrsscale.engine.progress import progress_bar
from qrsscale.engine.record_runner import RecordRunner, divide


def spelled(count):
    words = [task(str, number) for number in range(count)]
    joined = yield from reduce_tree("spell", words, " ".join)
    return (yield from one("fetch", task(str, inputs=[joined])))


def test_plans_in_step_take_turns_and_each_gets_its_own_results_and_errors():
    order = []

    def plan(name, divisors):
        results = []
        for divisor in divisors:
            yield from one("note", task(order.append, name))
            try:
                results.append((yield from one("divide", task(divmod, 7, divisor))))
            except ZeroDivisionError:
                results.append(None)
        return results

    found = run_in_step([plan("a", [2, 0, 7]), plan("b", []), plan("c", [0, 3])])
    assert found == [[(3, 1), None, (1, 0)], [], [None, (2, 1)]]
    assert "".join(order) == "acaca"


@pytest.mark.parametrize("count", [1, 40, 400])
def test_a_tree_reduction_keeps_its_order_here_and_on_workers(client, count):
    expected = " ".join(map(str, range(count)))
    assert run_here(spelled(count)) == expected
    assert list(Driver(client, lambda hours: None).run([spelled(count)])) == [expected]


def test_tasks_are_packed_while_much_is_left_and_sent_singly_at_the_end(client):
    def plan():
        kept = yield Stage("keep", [task(int, 100), task(int, 200)], keep=True)
        tasks = [task(add, number, inputs=[kept[number % 2]]) for number in range(100)]
        return (yield Stage("add", tasks, hours=1, merge=tuple))

    progress = []
    [results] = Driver(client, progress.append).run([plan()])
    packs = [each if isinstance(each, tuple) else (each,) for each in results]
    assert [total for pack in packs for total in pack] == [
        number + (100, 200)[number % 2] for number in range(100)
    ]
    assert [len(pack) for pack in (packs[0], packs[1], *packs[-8:])] == [1, 12] + [1] * 8
    assert sum(progress) == pytest.approx(1)


def test_the_scheduler_never_holds_more_than_a_batch(client):
    held = []

    def look(hours):
        held.append(client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))

    def plan():
        return len((yield Stage("count", [task(int, number) for number in range(30)])))

    assert sum(Driver(client, look).run(plan() for _ in range(10))) == 300
    assert 1 < max(held) < 60


def test_ctrl_c_is_not_lost_while_a_finished_task_is_released(client, ctrl_c):
    class Released:
        def __del__(self):
            ctrl_c()

    def plan():
        yield Stage("first", [task(int)])
        Released()
        yield Stage("second", [task(int)])

    with pytest.raises(KeyboardInterrupt):
        list(Driver(client, lambda hours: None).run([plan()]))


@dataclass
class Item:
    name: str
    hours: float = 1


@pytest.mark.parametrize(
    ("hours", "threads", "spread"),
    [
        ([168], 2, 1),
        ([168], 1000, 1),
        ([168] * 4, 2, 0),
        ([168] * 5, 2, 1),
        ([168] + [24] * 3, 2, 1),
        ([168] * 1100, 500, 100),
        ([168] * 1400, 500, 0),
        ([168] * 5001, 500, 0),
    ],
)
def test_only_records_that_would_leave_threads_idle_are_spread(hours, threads, spread):
    items = [Item(str(number), each) for number, each in enumerate(hours)]
    parts = list(divide(items, lambda item: False, sum(hours), lambda: threads))
    assert sum(isinstance(part, Item) for part in parts) == spread
    assert [x for part in parts for x in (part if isinstance(part, list) else [part])] == items


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("short", [True, False])
def test_a_record_that_kills_its_worker_fails_alone(workers, short):
    def die():
        time.sleep(0.2)  # other records' tasks queue up behind this one
        os._exit(1)

    def plan(item):
        work = task(die) if item.name == "7" else task(str, item.name)
        kept = yield from one("work", work, keep=True)
        return (yield from one("fetch", task(str, inputs=[kept])))

    names, failures = [str(number) for number in range(20)], []
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        progress_bar(shown=False) as bar,
        local_cluster(workers, bar) as client,
    ):
        runner = RecordRunner(client, bar, failures.append)
        results = list(runner.each("try", plan, list(map(Item, names)), short=lambda item: short))
    assert sorted(results, key=int) == [name for name in names if name != "7"]
    assert [(f.name, "killed the worker" in f.message) for f in failures] == [("7", True)]


def test_a_lost_scheduler_stops_the_job_and_is_no_fault_of_a_record():
    def plan(item):
        return (yield from one("wait", task(time.sleep, 60)))

    failures = []
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster.scheduler_address, set_as_default=False, timeout=2) as client,
        progress_bar(shown=False) as bar,
    ):
        threading.Timer(1, cluster.close).start()
        with pytest.raises(QrsscaleError, match="scheduler is gone"):
            list(RecordRunner(client, bar, failures.append).each("try", plan, [Item("a")]))
    assert not failures
