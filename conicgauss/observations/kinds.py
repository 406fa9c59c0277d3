"""The kinds of data, and the way from what a user hands in to each."""

from collections.abc import Callable

import scipy.sparse
from numpy.typing import ArrayLike

from conicgauss.errors import InputError
from conicgauss.evidence.archive import Arrays
from conicgauss.evidence.space import space_for
from conicgauss.gaussian.covariance import Covariance, as_covariance
from conicgauss.gaussian.masks import MaskLike
from conicgauss.gaussian.shots import Shots
from conicgauss.observations.base import Observations, Prepared, Solvers
from conicgauss.observations.entries import Entries, PreparedMatrix
from conicgauss.observations.series.bands import series_of_shots
from conicgauss.observations.series.sparse import SparseCovariance, series_of_state
from conicgauss.observations.series.table import Series
from conicgauss.observations.sums import PreparedSums, VarianceSums
from conicgauss.observations.variances import Variances
from conicgauss.partitions.pairs import PairsLike, entries_of
from conicgauss.plan import plan
from conicgauss.runtime.arrays import Json
from conicgauss.spelling import option

Data = Covariance | VarianceSums
DataLike = Data | Shots | SparseCovariance | ArrayLike
# By the name of the problem in a file. A problem on entries has its theorem's name.
KINDS: dict[str, type[Observations]] = {Variances.kind: Variances}


def saved_kind(problem: str) -> type[Observations]:
    return KINDS.get(problem, Entries)


def saved_data(options: Json, inputs: Arrays, solvers: Solvers | None) -> Prepared:
    """Of the kind that the arrays show. With `solvers`, they are `plausible` too."""
    kind = Variances if "combinations" in inputs else Entries
    # Only exact data were completed before they were saved.
    completing = None if "sigma" in inputs else solvers
    data = kind.restored(options | {"reduced": False}, inputs, completing)
    return data if solvers is None else data.plausible(solvers)


def as_data(given: object) -> Data:
    """A bare matrix is read once, with any warning on its convention."""
    return given if isinstance(given, VarianceSums) else as_state(given)


def as_state(given: object) -> Covariance:
    if isinstance(given, PreparedMatrix):
        return given.state
    if isinstance(given, VarianceSums):
        raise InputError(f"this needs a covariance matrix or shots, not {given.nouns.numbers}")
    if isinstance(given, SparseCovariance):
        raise InputError(f"only {option('inseparability()')} takes a sparse matrix")
    return given.covariance if isinstance(given, Shots) else as_covariance(given)


def default_test(data: Data) -> str:
    if isinstance(data, VarianceSums):
        return Variances.kind
    return "scaling" if data.sigma is None else "significance"


def prepared(
    given: object, pairs: PairsLike | None = None, measured: MaskLike | None = None
) -> Prepared:
    """Data of any kind, not yet screened."""
    if not isinstance(given, VarianceSums):
        return prepared_matrix(given, pairs, measured)
    if pairs is not None or measured is not None:
        raise InputError(
            f"pairs and measured choose among a matrix's entries, not among {given.nouns.numbers}"
        )
    return given.prepared()


def prepared_matrix(
    given: object,
    pairs: PairsLike | None = None,
    measured: MaskLike | None = None,
    reduced: bool | None = None,
) -> PreparedMatrix:
    """For a theorem that is stated on entries."""
    if isinstance(given, VarianceSums):
        raise InputError(
            f"this problem needs a covariance matrix, not {given.nouns.numbers}; use VarianceTest"
        )
    state = as_state(given)
    space = space_for(state.matrix, reduced, entries_of(state, pairs, measured))
    return PreparedMatrix.of(state, space)


def prepared_sums(given: object) -> PreparedSums | None:
    """For a theorem that is stated on weights; None if these are not such data."""
    data = given.prepared() if isinstance(given, VarianceSums) else given
    return data if isinstance(data, PreparedSums) else None


def is_long(given: object) -> bool:
    """Whether their full inseparability goes by templates, even with no reach given."""
    if isinstance(given, Variances):
        return given.is_long(plan().templates_from)
    if isinstance(given, Shots):
        return given.recording.reach is not None
    return isinstance(given, SparseCovariance) or bool(scipy.sparse.issparse(given))


def long_data(
    given: object,
    reach: int | None,
    tick: Callable[[float], object],
    pairs: PairsLike | None = None,
    measured: MaskLike | None = None,
) -> Series:
    """Data of any kind as a series. Shots need a `reach`, and `tick` gets the share read."""
    if scipy.sparse.issparse(given):
        given = SparseCovariance(given)
    if not isinstance(given, VarianceSums | Shots | SparseCovariance):
        state = as_state(given)
        return series_of_state(state, entries_of(state, pairs, measured))
    if pairs is not None or measured is not None:
        raise InputError("pairs and measured choose among the entries of a dense matrix")
    if isinstance(given, Shots):
        if (reach := reach or given.recording.reach) is None:
            raise InputError(f"these shots need {option('reach=')}")
        return series_of_shots(given.recording, reach, tick)
    if not isinstance(given, Variances | SparseCovariance):
        raise InputError(f"links need single variances, not {given.nouns.numbers}")
    return given.series()
