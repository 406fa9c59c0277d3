"""The tree of cuts against enumeration and the quadratic form, and what it must never accept."""

import itertools
from unittest.mock import patch

import mpmath
import numpy as np
import pytest
import scs
from hypothesis import given
from hypothesis import strategies as st

import conicgauss as cg
from conicgauss import testing
from conicgauss.api.catalogue import TESTS
from conicgauss.checking.check import check_test
from conicgauss.cuts.coupling import quadratic_model
from conicgauss.cuts.proof import Limits, Proof
from conicgauss.cuts.symmetry import interchangeable, symmetrised
from conicgauss.cuts.tree import growth, polar, relaxation
from conicgauss.cuts.tree.relaxation import Relaxation
from conicgauss.cuts.tree.shares import Checker, Proposal
from conicgauss.cuts.tree.sides import Tree
from conicgauss.evidence.space import whole_space
from conicgauss.gaussian.symplectic import halves, omega, psd_factor, quadratures
from conicgauss.partitions.parsing import parse_family
from conicgauss.partitions.partition import canonical, from_labels
from conicgauss.runtime import stopping
from conicgauss.runtime.threads import serial
from tests.cuts.test_screen import seeds, values_of, witnesses
from tests.support import (
    assert_brackets,
    local_symplectic,
    only,
    path_graph,
    proved,
    ring_graph,
    side_by_side,
    slow_value,
    squeezed_graph,
    squeezed_path,
    stored_state,
    unequal_ghz,
    with_error_bars,
)

NEWTON_TESTS = ["scaling", "eigenvalue", "significance", "distance"]


@pytest.fixture
def always_a_tree():
    with only("tree"):
        yield


def checked_anew(test, result, tol):
    return check_test(test.theorem, result.checked.evidence, tol, np.nan, Limits())


def nullifiers(adjacency):
    """The sum of a cluster state's nullifier variances, which is singular."""
    rows = np.hstack([-adjacency, np.eye(len(adjacency))])
    return rows.T @ rows


@st.composite
def awkward_witnesses(draw, modes):
    random = np.random.default_rng(draw(seeds))
    edges = np.triu(random.random((modes, modes)) < 2 / modes, 1)
    ring = ring_graph(modes)
    kind = draw(st.sampled_from(["any", "sparse", "tied", "twins", "ill-conditioned", "weak"]))
    if kind == "sparse":
        return nullifiers(1.0 * (edges | edges.T))
    if kind == "tied":
        return draw(st.sampled_from([nullifiers(ring), squeezed_graph(ring, 0.3).matrix]))
    if kind == "twins":
        kinds = random.integers(0, 3, modes).tolist()
        return symmetrised(draw(witnesses(modes)), np.array([kinds.index(one) for one in kinds]))
    if kind == "ill-conditioned":
        turn = np.linalg.qr(random.normal(size=(2 * modes, 2 * modes)))[0]
        matrix = turn * np.geomspace(1e-12, 1, 2 * modes) @ turn.T
        return matrix * whole_space(modes, draw(st.booleans())).form.mask
    if kind == "weak":
        return squeezed_graph((edges | edges.T) * random.random() + path_graph(modes), 1e-3).matrix
    return draw(witnesses(modes))


def grown(values, family, ceiling, keep, slack=0.0, smoothed=False):
    found = Proof.below(ceiling, family.modes, slack)
    skip_from = -np.inf if smoothed else relaxation._SKIP_FROM
    with only("tree"), patch.object(relaxation, "_SKIP_FROM", skip_from):
        list(growth.BranchAndBound(family, values).prove(found, Limits(keep=keep)))
    assert found.complete
    return found


def as_set(labels):
    return {row.tobytes() for row in canonical(labels)}


