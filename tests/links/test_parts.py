"""Each fast piece against a slow and obvious twin."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest
import scipy.linalg

from conicgauss.checking.leaves import Judge
from conicgauss.evidence.links import LeafWitness, Node
from conicgauss.exact import checker
from conicgauss.gaussian.symplectic import omega, quadratures
from conicgauss.methods.links.leaves import LeafFinder
from conicgauss.methods.links.relaxation import Relaxation
from conicgauss.methods.links.tracing import Tracing
from conicgauss.methods.preparation import Preparation
from conicgauss.observations.kinds import prepared
from conicgauss.runtime.stopping import Stop
from tests.links import states
from tests.links.cases import KINDS, drawn
from tests.support import slow_value


def judge_of(data):
    return Judge(prepared(data).plausible(Preparation(Stop())), 3.0, 1)


def slow_mu(gamma, s):
    return scipy.linalg.eigvalsh(0.5j * omega(len(s)) * np.tile(s, 2), gamma)[-1]


@pytest.mark.parametrize("full", [False, True])
def test_tracing_finds_a_mode_whenever_a_marginal_has_a_negative_transpose(full):
    gamma = states.squeezers(12, 0.4, 3, full)
    tracing, judge, outcomes = Tracing(gamma, not full), judge_of(states.exact(gamma)), set()
    for size in range(1, 12):
        tracing.add(np.array([size - 1]))
        for mode in range(size, 12):
            rows = quadratures([*range(size), mode], 12)
            joins = slow_mu(gamma[np.ix_(rows, rows)], [1] * size + [-1]) > 1
            best = tracing.best(np.arange(12) == mode)
            assert (best is not None) == joins
            outcomes.add(joins)
            if joins:
                sides = (np.arange(12) < size) * 1 - (np.arange(12) == mode)
                assert judge(best[1], Node(np.arange(12), sides)).ratio < 1
    assert outcomes == {False, True}


@pytest.mark.parametrize("modes", [6, 90], ids=["dense", "Lanczos"])
@pytest.mark.parametrize("full", [False, True])
def test_the_relaxation_of_a_cut_reaches_its_least_transposed_eigenvalue(modes, full):
    state = states.exact(states.squeezers(modes, 0.3, 5, full))
    node = Node(np.arange(modes), np.where(np.arange(modes) < 2, 1, -1))
    rows = np.arange(2 * modes)
    relaxation = Relaxation(state.matrix, rows, None if full else rows >= modes)
    fit = relaxation.fit(node, 1.0 * node.sides, True)
    ratio, least = (
        judge_of(state)(fit.witness, node).ratio,
        state.least_transposed_eigenvalue([0, 1]),
    )
    assert 2 * least <= ratio == pytest.approx(2 * least, rel=1e-6 if modes < 80 else 0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_a_leafs_bound_holds_for_each_of_its_cuts(kind):
    judge, blocks = judge_of(drawn(kind, 6, 1)(1.0)), np.array([0, 1, 2, 3, 3, 5])
    moments, finder, count = judge.moments, LeafFinder(judge, Stop()), 0
    for one, other in [(0, 1), (1, 2), (2, 3), (3, 5), (0, 2), (0, 5), (1, 5)]:
        node = Node(blocks, np.zeros(6, int)).placed(one, 1).placed(other, -1)
        if (found := finder.on_windows(node, 1.0 * node.sides)[0]) is None:
            continue
        C = (np.eye(12) if moments.combinations is None else moments.combinations)[
            found.witness.rows
        ]
        M, count = C.T @ found.witness.matrix @ C, count + 1
        assert np.vdot(M, judge.data.gamma) <= found.leaf.expectation
        for choice in product([1, -1], repeat=6):
            sides = np.where(node.sides, node.sides, np.array(choice)[blocks])
            cut = [np.flatnonzero(sides == side) for side in (1, -1)]
            assert found.leaf.bound <= slow_value(M, cut) * (1 + 1e-7)
    assert count


def test_a_witness_too_small_for_doubles_shows_nothing():
    judge, node = judge_of(states.exact(np.eye(4) / 2)), Node(np.arange(2), np.array([1, -1]))
    random = np.random.default_rng(0)
    for _ in range(200):
        pairs = np.array([[[1, -1, 0, 0]], [[0, 0, 1, 1]]]) * 10 ** random.uniform(
            -162, -160, (2, 1, 1)
        )
        assert judge(LeafWitness(np.arange(4), pairs), node).log_p == 0


@pytest.mark.parametrize("orders", [0, 20, 140])
def test_forms_in_limbs_are_exact(orders):
    random = np.random.default_rng(orders)
    vectors, matrix = (
        random.normal(size=shape) * 10 ** random.uniform(-orders, orders, shape)
        for shape in ((3, 7), (7, 7))
    )
    matrix[0, 0], vectors[0, 0] = 5e-324, 0
    v, A = (np.vectorize(Fraction)(one) for one in (vectors, matrix))
    assert checker.sum_of_forms(vectors, checker.limbs_of(matrix)) == (v @ A * v).sum()
