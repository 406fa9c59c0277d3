"""One call of Clarabel, in this process or in another.

Clarabel holds the GIL while it sets up a program, which for a large one takes minutes. Only a
process of its own can be left during that time.
"""

import io
import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import clarabel
import numpy as np
import scipy.sparse

from conicgauss.conic.data import Cones
from conicgauss.conic.program import clarabel_arguments
from conicgauss.errors import SolverError
from conicgauss.runtime.arrays import Array, Json
from conicgauss.runtime.stopping import Stop, aside
from conicgauss.runtime.threads import one_blas_thread
from conicgauss.spelling import option


class Call(NamedTuple):
    """In Clarabel's layout. `settings` are those that differ from its own."""

    P: Any
    c: Array
    A: Any
    b: Array
    cones: Cones
    settings: Json


class Answer(NamedTuple):
    x: Array
    z: Array
    status: str


def solve_here(call: Call, ends: Callable[[object], bool]) -> Answer:
    """`ends` is asked after each iteration."""
    settings = clarabel.DefaultSettings()
    for name, value in call.settings.items():
        setattr(settings, name, value)
    arguments = clarabel_arguments(call.P, call.c, call.A, call.b, call.cones)
    try:
        with one_blas_thread:
            solver = clarabel.DefaultSolver(*arguments, settings)
            solver.set_termination_callback(ends)
            answer = solver.solve()
    except MemoryError:
        raise
    except BaseException as error:  # A Rust panic is no Exception.
        raise _failure(f"{type(error).__name__}: {error}") from error
    return Answer(np.array(answer.x), np.array(answer.z), str(answer.status))


def solve_elsewhere(call: Call, stop: Stop) -> Answer | None:
    """None if no other process could do it, as in a program that only embeds Python."""
    if not os.path.basename(sys.executable or "").lower().startswith("python"):
        return None
    try:
        child = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            start_new_session=True,  # Ctrl-C is for this process
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
    except OSError:
        return None
    sent = threading.Event()

    def exchange() -> bytes:
        assert child.stdin and child.stdout
        with suppress(OSError):  # it has ended early
            packed = _packed(call)
            child.stdin.write(len(packed).to_bytes(8) + packed)
            child.stdin.flush()
        sent.set()
        return child.stdout.read()

    def pass_on_stop() -> None:
        if child.stdin and sent.is_set() and stop.due():
            with suppress(OSError):
                child.stdin.close()

    with suppress(OSError), child:  # closing the input of one that has ended early
        reply = aside(exchange, pass_on_stop, child.kill)
    if child.returncode < 0:
        raise _failure(f"its process ended by signal {-child.returncode}, perhaps out of memory")
    if child.returncode:
        return None
    saved = np.load(io.BytesIO(reply[reply.find(b"PK") :]))  # a start-up script may have printed
    return Answer(saved["x"], saved["z"], str(saved["status"]))


def _failure(cause: str) -> SolverError:
    return SolverError(f"Clarabel failed: {cause}; try another {option('solver=')}")


def _as_bytes(arrays: Json) -> bytes:
    np.savez(stream := io.BytesIO(), **arrays)
    return stream.getvalue()


def _packed(call: Call) -> bytes:
    arrays = {"c": call.c, "b": call.b, "settings": json.dumps(call.settings), **vars(call.cones)}
    for name, matrix in (("P", call.P), ("A", call.A)):
        for part in ("data", "indices", "indptr") if matrix is not None else ():
            arrays[f"{name} {part}"] = getattr(matrix, part)
    return _as_bytes(arrays)


def _unpacked(packed: bytes) -> Call:
    saved = np.load(io.BytesIO(packed))
    c, b = saved["c"], saved["b"]

    def matrix(name: str, height: int) -> Any:
        parts = tuple(saved.get(f"{name} {part}") for part in ("data", "indices", "indptr"))
        return None if parts[0] is None else scipy.sparse.csc_matrix(parts, (height, len(c)))

    sizes = (saved[name] for name in ("second_order", "psd", "hermitian"))
    cones = Cones(int(saved["zero"]), int(saved["nonnegative"]), *sizes)
    settings = json.loads(str(saved["settings"]))
    return Call(matrix("P", len(c)), c, matrix("A", len(b)), b, cones, settings)


def _serve() -> None:
    """The end of the input is the sign to stop, so this does not outlive its parent for long."""
    source = sys.stdin.buffer
    call = _unpacked(source.read(int.from_bytes(source.read(8))))
    watcher = threading.Thread(target=source.read, daemon=True)
    watcher.start()
    answer = solve_here(call, lambda _: not watcher.is_alive())
    sys.stdout.buffer.write(_as_bytes({"x": answer.x, "z": answer.z, "status": answer.status}))
    sys.stdout.flush()
    os._exit(0)  # the watcher still holds the input


if __name__ == "__main__":
    _serve()
