"""Checked entanglement tests for covariance matrices.

The public interface is `__all__`, and the modules `states`, `testing` and `plots`.
"""

from conicgauss import states
from conicgauss.certificates.result import Result
from conicgauss.conic.program import ConicProgram
from conicgauss.engine.progress import Progress
from conicgauss.engine.solve import solve
from conicgauss.engine.surveys import entanglement_depth, scan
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
from conicgauss.gaussian.samples import estimate_covariance
from conicgauss.io.certificate import verify
from conicgauss.io.load import load
from conicgauss.problems.distance import DistanceTest
from conicgauss.problems.eigenvalue import EigenvalueTest
from conicgauss.problems.refined import RefinedTest
from conicgauss.problems.scaling import ScalingTest
from conicgauss.problems.significance import SignificanceTest

__all__ = [
    "CertificateError",
    "ConicGaussError",
    "ConicProgram",
    "ConventionWarning",
    "Covariance",
    "DistanceTest",
    "EigenvalueTest",
    "InputError",
    "LongRunWarning",
    "MissingDependencyError",
    "Progress",
    "RefinedTest",
    "Result",
    "ScalingTest",
    "SignificanceTest",
    "SolverError",
    "TooLargeError",
    "UnphysicalError",
    "entanglement_depth",
    "estimate_covariance",
    "load",
    "scan",
    "solve",
    "states",
    "verify",
]
