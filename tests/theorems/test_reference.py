"""Known optima, and the matrices that the paper prints."""

import csv
import json

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import brentq

import conicgauss as cg
from conicgauss import states
from conicgauss.gaussian.symplectic import submatrix, symplectic_eigenvalues
from tests.support import (
    DATA,
    OUTSIDE,
    TEST_CASES,
    assert_brackets,
    case_id,
    needs_outside,
    reference_problem,
    stored_state,
)

each_case = pytest.mark.parametrize("case", TEST_CASES, ids=case_id)
each_route = pytest.mark.parametrize(
    ("solver", "reduced"), [(s, r) for s in ("newton", "clarabel", "scs") for r in (None, False)]
)
BRACKETS = json.loads((DATA / "states" / "scaling.json").read_text())


@each_case
def test_default_route(case):
    result = cg.solve(reference_problem(case))
    assert result.converged
    assert result.value == pytest.approx(case["value"], abs=case["tolerance"])
    assert max(result.kkt.values()) < 1e-3


@pytest.mark.slow
@each_case
def test_clarabel(case):
    for options in [{}] if case["problem"] == "refined" else [{}, {"reduced": False}]:
        result = cg.solve(reference_problem(case, **options), "clarabel", "direct")
        assert result.value == pytest.approx(case["value"], abs=10 * case["tolerance"])
        assert result.upper - result.lower < 10 * case["tolerance"]


@pytest.mark.slow
@each_case
def test_scs(case):
    result = cg.solve(reference_problem(case), "scs", "direct", tol=1e-4)
    assert result.converged
    assert_brackets(result, case["value"], 1e-12 if case["source"] == "closed form" else 1e-6)


def collective(diagonal, off, size=3):
    return off + (diagonal - off) * np.eye(size)


def printed(actual, expected):
    """The paper cuts its figures after four decimals."""
    np.testing.assert_allclose(actual, expected, atol=2e-4)


@each_route
@pytest.mark.parametrize(
    ("test", "witness", "factors"),
    [
        (
            cg.EigenvalueTest,
            (0.0905, 0.1522, 0.1308, 0.1181, 0.0419, 0.1660),
            (0.5121, 0.3719, 0.4584, 1.0327, -0.75, 0.5453),
        ),
        (
            cg.ScalingTest,
            (0.2314, 0.4042, 0.3749, 0.2836, 0.1409, 0.4326),
            (0.5100, 0.4073, 0.4672, 1.3526, -1.0800, 0.5350),
        ),
    ],
)
def test_printed_matrices_of_three_modes(test, witness, factors, solver, reduced):
    result = cg.solve(test(states.ghz(), reduced=reduced), solver, tol=1e-8)
    (x, p, q, u, v, w), (a, b, c, d, e, f) = witness, factors
    printed(result.witness.M, block_diag(collective(2 * x, -x), collective(p, q)))
    printed(result.witness.Z["12"], collective(u, v, 2))
    printed(result.witness.K[2], [[0, -w], [w, 0]])
    printed(result.mixture.weights, [1 / 3] * 3)
    for parts in result.mixture.factors:
        single, pair = sorted(parts.values(), key=len)
        printed(single, np.diag([c, f]))
        printed(pair, block_diag(collective(a, b, 2), collective(d, e, 2)))


