"""How many threads the library and BLAS may use."""

import math
import multiprocessing
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import Context, ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

from conicgauss.runtime import IMPORTED_BY, address_space, cgroups
from conicgauss.runtime.blas import BlasLimit
from conicgauss.runtime.stopping import aside, poll

Item = TypeVar("Item")
Answer = TypeVar("Answer")
_SERIAL = ContextVar("serial", default=False)
_THREADED_FROM_MODES = 5
_THREADED_FROM_ORDER, _UNCHANGED = 2500, nullcontext()  # smaller ones gain little by threads
one_blas_thread = BlasLimit(1)


def cores() -> int:
    """The number of threads to use: all usable cores, or one inside `serial`."""
    if _SERIAL.get():
        return 1
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(count or 1, _quota()))


@cache
def _quota() -> float:
    """Read once, since that takes hundreds of times as long as the rest of `cores`."""
    return 1 if address_space.is_tight() else cgroups.cpu_quota()


def is_forked() -> bool:
    """Whether this process may hold a native pool of threads that stayed behind in its parent."""
    is_child = multiprocessing.parent_process() is not None
    return os.getpid() != IMPORTED_BY or (
        is_child and multiprocessing.get_start_method() != "spawn"
    )


@contextmanager
def serial() -> Iterator[None]:
    """Keep everything inside on one core, as a worker of a pool should."""
    token = _SERIAL.set(True)
    try:
        with one_blas_thread:
            yield
    finally:
        _SERIAL.reset(token)


def quiet_blas(modes: int) -> AbstractContextManager[None]:
    """BLAS's threads spin while they wait, which beside other work slows a solve many times over.

    On a few modes it starts none, and setting its limit would be the greater cost.
    """
    return one_blas_thread if modes >= _THREADED_FROM_MODES else _UNCHANGED


def dense_work(order: int, function: Callable[[], Answer]) -> Answer:
    """On a large matrix it gets all cores for BLAS, and runs `aside`."""
    if order < _THREADED_FROM_ORDER:
        return function()
    limit = BlasLimit(cores())

    def work() -> Answer:
        with limit:
            return function()

    return aside(work)


def on_all_cores(function: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
    """Map a function that releases the GIL, in order. The calling thread takes part.

    It polls before each of several items.
    """
    if len(items) <= 1:
        return [function(item) for item in items]
    helpers = min(cores(), len(items)) - 1
    answers: dict[int, Answer] = {}
    waiting = iter(range(len(items)))

    def work() -> None:
        try:
            for index in waiting:
                poll()
                answers[index] = function(items[index])
        finally:
            deque(waiting, maxlen=0)  # after an error, the other threads take no more

    def limited() -> None:
        with one_blas_thread:  # some BLAS have a limit for each thread
            work()

    if not helpers:
        work()
    else:
        with one_blas_thread, ThreadPoolExecutor(helpers) as pool:
            futures = [pool.submit(copy_context().run, limited) for _ in range(helpers)]
            work()
            for future in futures:
                future.result()
    return [answers[index] for index in range(len(items))]


@contextmanager
def threaded_map() -> Iterator[Callable[..., Iterator[Any]]]:
    """Like `map`, with a thread for each core. Leaving it cancels the calls that have not begun."""
    if cores() == 1:
        yield map
        return
    pool = ThreadPoolExecutor(cores(), initializer=_inherit, initargs=(copy_context(),))
    with one_blas_thread:
        try:
            yield lambda function, *items: pool.map(serial()(function), *items)
        finally:
            pool.shutdown(cancel_futures=True)


def _inherit(context: Context) -> None:
    for variable, value in context.items():
        variable.set(value)


def slices(count: int, size: int) -> list[slice]:
    """`count` items in runs of `size`, or of one if that is less."""
    size = max(1, size)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
