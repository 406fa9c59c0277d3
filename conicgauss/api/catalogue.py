"""The problems under their theorems' names, which files and the command line use."""

import inspect
from collections.abc import Callable, Iterable
from functools import lru_cache

from conicgauss.api import entanglement, physicality, traces
from conicgauss.api.inputs import saved_state, saved_variance_test
from conicgauss.api.problem import EntanglementTest, Problem
from conicgauss.errors import InputError
from conicgauss.evidence.archive import Arrays
from conicgauss.methods.completion import is_complete
from conicgauss.runtime.arrays import Json, one_of
from conicgauss.theorems.variances import OnVariances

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


@lru_cache(maxsize=32)
def parameters(problem: Callable[..., Problem]) -> tuple[str, ...]:
    """The first is what the problem is about: "state" or "M"."""
    return tuple(inspect.signature(problem).parameters)


TEST_KEYWORDS = {name for test in TESTS.values() for name in parameters(test)[2:]}


def foreign_keywords(problem: Callable[..., Problem], names: Iterable[str]) -> list[str]:
    """Those of `names` that `problem` does not take."""
    return sorted(set(names) - set(parameters(problem)))


def posed(name: str, options: Json, inputs: Arrays) -> Problem:
    """The problem whose theorem has this name, these options and these inputs. Uses no solver."""
    if one_of(name, [*PROBLEMS, OnVariances.name], "the problem") == OnVariances.name:
        return saved_variance_test(options, inputs)
    if parameters(PROBLEMS[name])[0] == "M":
        return PROBLEMS[name](inputs["M"], **options)
    state = saved_state(options, inputs)
    if name in TESTS:
        # Only a test that could be calibrated says whether it was, and version 1 never does.
        options.setdefault("calibrate", False)
        # The test would have a solver complete such a matrix. A saved one is complete already.
        if state.measured is not None and not is_complete(state, options["reduced"]):
            raise InputError("its matrix, with the entries that were not measured, is not physical")
    return PROBLEMS[name](state, **options)
