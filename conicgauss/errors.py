"""Every error and warning that the library raises."""


class ConicGaussError(Exception):
    """Root of all errors of this library."""


class InputError(ConicGaussError, ValueError):
    """A matrix, file, partition or option that cannot be used."""


class UnphysicalError(InputError):
    """A covariance matrix that violates the uncertainty relation.

    `shortfall` is a value of that keyword which accepts it, if rounding could be the cause.
    """

    shortfall: float | None = None


class TooLargeError(InputError):
    """A job that would not fit in memory."""


class MissingDependencyError(ConicGaussError, ImportError):
    """An optional package, or its licence, is absent."""


class SolverError(ConicGaussError):
    """A solver ended without anything that could be checked."""


class CertificateError(ConicGaussError):
    """A certificate that is damaged or does not prove what it claims."""


class ConventionWarning(UserWarning):
    """The data fit another convention than the one that was assumed."""


class LongRunWarning(UserWarning):
    """A sweep over partitions is about to take hours or more."""
