"""The test on a list of measured variances."""

import json

import cvxpy as cp
import numpy as np
import pytest
import scs

import conicgauss as cg
from conicgauss.cuts.values import SingularValues
from conicgauss.gaussian.conventions import Convention
from conicgauss.partitions.parsing import parse_family
from tests import literal
from tests.support import DATA, listed, nullifiers, only, path_graph, slow_value, variances_of

CASES = json.loads((DATA / "variances.json").read_text())
DUAN = ["x1 - x2", "p1 + p2"]


def chain_optimum(values):
    """A cut between neighbours gives 2·√(w·w′), so the optimum is Σ w·v with each w·w′ ≥ ¼."""
    logs = cp.Variable(len(values))
    cost = cp.Minimize(values @ cp.exp(logs) / 2)
    return literal.optimum(cp.Problem(cost, [logs[1:] + logs[:-1] >= 0]))


@pytest.mark.parametrize("solver", ["newton", "clarabel", "scs"])
@pytest.mark.parametrize("number", range(3))
def test_the_reference_lists(number, solver):
    """Their stored values are CVXPY's on cones without interior, and lie up to 2.4e-4 too low."""
    case, (a, b) = CASES[number], CASES[number]["variances"][:2]
    exact = [a + b, np.sqrt((2 * a + b) * 2 * b), np.sqrt(3) / 4][number]
    result = cg.solve(cg.VarianceTest(case["combinations"], case["variances"]), solver)
    assert result.lower <= exact <= result.upper and result.converged
    assert 0 < exact - case["value"] < 2.5e-4 and result.verdict == "entangled"


def random_list(seed, count):
    random, state = np.random.default_rng(seed), cg.states.random_state(3, seed)
    rows = random.normal(size=(count, 6))
    rows[:3] = np.linalg.eigh(state.matrix)[1].T[:3]
    values = variances_of(rows, state)
    return rows, values, values * random.uniform(0.01, 0.05, count) if seed % 2 else None