@each_route
@pytest.mark.parametrize(
    ("test", "diagonal", "off", "z"),
    [
        (cg.EigenvalueTest, 0.125, 0.0880, (0.0102, 0.0676, 0.0573)),
        (cg.ScalingTest, 0.4704, 0.3319, (0.0295, 0.25, 0.2204)),
    ],
)
def test_printed_matrices_of_four_modes(test, diagonal, off, z, solver, reduced):
    result = cg.solve(test(states.swapping(), reduced=reduced), solver, tol=1e-8)
    printed(result.witness.M, states.four_mode(diagonal, off).matrix)
    u, v, w = z
    printed(result.witness.Z["123"], [[u, 0, 0], [0, v, -w], [0, -w, v]])
    printed(result.witness.Z["134"], [[v, 0, w], [0, u, 0], [w, 0, v]])
    # The four products are linearly dependent, so only these sums of weights are unique.
    p1, p2, p3, p4, idle = map(result.mixture.weight, ("1|234", "2|134", "3|124", "4|123", "12|34"))
    printed([p1 + p2, p1 + p3, p2 + p4, idle], [0.5, 0.5, 0.5, 0])
    a, b, c, d = (
        (3.3107, 6.1215, 4.3141, 2.8107) if diagonal == 0.125 else (4.2229, 7.9458, 5.6074, 3.7229)
    )
    factor = next(parts[0, 1, 2] for parts in result.mixture.factors if (0, 1, 2) in parts)
    expected = [[[b, s * c, s * c], [s * c, a, d], [s * c, d, a]] for s in (-1, 1)]
    np.testing.assert_allclose(factor, block_diag(*expected), rtol=3e-4, atol=2e-4)


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_printed_matrices_of_the_refined_test(solver):
    result = cg.solve(cg.RefinedTest(states.ghz()), solver)
    K = collective(0.2765, 0.0691)
    printed(result.Lambda.real, block_diag(collective(0.4469, -0.1516), collective(0.4469, 0.3750)))
    printed(result.Lambda.imag, np.block([[0 * K, -K], [K, 0 * K]]))
    printed(result.witness.K["1"], [[0, -0.4469], [0.4469, 0]])
    smallest = cg.solve(cg.RefinedTest(states.ghz(), drop="smallest"), solver)
    assert_brackets(smallest, np.sqrt(35 / 11) / 2)


@pytest.mark.slow
@pytest.mark.parametrize("name", BRACKETS)
def test_stored_states_meet_their_brackets(name):
    result = cg.solve(cg.ScalingTest(stored_state(name)))
    assert result.verdict == "entangled" and result.upper - result.lower <= 1e-7
    assert result.lower <= BRACKETS[name]["upper"] and BRACKETS[name]["lower"] <= result.upper


@pytest.mark.parametrize("beta", [-0.4, 0.02, 0.09, 1 / (6 * np.sqrt(3)), 0.1, 0.3, 1.0, 3.0])
@pytest.mark.parametrize("excess", [0, 0.05, 0.6])
def test_closed_forms_on_a_grid(beta, excess):
    alpha = states.four_mode_boundaries(beta)["physical"] + excess
    state = states.four_mode(alpha, beta)
    assert_brackets(
        cg.solve(cg.EigenvalueTest(state)), -states.four_mode_eigenvalue_measure(alpha, beta)
    )
    assert_brackets(
        cg.solve(cg.ScalingTest(state)), 1 - states.four_mode_scaling_measure(alpha, beta)
    )
    alpha = states.three_mode_boundaries(beta)["physical"] + excess
    for family in ("1|2|3", "1|23", "1|23;2|13", "genuine"):
        result = cg.solve(cg.EigenvalueTest(states.three_mode(alpha, beta), family))
        expected = states.three_mode_eigenvalue_measure(alpha, beta, family)
        assert -result.value == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("beta", [0.2, -1.5])
def test_region_boundaries_of_four_modes(beta):
    alphas = states.four_mode_boundaries(beta)
    assert list(alphas.values()) == sorted(alphas.values())
    assert states.four_mode(alphas["physical"], beta).is_pure
    assert np.linalg.eigvalsh(states.four_mode(alphas["positive"], beta).matrix)[
        0
    ] == pytest.approx(0)
    for family in ("genuine", "12|34", "1|2|3|4"):
        assert_brackets(cg.solve(cg.ScalingTest(states.four_mode(alphas[family], beta), family)), 1)
    refined = cg.RefinedTest(states.four_mode(alphas["refined"], beta), "1|234;2|134;3|124;4|123")
    assert_brackets(cg.solve(refined), 1)


@pytest.mark.parametrize(
    ("family", "paper"), [("1|2|3", 1.2993), ("1|23", 1.2427), ("1|23;2|13", 1.0128)]
)
def test_thresholds_by_root_finding(family, paper):
    def least_eigenvalue(r):
        return cg.solve(cg.EigenvalueTest(states.squeezed_pair_mixture(r), family)).value

    root = brentq(least_eigenvalue, 0.5, 2, xtol=1e-7)
    assert paper <= root < paper + 1e-4
    assert root == pytest.approx(states.squeezed_pair_thresholds()[family], abs=1e-6)


