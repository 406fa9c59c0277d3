"""True claims pass the exact check, for every theorem, family and kind of data."""

import csv
import json
import math

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.api.catalogue import TESTS
from conicgauss.cuts.tree.relaxation import Relaxation
from conicgauss.cuts.values import PartitionValues
from conicgauss.exact import checker
from tests import support
from tests.support import (
    DATA,
    OUTSIDE,
    altered,
    at_significance,
    needs_outside,
    only,
    stored_state,
    with_sigma,
)

STATE = with_sigma(cg.states.random_state(5, 1, loss=0.01), 0.002)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "proof.npz"


def confirmed(problem, path, **options):
    """The exact bound agrees with the solve's, and lies on the safe side of the optimum."""
    result = cg.solve(problem, **options)
    result.save(path)
    checked = cg.verify(path, exact=True)
    found, slack = checked.exact, 2e-7 * max(1, abs(result.value)) + result.gap
    assert checked.verdict == result.verdict
    assert found.entangled or result.verdict != "entangled"
    if not problem.theorem.witness_gives_upper:
        assert result.lower - slack <= found.value <= result.upper
    elif isinstance(problem, cg.RefinedTest):
        assert cg.solve(cg.ScalingTest(problem.state, problem.partitions)).lower <= found.value
        assert found.value <= result.upper + slack
    else:
        assert result.lower <= found.value <= result.upper + slack
    return checked


@pytest.mark.parametrize("name", TESTS)
@pytest.mark.parametrize(
    "family", ["genuine", "3-separable", "fully-separable", "2-producible", "12|345;15|2|34"]
)
def test_every_theorem_and_family(path, name, family):
    checked = confirmed(TESTS[name](STATE, family), path)
    assert checked.verdict == "entangled" or (name, family) == ("refined", "genuine")
    least = min(support.slow_value(checked.witness.M, one) for one in checked.problem.partitions)
    assert float(checked.exact.bound) == pytest.approx(least, 1e-6)


@pytest.mark.parametrize(
    "options",
    [
        {"parties": "14|2|35"},
        {"pairs": "1-2,2-3,3-4,4-5"},
        {"measured": "xx,pp"},
        {"measured": np.outer(*[np.arange(10) != 7] * 2)},
    ],
)
@pytest.mark.parametrize("prover", [None, "tree"])
@pytest.mark.parametrize("name", ["scaling", "significance"])
def test_parties_and_partial_data(path, name, options, prover):
    state = with_sigma(support.squeezed_path(5, 0.4, 0.01), 0.001)
    if prover is None:
        checked = confirmed(TESTS[name](state, **options), path)
    else:
        with only(prover):
            checked = confirmed(TESTS[name](state, **options), path)
    assert checked.verdict == "entangled" or "measured" in options


@pytest.mark.parametrize("modes", [4, 12])
@pytest.mark.parametrize("sigma", [None, 0.002])
def test_nullifiers(path, modes, sigma):
    rows = support.nullifiers(support.path_graph(modes))
    problem = cg.VarianceTest(rows, np.linspace(0.03, 0.05, modes), sigma, vacuum=1)
    assert confirmed(problem, path).verdict == "entangled"


def test_variances_with_negative_weights(path):
    names = ["x1", "x2", "x1 + x2", "p1", "p2", "p1 - p2"]
    state = cg.Covariance(support.squeezed_path(2, 0.5, 0.05).matrix, convention="paper")
    rows = np.kron(np.eye(2), [[1, 0], [0, 1], [1, 1]])
    rows[5, 3] = -1
    problem = cg.VarianceTest(names, support.variances_of(rows, state), vacuum=0.5)
    checked = confirmed(problem, path)
    assert checked.verdict == "entangled" and checked.witness.measurement().weights.min() < -0.1


@pytest.mark.parametrize(
    "name", ["random_full_12", "symmetric_18", "chain_22", "weak_30", "ladder_40"]
)
def test_large_states(path, name):
    assert confirmed(cg.ScalingTest(stored_state(name)), path).verdict == "entangled"


def test_twins_shorten_the_tree(path):
    with only("tree"):
        assert confirmed(cg.ScalingTest(cg.states.symmetric(12)), path).verdict == "entangled"
    assert np.load(path)["tree.twins"].sum() == 11 == len(np.load(path)["tree.leaves"])


@pytest.mark.parametrize(
    "sample", sorted((DATA / "formats").glob("certificate-*")), ids=lambda p: p.stem
)
def test_every_sample_of_the_formats(sample):
    plain = cg.verify(sample)
    if plain.witness is None:
        with pytest.raises(cg.InputError, match="only an entanglement test"):
            cg.verify(sample, exact=True)
        return
    checked = cg.verify(sample, exact=True)
    assert plain.exact is None and checked.verdict == "entangled"
    # Of a reconstruction whose p rests on the split, the checker sees only a violation.
    rests_on_split = "input.raw" in np.load(sample) and "stages.times" in np.load(sample)
    assert (
        checked.exact.entangled != rests_on_split
        and checked.exact.expectation < checked.exact.bound
    )
    assert json.loads(json.dumps(checked.to_dict()))["exact"]["bound"] == str(checked.exact.bound)


def test_other_verdicts_get_their_bound_alone(path):
    noisy = cg.Covariance(cg.states.random_state(12, 0).matrix + np.eye(24), convention="paper")
    for problem, options in (
        (cg.ScalingTest(noisy), {}),
        (cg.ScalingTest(STATE), {"time_limit": 0}),
    ):
        checked = confirmed(problem, path, **options)
        assert not checked.exact.entangled and 'any verdict but "entangled"' in " ".join(
            str(checked).split()
        )


