"""Checked entanglement tests for covariance matrices.

The public interface is `__all__`, and the modules `states`, `testing` and `plots`.
"""

from conicgauss import plots, states
from conicgauss.certificates.result import Result
from conicgauss.conic.program import ConicProgram
from conicgauss.engine.batch import solve_many
from conicgauss.engine.progress import Progress
from conicgauss.engine.reconstruction import Reconstruction, reconstruct
from conicgauss.engine.search import alternating_search, block_ranks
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
from conicgauss.problems.best_state import BestState
from conicgauss.problems.closest import ClosestPhysical
from conicgauss.problems.distance import DistanceTest
from conicgauss.problems.eigenvalue import EigenvalueTest
from conicgauss.problems.most_probable import MostProbable
from conicgauss.problems.refined import RefinedTest
from conicgauss.problems.scaling import ScalingTest
from conicgauss.problems.significance import SignificanceTest
from conicgauss.problems.symplectic_trace import SymplecticTrace, symplectic_trace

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
    "alternating_search",
    "block_ranks",
    "entanglement_depth",
    "estimate_covariance",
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
