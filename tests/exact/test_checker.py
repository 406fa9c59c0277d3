"""The trusted checker on its own, with proposers that try to get away with something."""

import ast
import json
import sys
from fractions import Fraction
from itertools import combinations, permutations
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from conicgauss.exact import checker
from conicgauss.partitions.parsing import parse_family
from conicgauss.partitions.partition import from_labels
from tests.test_architecture import imported

UP = np.nextafter(1.0, 2.0)
# Var(x1 − x2) + Var(p1 + p2) ≥ 2 for separable states. This M is singular.
DUAN = np.array([[1.0, -1, 0, 0], [-1, 1, 0, 0], [0, 0, 1, 1], [0, 0, 1, 1]])


class Fixed:
    """Gives each mode this share, and never closes a node."""

    def __init__(self, share, modes=2):
        self.Y = share * np.eye(2 * modes, k=modes)

    def for_part(self, modes):
        return self.Y

    def for_node(self, node, blocks):
        return None


def squeezed_pair(variance):
    """Var(x1 − x2) = Var(p1 + p2) = `variance`, and the conjugate ones are 4."""
    own, cross = 1 + variance / 4, 1 - variance / 4
    return own * np.eye(4) + cross * np.kron(np.diag([1, -1]), [[0, 1], [1, 0]])


def written(path, gamma, witness=DUAN, problem="scaling", arrays=None, **options):
    header = {"problem": problem, "options": {"partitions": "1|2"} | options}
    members = {"input.gamma": gamma, "evidence.witness": witness} | (arrays or {})
    np.savez(path, header=json.dumps(header | {"claim": {"verdict": "entangled"}}), **members)
    return path


@pytest.fixture
def path(tmp_path):
    return tmp_path / "proof.npz"


def slow_semidefinite(matrix):
    """Every principal minor of the real form, by Laplace's expansion."""
    rows = [[Fraction(float(entry)) for entry in row] for row in matrix]

    def determinant(kept, columns):
        return (
            sum(
                (-1) ** place
                * rows[kept[0]][j]
                * determinant(kept[1:], columns[:place] + columns[place + 1 :])
                for place, j in enumerate(columns)
            )
            if kept
            else 1
        )

    subsets = (c for size in range(1, len(rows) + 1) for c in combinations(range(len(rows)), size))
    return all(determinant(subset, subset) >= 0 for subset in subsets)


def test_it_imports_only_numpy_and_the_standard_library():
    names = imported(ast.parse(Path(checker.__file__).read_text("utf-8")))
    assert {name.split(".")[0] for name in names} - sys.stdlib_module_names == {"numpy"}


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_doubles_become_the_rationals_that_they_are(numbers):
    numbers = [*numbers, 5e-324, -1.7976931348623157e308, 0.0]
    found = [Fraction(whole, checker.ONE) for whole in checker.exact(np.array(numbers))]
    assert found == list(map(Fraction, numbers))


def test_definiteness_agrees_with_all_minors_on_the_boundary():
    random, outcomes = np.random.default_rng(0), []
    for _ in range(150):
        factor = random.integers(-3, 4, (4, random.integers(1, 5))) * 2.0 ** random.integers(
            -9, 9, (4, 1)
        )
        matrix, (i, j) = factor @ factor.T, random.integers(0, 4, 2)
        matrix[i, j] = matrix[j, i] = np.nextafter(
            matrix[i, j], matrix[i, j] + random.integers(-1, 2)
        )
        outcomes.append(checker.semidefinite(matrix, 0 * matrix, random.random(4) < 0.5))
        assert outcomes[-1] == slow_semidefinite(matrix)
    assert 30 < sum(outcomes) < 120


@pytest.mark.parametrize("kind", [float, complex])
@pytest.mark.parametrize("order", [3, 30, 200])
def test_a_factor_proves_what_is_barely_definite_and_nothing_less(kind, order):
    random = np.random.default_rng(order)
    factor = random.integers(-99, 100, (order, order - 1)).astype(kind)
    factor += 1j * random.integers(-99, 100, factor.shape) if kind is complex else 0
    factor *= 2.0 ** random.integers(-30, 30, (order, 1))
    singular = factor @ factor.conj().T
    step = np.diag(singular.diagonal()) * 2.0**-52
    assert checker.definite_by_factor(singular + 4 * order * step)
    assert not checker.definite_by_factor(singular)
    assert not checker.definite_by_factor(singular - step)