@pytest.mark.parametrize("solver", ["newton", "clarabel"])
@pytest.mark.parametrize("count", [4, 6, 11, 24], ids=["few", "basis", "dependent", "redundant"])
@pytest.mark.parametrize("seed", range(4))
def test_random_lists_agree_with_the_literal_statement(seed, count, solver):
    data, family = random_list(seed, count), ("genuine", "fully-separable")[seed // 2]
    result = cg.solve(cg.VarianceTest(*data, family), solver)
    expected = literal.optimum(literal.variances(*data, listed(family, 3)))
    # With few combinations the literal statement has no interior, and loses half the digits.
    assert result.value == pytest.approx(expected, rel=2e-5 if count > 4 else 2e-3, abs=1e-5)
    assert result.gap < 1e-6 and max(result.kkt.values()) < 1e-3 * max(1, result.value)


def test_enough_variances_give_the_scaling_test():
    rows, values, _ = random_list(0, 21)
    whole = cg.solve(cg.ScalingTest(cg.states.random_state(3, 0)))
    assert cg.solve(cg.VarianceTest(rows, values)).value == pytest.approx(whole.value, abs=1e-6)


@pytest.mark.parametrize("prover", ["enumeration", "form", "tree"])
def test_each_prover_bounds_a_singular_witness(prover):
    values = np.random.default_rng(0).uniform(0.02, 0.08, 10)
    with only(prover):
        result = cg.solve(cg.VarianceTest(nullifiers(path_graph(10)), values))
    assert result.converged and result.value == pytest.approx(chain_optimum(values), abs=1e-6)
    found = result.witness.measurement()
    assert result.witness.bound <= 2 * np.sqrt(found.weights[1:] * found.weights[:-1]).min()


def test_values_from_a_factor_against_the_slow_ones():
    factor = np.random.default_rng(0).normal(size=(10, 12))
    family = parse_family("3-separable", 5, None)
    expected = [slow_value(factor @ factor.T, partition) for partition in family]
    assert SingularValues(factor @ factor.T, factor)(family.labels()) == pytest.approx(expected)


@pytest.mark.parametrize("modes", [4, 12, 30])
@pytest.mark.parametrize(("excess", "verdict"), [(1e-9, "inconclusive"), (-1e-5, "entangled")])
def test_the_boundary_is_sharp_although_the_witness_is_singular(modes, excess, verdict):
    values = np.full(modes, 2 / modes * (1 + excess))
    result = cg.solve(cg.VarianceTest(nullifiers(path_graph(modes)), values))
    assert result.verdict == verdict and result.upper >= 1 + excess


def test_conventions_and_text():
    assert cg.solve(cg.VarianceTest(DUAN, [0.3, 0.3])).value == pytest.approx(0.3)
    assert cg.solve(cg.VarianceTest(DUAN, [0.3, 0.3], vacuum=0.25)).value == pytest.approx(0.6)
    rows, values, _ = random_list(0, 8)
    expected, read = cg.solve(cg.VarianceTest(rows, values)).value, Convention("xpxp", (1, 2, 3.0))
    theirs = read.combinations_to_user(rows)
    result = cg.solve(cg.VarianceTest(theirs, values, None, "genuine", "xpxp", [1, 2, 3]))
    state = cg.states.random_state(3, 0).matrix
    assert np.allclose(((theirs @ read.state_to_user(state)) * theirs).sum(axis=1), values)
    found = result.witness.measurement()
    assert result.value == pytest.approx(expected) and np.allclose(found.combinations, theirs)
    assert found.total / found.bound == pytest.approx(expected)


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
@pytest.mark.parametrize("sigma", [None, 0.01])
def test_unlinked_modes_are_never_entangled_or_separable(sigma, solver, tmp_path):
    texts = [*DUAN, "x3 - x4", "p3 + p4"]
    result = cg.solve(cg.VarianceTest(texts, [0.1] * 4, sigma), solver)
    assert result.verdict == "inconclusive" and result.converged
    assert result.value == (np.inf if sigma is None else pytest.approx(0, abs=1e-7))
    assert sigma or "can rule out 12|34" in str(result)
    json.dumps(result.to_dict(), allow_nan=False)
    result.save(tmp_path / "proof.npz")
    assert cg.verify(tmp_path / "proof.npz").verdict == "inconclusive"
    assert cg.solve(cg.VarianceTest(texts, [0.1] * 4, sigma, "13|24")).verdict == "entangled"


@pytest.mark.parametrize("sigma", [None, 0.02, 0.17])
def test_certificates(sigma, tmp_path):
    case = CASES[1]
    test = cg.VarianceTest(case["combinations"], case["variances"], sigma, parties="12|3|4|5")
    (result := cg.solve(test)).save(tmp_path / "proof.npz")
    again = cg.verify(tmp_path / "proof.npz")
    assert (result.checked.calibration and result.checked.calibration.split) or sigma != 0.17
    assert isinstance(again.problem, cg.VarianceTest) and again.verdict == result.verdict
    assert again.value == pytest.approx(result.value) and "of the parties" in str(again)
    assert again.p_value == (sigma and pytest.approx(result.p_value, rel=1e-3))


def test_the_program_is_one_like_the_others():
    program = (test := cg.VarianceTest(*random_list(1, 11))).compile()
    data, cones = program.to_scs()
    solved = scs.SCS(data, cones, eps_abs=1e-9, eps_rel=1e-9, verbose=False).solve()
    result = program.decode(solved["x"], solved["y"])
    assert result.converged and result.value == pytest.approx(cg.solve(test).value, rel=1e-6)
    assert result.value > 1
    assert program.value_scale * solved["info"]["pobj"] == pytest.approx(result.value, rel=1e-6)


def p_values(modes, significance, draws):
    rows, sigma = nullifiers(path_graph(modes)), np.full(modes, 0.1 / modes)
    truth = 2 / modes - significance * sigma / np.sqrt(modes)
    noisy = truth + sigma * np.random.default_rng(modes).normal(size=(draws, modes))
    return np.array([cg.solve(cg.VarianceTest(rows, row, sigma)).p_value for row in noisy])


@pytest.mark.slow
def test_noise_on_the_boundary_is_not_taken_for_entanglement():
    found = p_values(4, 0, 200)
    assert (found <= 0.05).sum() <= 18 and (found <= 0.3).any() and found.min() > 0.00135


@pytest.mark.slow
def test_six_sigma_on_eight_nullifiers_are_found():
    assert (p_values(8, 6, 30) <= 0.00135).sum() >= 27


@pytest.mark.parametrize(
    ("texts", "values", "sigma", "message"),
    [
        (["x1", "p1", "x2"], [0.3, 0.5, 1], None, "numbers 1, 2 break an uncertainty relation"),
        (["x1", "p1", "x2"], [0.3, 0.5, 1], 0.01, "σ away, since the numbers 1, 2"),
        (["x1", "x2", "x1 + x2"], [1, 1, 9], None, "break an uncertainty relation"),
        ([*DUAN, "x2 - x1"], [0.3, 0.3, 0.4], None, "follows from the others"),
        ([*DUAN, "x2 - x1"], [0.3, 0.3, 0.4], 0.001, "σ away, since number . follows"),
    ],
)
def test_variances_that_no_state_has_are_refused(texts, values, sigma, message):
    with pytest.raises(cg.UnphysicalError, match=message):
        cg.VarianceTest(texts, values, sigma)


@pytest.mark.parametrize("seed", range(12))
def test_nearly_repeated_combinations_with_very_unequal_errors(seed):
    """All are variances of the vacuum, for which t ≥ 1 and s = 0."""
    random = np.random.default_rng(seed)
    rows = [[1, 0, 0, 0], [0, 1.365, 0, -0.369], [1, -0.369, 1, -1.365], [0, 0, 1, 0], [1, 0, 0, 0]]
    rows = np.array([*rows, [0, 1.3651, 0, -0.369]])
    sigma = np.array([1e-7, 1e-7, 1e-2, 1e-7, 1e-7, 1e-2])
    noisy = (rows**2).sum(axis=1) / 2 + sigma * random.normal(size=6)
    result = cg.solve(cg.VarianceTest(rows, noisy, sigma))
    assert result.verdict == "inconclusive" and result.lower <= min(result.upper, 4)
    rows = np.vstack([np.eye(4), random.integers(-1, 2, (5, 4)) + 3 * np.eye(4)[[0, 1, 2, 3, 0]]])
    rows = np.vstack([rows, rows[-1] + 1e-5 * random.normal(size=4)])
    result = cg.solve(cg.VarianceTest(rows, (rows**2).sum(axis=1) / 2))
    assert result.verdict == "inconclusive" and result.upper >= max(1, result.lower)


def test_repeated_measurements_are_averaged():
    twice = cg.VarianceTest([*DUAN, *DUAN], [0.28, 0.3, 0.32, 0.3], 0.02)
    once = cg.VarianceTest(DUAN, [0.3, 0.3], 0.02 / np.sqrt(2))
    assert cg.solve(twice).value == pytest.approx(cg.solve(once).value, rel=1e-6)


def test_the_rounding_of_a_pure_product_is_no_entanglement():
    texts = [*DUAN, "x1 + x2", "p1 - p2"]
    result = cg.solve(cg.VarianceTest(texts, [0.333, 3.0, 0.333, 3.0]))
    assert result.upper < 1 and result.verdict == "inconclusive" and "rounding" in str(result)
    assert cg.solve(cg.VarianceTest(texts, [0.333, 0.333, 3.0, 3.0])).verdict == "entangled"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((DUAN, [0.3]), "2 combinations need as many variances"),
        ((DUAN, [0.3, -5.2]), r"entry \(2\) is -5.2. Levels in dB need db=True"),
        ((DUAN, [0.3, 0.3], [0.1, 0]), "sigma must have a size"),
        ((DUAN, [0.3, 0.3], [0.1] * 3), r"shape \(3,\)"),
        (([[1, 0, 0], [0, 1, 0]], [1, 1]), "2n numbers"),
        (([[1, 0, 0, 0], [0, 0, 0, 0]], [1, 1]), "each combination .* not be zero"),
        (([[1, 1, 0, 0], [1, 1 + 1e-9, 0, 0]], [1, 1]), "dependent to"),
        ((["x1 + x99999"], [1]), "of 99,999 modes"),
        ((["x1 x2"], [1]), "not a combination"),
    ],
)
def test_bad_lists(arguments, message):
    with pytest.raises(cg.InputError, match=message):
        cg.VarianceTest(*arguments)


@pytest.mark.parametrize("saved", [False, True])
def test_the_made_up_state_is_not_taken_for_the_labs(saved, tmp_path):
    rows = np.array([[0, 1, 1, 0], [1, 0, 1, 1], [1, 2, 2, 2], [0, 1, 2, 1]])
    product = np.diag([2, 0.5, 0.25, 1])
    result = cg.solve(cg.VarianceTest(rows, (rows @ product @ rows.T).diagonal(), vacuum=0.5))
    assert result.verdict == "inconclusive"
    if saved:
        result.save(tmp_path / "proof.npz")
        result = cg.verify(tmp_path / "proof.npz")
    state = result.problem.state
    bare = cg.Covariance(state.matrix, convention="paper")
    assert cg.solve(cg.ScalingTest(bare)).verdict == "entangled"
    for use in (
        cg.ScalingTest,
        cg.scan,
        cg.entanglement_depth,
        cg.reconstruct,
        lambda state: cg.evaluate(DUAN, state),
        lambda state: cg.EigenvalueTest(state.marginal([1, 0])),
        lambda state: state.log_negativity(0),
        lambda state: state.least_transposed_eigenvalue(0),
    ):
        with pytest.raises(cg.InputError, match="made up to fit its variances"):
            use(state)
