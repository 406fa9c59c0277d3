"""A Dask cluster as an executor."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, InvalidStateError
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from conicgauss.errors import InputError
from conicgauss.runtime.optional import require
from conicgauss.runtime.threads import Answer

_WATCH_SECONDS = 0.1
_GONE = "the connection to the Dask scheduler was lost"


class Cluster(Executor):
    """Each future ends, also if the scheduler or the client goes away. Those of Dask's own do not.

    `options` are keywords of `client.submit`. Nothing here waits for the scheduler.
    """

    def __init__(self, client: Any, **options: object) -> None:
        self._dask, self._options = client, options | {"pure": False}
        self._lock, self._watched = threading.Lock(), False
        self._pending: dict[Future[Any], Any] = {}  # ours, and Dask's

    def submit(self, fn: Callable[..., Answer], /, *args: object, **kw: object) -> Future[Answer]:
        if not self._is_connected():
            raise ConnectionError(_GONE)
        ours = Future[Answer]()
        theirs = self._dask.submit(partial(fn, *args, **kw), **self._options)
        with self._lock:
            self._pending[ours] = theirs
            if not self._watched:
                self._watched = True
                threading.Thread(target=self._watch, daemon=True).start()
        ours.add_done_callback(self._release)
        self._dask.loop.add_callback(_fetch, theirs, ours)
        return ours

    def _is_connected(self) -> bool:
        stream = self._dask.scheduler_comm
        return self._dask.status == "running" and stream is not None and not stream.closed()

    def _release(self, ours: Future[Any]) -> None:
        """The scheduler drops a task, or its answer, that no client wants."""
        with self._lock:
            theirs = self._pending.pop(ours)
        with suppress(RuntimeError):  # the client's loop has ended
            theirs.release()

    def _watch(self) -> None:
        """In a thread of its own, since the client's loop stops with the client."""
        while True:
            time.sleep(_WATCH_SECONDS)
            with self._lock:
                if not (pending := list(self._pending.items())):
                    self._watched = False
                    return
            for ours, theirs in pending:
                # A client that has connected again has cancelled all that went before.
                if not self._is_connected() or theirs.cancelled():
                    with suppress(InvalidStateError):
                        ours.set_exception(ConnectionError(_GONE))


async def _fetch(theirs: Any, ours: Future[Any]) -> None:
    with suppress(InvalidStateError):  # it was cancelled or given up meanwhile
        try:
            answer = await theirs
        except BaseException as error:
            ours.set_exception(error)
        else:
            ours.set_result(answer)


def in_place_of_dask(executor: object) -> object:
    """A `Cluster` for a Dask client or its executor. Anything else stays as it is."""
    if (distributed := sys.modules.get("distributed")) is None:
        return executor
    if isinstance(executor, distributed.cfexecutor.ClientExecutor):
        return Cluster(executor._client, **executor._kwargs)
    return Cluster(executor) if isinstance(executor, distributed.Client) else executor


@contextmanager
def connected(address: str) -> Iterator[Executor]:
    """An executor on the Dask scheduler at `address`. Leaving it cancels what is unfinished."""
    distributed = require("distributed", "dask", "running on a Dask cluster")
    if not address.strip():
        raise InputError("the address of the Dask scheduler is empty; it looks like HOST:8786")
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot connect to a Dask scheduler at {address!r}: {error}. "
            "`dask scheduler` starts one and prints its address"
        ) from error
    try:
        yield Cluster(client)
    finally:
        _close(client)


def _close(client: Any) -> None:
    """Quietly: a client that is looking for a lost scheduler logs a traceback when it stops."""
    log = logging.getLogger("distributed.client")
    was_disabled, log.disabled = log.disabled, True
    try:
        with suppress(OSError):
            client.close()
    finally:
        log.disabled = was_disabled
