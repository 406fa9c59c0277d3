"""Steps and mixtures through the resolvent, against an eigenproblem for each cut."""

import tracemalloc
from unittest.mock import patch

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import conicgauss as cg
from conicgauss.api.catalogue import TESTS
from conicgauss.evidence.best_products import best_products, sum_of_products
from conicgauss.evidence.space import whole_space
from conicgauss.gaussian.symplectic import diagonal_scale, minimising_state, quadratures, submatrix
from conicgauss.methods import routes
from conicgauss.methods.newton.by_resolvent import ByResolvent
from conicgauss.methods.newton.dense import Dense
from conicgauss.methods.newton.model import Entries, Expansion
from conicgauss.methods.newton.preconditioner import Preconditioner
from conicgauss.partitions.partition import parts_of
from conicgauss.plan import Plan, following
from conicgauss.runtime.stopping import Stop
from conicgauss.runtime.threads import serial
from tests.cuts.test_screen import seeds
from tests.support import altered, local_symplectic, squeezed_path, stored_state, with_error_bars

MODES = 7
MEMBERS = "conicgauss.evidence.best_products.best_products"
ALONE = np.vstack([np.arange(MODES) > 0, np.eye(MODES)[1:]]).astype(np.int16)
OTHERS = np.array([[0, 0, 1, 1, 0, 1, 0], [0, 1, 1, 0, 0, 0, 0]], np.int16)
KINDS = st.sampled_from(["random", "tied", "nearly tied", "singular", "squeezed", "weak"])


def root_of(kind, seed, reduced):
    random, mask = np.random.default_rng(seed), whole_space(MODES, reduced).form.mask
    noise, identity = random.normal(size=mask.shape) * mask, np.eye(2 * MODES)
    if kind in ("tied", "nearly tied"):
        alike = np.kron(random.normal(size=(2, 2)), np.ones((MODES, MODES))) * mask / 10
        return identity + alike + (kind != "tied") * 10 ** random.uniform(-8, -4) * noise
    root = np.linalg.cholesky(cg.states.random_state(MODES, seed, reduced, loss=0.3).matrix)
    if kind == "singular":
        return root * random.permutation(np.geomspace(1e-3, 1, 2 * MODES))
    if kind == "squeezed":
        return (local_symplectic(MODES, random, 20) * mask) @ root
    return identity + 1e-3 * noise if kind == "weak" else root


def twins(kind, seed, reduced, labels=ALONE):
    form, root = whole_space(MODES, reduced).form, root_of(kind, seed, reduced)
    fast = ByResolvent(form, root, labels)
    assert np.allclose(fast.root @ fast.root.T, root @ root.T)
    return form, fast, Dense(form, np.ascontiguousarray(fast.root), labels)


def close(found, expected, share):
    return np.abs(found - expected).max() <= share * np.abs(expected).max()


@given(KINDS, seeds, st.booleans())
def test_values_and_gradients(kind, seed, reduced):
    (form, fast, slow), random = twins(kind, seed, reduced), np.random.default_rng(seed)
    weights, step, gradients = random.random(MODES), random.normal(size=form.size), slow.gradients()
    _, common, _ = fast.centred(weights)
    assert close(fast.traces, slow.traces, 1e-10) and close(fast.rows() + common, gradients, 1e-9)
    assert close(fast.along(step) + common @ step, gradients @ step, 1e-8)
    assert close(fast.summed(weights) + weights.sum() * common, weights @ gradients, 1e-9)
    factors = [one + one.T for one in random.uniform(0.1, 1, (2, MODES, MODES))]
    solved = Preconditioner(form, *factors, None).solve(fast.rows())[0]
    assert close(fast.gram(*factors), solved @ fast.rows().T, 1e-7)