@pytest.mark.parametrize(("modes", "lam", "mu"), [(2, 2, 0.5), (5, 0.7, 1.9), (8, 1.2, 1.0)])
def test_the_witness_of_theorem_5(modes, lam, mu):
    state, witness = states.symmetric(modes, lam, mu), states.symmetric_witness(modes, lam, mu)
    traces = [symplectic_eigenvalues(submatrix(witness, range(k))).sum() for k in range(1, modes)]
    ratio = np.vdot(witness, state.matrix) / np.min(np.add(traces, traces[::-1]))
    assert state.is_pure
    assert cg.solve(cg.ScalingTest(state)).lower <= ratio < 1


@needs_outside
@pytest.mark.parametrize(
    ("name", "pairs", "expected"),
    [
        ("hyllus_eisert/hyllus97", None, 0.6943905),
        ("hyllus_eisert/hyllus99", None, 0.7693691),
        ("nordgren/nordgren3", None, 0.5721717),
        ("nordgren/nordgren4a", None, 0.5154240),
        ("nordgren/nordgren4b", None, 0.7647167),
        ("nordgren/nordgren3", "1-2,2-3", 0.8569777),
        ("nordgren/nordgren4a", "1-2,2-3,3-4", 0.9307101),
        ("nordgren/nordgren4b", [(0, 1), (1, 2), (1, 3)], 0.9319382),
    ],
)
def test_published_matrices(name, pairs, expected):
    state = cg.load(OUTSIDE / f"{name}.txt", convention="hyllus-eisert")
    result = cg.solve(cg.ScalingTest(state, pairs=pairs))
    assert result.verdict == "entangled" and result.value == pytest.approx(expected, abs=2e-7)


@needs_outside
def test_boson_samplers():
    borealis = cg.load(OUTSIDE / "borealis" / "borealis16.npy", vacuum=1)
    jiuzhang = cg.load(OUTSIDE / "jiuzhang" / "cov_0.npy", vacuum=1).marginal(range(12))
    for state, expected in ((borealis, 1.2752697), (jiuzhang, 1.5605212)):
        result = cg.solve(cg.ScalingTest(state))
        assert result.verdict == "separable" and result.converged
        assert result.value == pytest.approx(expected, abs=2e-7)


@pytest.mark.slow
@needs_outside
def test_large_boson_samplers():
    borealis = cg.load(OUTSIDE / "gbs" / "Borealis_M72_sq_cov.npy", vacuum=1)
    result = cg.solve(cg.ScalingTest(borealis))
    assert result.verdict == "entangled" and result.upper - result.lower <= 1e-7
    assert result.lower <= 0.99871635 and result.upper >= 0.99871633
    jiuzhang = cg.load(OUTSIDE / "jiuzhang" / "cov_0.npy", vacuum=1)
    assert cg.solve(cg.ScalingTest(jiuzhang)).verdict == "separable"


@pytest.mark.slow
@needs_outside
def test_ill_conditioned_states():
    with open(OUTSIDE / "ggme" / "expected.csv") as table:
        rows = list(csv.DictReader(table))
    assert len(rows) == 77
    for row in rows:
        kind, tree = row["file"].removesuffix(".mat").split("_")
        where = {"single": {"key": "garray"}, "hdf5": {"key": "g"}}.get(
            kind, {"key": "bestCMs", "index": int(row["index"])}
        )
        state = cg.load(OUTSIDE / "ggme" / row["file"], convention="hyllus-eisert", **where)
        result = cg.solve(cg.ScalingTest(state))
        assert result.verdict == "entangled" and result.upper - result.lower <= 1e-6, row
        assert result.lower <= float(row["upper"]) and float(row["lower"]) <= result.upper, row
        pairs = [(int(parent) - 1, mode) for mode, parent in enumerate(tree) if mode]
        on_tree = cg.solve(cg.ScalingTest(state, pairs=pairs))
        assert result.lower <= on_tree.upper
        assert on_tree.lower <= float(row["tree_restricted_at_most"]) + 1e-6, row