@pytest.mark.parametrize("smoothed", [False, True])
@given(awkward_witnesses(9), st.floats(0, 0.3), st.sampled_from([None, "12|3|4|5|68|7|9"]))
def test_the_tree_finds_exactly_the_cuts_that_enumeration_finds(
    smoothed, matrix, quantile, parties
):
    values, family = values_of(matrix), parse_family("genuine", 9, parties)
    labels = family.labels()
    exact = values(labels)
    # The ceiling goes into a gap that rounding cannot bridge, or else above all cuts.
    steps = np.append(np.sort(exact), 2 * exact.max() + np.trace(values.witness))
    rounding_error = 1e-6 * np.sqrt(np.prod(np.split(values.witness.diagonal(), 2), axis=0)).sum()
    gaps = np.flatnonzero(np.diff(steps) > rounding_error)
    place = gaps[int(quantile * len(gaps))]
    ceiling = (steps[place] + steps[place + 1]) / 2
    found = grown(values, family, ceiling, keep=len(labels) + 1, smoothed=smoothed)
    classes = interchangeable([values.lowered])

    def orbits(rows):
        return {frozenset(tuple(sorted(classes[row == side])) for side in (0, 1)) for row in rows}

    assert orbits(found.labels) == orbits(labels[exact < ceiling])
    assert as_set(found.labels) <= as_set(labels) and len(as_set(found.labels)) == len(found.labels)
    assert found.bound == pytest.approx(exact.min(), abs=rounding_error)


@given(awkward_witnesses(10), st.sampled_from([0, 1e-8, 1e-3]))
def test_the_bound_is_the_least_value_less_the_slack(matrix, share):
    values, family = values_of(matrix), parse_family("genuine", 10, None)
    least, ceiling = values(family.labels()).min(), values(family.seeds()).min()
    rounding_error = 1e-6 * np.sqrt(np.prod(np.split(values.witness.diagonal(), 2), axis=0)).sum()
    found = grown(values, family, ceiling, keep=1, slack=share * abs(ceiling))
    assert least - found.slack - rounding_error <= found.bound <= least + rounding_error


@pytest.mark.slow
@given(seeds, st.integers(14, 24), st.booleans())
def test_the_tree_agrees_with_the_short_list(seed, modes, reduced):
    values = values_of(cg.states.random_state(modes, seed, reduced).matrix)
    family = parse_family("genuine", modes, None)
    ceiling, keep = values(family.seeds()).max() * (1 + 1e-7), 2 * modes
    listed = Proof.below(ceiling, modes)
    with only("form"):
        proved(values, family, listed, keep=keep)
    found = grown(values, family, ceiling, keep)
    assert listed.frontier is None and len(listed.labels) >= modes
    assert as_set(found.labels) == as_set(listed.labels)
    assert found.bound == pytest.approx(listed.bound, rel=1e-12)


@given(seeds, st.booleans())
def test_a_planted_balanced_cut_is_found(seed, reduced):
    random, modes = np.random.default_rng(seed), 30
    factors = [cg.states.random_state(15, random, reduced).matrix for _ in range(2)]
    shuffle = random.permutation(modes)
    rows = quadratures(shuffle, modes)
    faint = 1e-3 * cg.states.random_state(modes, random, reduced).matrix
    matrix = side_by_side(*factors)[np.ix_(rows, rows)] + faint
    values, family = values_of(matrix), parse_family("genuine", modes, None)
    found = grown(values, family, values(family.seeds()).min(), keep=1, slack=1e-8)
    assert as_set(found.labels) == as_set(1 * (shuffle[None] < 15))
    planted = np.flatnonzero(shuffle < 15), np.flatnonzero(shuffle >= 15)
    assert found.bound == pytest.approx(slow_value(matrix, planted))


@pytest.mark.slow
@given(awkward_witnesses(5), st.booleans())
def test_every_accepted_pair_holds_in_high_precision(matrix, smoothed):
    values, family = values_of(matrix), parse_family("genuine", 5, None)
    accepted, honest = [], Checker.bound

    def recording(checker, sides, pair):
        if (bound := honest(checker, sides, pair)) > -np.inf:
            accepted.extend(pair)
        return bound

    with patch.object(Checker, "bound", recording):
        grown(values, family, values(family.labels()).min(), 1, 1e-9 * values.floor(), smoothed)
    with mpmath.workdps(80):
        for modes, given_part in accepted:
            rows = np.column_stack([modes, modes + 5]).ravel()
            upper = (
                np.kron(given_part, [[0, 1], [0, 0]]) if values.reduced else np.triu(given_part, 1)
            )
            block = values.witness[np.ix_(rows, rows)] + 1j * (upper - upper.T)
            assert min(mpmath.eighe(mpmath.matrix(block), eigvals_only=True)) >= 0