@pytest.mark.parametrize("stored", [0, 10**9])
@given(KINDS, seeds, st.booleans(), st.sampled_from(["none", "condensed", "held"]))
def test_both_systems_give_the_same_step(stored, kind, seed, reduced, entries):
    labels = np.vstack([ALONE, OTHERS])
    (form, fast, slow), random = twins(kind, seed, reduced, labels), np.random.default_rng(seed)
    row, size = random.normal(size=(1, form.size)), fast.traces.max()
    model = Expansion(np.zeros(form.size), row, np.zeros(1), np.ones(1))
    chosen = random.permutation(form.size)[: 20 * (entries != "none")]
    if len(chosen):
        reach = np.linalg.norm(fast.root, 2) ** 4 * (1e3 if entries == "condensed" else 1e-6)
        model.entries = Entries(form, slow.root, chosen, np.full(len(chosen), reach))
    scalars, dual = random.uniform(0.1, 1, (2, len(labels))), 0.01 * size * np.eye(2 * MODES)
    rows, common, _ = fast.centred(scalars[1])
    with following(Plan(stored_gradients_up_to=stored)):
        mine = fast.system(model, rows, scalars, dual, Stop())
    theirs = slow.system(model, slow.gradients() - common, scalars, dual, Stop())
    rhs, targets, residual = (random.normal(size=n) for n in (form.size, 9, 1 + len(chosen)))
    found, expected = (one.solve(rhs.copy(), targets, residual, 1e-8) for one in (mine, theirs))
    assert close(found.step, expected.step, 0.02) and close(found.scalars, expected.scalars, 0.02)


@given(KINDS, seeds, st.booleans())
def test_the_terms_of_second_order(kind, seed, reduced):
    labels, random = np.vstack([ALONE, OTHERS]), np.random.default_rng(seed)
    form, *both = twins(kind, seed, reduced, labels)
    along = form.unpack(random.normal(size=form.size)) / 50, *random.random((2, 2, len(labels)))
    found = [(np.zeros(form.size), np.zeros(len(labels))) for _ in both]
    for blocks, out in zip(both, found, strict=True):
        blocks.add_curvature(*along, *out)
    assert all(close(mine, theirs, 0.03) for mine, theirs in zip(*found, strict=True))


@given(KINDS, seeds, st.booleans())
def test_the_sum_of_the_products_lies_just_above_that_of_its_members(kind, seed, reduced):
    root, labels = root_of(kind, seed, reduced), np.vstack([ALONE, OTHERS])
    weights, members = (
        np.random.default_rng(seed).dirichlet(np.ones(9)),
        best_products(root, labels),
    )
    block = submatrix(root @ root.T, range(1, MODES))
    assert close(submatrix(members[0], range(1, MODES)), minimising_state(block), 1e-7)
    expected = np.tensordot(weights, members, 1)
    with following(Plan(resolvent_from=MODES)):
        found = sum_of_products(root, labels, weights, diagonal_scale(expected), 1e-4)
    whitening = np.linalg.inv(np.linalg.cholesky(expected))
    excess = np.linalg.eigvalsh(whitening @ (found - expected) @ whitening.T)
    assert excess[0] > 1e-11 and excess[-1] < (1e-4 if kind == "singular" else 1e-7)


def precise_sum(root, labels):
    """Of the best products, in 60 digits."""
    total, modes = mpmath.zeros(len(root)), labels.shape[1]
    for _, part in parts_of(labels):
        rows, size = quadratures(part, modes).tolist(), len(part)
        block = mpmath.matrix(root[rows].tolist())
        L = mpmath.cholesky(block * block.T, tol=0)
        cross = L[:size, :].T * L[size:, :]
        squares, vectors = mpmath.eigsy((cross - cross.T).T * (cross - cross.T))
        side = vectors.T * L**-1
        state = side.T * mpmath.diag(squares.apply(mpmath.sqrt)) * side / 2
        for i, j in np.ndindex(2 * size, 2 * size):
            total[rows[i], rows[j]] += state[i, j]
    return total


@pytest.mark.parametrize("unit", [1, 2.0**-290])
def test_the_sum_stays_above_for_ill_conditioned_roots(unit):
    labels, random, lowest = ALONE[:4, :4], np.random.default_rng(0), []
    turn = np.eye(8, k=4) - np.eye(8, k=-4)
    for _ in range(30):
        generator = random.normal(size=(8, 8)) * random.uniform(0.5, 2.5)
        root = expm(turn @ (generator + generator.T)) * 10 ** random.uniform(-1, 1, 8)
        with following(Plan(resolvent_from=4)), patch(MEMBERS, side_effect=LookupError):
            try:
                found = sum_of_products(root * unit, labels, np.ones(4), np.ones(8), 1)
            except LookupError:
                continue
        with mpmath.workdps(60):
            lowest.append(min(mpmath.eigsy(mpmath.matrix(found) - precise_sum(root, labels))[0]))
    assert len(lowest) >= 15 and min(lowest) > 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["scaling", "eigenvalue", "significance", "distance"])
