"""Standard output and standard error that may be closed, full or poor in symbols."""

import errno
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import TextIO, cast

from conicgauss.errors import InputError
from conicgauss.spelling import SPELLED_OUT


class _Guarded:
    """A stream that discards everything after its first failure, which it hands to `failed`."""

    def __init__(self, stream: TextIO, failed: Callable[[OSError], None]) -> None:
        self._stream, self._failed = stream, failed
        if hasattr(stream, "reconfigure"):
            with self._guard():
                stream.reconfigure(errors=SPELLED_OUT)

    def __getattr__(self, name: str) -> object:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._guard():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._guard():
            self._stream.flush()

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            # What is still buffered would fail again when the interpreter ends.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
            self._failed(error)


def _refuse(error: OSError) -> None:
    if isinstance(error, BrokenPipeError):
        raise error
    if sys.platform == "win32" and error.errno == errno.EINVAL:  # its word for a closed pipe
        raise BrokenPipeError(errno.EPIPE, "the reader has left") from error
    raise InputError(f"cannot write standard output: {error.strerror or error}") from error


@contextmanager
def guarded_results() -> Iterator[TextIO]:
    """A reader that has left raises `BrokenPipeError`, and any other failure `InputError`."""
    with redirect_stdout(cast(TextIO, _Guarded(sys.stdout, _refuse))) as stream:
        try:
            yield stream
        finally:
            stream.flush()


@contextmanager
def guarded_messages() -> Iterator[None]:
    """The work goes on when standard error fails."""
    with redirect_stderr(cast(TextIO, _Guarded(sys.stderr, lambda _: None))) as stream:
        try:
            yield
        finally:
            stream.flush()


def replace_closed_streams() -> None:
    """Else a file would get the number of a closed stream, and with it what a solver prints."""
    while (number := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(number, True)
    os.close(number)
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w", encoding="utf-8"))  # noqa: SIM115
