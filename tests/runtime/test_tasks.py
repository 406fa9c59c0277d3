"""The ordered map over an executor that is slow, or loses work."""

import itertools
import os
import signal
import threading
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import pytest
import threadpoolctl

from conicgauss.runtime import tasks
from conicgauss.runtime.threads import cores
from conicgauss.runtime.workers import LocalWorkers, WorkerDied


class Inline(Executor):
    """Runs a task at once, unless `lose(number, future)` deals with it."""

    def __init__(self, lose=lambda number, future: False):
        self.lose, self.sizes = lose, []

    def submit(self, task):
        future = Future()
        self.sizes.append(len(task.args[0]))
        if not self.lose(len(self.sizes), future):
            future.set_result(task())
        return future


def mapped(function, items, executor):
    return tasks.in_order(function, items, executor, lambda _, error: error)


def test_work_goes_on_behind_a_slow_item_but_not_without_bound():
    released, taken = threading.Event(), itertools.count()

    def slow_first(item):
        if item == 0:
            assert released.wait(120)
        if item == 100:
            released.set()
        return item

    with ThreadPoolExecutor(2) as pool:
        assert list(mapped(slow_first, range(200), pool)) == list(range(200))
    assert list(itertools.islice(mapped(abs, taken, Inline()), 50_000)) == list(range(50_000))
    assert next(taken) <= 50_000 + tasks._MOST_CHUNKS * tasks._LARGEST_CHUNK


def test_chunks_follow_the_measured_cost(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(tasks, "time", clock)

    def spend(seconds):
        clock.now += seconds
        return seconds

    executor, costs = Inline(), [1e-3] * 500 + [60.0] * 300
    executor._max_workers = 1
    assert list(mapped(spend, costs, executor)) == costs
    assert max(executor.sizes) == tasks._LARGEST_CHUNK
    assert executor.sizes[-250:] == [1] * 250


def fail(future):
    future.set_exception(OSError("the worker is gone"))
    return True


@pytest.mark.parametrize("lose", [fail, Future.cancel])
def test_a_lost_chunk_is_sent_again(lose, recwarn):
    executor = Inline(lambda number, future: number in (2, 7, 260) and lose(future))
    assert list(mapped(abs, range(2000), executor)) == list(range(2000))
    assert sum(executor.sizes) >= 2003 and not recwarn


def test_what_the_executor_never_does_is_done_here():
    closed = ThreadPoolExecutor(1)
    closed.shutdown()
    for executor in (closed, Inline(lambda _, future: fail(future))):
        with pytest.warns(UserWarning, match="done in this process") as caught:
            assert list(mapped(abs, range(300), executor)) == list(range(300))
        assert len(caught) == 1


def threads_in_use(_):
    blas = threadpoolctl.ThreadpoolController().select(user_api="blas").info()
    return cores(), max(library["num_threads"] for library in blas)


def test_a_worker_keeps_to_one_core():
    with threadpoolctl.threadpool_limits(2):
        assert list(mapped(threads_in_use, [0], Inline())) == [(1, 1)]


def test_the_item_that_kills_its_worker_is_named_behind_bound_arguments():
    class Deadly(Executor):
        def submit(self, *_):
            (future := Future()).set_exception(WorkerDied())
            return future

    assert list(tasks.in_order(partial(pow, 2), [5, 9], Deadly(), lambda item, _: item)) == [5, 9]


def deadly(marker, item):
    """Item 5 kills its worker once, and item 9 every time."""
    if item == 9 or (item == 5 and not marker.exists()):
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return item


@pytest.mark.slow
def test_dead_workers_are_replaced_and_a_deadly_item_fails_alone(tmp_path):
    with LocalWorkers(2) as workers:
        answers = list(mapped(partial(deadly, tmp_path / "died"), range(40), workers))
    assert "worker died" in str(answers.pop(9))
    assert answers == [item for item in range(40) if item != 9]
