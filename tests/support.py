"""Data and helpers that several test files share."""

import json
from pathlib import Path

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.problems.catalogue import PROBLEMS, TESTS

DATA = Path(__file__).parent / "data"
OUTSIDE = Path(__file__).parents[2] / "shared" / "outside"
needs_outside = pytest.mark.skipif(
    not OUTSIDE.is_dir(), reason="other people's matrices cannot be shipped with the project"
)
REFERENCE = json.loads((DATA / "reference.json").read_text())
TEST_CASES = [case for case in REFERENCE if case["problem"] in TESTS]


def case_id(case):
    return "-".join(
        str(case[key]) for key in ("name", "problem", "partitions", "s0") if key in case
    )


def reference_problem(case, **options):
    state = cg.Covariance(case["gamma"], case.get("sigma"), convention="paper")
    options |= {key: case[key] for key in ("partitions", "s0") if key in case}
    return PROBLEMS[case["problem"]](state, **options)


def stored_state(name, sigma=None):
    return cg.Covariance(np.load(DATA / "states" / f"{name}.npy"), sigma, convention="paper")


def with_sigma(state, sigma):
    return cg.Covariance(state.matrix, sigma, convention="paper")


def assert_brackets(result, value, slack=1e-9):
    assert result.lower - slack <= value <= result.upper + slack
