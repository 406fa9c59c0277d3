"""The problems under the names that files and the command line use."""

from conicgauss.problems.base import Problem
from conicgauss.problems.distance import DistanceTest
from conicgauss.problems.eigenvalue import EigenvalueTest
from conicgauss.problems.partition_test import PartitionTest
from conicgauss.problems.refined import RefinedTest
from conicgauss.problems.scaling import ScalingTest
from conicgauss.problems.significance import SignificanceTest

TESTS: dict[str, type[PartitionTest]] = {
    test._name: test
    for test in (ScalingTest, EigenvalueTest, SignificanceTest, DistanceTest, RefinedTest)
}
PROBLEMS: dict[str, type[Problem]] = {**TESTS}