def test_a_significance_without_its_p_value_is_not_called_entangled(path):
    weak = at_significance(with_sigma(cg.states.random_state(5, 0), 0.01), "genuine", 2.7)
    checked = confirmed(cg.SignificanceTest(weak), path)
    assert checked.exact.value > 3 and checked.verdict == "inconclusive"
    assert not checked.exact.entangled


@pytest.fixture(scope="module")
def with_tree(tmp_path_factory):
    path = tmp_path_factory.mktemp("tree") / "proof.npz"
    with only("tree"):
        cg.solve(cg.ScalingTest(stored_state("chain_22"))).save(path)
    return path


@pytest.mark.parametrize("exact", [False, True])
def test_verifying_visits_the_saved_leaves_and_no_other_node(with_tree, monkeypatch, exact, follow):
    follow(prover="tree")
    visited, closing_pair = set(), Relaxation.closing_pair
    monkeypatch.setattr(
        Relaxation, "closing_pair", lambda *a: visited.add(a[1]) or closing_pair(*a)
    )
    assert cg.verify(with_tree, exact=exact).verdict == "entangled"
    leaves = np.load(with_tree)["tree.leaves"]
    assert visited == {bytes(row[row >= 0].tolist()) for row in leaves if row[-1] < 0}


def without_a_leaf(header, arrays):
    arrays["tree.leaves"] = arrays["tree.leaves"][:-1]


def with_an_overlap(header, arrays):
    """One leaf gives way to the two halves of another of its size, so that the count is right."""
    leaves = arrays["tree.leaves"]
    depths = (leaves >= 0).sum(axis=1)
    depth = next(d for d in range(22) if (depths == d).sum() > 1)
    one, other = np.flatnonzero(depths == depth)[:2]
    halves = leaves[[other, other]]
    halves[:, depth] = 0, 1
    arrays["tree.leaves"] = np.vstack([np.delete(leaves, one, 0), halves])


@pytest.mark.parametrize("change", [without_a_leaf, with_an_overlap])
def test_a_tree_with_a_gap_is_refused(with_tree, path, change):
    altered(with_tree, path, change)
    for exact in (False, True):
        with pytest.raises(cg.CertificateError, match="no leaf of the tree covers"):
            cg.verify(path, exact=exact)
    with pytest.raises(checker.Refusal, match="no leaf of the tree covers"):
        checker.prove(path, proposer=None)


@pytest.mark.parametrize("plan", [{"short_list": 0}, {"prover": "tree"}], ids=str)
def test_false_twins_do_not_excuse_a_cut(with_tree, path, plan, follow):
    follow(**plan)

    def one_orbit(header, arrays):
        arrays["tree.twins"] = np.minimum(np.arange(22), 1)
        arrays["tree.leaves"] = np.triu(np.ones((21, 22), int), 1)

    checked = cg.verify(altered(with_tree, path, one_orbit), exact=True)
    assert not checked.checked.tree.twins.any() and len(checked.checked.tree.leaves) >= 21
    assert checked.exact.bound == pytest.approx(cg.verify(with_tree).witness.bound, 1e-7)


def test_the_exact_check_catches_what_a_faulty_kernel_lets_pass(path, tmp_path, monkeypatch):
    """Here every partition's value is overrated, in the solve's checker and in `verify` alike."""
    honest = PartitionValues.__call__
    monkeypatch.setattr(PartitionValues, "__call__", lambda *a: honest(*a) * 1.01)
    boundary = cg.Covariance(np.eye(4) / 2, convention="paper")
    cg.solve(cg.ScalingTest(boundary)).save(tmp_path / "false")

    def no_mixture(header, arrays):
        arrays["evidence.products"] = arrays["evidence.products"] * 2
        header["claim"] |= {"lower": None, "value": header["claim"]["upper"]}

    altered(tmp_path / "false", path, no_mixture)
    assert cg.verify(path).verdict == "entangled"
    with pytest.raises(cg.CertificateError, match="fails the exact check: the violation is too"):
        cg.verify(path, exact=True)


def outside_states():
    for file in sorted(OUTSIDE.glob("*/*.txt")):
        yield cg.load(file, convention="hyllus-eisert")
    for index in range(40):
        yield cg.load(OUTSIDE / "gbs" / "GBS_N4_first_40.json", vacuum=1, index=index)
    with open(OUTSIDE / "ggme" / "expected.csv") as table:
        for row in csv.DictReader(table):
            key = {"single": "garray", "hdf5": "g"}.get(row["file"].split("_")[0], "bestCMs")
            where = {"key": key, "index": int(row["index"]) if key == "bestCMs" else None}
            yield cg.load(OUTSIDE / "ggme" / row["file"], convention="hyllus-eisert", **where)
    yield cg.load(OUTSIDE / "gbs" / "Borealis_M72_sq_cov.npy", vacuum=1)


@needs_outside
@pytest.mark.slow
def test_other_peoples_states(path):
    verdicts = [confirmed(cg.ScalingTest(state), path).verdict for state in outside_states()]
    assert set(verdicts) == {"entangled"}


def test_the_stated_bound_leaves_room_for_the_worst_rounding():
    """A Cholesky factor of order N may be that of a matrix N(N + 1)·ε/2 of the diagonal away."""
    result = cg.solve(cg.ScalingTest(state := support.linear_cluster(12, 20)))
    M, bound = result.witness.M, result.witness.bound
    worst = 24 * 25 * np.finfo(float).eps / 2 * M.diagonal() @ state.matrix.diagonal()
    assert result.upper * bound - math.fsum((M * state.matrix).ravel()) > worst
