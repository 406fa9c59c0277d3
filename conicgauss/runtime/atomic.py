"""Files that appear whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from conicgauss.errors import InputError

PathLike = str | os.PathLike[str]


def checked_path(path: PathLike) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the path of a file, not a {type(path).__name__}")
    return os.fspath(path)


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
        os.replace(temporary, target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        if temporary.exists():
            temporary.unlink()
