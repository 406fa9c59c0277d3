# isort: skip_file
from . import errors as errors, plots as plots, states as states, testing as testing
from .api.batch import solve_many as solve_many
from .api.entanglement import (
    DistanceTest as DistanceTest,
    EigenvalueTest as EigenvalueTest,
    RefinedTest as RefinedTest,
    ScalingTest as ScalingTest,
    SignificanceTest as SignificanceTest,
)
from .api.inseparability import inseparability as inseparability
from .api.physicality import ClosestPhysical as ClosestPhysical, MostProbable as MostProbable
from .api.solve import solve as solve
from .api.traces import (
    BestState as BestState,
    SymplecticTrace as SymplecticTrace,
    symplectic_trace as symplectic_trace,
)
from .api.variances import VarianceTest as VarianceTest
from .api.verify import verify as verify
from .conic.program import ConicProgram as ConicProgram
from .errors import (
    CertificateError as CertificateError,
    ConicGaussError as ConicGaussError,
    ConventionWarning as ConventionWarning,
    InputError as InputError,
    LongRunWarning as LongRunWarning,
    MissingDependencyError as MissingDependencyError,
    SolverError as SolverError,
    TooLargeError as TooLargeError,
    UnphysicalError as UnphysicalError,
)
from .gaussian.covariance import Covariance as Covariance
from .gaussian.samples import estimate_covariance as estimate_covariance
from .gaussian.shots import Shots as Shots
from .gaussian.systematics import Systematics as Systematics
from .observations.series.design import Design as Design
from .observations.series.sparse import SparseCovariance as SparseCovariance
from .observations.variances import Variances as Variances
from .readers.load import load as load
from .reports.result import Result as Result
from .runtime.progress import Progress as Progress
from .studies.confidence import confidence_bounds as confidence_bounds
from .studies.evaluation import evaluate as evaluate
from .studies.exact_value import exact_value as exact_value
from .studies.few_measurements import best_witness as best_witness
from .studies.planning import (
    loss_threshold as loss_threshold,
    noise_threshold as noise_threshold,
    shots_needed as shots_needed,
)
from .studies.reconstruction import Reconstruction as Reconstruction, reconstruct as reconstruct
from .studies.search import alternating_search as alternating_search, block_ranks as block_ranks
from .studies.shots import evaluate_samples as evaluate_samples
from .studies.surveys import entanglement_depth as entanglement_depth, scan as scan
from .studies.threshold import squeezing_threshold as squeezing_threshold
from .version import __version__ as __version__
