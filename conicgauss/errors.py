"""Every error and warning that the library raises."""

import inspect
import warnings

from conicgauss.spelling import legible


def printable(text: object) -> str:
    """With escapes in place of whatever could steer a terminal, or hide on it."""
    return "".join(
        letter if letter.isprintable() or letter == "\N{NO-BREAK SPACE}" else ascii(letter)[1:-1]
        for letter in str(text)
    )


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Point at the line that called the library, with a message that may quote a file."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("conicgauss."):
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(message), category, level)  # noqa: TID251


class ConicGaussError(Exception):
    """The base of every error of this library. Each argument is a line of the message."""

    def __str__(self) -> str:
        return legible("\n".join(map(printable, self.args)))

    def __repr__(self) -> str:
        return legible(super().__repr__())


class InputError(ConicGaussError, ValueError):
    """A matrix, file, partition or option that cannot be used."""


class MissingKeyError(InputError, KeyError):
    """What `in` and `get` expect of a mapping."""


class UnphysicalError(InputError):
    """A covariance matrix, or a list of variances, that violates the uncertainty relation.

    The usual causes are a wrong convention, for which the message names better ones, and noise,
    for which there is `reconstruct`.

    Attributes
    ----------
    shortfall : float or None
        If rounding could be the cause, a ``shortfall=`` of up to 2% with which `Covariance` lets
        a test accept the matrix.
    """

    shortfall: float | None = None


class TooLargeError(InputError):
    """A job that would not fit in memory or in its file's format. The message has its size."""


class MissingDependencyError(ConicGaussError, ImportError):
    """An optional package, or its licence, is absent or broken."""


class SolverError(ConicGaussError):
    """A solver ended without anything that could be checked."""


class CertificateError(ConicGaussError):
    """A certificate that is damaged or does not prove what it claims."""


class ConventionWarning(UserWarning):
    """The data fit another convention than the one assumed. Declare the order and the vacuum."""


class LongRunWarning(UserWarning):
    """A sweep over partitions is about to take more than an hour. The message has the estimate."""