@pytest.mark.parametrize("kind", ["full", "reduced", "chain", "pairs"])
def test_it_reaches_the_same_optimum(name, kind, follow):
    state = cg.states.random_state(13, 2, kind == "reduced")
    state = with_error_bars(squeezed_path(13, 0.5, 0.01) if kind == "chain" else state)
    pairs = [(a, b) for a in range(13) for b in range(a) if (a + b) % 7]
    problem = TESTS[name](state, **({"pairs": pairs} if kind == "pairs" else {}))
    dense = cg.solve(problem, "newton")
    follow(steps="resolvent", stored_gradients_up_to=0, stored_products_up_to=(0, 0))
    fast = cg.solve(problem, "newton")
    assert fast.converged and fast.verdict == dense.verdict
    assert max(fast.lower, dense.lower) <= min(fast.upper, dense.upper)


@pytest.fixture(scope="module")
def solved():
    result = cg.solve(cg.ScalingTest(stored_state("random_reduced_30")))
    assert routes.newton_steps(result.theorem)[0] is ByResolvent
    return result


def test_the_members_of_a_mixture_are_made_when_asked_for(solved):
    mixture, total = solved.mixture, np.zeros((60, 60))
    assert solved.checked.evidence.products is None and max(solved.kkt.values()) < 1e-5
    for weight, factors in zip(mixture.weights, mixture.factors, strict=True):
        for part, factor in factors.items():
            assert cg.Covariance(factor, convention="paper").is_physical
            rows = [*part, *np.add(part, 30)]
            total[np.ix_(rows, rows)] += weight * factor
    assert close(total, mixture.matrix, 1e-8)
    assert np.allclose(np.tensordot(mixture.weights, mixture.products, 1), total)


def test_a_working_set_may_begin_with_other_cuts(solved):
    labels = np.vstack([np.arange(30) > 14, solved.mixture.labels]).astype(np.int16)
    newton = routes.newton_for(solved.theorem, labels, Stop())
    while newton.gap > 1e-4:
        newton.step(1e-7, 1e-4)
    assert 1 / newton.values.traces.min() == pytest.approx(solved.value, abs=1e-4)


def test_the_answer_is_the_same_on_one_core():
    problem = cg.ScalingTest(cg.states.random_state(70, 0, True, 0.002))
    with serial():
        alone = cg.solve(problem)
    assert (alone.lower, alone.upper) == ((shared := cg.solve(problem)).lower, shared.upper)


def test_a_tight_tolerance_is_met_too():
    result = cg.solve(cg.ScalingTest(stored_state("random_reduced_30")), tol=1e-9)
    assert result.gap <= 1e-9


@pytest.mark.parametrize("fault", ["zero", "rank one", "huge", "graded", "shape", "both"])
def test_no_root_proves_a_better_bound(solved, tmp_path, fault):
    def change(header, arrays):
        root = arrays["evidence.root"]
        arrays["evidence.root"] = {
            "zero": 0 * root,
            "rank one": np.outer(root[:, 0], root[0]),
            "huge": 1e110 * root,
            "graded": root * np.geomspace(1e-14, 1, 60),
            "shape": root[1:],
        }.get(fault, root)
        if fault == "both":
            arrays["evidence.products"] = np.zeros((30, 60 * 61 // 2))

    solved.save(tmp_path / "proof.npz")
    with pytest.raises(cg.CertificateError, match=r"prove only|shape|means nothing"):
        cg.verify(altered(tmp_path / "proof.npz", tmp_path / "forged.npz", change))


@pytest.mark.slow
def test_memory_and_certificates_grow_with_the_square_of_the_modes(tmp_path):
    sizes = []
    for modes in (60, 60, 120):
        problem = cg.ScalingTest(cg.states.random_state(modes, 0, True, 0.2 / modes))
        tracemalloc.start()
        result = cg.solve(problem)
        result.save(tmp_path / "proof.npz")
        sizes.append((tracemalloc.get_traced_memory()[1], (tmp_path / "proof.npz").stat().st_size))
        tracemalloc.stop()
        assert result.converged and cg.verify(tmp_path / "proof.npz").verdict == "entangled"
    assert (np.divide(sizes[2], sizes[1]) < 5).all()
