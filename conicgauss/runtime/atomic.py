"""Files that appear whole or not at all."""

import os
import secrets
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

from conicgauss.errors import InputError

PathLike = str | os.PathLike[str]
# On Windows, any reader of a file bars its replacement, and scanners and sync clients read at will.
_PAUSES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0) if sys.platform == "win32" else ()
Outcome = TypeVar("Outcome")


def checked_path(path: PathLike) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not a {type(path).__name__}")
    return os.fspath(path)


def patiently(action: Callable[[], Outcome]) -> Outcome:
    """Try again for about two seconds while Windows refuses access to a file."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            return action()
        time.sleep(pause)
    return action()


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """Write to a temporary neighbour of `path`, which replaces it on success."""
    target = Path(os.path.realpath(checked_path(path)))
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {path}: it is not a regular file; choose another name")
    temporary = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        with open(temporary, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        patiently(lambda: os.replace(temporary, target))
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            patiently(temporary.unlink)
