"""The manual's recipe for a new kind of data: sums of two variances."""

import re

import cvxpy as cp
import numpy as np
import pytest

import conicgauss as cg
from conicgauss.observations.kinds import KINDS
from tests import literal
from tests.support import listed, variances_of
from tests.test_docs import DOCS

DUAN = [[1, -1, 0, 0], [0, 0, 1, 1]]
# Van Loock and Furusawa's three inequalities, each a sum of two variances.
TRIPLE = np.array([[row, [0, 0, 0, 1, 1, 1]] for row in np.eye(3, 6) - np.eye(3, 6)[[1, 2, 0]]])


@pytest.fixture
def PairSums():
    page, names = (DOCS / "explanations" / "architecture.md").read_text("utf-8"), {}
    exec(re.search(r"## Adding a kind of data.*?```python\n(.*?)```", page, re.S)[1], names)
    yield names["PairSums"]
    del KINDS["pair sums"]


def test_duans_sum_has_its_closed_form(PairSums):
    """Separable states give at least 2, and the sum has a single weight."""
    assert cg.solve(cg.VarianceTest(PairSums(DUAN, [1.4]))).value == pytest.approx(0.7)
    assert cg.solve(cg.VarianceTest(PairSums(DUAN, [1.4], 0.1))).value == pytest.approx(6)
    assert cg.solve(cg.VarianceTest(PairSums(DUAN, [2.001]))).verdict == "inconclusive"


@pytest.mark.parametrize("solver", ["newton", "clarabel"])
@pytest.mark.parametrize("sigma", [None, 0.05])
@pytest.mark.parametrize("seed", range(3))
def test_random_sums_agree_with_the_literal_statement(PairSums, seed, sigma, solver):
    state = cg.states.random_state(3, seed)
    rows = np.linalg.eigh(state.matrix)[1].T[[0, 1, 0, 2, 1, 2, 3, 4, 3, 5]]
    rows = rows + 0.1 * np.random.default_rng(seed).normal(size=rows.shape)
    sums = variances_of(rows, state).reshape(-1, 2).sum(axis=1)
    witness, least, constraints = literal.witness_side(3, listed("genuine", 3), False)
    w = cp.Variable(5)
    constraints.append(witness == rows.T @ cp.diag(np.eye(5).repeat(2, axis=0) @ w) @ rows)
    stated = cp.Problem(cp.Minimize(w @ sums), [*constraints, least >= 1])
    if sigma:
        stated = cp.Problem(cp.Maximize(least - w @ sums), [*constraints, cp.norm(w) <= 1 / sigma])
    result = cg.solve(cg.VarianceTest(PairSums(rows, sums, sigma)), solver)
    assert result.gap < 1e-6
    assert result.value == pytest.approx(literal.optimum(stated), rel=2e-5, abs=1e-5)


@pytest.mark.parametrize(("sigma", "splits"), [(0.01, False), (0.35, True)])
def test_a_verdict_a_p_value_and_a_certificate(PairSums, sigma, splits, tmp_path):
    data, path = PairSums(TRIPLE.reshape(6, 6), [0.9, 0.95, 0.85], sigma), tmp_path / "proof.npz"
    (result := cg.solve(cg.VarianceTest(data))).save(path)
    assert (result.checked.calibration.split is not None) == splits and result.p_value < 0.05
    again = cg.verify(path, against=data)
    assert again.verdict == result.verdict and (splits or result.verdict == "entangled")
    assert again.p_value == pytest.approx(result.p_value, rel=1e-3)
    assert (
        "Var(+1 x1 -1 x2) + Var(+1 p1 +1 p2 +1 p3) = 0.9" in again.to_dict()["grounds"]["measured"]
    )
    with pytest.raises(cg.CertificateError, match=r"is 0\.85 in it and 0\.86"):
        cg.verify(path, against=PairSums(TRIPLE.reshape(6, 6), [0.9, 0.95, 0.86], sigma))
    with pytest.raises(cg.InputError, match="exact check does not know the pair sums"):
        cg.verify(path, exact=True)
    with pytest.raises(cg.InputError, match="no rational statement"):
        cg.exact_value(result.problem)


def test_scans_depth_and_fixed_witnesses(PairSums):
    data = PairSums(TRIPLE.reshape(6, 6), [0.9, 0.95, 0.85], 0.01)
    assert cg.scan(data).genuine and cg.entanglement_depth(data).depth == 3
    assert cg.evaluate(["x1 - x2", "p1 + p2 + p3"], data, "1|23").significance == pytest.approx(110)
    with pytest.raises(cg.InputError, match="no weighted sum of the measured sums"):
        cg.evaluate(["x1 - x2"], data)


@pytest.mark.slow
def test_noise_on_the_boundary_is_not_taken_for_entanglement(PairSums):
    rows, sums = TRIPLE.reshape(6, 6), np.ones(3)
    sums /= cg.solve(cg.VarianceTest(PairSums(rows, sums))).value
    noisy = sums + 0.05 * np.random.default_rng(0).normal(size=(200, 3))
    p = np.array([cg.solve(cg.VarianceTest(PairSums(rows, row, 0.05))).p_value for row in noisy])
    assert (p <= 0.05).sum() <= 18 and (p <= 0.3).any()
