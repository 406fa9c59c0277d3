"""The problems under the names that files and the command line use."""

import inspect
from collections.abc import Iterable

from conicgauss.problems.base import Problem
from conicgauss.problems.best_state import BestState
from conicgauss.problems.closest import ClosestPhysical
from conicgauss.problems.distance import DistanceTest
from conicgauss.problems.eigenvalue import EigenvalueTest
from conicgauss.problems.most_probable import MostProbable
from conicgauss.problems.partition_test import PartitionTest
from conicgauss.problems.refined import RefinedTest
from conicgauss.problems.scaling import ScalingTest
from conicgauss.problems.significance import SignificanceTest
from conicgauss.problems.symplectic_trace import SymplecticTrace

TESTS: dict[str, type[PartitionTest]] = {
    test._name: test
    for test in (ScalingTest, EigenvalueTest, SignificanceTest, DistanceTest, RefinedTest)
}
_SINGLE: tuple[type[Problem], ...] = ClosestPhysical, MostProbable, SymplecticTrace, BestState
PROBLEMS: dict[str, type[Problem]] = {**TESTS, **{problem._name: problem for problem in _SINGLE}}
TEST_KEYWORDS = ("parties", "pairs", "reduced", "threshold", "error_model", "drop")


def foreign_keywords(problem: type[Problem], names: Iterable[str]) -> list[str]:
    """Those of `names` that `problem` does not take."""
    return sorted(set(names) - inspect.signature(problem).parameters.keys())
