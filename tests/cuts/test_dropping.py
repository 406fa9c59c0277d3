"""The refined test's screen and tree against enumeration."""

import shutil
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import conicgauss as cg
from conicgauss.cuts.proof import Limits, Proof
from conicgauss.cuts.screening import Screen
from conicgauss.cuts.tree.growth import BranchAndBound
from conicgauss.cuts.tree.shares import Quota
from conicgauss.partitions.families import WithDroppedPart
from conicgauss.partitions.parsing import parse_family
from tests.cuts.test_screen import seeds, values_of
from tests.cuts.test_tree import as_set
from tests.support import DATA, local_symplectic, only, squeezed_path


@pytest.mark.parametrize("prover", [Screen, BranchAndBound])
@pytest.mark.parametrize("rule", WithDroppedPart.RULES)
@given(seeds, st.sampled_from([7, 8]), st.booleans(), st.floats(0, 0.3))
def test_exactly_the_low_cuts_are_found(prover, rule, seed, modes, grouped, quantile):
    random = np.random.default_rng(seed)
    real, imaginary = random.normal(size=(2, 2 * modes, random.integers(2, 3 * modes)))
    factor = local_symplectic(modes, random, random.choice([0, 20])) @ (real + 1j * imaginary)
    values = values_of(factor @ factor.conj().T)
    parties = f"15|2|3|4|6-{modes}" if grouped else None
    family = WithDroppedPart(parse_family("genuine", modes, parties), rule)
    exact = values(labels := family.labels())
    ceiling = np.sort(exact)[int(quantile * len(exact)) :][:2].mean()
    proof = Proof.below(ceiling, modes)
    list(prover(family, values).prove(proof, Limits(keep=len(labels) + 1)))
    assert proof.complete and len(proof.labels) == (exact < ceiling).sum()
    assert as_set(proof.labels) == as_set(labels[exact < ceiling])
    assert proof.bound == pytest.approx(exact.min(), rel=1e-12)


@given(seeds, st.sampled_from([-1, 1]), st.sampled_from([1, 3]))
def test_the_bound_within_a_quota(seed, sign, largest):
    random, fixed = np.random.default_rng(seed), np.array([1, 0], np.uint8)
    shares, costs = random.normal(size=(2, 8)), sign * random.integers(1, largest + 1, 6)
    quota = Quota(costs, sign * int(random.integers(1, 6)))
    cuts = [[*fixed, *free] for free in product((0, 1), repeat=6) if costs @ free <= quota.room]
    least = min(shares[cut, np.arange(8)].sum() for cut in cuts)
    assert quota.least_sum(fixed, shares) <= least + 1e-12
    assert largest > 1 or quota.least_sum(fixed, shares) == pytest.approx(least)


@pytest.mark.parametrize("rule", WithDroppedPart.RULES)
@pytest.mark.parametrize("state", [cg.states.random_state(8, 2), squeezed_path(9, 0.4, 0.02)])
def test_the_tree_and_the_screen_give_the_same_value(rule, state, tmp_path):
    screened = cg.solve(problem := cg.RefinedTest(state, drop=rule))
    with only("tree"):
        result = cg.solve(problem, checkpoint=tmp_path / "place")
        resumed = cg.solve(problem, checkpoint=tmp_path / "place")
        result.save(tmp_path / "proof.npz")
        verified = cg.verify(tmp_path / "proof.npz", exact=True)
    for one in (result, resumed, verified):
        assert one.verdict == screened.verdict and one.gap <= 1.01e-7
        assert max(one.lower, screened.lower) <= min(one.upper, screened.upper)


def test_enumerated_pieces_of_a_released_checkpoint_do_not_count_as_screened(tmp_path, monkeypatch):
    path = shutil.copy(DATA / "formats" / "checkpoint-1-refined.npz", tmp_path)
    matrix = np.load(DATA / "formats" / "checkpoint-refined-input.npy")
    problem, pieces, run = cg.RefinedTest(cg.Covariance(matrix, convention="paper")), [], Screen.run
    monkeypatch.setattr(Screen, "run", lambda *given: pieces.append(given[1]) or run(*given))
    for _ in range(2):
        result = cg.solve(problem, checkpoint=path)
        assert result.converged and result.route.status == "resumed" and pieces == [0, 1]