def best_side(values, z):
    """The kernel's K for all modes with the weights z, and its shares."""
    blocks = np.ascontiguousarray(halves(values.lowered, values.reduced))
    witness, shares = (blocks, np.arange(len(z)), 1e-3), np.zeros(len(z))
    side = polar.side_at(witness, np.ones(len(z), np.uint8), z, np.empty((0, 0)), 1e-12, shares)
    return Proposal(*side[:2]), shares


def nuclear_norm(matrix, z):
    root = psd_factor(matrix)
    return np.linalg.norm(root.T @ (omega(len(z)) * np.tile(z, 2)) @ root, "nuc") / 2


@given(seeds, st.booleans())
def test_the_kernels_match_plain_linear_algebra(seed, reduced):
    random, matrix = np.random.default_rng(seed), cg.states.random_state(6, seed, reduced).matrix
    z = 10 ** random.uniform(-3, 0, 6)
    assert best_side(values_of(matrix), z)[1] @ z == pytest.approx(nuclear_norm(matrix, z))
    step = random.normal(size=6)
    f = [nuclear_norm(matrix, 0.5 + h * step) for h in (-1e-3, 0, 1e-3)]
    model = quadratic_model(values_of(matrix), np.arange(6))
    assert step @ model @ step == pytest.approx((f[0] - 2 * f[1] + f[2]) / 1e-6, rel=0.06)


@pytest.mark.parametrize("reduced", [False, True])
def test_the_checker_refuses_what_does_not_hold(reduced):
    values = values_of(cg.states.random_state(5, 0, reduced).matrix)
    modes, matrix = best_side(values, np.ones(5))[0]
    good, checker = Proposal(modes, matrix * (1 - 1e-12)), Checker(values, np.arange(5))
    assert checker.bound(b"\0\1", (good, good)) == pytest.approx(values.floor())
    broken, width = good.matrix.copy(), 1 if reduced else 2
    broken[0, -1] = np.nan
    for bad in (
        Proposal(modes, matrix * (1 + 1e-11)),
        Proposal(modes, broken),
        Proposal(modes, matrix[:-1, :-1].copy()),
        Proposal(np.array([0, 1, 2, 3, 3]), 0 * matrix),
        Proposal(modes + 1, 0 * matrix),
        # This one holds, but says nothing of the last mode.
        Proposal(modes[:-1], good.matrix[:-width, :-width].copy()),
    ):
        assert checker.bound(b"\0\1", (good, bad)) == checker.bound(b"\0\1", (bad, good)) == -np.inf


def hidden_product():
    """A separable state, and a witness for it that holds on every cut but a balanced one."""
    factors = [cg.states.random_state(5, seed).matrix for seed in range(2)]
    state = cg.Covariance(side_by_side(*factors), convention="paper")
    return state, values_of(np.linalg.inv(state.matrix)), parse_family("genuine", 10, None)


def test_an_infeasible_k_closes_nothing(monkeypatch):
    _, values, family = hidden_product()
    ceiling, least = values(family.seeds()).min(), values(family.labels()).min()

    def boastful(self, sides, goal):
        modes, matrix = best_side(values, np.ones(10))[0]
        return (Proposal(modes, 2 * matrix),) * 2

    monkeypatch.setattr(Relaxation, "propose", boastful)
    assert grown(values, family, ceiling, keep=1).bound == pytest.approx(least)
    monkeypatch.setattr(Checker, "bound", lambda *_: np.inf)
    assert grown(values, family, ceiling, keep=1).bound > 1.01 * least


@pytest.mark.parametrize("where", ["roots", "children", "answer"])
def test_a_dropped_subtree_is_caught(monkeypatch, where):
    roots, children, explore = Tree.roots, Tree.children, Tree.explore

    def one_child(tree, sides):
        return children(tree, sides)[: 1 if any(sides) else 2]

    def forgetful(tree, nodes, *rest):
        return explore(tree, nodes[1:] or nodes, *rest)

    faults = {
        "roots": ("roots", lambda tree: roots(tree)[1:]),
        "children": ("children", one_child),
        "answer": ("explore", forgetful),
    }
    monkeypatch.setattr(Tree, *faults[where])
    _, values, family = hidden_product()
    with pytest.raises(cg.SolverError, match="lost track"):
        grown(values, family, values(family.seeds()).min(), keep=1)


