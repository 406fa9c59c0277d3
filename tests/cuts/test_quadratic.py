"""The quadratic form, its list and the resolvent's bounds, against enumeration."""

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import conicgauss as cg
from conicgauss.cuts import quadratic, short_list
from conicgauss.cuts.listing import Listing
from conicgauss.cuts.proof import Proof
from conicgauss.cuts.quadratic import quadratic_form
from conicgauss.cuts.symmetry import interchangeable
from conicgauss.cuts.tree import sides
from conicgauss.cuts.values import SingularValues
from conicgauss.gaussian.quadrature import quadrature
from conicgauss.gaussian.symplectic import omega, quadratures, submatrix
from conicgauss.partitions.parsing import parse_family
from conicgauss.partitions.partition import from_labels
from conicgauss.plan import Plan, following
from conicgauss.runtime.jit import interpreted
from tests.cuts.test_screen import seeds, values_of, witnesses
from tests.cuts.test_tree import as_set, awkward_witnesses
from tests.support import nullifiers, path_graph, proved, side_by_side, slow_value, unequal_ghz

PARTIES = st.sampled_from([None, "12|3|4|5|68|7|9"])


@st.composite
def hard_witnesses(draw, modes):
    """Singular, sparse, tied or ill-conditioned; or in two pieces with at most a faint link."""
    if draw(st.integers(0, 3)):
        return draw(awkward_witnesses(modes))
    size, random = draw(st.integers(1, modes // 2)), np.random.default_rng(draw(seeds))
    pieces = [cg.states.random_state(one, random).matrix for one in (size, modes - size)]
    rows, link = (
        quadratures(random.permutation(modes), modes),
        draw(st.sampled_from([0, 1e-9, 1e-3])),
    )
    return (
        side_by_side(*pieces)[np.ix_(rows, rows)] + link * cg.states.random_state(modes, 0).matrix
    )


def size_of(values):
    return np.sqrt(np.prod(np.split(values.witness.diagonal(), 2), axis=0)).sum()


def listed_cuts(values, family, target):
    form = quadratic_form(values.resolvent, family.owner, target)
    order = np.random.default_rng(0).permutation(family.parties)
    found = Listing(form, order, np.zeros(len(order))).below(b"\0", target, 2**12, np.inf)
    assert found.rest is None
    return found.sides[:, np.argsort(order)[family.owner]].astype(np.int16)


@pytest.mark.parametrize(("low", "error"), [(0.4, 1e-3), (1e-3, 1e-6), (1e-12, 1e-12)])
def test_the_quadrature_never_rises_faster_than_its_argument(low, error):
    rule = quadrature(3 * low, 3, error)
    assert rule.slope(np.geomspace(1e-20, 1e6, 300_001)).max() <= 1
    assert 1 - rule.slope(np.geomspace(3 * low, 3, 100_001)).min() <= rule.error < 2 * error


@given(hard_witnesses(9), st.floats(0, 1), PARTIES)
def test_the_form_bounds_every_cut(matrix, quantile, parties):
    values, family = values_of(matrix), parse_family("genuine", 9, parties)
    exact = values(labels := family.labels())
    form = quadratic_form(values.resolvent, family.owner, np.quantile(exact, quantile))
    signs = 1 - 2.0 * labels[:, np.unique(family.owner, return_index=True)[1]]
    bounds = form.floor + np.minimum(form.excess, (signs @ form.matrix * signs).sum(axis=1))
    assert (bounds <= exact + 1e-7 * size_of(values)).all()


@given(hard_witnesses(9), st.floats(0, 0.3), PARTIES)
def test_the_list_holds_every_low_cut(matrix, quantile, parties):
    values, family = values_of(matrix), parse_family("genuine", 9, parties)
    exact = values(labels := family.labels())
    target = np.quantile(exact, quantile) + 1e-7 * size_of(values)
    low = labels[exact < target - 1e-7 * size_of(values) / 2]
    assert len(low) and as_set(low) <= as_set(listed_cuts(values, family, target))


@given(seeds, st.integers(1, 12), st.floats(0, 0.3))
def test_the_list_holds_every_low_cut_of_a_sum_of_variances(seed, count, quantile):
    random, family = np.random.default_rng(seed), parse_family("genuine", 9, None)
    rows = random.normal(size=(count, 18)) * (random.random((count, 18)) < 0.4)
    rows = nullifiers(path_graph(9)) * random.uniform(0.5, 2, (9, 1)) if seed % 2 else rows
    values = SingularValues(rows.T @ rows, rows.T)
    exact = values(labels := family.labels())
    target = np.quantile(exact, quantile) + 1e-9
    assert as_set(labels[exact < target]) <= as_set(listed_cuts(values, family, target))


def test_the_list_of_a_chain_of_nullifiers_has_only_the_cuts_across_it():
    rows, family = nullifiers(path_graph(40)), parse_family("genuine", 40, None)
    values, across = SingularValues(rows.T @ rows, rows.T), np.tri(39, 40, dtype=np.int16)
    assert as_set(listed_cuts(values, family, 1.01 * values(across).max())) == as_set(across)


@pytest.mark.parametrize(
    ("plan", "most_cuts"),
    [(Plan(), 2**15), (Plan(short_list=0), 3), (Plan(short_list=0, quick_list_flops=0), 2**15)],
    ids=["at once", "in many walks", "beside pairs"],
)
@given(hard_witnesses(9), st.floats(0, 0.3), PARTIES)
def test_each_way_finds_exactly_the_low_cuts(plan, most_cuts, matrix, quantile, parties):
    values, family = values_of(matrix), parse_family("genuine", 9, parties)
    exact, error = values(labels := family.labels()), 1e-6 * size_of(values)
    steps = np.append(np.sort(exact), 2 * exact.max() + np.trace(values.witness))
    gaps = np.flatnonzero(np.diff(steps) > error)
    ceiling = steps[gaps[int(quantile * len(gaps))] :][:2].mean()
    with following(Plan(**vars(plan) | {"prover": "form"})), pytest.MonkeyPatch.context() as patch:
        patch.setattr(sides, "_MOST_CUTS", most_cuts)
        if not plan.quick_list_flops:
            patch.setattr(sides.Tree, "estimate", lambda *_: np.zeros(2))
        found = proved(values, family, Proof.below(ceiling, 9), keep=len(labels) + 1)
    classes = interchangeable([values.lowered])

    def orbits(rows):
        return {frozenset(tuple(sorted(classes[row == side])) for side in (0, 1)) for row in rows}

    assert found.complete and (found.frontier is None) == bool(plan.short_list)
    assert orbits(found.labels) == orbits(labels[exact < ceiling])
    assert len(as_set(found.labels)) == len(found.labels)
    assert found.bound == pytest.approx(exact.min(), abs=error)


def planted(seed, reduced, modes=60):
    random = np.random.default_rng(seed)
    factors = [cg.states.random_state(modes // 2, random, reduced).matrix for _ in range(2)]
    rows = quadratures(shuffle := random.permutation(modes), modes)
    matrix = side_by_side(*factors)[np.ix_(rows, rows)]
    matrix += 1e-3 * cg.states.random_state(modes, random, reduced).matrix
    values, family = values_of(matrix), parse_family("genuine", modes, None)
    return values, family, 1 * (shuffle[None] < modes // 2)


def least_of(values, family):
    return proved(values, family, Proof.below(values(family.seeds()).min(), family.modes))


@given(seeds, st.booleans())
def test_a_planted_balanced_cut_is_found(seed, reduced):
    values, family, cut = planted(seed, reduced)
    found = least_of(values, family)
    assert found.frontier is None and as_set(found.labels) == as_set(cut)
    assert found.bound == pytest.approx(slow_value(values.witness, from_labels(cut[0])))
    ceiling, seeds = found.ceiling, family.seeds()
    assert as_set(short_list.low_cuts(values, family, seeds, ceiling, 1).labels) == as_set(cut)


def test_a_dropped_cut_is_caught(monkeypatch):
    below = Listing.below

    def forgetful(*arguments):
        return (listed := below(*arguments))._replace(sides=listed.sides[1:])

    monkeypatch.setattr(Listing, "below", forgetful)
    with pytest.raises(AssertionError):
        test_the_list_holds_every_low_cut()


@pytest.mark.parametrize("fault", ["weights", "sign", "floor"])
def test_a_wrong_form_is_caught(monkeypatch, fault):
    weights, matrix, form = quadratic._weights, quadratic.form_matrix, quadratic.Form
    faults = {
        "weights": ("_weights", lambda *given: 2 * weights(*given)),
        "sign": ("form_matrix", lambda rows, *rest: matrix(rows._replace(X=abs(rows.X)), *rest)),
        "floor": (
            "Form",
            lambda Q, floor, excess, *rest: form(Q, floor + excess / 2, excess, *rest),
        ),
    }
    monkeypatch.setattr(quadratic, *faults[fault])
    with pytest.raises(AssertionError):
        test_the_form_bounds_every_cut()


@given(hard_witnesses(8), seeds)
def test_the_resolvent_bounds_any_side(matrix, seed):
    values, random = values_of(matrix), np.random.default_rng(seed)
    labels = parse_family("genuine", 8, None).labels()
    exact, size = values.by_blocks(labels), size_of(values)
    bounds = values.resolvent.bounds(labels.astype(np.uint8), random.permutation(8))
    assert (bounds <= exact + 1e-7 * size).all()
    alone = values.by_blocks(np.eye(8, dtype=np.int16))
    assert np.abs(values.resolvent.one_mode_cuts - alone).max() < 1e-7 * size


@pytest.mark.parametrize("reduced", [False, True])
def test_those_bounds_are_sharp_and_the_same_as_python(reduced):
    values = values_of(cg.states.random_state(7, 0, reduced).matrix)
    labels, order = parse_family("genuine", 7, None).labels(), np.arange(7)
    exact, bounds = (
        values.by_blocks(labels),
        values.resolvent.bounds(labels.astype(np.uint8), order),
    )
    assert (exact - bounds).min() > 0 and (exact - bounds).max() < 2e-3 * exact.min()
    with interpreted():
        assert np.allclose(values.resolvent.bounds(labels[:9].astype(np.uint8), order), bounds[:9])


@given(witnesses(3))
def test_one_mode_cuts_never_exceed_those_in_high_precision(matrix):
    values = values_of(matrix)
    with mpmath.workdps(120):
        for mode, found in enumerate(values.resolvent.one_mode_cuts):
            exact = 0
            for part in [mode], [other for other in range(3) if other != mode]:
                root = mpmath.cholesky(mpmath.matrix(submatrix(values.witness, part)), tol=0)
                skew = root.T * mpmath.matrix(omega(len(part))) * root
                exact += sum(map(abs, mpmath.eighe(1j * skew, eigvals_only=True))) / 2
            assert exact - 1e-5 * np.trace(values.witness) <= found <= exact


def test_a_long_list_goes_to_the_workers_and_into_the_certificate(tmp_path):
    result = cg.solve(cg.ScalingTest(unequal_ghz(40)))
    assert result.converged and result.verdict == "entangled"
    assert 39 <= len(result.checked.tree.leaves) < 400
    result.save(tmp_path / "proof.npz")
    assert cg.verify(tmp_path / "proof.npz").upper == pytest.approx(result.upper)


def test_the_estimate_of_a_walk_is_of_the_right_size():
    result = cg.solve(cg.ScalingTest(unequal_ghz(36)))
    values = values_of(result.witness.M)
    form = quadratic_form(values.resolvent, np.arange(36), 1.0)
    listing = Listing(form, np.arange(36), np.zeros(36))
    listed, (nodes, cuts) = listing.below(b"\0", 1.0, 2**20, np.inf), listing.estimate(1.0)
    assert len(listed.sides) > 5000 and listed.rest is None
    assert 1 / 5 < nodes / listed.nodes < 5 and 1 / 5 < cuts.sum() / len(listed.sides) < 5
