"""k-separability and depth: the search by parts against enumeration."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import conicgauss as cg
from conicgauss.cuts import covers, parts
from conicgauss.cuts.pieces import Enumeration
from conicgauss.cuts.proof import Limits, Proof
from conicgauss.cuts.short_list import ShortList
from conicgauss.cuts.tree.growth import BranchAndBound
from conicgauss.partitions.parsing import parse_family
from conicgauss.plan import Plan, following, plan
from tests.cuts.test_screen import seeds, values_of
from tests.cuts.test_tree import awkward_witnesses
from tests.support import side_by_side, squeezed_path

FAMILIES = st.sampled_from(
    [f"{k}-separable" for k in (3, 4, 6)] + [f"{k}-producible" for k in (2, 3, 5)]
)
PARTIES = st.sampled_from([None, "12|3|4|5|68|7|9"])


def by_parts(values, family, ceiling, cut_prover):
    """Over all parts, or over the sides of the low cuts that this prover finds."""
    proof = Proof.below(ceiling, family.modes)
    prover = parts.ByParts(family, values, lambda cuts, values, _: cut_prover(cuts, values))
    with following(replace(plan(), most_parts=0) if cut_prover else plan()):
        list(prover.prove(proof, Limits(keep=3)))
    return proof


def short_list(cuts, values):
    return ShortList(cuts, values, BranchAndBound(cuts, values))


def rounding_error(values):
    return 1e-9 * np.sqrt(np.prod(np.split(values.witness.diagonal(), 2), axis=0)).sum()


@pytest.mark.parametrize("cut_prover", [None, Enumeration, short_list, BranchAndBound])
@given(awkward_witnesses(9), FAMILIES, PARTIES, st.floats(0, 0.2))
def test_the_least_value_is_that_of_enumeration(cut_prover, matrix, name, parties, quantile):
    values, family = values_of(matrix), parse_family(name, 9, parties)
    exact = values(family.labels())
    with patch.object(parts, "_PARTS_FOR_A_LOW_CUT", 10**6):
        proof = by_parts(values, family, np.quantile(exact, quantile), cut_prover)
    assert proof.complete and family.contains(proof.labels).all()
    assert proof.bound == pytest.approx(exact.min(), abs=rounding_error(values), rel=0)
    assert proof.least == pytest.approx(exact.min(), abs=rounding_error(values), rel=0)


@given(awkward_witnesses(9), FAMILIES, seeds)
def test_wrong_prices_prove_nothing_false(matrix, name, seed):
    values, family = values_of(matrix), parse_family(name, 9, None)
    least, random = values(family.labels()).min(), np.random.default_rng(seed)
    prices = least * random.normal(size=9), least * random.random()
    with patch.object(covers, "_prices", lambda *_: prices):
        assert by_parts(values, family, np.inf, Enumeration).bound <= least + rounding_error(values)


@pytest.mark.parametrize("of_cuts", [False, True])
@given(awkward_witnesses(9), FAMILIES, st.integers(1, 12))
def test_a_search_that_outgrows_its_room_keeps_a_true_bound(of_cuts, matrix, family, room):
    values, family = values_of(matrix), parse_family(family, 9, None)
    few_cuts = following(Plan(most_low_cuts=room))
    with few_cuts if of_cuts else patch.object(covers, "_MOST_PARTIALS", room):
        proof = by_parts(values, family, np.inf, short_list)
    assert values.floor() <= proof.bound <= values(family.labels()).min() + rounding_error(values)


def test_a_solve_says_when_the_search_has_no_room(monkeypatch):
    monkeypatch.setattr(covers, "_MOST_PARTIALS", 1)
    result = cg.solve(cg.ScalingTest(cg.states.random_state(11, 0, True), "3-producible"))
    assert result.verdict == "entangled" and not result.converged
    assert "Too many partitions" in str(result)


def test_more_parties_than_a_word_has_bits():
    """Each of 35 pairs is entangled, and nothing else."""
    matrix = side_by_side(*[squeezed_path(2, 0.4).matrix] * 35)
    scrambled = np.random.default_rng(0).permutation(70)
    rows = np.concatenate([scrambled, scrambled + 70])
    values = values_of(matrix[np.ix_(rows, rows)])
    proof = by_parts(values, parse_family("2-producible", 70, None), np.inf, None)
    assert proof.bound == pytest.approx(35, rel=1e-9)
    assert all(len(set(scrambled[proof.labels[0] == part] // 2)) == 1 for part in range(35))


@pytest.mark.parametrize("name", ["3-separable", "5-separable", "3-producible", "8-producible"])
@pytest.mark.parametrize("state", [cg.states.random_state(9, 3, True), cg.states.symmetric(9)])
def test_a_solve_agrees_with_enumeration(name, state, follow):
    enumerated = cg.solve(cg.EigenvalueTest(state, name))
    follow(by_parts_from=0)
    result = cg.solve(cg.EigenvalueTest(state, name))
    assert result.converged and result.verdict == enumerated.verdict
    assert max(result.lower, enumerated.lower) <= min(result.upper, enumerated.upper)


@pytest.mark.slow
@pytest.mark.parametrize(("modes", "name"), [(22, "3-separable"), (16, "3-producible")])
def test_families_beyond_enumeration(modes, name, tmp_path):
    problem = cg.ScalingTest(cg.states.random_state(modes, 1, reduced=True), name)
    result = cg.solve(problem, checkpoint=tmp_path / "place")
    assert result.converged and result.verdict == "entangled"
    result.save(tmp_path / "proof.npz")
    for again in (
        cg.verify(tmp_path / "proof.npz"),
        cg.solve(problem, checkpoint=tmp_path / "place"),
    ):
        assert again.upper == pytest.approx(result.upper, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("modes", "name"), [(16, "3-separable"), (10, "4-separable")])
def test_the_exact_check_closes_nodes_with_the_pairs_of_cuts(modes, name, tmp_path, follow):
    """Enumerating the 7 million partitions of the first would take many minutes."""
    follow(exact_nodes_from=0)
    result = cg.solve(cg.ScalingTest(cg.states.random_state(modes, 1, reduced=True), name))
    result.save(tmp_path / "proof.npz")
    exact = cg.verify(tmp_path / "proof.npz", exact=True).exact
    assert exact.entangled and float(exact.value) == pytest.approx(result.upper, abs=1e-7)


def test_depth_has_its_verdict_long_before_its_value():
    def stop_at_verdict(progress):
        if progress.upper < 1:
            raise KeyboardInterrupt

    problem = cg.ScalingTest(cg.states.random_state(24, 0, True), "3-producible")
    result = cg.solve(problem, progress=stop_at_verdict)
    assert result.verdict == "entangled" and result.gap > 0.01


def test_a_bound_from_a_full_list_of_low_cuts_is_verified(tmp_path, follow):
    follow(most_low_cuts=100, most_parts=0)
    result = cg.solve(cg.ScalingTest(cg.states.random_state(12, 1, True), "5-separable"))
    assert result.verdict == "entangled" and not result.converged
    result.save(tmp_path / "proof.npz")
    assert cg.verify(tmp_path / "proof.npz").upper == pytest.approx(result.upper, abs=1e-7)
