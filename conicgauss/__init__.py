"""Checked entanglement tests for covariance matrices.

The public interface is `__all__`, and the modules `states`, `testing` and `plots`.
"""

from conicgauss import plots, states
from conicgauss.api.batch import solve_many
from conicgauss.api.entanglement import (
    DistanceTest,
    EigenvalueTest,
    RefinedTest,
    ScalingTest,
    SignificanceTest,
)
from conicgauss.api.physicality import ClosestPhysical, MostProbable
from conicgauss.api.solve import solve
from conicgauss.api.traces import BestState, SymplecticTrace, symplectic_trace
from conicgauss.api.variances import VarianceTest
from conicgauss.api.verify import verify
from conicgauss.checking.result import Result
from conicgauss.conic.program import ConicProgram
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
from conicgauss.readers.load import load
from conicgauss.runtime.progress import Progress
from conicgauss.studies.evaluation import evaluate
from conicgauss.studies.exact_value import exact_value
from conicgauss.studies.reconstruction import Reconstruction, reconstruct
from conicgauss.studies.search import alternating_search, block_ranks
from conicgauss.studies.shots import evaluate_samples
from conicgauss.studies.surveys import entanglement_depth, scan

__all__ = [
    "BestState",
    "CertificateError",
    "ClosestPhysical",
    "ConicGaussError",
    "ConicProgram",
    "ConventionWarning",
    "Covariance",
    "DistanceTest",
    "EigenvalueTest",
    "InputError",
    "LongRunWarning",
    "MissingDependencyError",
    "MostProbable",
    "Progress",
    "Reconstruction",
    "RefinedTest",
    "Result",
    "ScalingTest",
    "SignificanceTest",
    "SolverError",
    "SymplecticTrace",
    "TooLargeError",
    "UnphysicalError",
    "VarianceTest",
    "alternating_search",
    "block_ranks",
    "entanglement_depth",
    "estimate_covariance",
    "evaluate",
    "evaluate_samples",
    "exact_value",
    "load",
    "plots",
    "reconstruct",
    "scan",
    "solve",
    "solve_many",
    "states",
    "symplectic_trace",
    "verify",
]