@pytest.mark.parametrize("lie", [0.0, 1.0, 2.0**30, np.nan])
def test_a_false_factor_proves_nothing(monkeypatch, lie):
    below = np.ones((30, 30)) - 2.0**-53 * np.eye(30)
    monkeypatch.setattr(
        np.linalg, "cholesky", lambda a: lie * np.sqrt(a[0, 0]) * np.eye(30)[[0] * 30]
    )
    assert not checker.definite_by_factor(below)


def test_a_singular_block_holds_exactly_and_not_one_unit_beyond(path):
    found = checker.prove(written(path, squeezed_pair(0.5)), Fixed(1.0))
    assert found == (2, 1, Fraction(1, 2), True, False)
    with pytest.raises(checker.Refusal, match=r"not proved on the modes \[1\]"):
        checker.prove(path, Fixed(UP))


def test_one_unit_too_much_is_refused_on_a_large_singular_block_too():
    M = checker.Quadratic(np.eye(80))
    assert M.shares(tuple(range(40)), Fixed(UP, 40).Y) is None
    assert M.shares(tuple(range(40)), Fixed(1 - 1e-13, 40).Y)


def test_a_claim_that_holds_only_by_rounding_is_refused(path):
    """Two thermal modes, correlated classically. A sum in doubles loses their small terms."""
    large = 2.0**53
    gamma = np.diag([large, large, 0.5, 0.5])
    gamma[0, 1] = gamma[1, 0] = large - 1
    terms = (DUAN * gamma).ravel()
    in_doubles = sum(sorted(terms, reverse=True))
    assert in_doubles < 3 == sum(map(Fraction, terms))
    with pytest.raises(checker.Refusal, match="too small"):
        checker.prove(written(path, gamma), Fixed(1.0))


@pytest.mark.parametrize("variance", [1.0, 1 - 2.0**-50])
def test_a_tie_and_a_violation_in_the_last_bits_are_refused(path, variance):
    with pytest.raises(checker.Refusal, match="too small"):
        checker.prove(written(path, squeezed_pair(variance)), Fixed(1.0))
    assert checker.prove(written(path, squeezed_pair(1 - 1e-12)), Fixed(1.0)).entangled


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"gamma": 0.4 * np.eye(4)}, "not physical"),
        ({"gamma": (0.5 - 1e-7) * np.eye(4)}, "too small"),
        ({"witness": DUAN * (UP - (UP - 1) * np.eye(4))}, "M ⪰ 0"),
        ({"witness": np.triu(DUAN)}, "M ⪰ 0"),
        ({"pairs": []}, "too small"),
        ({"arrays": {"input.measured": np.kron([[1, 0], [0, 0]], np.ones((2, 2)))}}, "not proved"),
        ({"arrays": {"input.blur": np.full((4, 4), 0.125)}}, "too small"),
        ({"partitions": "1|2;12"}, "not proved"),
        ({"partitions": "1|1"}, "no partition"),
        ({"problem": "closest"}, "no entanglement test"),
    ],
)
def test_each_premise_is_checked(path, changes, fault):
    with pytest.raises(checker.Refusal, match=fault):
        checker.prove(written(path, **{"gamma": squeezed_pair(0.5)} | changes), Fixed(1.0))


@pytest.mark.parametrize(
    ("problem", "model", "value"),
    [
        ("significance", "independent", 8**-0.5),
        ("significance", "symmetric", 12**-0.5),
        ("distance", None, 1 / 8),
    ],
)
def test_the_threshold_is_decided_exactly(path, problem, model, value):
    data = {"gamma": squeezed_pair(0.5), "arrays": {"input.sigma": np.ones((4, 4))}}
    data |= {"problem": problem, "error_model": model}
    found = checker.prove(written(path, threshold=value * (1 - 1e-15), **data), Fixed(1.0))
    assert float(found.value) == pytest.approx(value, 1e-15)
    with pytest.raises(checker.Refusal, match="too small"):
        checker.prove(written(path, threshold=value * (1 + 1e-15), **data), Fixed(1.0))