@pytest.mark.slow
@pytest.mark.parametrize("name", NEWTON_TESTS)
@pytest.mark.parametrize("kind", ["full", "reduced", "parties", "pairs", "symmetric"])
def test_solve_and_verify_agree_with_enumeration(name, kind, tmp_path, request):
    state = cg.states.random_state(8, 1, kind in ("reduced", "pairs"))
    state = with_error_bars(cg.states.symmetric(8) if kind == "symmetric" else state)
    options = {
        "parties": {"parties": "15|2|3|4|6|78"},
        "pairs": {"pairs": [pair for pair in itertools.combinations(range(8), 2) if sum(pair) % 5]},
    }.get(kind, {})
    expected = cg.solve(TESTS[name](state, **options))
    expected.save(tmp_path / "listed.npz")
    request.getfixturevalue("always_a_tree")
    trees, run = [], growth._Growth.run
    with (
        patch("conicgauss.partitions.pairs._MOST_LISTED", 0),
        patch.object(growth._Growth, "run", lambda self: trees.append(self) or run(self)),
    ):
        solved = cg.solve(TESTS[name](state, **options), method="generate")
        solved.save(tmp_path / "tree.npz")
        checked = [cg.verify(tmp_path / file) for file in ("listed.npz", "tree.npz")]
    assert len(trees) >= 3
    for result in (solved, *checked):
        assert result.verdict == expected.verdict and result.gap <= 1.1e-7
        assert max(result.lower, expected.lower) <= min(result.upper, expected.upper)


@pytest.mark.slow
def test_decode_proves_by_a_tree(always_a_tree):
    problem = cg.ScalingTest(cg.states.random_state(5, 0, reduced=True))
    program = problem.compile()
    answer = scs.solve(*program.to_scs(), eps_abs=1e-7, eps_rel=1e-7, verbose=False)
    with patch.object(Tree, "roots", autospec=True, side_effect=Tree.roots) as roots:
        result = program.decode(answer["x"], answer["y"], tol=1e-4)
    assert roots.called and result.verdict == "entangled" and result.converged
    assert_brackets(result, cg.solve(problem).value, 1e-7)


def test_verify_finds_the_one_cut_on_which_a_forged_witness_fails(always_a_tree, tmp_path):
    state, _, family = hidden_product()
    forged = cg.solve(cg.ScalingTest(state, [list(cut) for cut in family if len(cut[0]) in (1, 9)]))
    assert forged.verdict == "entangled"
    forged.theorem = cg.ScalingTest(state).theorem
    forged.save(tmp_path / "forged.npz")
    with pytest.raises(cg.CertificateError, match="prove only"):
        cg.verify(tmp_path / "forged.npz")


@pytest.mark.slow
@pytest.mark.parametrize("name", NEWTON_TESTS)
@given(st.integers(4, 8).flatmap(lambda modes: testing.separable_states(modes, "genuine")))
def test_a_tree_never_calls_a_separable_state_entangled(name, state):
    with only("tree"):
        test = TESTS[name](with_error_bars(state))
        # On the seeds alone, the witness often seems to show entanglement.
        few = TESTS[name](test.state, [list(from_labels(row)) for row in test.partitions.seeds()])
        assert checked_anew(test, cg.solve(few), 1e-7).verdict != "entangled"
        assert cg.solve(test, method="generate").verdict != "entangled"


def test_slack_never_costs_a_verdict(always_a_tree):
    matrix = cg.states.random_state(8, 0).matrix
    barely = matrix * (1 - 6e-8) / cg.solve(cg.ScalingTest(matrix), tol=1e-10).upper
    test = cg.ScalingTest(barely)
    sharp = cg.solve(test, tol=1e-10)
    assert sharp.verdict == checked_anew(test, sharp, tol=1e-3).verdict == "entangled"


@pytest.mark.slow
def test_a_grid_gives_the_same_answer_on_any_number_of_cores():
    grid = np.kron(path_graph(4), np.eye(6)) + np.kron(np.eye(4), path_graph(6))
    problem = cg.ScalingTest(squeezed_graph(grid, 0.25, 0.003))
    threaded = cg.solve(problem)
    with serial():
        alone = cg.solve(problem)
    assert threaded.converged and (alone.lower, alone.upper) == (threaded.lower, threaded.upper)


