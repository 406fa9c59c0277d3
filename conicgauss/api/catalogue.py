"""The problems under their theorems' names, which files and the command line use."""

import inspect
from collections.abc import Callable, Iterable

import numpy as np

from conicgauss.api import entanglement, physicality, traces
from conicgauss.api.problem import EntanglementTest, Problem
from conicgauss.errors import InputError
from conicgauss.evidence.archive import Arrays
from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.covariance import from_internal, reconstructed_from, remembered_pairs
from conicgauss.gaussian.validation import error_bars, mode_matrix
from conicgauss.methods.completion import is_complete
from conicgauss.partitions.pairs import parse_pairs
from conicgauss.runtime.arrays import Json

TESTS: dict[str, Callable[..., EntanglementTest]] = {
    "scaling": entanglement.ScalingTest,
    "eigenvalue": entanglement.EigenvalueTest,
    "significance": entanglement.SignificanceTest,
    "distance": entanglement.DistanceTest,
    "refined": entanglement.RefinedTest,
}
PROBLEMS: dict[str, Callable[..., Problem]] = {
    **TESTS,
    "closest": physicality.ClosestPhysical,
    "most_probable": physicality.MostProbable,
    "symplectic_trace": traces.SymplecticTrace,
    "best_state": traces.BestState,
}


def parameters(problem: Callable[..., Problem]) -> list[str]:
    """The first is what the problem is about: "state" or "M"."""
    return list(inspect.signature(problem).parameters)


def foreign_keywords(problem: Callable[..., Problem], names: Iterable[str]) -> list[str]:
    """Those of `names` that `problem` does not take."""
    return sorted(set(names) - set(parameters(problem)))


def posed(name: str, options: Json, inputs: Arrays) -> Problem:
    """The problem whose theorem has this name, these options and these inputs. Uses no solver."""
    if parameters(PROBLEMS[name])[0] == "M":
        return PROBLEMS[name](inputs["M"], **options)
    convention = Convention(options.pop("order"), options.pop("vacuum"))
    matrix = mode_matrix(inputs["gamma"], "the stored matrix")
    data = mode_matrix(inputs["raw"], "the stored raw data") if "raw" in inputs else matrix
    if data.shape != matrix.shape:
        raise InputError(f"its matrix has shape {matrix.shape}, but its raw data {data.shape}")
    # Where σ is zero, only an entry that was filled in may differ from zero.
    known = data
    if options.get("pairs") is not None:
        known = data * np.tile(parse_pairs(options["pairs"], len(data) // 2), (2, 2))
    sigma = error_bars(inputs["sigma"], known) if "sigma" in inputs else None
    state = from_internal(data, sigma, convention)
    if "raw" in inputs:
        state = reconstructed_from(state, matrix)
    if name in TESTS:
        # Only a test that could be calibrated says whether it was, and version 1 never does.
        options.setdefault("calibrate", False)
        # The test would have a solver complete such a matrix. A saved one is complete already.
        partial = options.get("pairs") is not None or remembered_pairs(state) is not None
        if partial and not is_complete(state, options["reduced"]):
            raise InputError("its matrix, with the entries that were not measured, is not physical")
    return PROBLEMS[name](state, **options)


TEST_KEYWORDS = {name for test in TESTS.values() for name in parameters(test)[2:]}