def test_weights_of_variances_must_lie_above_the_form(path):
    class Weighted(Fixed):
        def for_variances(self):
            return np.array(self.weights), np.eye(2)

    arrays = {"input.combinations": np.array([[1.0, -1, 0, 0], [0, 0, 1, 1]])}
    written(path, 0, problem="variances", arrays=arrays | {"input.variances": np.full(2, 0.5)})
    proposer = Weighted(0.0)
    proposer.for_part = lambda modes: np.array([[0, 1 - 2.0 * modes[0]], [0, 0]])
    proposer.weights = [1.0, 1.25]
    assert checker.prove(path, proposer)[:2] == (2, Fraction(9, 8))
    proposer.weights = [1.0, np.nextafter(1.0, 0)]
    with pytest.raises(checker.Refusal, match="ccᵀ"):
        checker.prove(path, proposer)


def complete_nodes(family):
    waiting = [()]
    while waiting:
        if len(node := waiting.pop()) == len(family.parties):
            yield node
        else:
            waiting += family.children(node)


@pytest.mark.parametrize(
    "name",
    [
        "genuine",
        "3-separable",
        "6-separable",
        "1-producible",
        "2-producible",
        "3-producible",
        "4-producible",
    ],
)
def test_the_tree_reaches_every_partition_up_to_its_twins(name):
    wanted = {tuple(row) for row in parse_family(name, 6, None).labels().tolist()}
    plain = set(complete_nodes(checker.Branching({"partitions": name}, 6, {})))
    assert wanted <= plain and parse_family(name, 6, None).contains(np.array([*plain])).all()
    twins = {"twins": np.array([0, 1, 1, 0, 0, 1])}
    kept = set(complete_nodes(checker.Branching({"partitions": name}, 6, twins)))
    swaps = [[*first, 3, *last] for first in permutations(range(3)) for last in ((4, 5), (5, 4))]
    images = {frozenset(from_labels(np.array(node)[swap])) for node in kept for swap in swaps}
    assert images == {frozenset(from_labels(np.array(node))) for node in plain}


@pytest.mark.parametrize(
    ("leaves", "fault"),
    [
        ([[0, 1, -1, -1], [0, 0, 1, -1], [0, 0, 0, 1]], None),
        ([[0, 1, -1, -1], [0, 0, 1, -1]], r"no leaf of the tree covers \(0, 0, 0, 1\)"),
        # Each of these has seven cuts, as a cover has.
        ([[0, 1, -1, -1], [0, 0, 1, -1], [0, 0, 1, 1]], "no leaf of the tree covers"),
        ([[0, 1, -1, -1], [0, 1, 0, -1], [0, 0, 0, 1]], "no leaf of the tree covers"),
        ([[0, 1, -1, -1], [0, 0, 1, 0], [0, 0, 1, 0], [0, 0, 0, 1]], "twice"),
        ([[0, 1, -1, -1], [0, 0, 1, -1], [0, 0, 0, 1], [0, 1, 1, -1]], "overlaps"),
        ([[0, 1, -1, -1], [0, 0, 1, -1], [0, 0, 0, 1], [1, 0, -1, -1]], "no node"),
    ],
)
def test_leaves_must_cover_the_family_once(leaves, fault):
    family = checker.Branching({"partitions": "genuine"}, 4, {"leaves": np.array(leaves)})
    if fault is None:
        assert family.check_cover() is None
        return
    with pytest.raises(checker.Refusal, match=fault):
        family.check_cover()


def test_twins_must_leave_the_witness_unchanged_to_the_last_bit(path):
    tree, gamma = {"twins": np.array([0, 1])}, squeezed_pair(0.5)
    assert checker.prove(written(path, gamma, partitions="genuine"), Fixed(1.0), tree).entangled
    uneven = DUAN + np.diag([2.0**-52, 0, 0, 0])
    assert checker.prove(written(path, gamma, uneven, partitions="genuine"), Fixed(1.0)).entangled
    with pytest.raises(checker.Refusal, match="false twins"):
        checker.prove(path, Fixed(1.0), tree)


@pytest.mark.parametrize("name", ["genuine", "3-separable", "2-producible"])
def test_no_proposal_lifts_a_node_above_its_least_partition(name):
    """With M = E each part is worth its size, so no bound may pass 5."""
    random = np.random.default_rng(0)

    class Greedy(Fixed):
        def for_node(self, node, blocks):
            shares = random.choice([0.9, 1.0, UP, 1.5], (len(blocks), 5), p=[0.1, 0.8, 0.05, 0.05])
            return [np.diag(row, 5) for row in shares]

    M = checker.Quadratic(np.eye(10))
    bounds = [
        checker.least_bound(M, {"partitions": name}, {}, Greedy(1.0, 5), 1) for _ in range(40)
    ]
    assert max(bounds) == 5 and 4.5 <= min(bounds) < 5