def stopped_at_first_verdict(monkeypatch):
    def watch(progress):
        if progress.upper < 1:
            monkeypatch.setattr(stopping.Stop, "remaining", 0)

    return watch


@pytest.mark.parametrize("plan", [{"prover": "tree"}, {"short_list": 0, "quick_list_flops": 0}])
def test_a_time_limit_gives_the_bound_of_the_open_nodes(monkeypatch, tmp_path, follow, plan):
    follow(**plan)
    problem = cg.ScalingTest(unequal_ghz(26))
    whole = cg.solve(problem)
    result = cg.solve(problem, time_limit=1e6, progress=stopped_at_first_verdict(monkeypatch))
    monkeypatch.undo()
    assert (result.stopped, result.verdict) == ("time limit", "entangled")
    assert whole.upper + 1e-3 < result.upper < 1
    result.save(tmp_path / "partial.npz")
    checked = cg.verify(tmp_path / "partial.npz")
    assert checked.verdict == "entangled" and checked.upper == pytest.approx(result.upper)


def test_cuts_within_the_slack_do_not_lower_the_bound(always_a_tree):
    _, values, family = hidden_product()
    ceiling, least = values(family.seeds()).min(), values(family.labels()).min()
    found = Proof.below(ceiling, 10, slack=1.5 * (ceiling - least))
    with patch.object(Relaxation, "propose", lambda *_: None):
        list(growth.BranchAndBound(family, values).prove(found, Limits()))
    assert found.complete and found.bound == ceiling - found.slack


@pytest.mark.slow
def test_a_hopeless_tree_says_so_early(monkeypatch, always_a_tree):
    monkeypatch.setattr("conicgauss.cuts.proof._ANNOUNCED_FROM_SECONDS", 0)
    monkeypatch.setattr(growth, "_USUAL_NODES", 20)
    sizes, review = [], growth._Growth._review

    def recording(self):
        answer = review(self)
        sizes.append((self, self._visited, self._expected))
        return answer

    monkeypatch.setattr(growth._Growth, "_review", recording)
    with pytest.warns(cg.LongRunWarning, match="partitions will take about") as caught:
        assert cg.solve(cg.ScalingTest(unequal_ghz(38))).converged
    tree, visited, expected = sizes[0]
    assert len(caught) == 1 and visited < tree._visited / 5
    assert tree._visited / 4 < expected < 4 * tree._visited


def degenerate_states():
    random, vacuum = cg.states.random_state, np.eye(6) / 2
    kept = np.tile(np.append(np.ones(21), np.full(3, 0.01)), 2)
    dimmed = random(24, 0, True, 0).matrix * np.outer(kept, kept) + np.diag(1 - kept**2) / 2
    squeezers = local_symplectic(24, np.random.default_rng(0), 20)
    return {
        "pure": (random(24, 0, loss=0).matrix, "entangled"),
        "locally squeezed": (squeezers @ random(24, 0).matrix @ squeezers.T, "entangled"),
        "nearly idle modes": (dimmed, "entangled"),
        "weak": (squeezed_path(24, 0.002).matrix, "entangled"),
        "vacuum": (np.eye(48) / 2, "separable"),
        "idle modes": (side_by_side(random(21, 0, True).matrix, vacuum), "separable"),
        "disconnected": (
            side_by_side(*(random(12, s, loss=0).matrix for s in (0, 1))),
            "separable",
        ),
        "lossy": (random(24, 0, True, 0.2).matrix, "separable"),
    }


@pytest.mark.slow
@pytest.mark.parametrize("kind", degenerate_states())
def test_degenerate_states(kind):
    matrix, verdict = degenerate_states()[kind]
    result = cg.solve(cg.ScalingTest(cg.Covariance(matrix, convention="paper")), "newton")
    assert result.verdict == verdict and result.converged


@pytest.mark.slow
def test_a_state_on_the_boundary_is_not_entangled():
    state = stored_state("random_reduced_30")
    scaled = state.matrix / cg.solve(cg.ScalingTest(state), tol=1e-9).lower
    result = cg.solve(cg.ScalingTest(scaled))
    assert result.verdict == "separable" and result.converged
