"""What the readers' errors and warnings share."""

from collections.abc import Iterator
from contextlib import contextmanager

from conicgauss.errors import ConicGaussError, InputError
from conicgauss.spelling import option


def if_shots() -> str:
    return f"If these are samples, use {option('conicgauss.estimate_covariance')}"


@contextmanager
def reading(what: str) -> Iterator[None]:
    """Report as bad input whatever another package's reader raises on a damaged file."""
    try:
        yield
    except (ConicGaussError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{what} is damaged or cut short ({type(error).__name__}: {error}); "
            "save or copy it again"
        ) from error


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Begin the message of any input error with `subject`."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{subject}: {error}") from error.__cause__
