"""The second trusted file, which proves the quadratic form."""

import shutil
import subprocess
import sys
from fractions import Fraction
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import conicgauss as cg
from conicgauss.cuts.proposed_form import ProposedForm
from conicgauss.cuts.tree.sides import Tree
from conicgauss.evidence.archive import prefixed
from conicgauss.exact import checker, form_checker
from conicgauss.partitions.parsing import parse_family
from tests.cuts.test_quadratic import hard_witnesses, size_of
from tests.cuts.test_screen import seeds, values_of
from tests.support import altered, nullifiers, path_graph, side_by_side, stored_state

FAMILY = parse_family("genuine", 8, None)


def proposed(values, goal):
    tree = Tree(values, FAMILY, FAMILY.seeds(), np.arange(8), np.zeros(8))
    return ProposedForm(values.witness, np.eye(16), FAMILY.owner, tree, goal).arrays


def checked(values, arrays):
    family = checker.Branching({"partitions": "genuine"}, 8, {})
    return checker.form_of(checker.Quadratic(values.witness), family, prefixed("form", arrays))


@given(seeds, st.integers(1, 200))
def test_products_are_exact(seed, bits):
    numbers = np.random.default_rng(seed).integers(-(2**62), 2**62, (2, 5, 5)).astype(object)
    left, right = numbers**4 * np.sign(numbers) >> 248 - bits
    left[0, 0] = -(2**bits)
    assert (form_checker.product(left, right) == left @ right).all()


@given(hard_witnesses(8), st.floats(0.02, 0.5))
def test_every_cut_that_is_not_listed_reaches_the_bound(matrix, quantile):
    values = values_of(matrix + 1e-9 * np.diag(matrix.diagonal()))
    exact, error = values(labels := FAMILY.labels()), 1e-9 * size_of(values)
    goal = max(np.quantile(exact, quantile), values.floor() + 1e-3 * size_of(values))
    form = checked(values, proposed(values, goal))
    listed = set(form.below((0,)))
    assert float(form.bound) >= goal - error
    assert {tuple(row) for row in labels[exact < float(form.bound) - error].tolist()} <= listed
    assert set(form.below((0, 1))) == {cut for cut in listed if cut[1]}


@pytest.mark.parametrize(
    ("name", "change", "fault"),
    [
        ("root", lambda root: root * (1 + 1e-9), "LLᵀ is not proved"),
        ("root", lambda root: root[:, 1:], "misshapen"),
        ("root", lambda root: root[1:], "does not fit"),
        ("columns", lambda columns: 1.01 * columns, "weights are too large"),
        ("columns", lambda columns: columns * np.nan, "not real"),
        ("signs", lambda signs: 2 * signs, "misshapen"),
        ("numbers", lambda numbers: numbers * [1, 3], "weights are too large"),
        ("numbers", lambda numbers: numbers + np.array([1, 0]), "misshapen"),
        ("numbers", lambda numbers: numbers * [1, -1], "misshapen"),
    ],
)
def test_a_wrong_form_is_refused(name, change, fault):
    values = values_of(np.linalg.inv(cg.states.random_state(8, 0).matrix))
    arrays = proposed(values, values(FAMILY.seeds()).min())
    assert len(checked(values, arrays).below((0,))) < 30
    with pytest.raises(checker.Refusal, match=fault):
        checked(values, arrays | {name: change(arrays[name])})


@pytest.mark.parametrize("partitions", ["8-producible", "7-producible", "3-separable"])
def test_the_form_closes_no_family_but_that_of_the_cuts(partitions):
    """All eight modes together are 8-producible, and no cut."""
    values = values_of(np.linalg.inv(cg.states.random_state(8, 0).matrix))
    arrays = prefixed("form", proposed(values, values(FAMILY.seeds()).min()))
    family = checker.Branching({"partitions": partitions}, 8, {})
    with pytest.raises(checker.Refusal, match="cuts alone"):
        checker.form_of(checker.Quadratic(values.witness), family, arrays)


def test_a_false_factor_only_lengthens_the_list(monkeypatch):
    values = values_of(np.linalg.inv(cg.states.random_state(8, 0).matrix))
    honest = checked(values, arrays := proposed(values, values(FAMILY.seeds()).max()))
    triangular, cholesky = form_checker.triangular, np.linalg.cholesky

    def boastful(Q):
        with patch("numpy.linalg.cholesky", lambda matrix: 1.03 * cholesky(matrix)):
            return triangular(Q)

    monkeypatch.setattr(form_checker, "triangular", boastful)
    assert set(honest.below((0,))) <= set(checked(values, arrays).below((0,)))


def test_a_cut_that_the_solver_dropped_is_caught(tmp_path):
    """A separable state, whose witness holds on all cuts but one."""
    halves = [cg.states.random_state(12, seed, True).matrix for seed in range(2)]
    state = cg.Covariance(side_by_side(*halves), convention="paper")
    alone = [[[mode], [other for other in range(24) if other != mode]] for mode in range(24)]
    result = cg.solve(cg.ScalingTest(state, alone))
    assert result.verdict == "entangled"
    result.save(tmp_path / "few.npz")

    def claim_all(header, _):
        header["options"]["partitions"] = "genuine"

    forged = altered(tmp_path / "few.npz", tmp_path / "forged.npz", claim_all)
    with pytest.raises(cg.CertificateError, match="prove only"):
        cg.verify(forged)
    with (
        patch("conicgauss.cuts.short_list.lowest_listed") as lowest,
        pytest.raises(cg.CertificateError, match="exact check: the violation is too small"),
    ):
        lowest.side_effect = lambda values, _, __, ceiling, ___: cg.cuts.proof.Proof.below(
            ceiling, 24
        )
        assert cg.verify(forged).verdict == "entangled"
        cg.verify(forged, exact=True)


PROBLEMS = {
    "full": lambda: cg.EigenvalueTest(stored_state("random_full_24")),
    "chain": lambda: cg.ScalingTest(stored_state("chain_22")),
    "parties": lambda: cg.ScalingTest(
        stored_state("random_reduced_30"), parties=[[0, 29], [1, 2, 3], *zip(range(4, 29))]
    ),
    "variances": lambda: cg.VarianceTest(nullifiers(path_graph(24)), np.full(24, 0.02), vacuum=0.5),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_form_closes_the_proof(name, tmp_path):
    cg.solve(PROBLEMS[name]()).save(tmp_path / "proof.npz")
    proof = cg.verify(tmp_path / "proof.npz", exact=True, export=tmp_path / "K.npz").exact
    assert proof.entangled and isinstance(proof.bound, Fraction)
    with np.load(tmp_path / "K.npz") as exported:
        nodes = [exported[name].size for name in exported if name.startswith("node.")]
    assert nodes.count(0) > 0.9 * len(nodes) > 0


def test_two_copied_files_check_it(tmp_path):
    cg.solve(PROBLEMS["chain"]()).save(tmp_path / "proof.npz")
    cg.verify(tmp_path / "proof.npz", exact=True, export=tmp_path / "K.npz")
    for module, said in (checker, "needs form_checker.py"), (form_checker, "proved: entangled"):
        shutil.copy(module.__file__, tmp_path)
        words = [sys.executable, "checker.py", "proof.npz", "--matrices", "K.npz"]
        assert said in subprocess.run(words, cwd=tmp_path, capture_output=True, text=True).stdout
