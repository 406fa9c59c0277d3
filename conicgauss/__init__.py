"""Checked entanglement tests for covariance matrices.

The public interface is `__all__`, and the modules `states`, `testing` and `plots`. Each name is
imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from conicgauss.version import __version__ as __version__

if TYPE_CHECKING:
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
    from conicgauss.observations.variances import Variances
    from conicgauss.readers.load import load
    from conicgauss.reports.result import Result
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
    "Variances",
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

_HOMES = {
    "api.batch": "solve_many",
    "api.entanglement": "DistanceTest EigenvalueTest RefinedTest ScalingTest SignificanceTest",
    "api.physicality": "ClosestPhysical MostProbable",
    "api.solve": "solve",
    "api.traces": "BestState SymplecticTrace symplectic_trace",
    "api.variances": "VarianceTest",
    "api.verify": "verify",
    "reports.result": "Result",
    "conic.program": "ConicProgram",
    "errors": "CertificateError ConicGaussError ConventionWarning InputError "
    "LongRunWarning MissingDependencyError SolverError TooLargeError UnphysicalError",
    "gaussian.covariance": "Covariance",
    "gaussian.samples": "estimate_covariance",
    "observations.variances": "Variances",
    "readers.load": "load",
    "runtime.progress": "Progress",
    "studies.evaluation": "evaluate",
    "studies.exact_value": "exact_value",
    "studies.reconstruction": "Reconstruction reconstruct",
    "studies.search": "alternating_search block_ranks",
    "studies.shots": "evaluate_samples",
    "studies.surveys": "entanglement_depth scan",
}


def __getattr__(name: str) -> object:
    if name in ("errors", "plots", "states", "testing"):
        return import_module(f"conicgauss.{name}")
    for home, names in _HOMES.items():
        if name in names.split():
            return globals().setdefault(name, getattr(import_module(f"conicgauss.{home}"), name))
    raise AttributeError(f"module 'conicgauss' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
