import os
import threading
import time
from dataclasses import dataclass
from functools import partial

import pytest
from distributed import Client, LocalCluster

from qrsscale import QrsscaleError
from qrsscale.pipeline.crew import Crew
from qrsscale.pipeline.driver import Driver
from qrsscale.pipeline.plans import Stage, one, reduce_tree, run_here, task
from qrsscale.pipeline.progress import progress_bar


def spelled(count):
    parts = yield Stage("spell", [task(str, number) for number in range(count)], keep=True)
    joined = yield from reduce_tree("join", " ".join, parts)
    return (yield from one("fetch", task(str, inputs=[joined])))


def test_a_tree_reduction_keeps_its_order_here_and_on_workers(client):
    expected = " ".join(map(str, range(40)))
    assert run_here(spelled(40)) == expected
    assert list(Driver(client, lambda hours: None).run([spelled(40)])) == [expected]


def test_the_scheduler_never_holds_more_than_a_batch(client):
    held = []

    def look(hours):
        held.append(client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))

    def plan():
        return len((yield Stage("count", [task(int, number) for number in range(30)])))

    assert sum(Driver(client, look).run(plan() for _ in range(10))) == 300
    assert 1 < max(held) < 60


@dataclass
class Item:
    name: str
    hours: float = 1


def test_a_record_that_kills_its_worker_fails_alone(client):
    def plan(item):
        return (yield from one("work", task(partial(os._exit, 1) if item.name == "7" else int)))

    def allow_failures(count, dask_scheduler):
        dask_scheduler.allowed_failures = count

    failures = []
    client.run_on_scheduler(allow_failures, 0)  # each death takes a worker's start-up time
    try:
        with progress_bar(shown=False) as bar:
            crew = Crew(client, bar, failures.append)
            results = list(crew.each("try", plan, [Item(str(number)) for number in range(20)]))
    finally:
        client.run_on_scheduler(allow_failures, 3)
        client.wait_for_workers(2, timeout=60)
    assert len(results) == 19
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
            list(Crew(client, bar, failures.append).each("try", plan, [Item("a")]))
    assert not failures
