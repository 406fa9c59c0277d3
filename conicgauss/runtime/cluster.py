"""A Dask cluster as an executor."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from conicgauss.errors import InputError
from conicgauss.runtime.optional import require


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
    with client:
        yield client.get_executor(pure=False)
