"""Checked entanglement tests for covariance matrices."""

from conicgauss.errors import (
    CertificateError,
    ConicGaussError,
    ConventionWarning,
    InputError,
    LongRunWarning,
    MissingDependencyError,
    SolverError,
    TooLargeError,
    UnphysicalError,
)
from conicgauss.gaussian.covariance import Covariance
