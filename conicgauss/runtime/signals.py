"""Ctrl-C during a native call that puts its own handler in place of Python's."""

import ctypes
import signal
import threading
from collections.abc import Callable

from conicgauss.runtime.stopping import Stop, T, aside

_native_handler = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(
    ("PyOS_getsig", ctypes.pythonapi)
)


def keeping_ctrl_c(function: Callable[[], T], stop: Stop) -> T:
    """Run it `aside`, and take the handler back. Its own hears of a Ctrl-C all the same."""
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        return aside(function)
    ours, theirs = _native_handler(signal.SIGINT), set[int]()

    def pass_on() -> None:
        while theirs:
            ctypes.CFUNCTYPE(None, ctypes.c_int)(theirs.pop())(signal.SIGINT)

    def take_back() -> None:
        if (address := _native_handler(signal.SIGINT)) != ours:
            signal.signal(signal.SIGINT, handler)
            theirs.add(address)
        if stop.due() and stop.reason == "interrupted":
            pass_on()

    try:
        return aside(function, take_back)
    except KeyboardInterrupt:
        pass_on()
        raise
