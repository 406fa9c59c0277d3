"""Data and helpers that several test files share."""

import json
from pathlib import Path

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.gaussian.states import random_passive
from conicgauss.gaussian.symplectic import omega, submatrix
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


def slow_value(witness, partition):
    """Σ str M[I], from the eigenvalues of ΩM[I]."""
    spectra = (np.linalg.eigvals(omega(len(part)) @ submatrix(witness, part)) for part in partition)
    return sum(np.abs(spectrum).sum() / 2 for spectrum in spectra)


def local_symplectic(modes, random, max_db):
    """A rotation, a squeezer and a rotation on each mode."""
    whole = np.zeros((2 * modes, 2 * modes))
    for mode in range(modes):
        stretch = 10 ** (random.uniform(0, max_db) / 20 * np.array([1, -1]))
        block = random_passive(1, random, False) * stretch @ random_passive(1, random, False)
        whole[np.ix_([mode, mode + modes], [mode, mode + modes])] = block
    return whole
