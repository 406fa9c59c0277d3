"""The problems under their theorems' names, which files and the command line use."""

import inspect
from collections.abc import Callable, Iterable
from functools import lru_cache

from conicgauss.api import entanglement, physicality, traces
from conicgauss.api.problem import EntanglementTest, Problem
from conicgauss.api.variances import VarianceTest
from conicgauss.evidence.archive import Arrays
from conicgauss.methods.preparation import Preparation
from conicgauss.observations.kinds import KINDS, saved_kind
from conicgauss.observations.saved import BY_POSITION
from conicgauss.runtime.arrays import Json, one_of
from conicgauss.runtime.stopping import Stop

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


def restored_problem(name: str, options: Json, inputs: Arrays, swept: bool = True) -> Problem:
    """The problem whose theorem has this name, these options and these inputs.

    Only a test that was not `swept` may have data that are still to be completed.
    """
    one_of(name, [*PROBLEMS, *KINDS], "the problem")
    problem = PROBLEMS.get(name, VarianceTest)
    if parameters(problem)[0] == "M":
        options.pop(BY_POSITION, None)
        return problem(inputs["M"], **options)
    if is_test := "calibrate" in parameters(problem):
        # Only a test that can have a p-value says whether it has, and version 1 never does.
        options.setdefault("calibrate", False)
    solvers = Preparation(Stop()) if is_test and swept else None
    return problem(saved_kind(name).restored(options, inputs, solvers), **options)
