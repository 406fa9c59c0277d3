"""Worker processes on this machine.

Neither `ProcessPoolExecutor` nor loky 3.7 will do for a run of days: one dead worker fails every
task, so that none can be blamed, and their workers outlive a parent that was killed. The first
cannot stop a running task either.
"""

import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess

from conicgauss.runtime.threads import Answer


class WorkerDied(Exception):
    """The process ended while it ran the task."""


class LocalWorkers(ThreadPoolExecutor):
    """Each thread hands its tasks to a process of its own. `shutdown` ends them at once."""

    def __init__(self, count: int) -> None:
        super().__init__(count, initializer=_block_interrupts)
        self._own, self._lock, self._closed = threading.local(), threading.Lock(), False
        self._processes: list[BaseProcess] = []

    def submit(self, fn: Callable[..., Answer], /, *args: object, **kw: object) -> Future[Answer]:
        return super().submit(self._hand_over, partial(fn, *args, **kw))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        with self._lock:
            self._closed = True
        for process in self._processes:
            process.kill()
        super().shutdown(wait, cancel_futures=True)
        for process in self._processes:
            process.join()

    def _hand_over(self, task: Callable[[], Answer]) -> Answer:
        if getattr(self._own, "pipe", None) is None:
            self._own.pipe = self._started()
        try:
            self._own.pipe.send(task)
            return self._own.pipe.recv()
        except (EOFError, OSError) as error:
            self._own.pipe = None
            raise WorkerDied from error

    def _started(self) -> Connection:
        """The pipe to a new worker. It is spawned, and so inherits no open file and no lock."""
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        with self._lock, theirs:
            if self._closed:
                raise RuntimeError("the workers were shut down")
            process = context.Process(target=_serve, args=(theirs,), daemon=True)
            process.start()
            self._processes.append(process)
        # A worker that never comes up is no fault of the task.
        ours.recv()
        return ours


def _block_interrupts() -> None:
    """Ctrl-C is for the parent. A worker inherits this mask, which covers its start-up too."""
    if hasattr(signal, "pthread_sigmask"):
        resource_tracker.ensure_running()  # starting it later would lift the mask
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        gc.freeze()  # the imported modules need not be searched for garbage again and again
        pipe.send("ready")
        while True:
            pipe.send(pipe.recv()())


def _exit_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
