"""The fast kernels against slow, obvious twins."""

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import conicgauss as cg
from conicgauss.cuts import minorant
from conicgauss.cuts.proof import Proof
from conicgauss.cuts.screening import Screen
from conicgauss.cuts.spectra import spectra_of
from conicgauss.cuts.symmetry import symmetrised
from conicgauss.cuts.values import PartitionValues
from conicgauss.evidence.rounding import repaired_witness
from conicgauss.evidence.space import whole_space
from conicgauss.gaussian.symplectic import (
    maximising_K,
    minimising_state,
    omega,
    quadratures,
    submatrix,
)
from conicgauss.methods.newton.hessian import hessian_of, layout_of
from conicgauss.partitions.families import WithDroppedPart
from conicgauss.partitions.parsing import parse_family
from conicgauss.partitions.partition import from_labels, part_sizes
from tests.support import local_symplectic, proved, slow_value, squeezed_path

seeds = st.integers(0, 2**32 - 1)


@st.composite
def witnesses(draw, modes):
    """Of any rank, on some modes only, reduced or not, and squeezed by up to 30 dB."""
    random = np.random.default_rng(draw(seeds))
    factor = random.normal(size=(2 * modes, draw(st.integers(1, 3 * modes))))
    factor *= np.tile(random.random(modes) >= draw(st.sampled_from([0, 0, 0.4])), 2)[:, None]
    matrix = factor @ factor.T
    if draw(st.booleans()):
        matrix *= whole_space(modes, True).form.mask
    local = local_symplectic(modes, random, draw(st.sampled_from([0, 10, 30])))
    return local @ matrix @ local.T * draw(st.sampled_from([1e-30, 1, 1e30]))


def values_of(matrix):
    return PartitionValues(repaired_witness(matrix, np.eye(len(matrix))))


def surviving(cuts, threshold):
    return np.concatenate([cuts.survivors(piece, threshold) for piece in range(cuts.count)])


def swept(values, family, ceiling=np.inf):
    proof = Proof.below(ceiling, family.modes)
    proved(values, family, proof, keep=3)
    assert proof.complete
    return proof


@pytest.mark.slow
def test_the_minorant_holds_on_the_whole_half_line():
    """In interval arithmetic: up to ν = 20 on a cover of intervals, and beyond by the slope."""
    bound = minorant.MINORANT
    iv, offset = mpmath.iv, bound.offset
    terms = [(iv.mpf(c), iv.mpf(w) ** 2) for c, w in zip(bound.weights, bound.nodes, strict=True)]
    pending = [iv.mpf([0, 20])]
    while pending:
        nu = pending.pop()
        at_middle = nu.mid - offset - sum(c * iv.log(1 + nu.mid**2 / w) for c, w in terms)
        slope = 1 - sum(2 * c * nu / (nu**2 + w) for c, w in terms)
        if not (at_middle + slope * (nu - nu.mid)).a >= 0:
            assert nu.delta > 1e-9
            pending += [iv.mpf([nu.a, nu.mid]), iv.mpf([nu.mid, nu.b])]
    assert bound.weights.min() >= 0 and 2 * bound.weights.sum() < 20


@given(witnesses(3))
def test_values_never_exceed_those_in_high_precision(matrix):
    values = values_of(matrix)
    labels = parse_family("12|3;1|2|3;123", 3, None).labels()
    with mpmath.workdps(120):
        for row, found in zip(labels, values(labels), strict=True):
            exact = 0
            for part in from_labels(row):
                root = mpmath.cholesky(mpmath.matrix(submatrix(values.witness, part)), tol=0)
                skew = root.T * mpmath.matrix(omega(len(part))) * root
                exact += sum(map(abs, mpmath.eighe(1j * skew, eigvals_only=True))) / 2
            assert exact - 1e-5 * np.trace(values.witness) <= found <= exact


@given(seeds, st.booleans())
def test_kernels_match_plain_linear_algebra(seed, reduced):
    matrix = cg.states.random_state(6, seed, reduced).matrix
    family = parse_family("1|23456;135|246;12|3|456;123456", 6, None)
    labels, root = family.labels(), np.linalg.cholesky(matrix)
    expected = [slow_value(matrix, partition) for partition in family]
    assert np.allclose(values_of(matrix)(labels), expected, rtol=1e-10)
    plain, scaled = spectra_of(root, labels, scaled=False), spectra_of(root, labels)
    assert np.allclose(plain.traces, expected) and np.allclose(plain.vectors @ root, scaled.vectors)
    for partition, basis in zip(family, plain.vectors, strict=True):
        for part in partition:
            gradient = submatrix(basis.T @ basis / 2, part)
            assert np.allclose(gradient, minimising_state(submatrix(matrix, part)))


@pytest.mark.parametrize("reduced", [False, True])
def test_the_hessian_matches_second_differences(reduced):
    random, form = np.random.default_rng(0), whole_space(5, reduced).form
    root = np.linalg.cholesky(cg.states.random_state(5, 1, reduced).matrix)
    family, weights = parse_family("1|2345;13|245", 5, None), np.array([0.3, 0.7])
    spectra = spectra_of(root, family.labels())
    dual = form.unpack(random.normal(size=form.size)) / 100
    blocks = part_sizes(family.labels()).copy(), weights, *spectra[1:]
    lower = np.tril(hessian_of(layout_of(form), blocks, root, dual, np.empty((0, 0))))
    for vector in random.normal(size=(5, form.size)):
        change = form.unpack(vector)
        moved = [root @ (np.eye(10) + h * change) @ root.T for h in (-1e-4, 0, 1e-4)]
        f = [weights @ [slow_value(matrix, one) for one in family] for matrix in moved]
        expected = -(f[0] - 2 * f[1] + f[2]) / 1e-8 + np.trace(change @ dual @ change)
        assert vector @ (lower + np.tril(lower, -1).T) @ vector == pytest.approx(expected, rel=2e-4)


@given(witnesses(9), st.floats(0, 1), st.sampled_from([None, "12|3|4|5|68|7|9"]))
def test_the_screen_never_discards_a_violated_cut(matrix, quantile, parties):
    values = values_of(matrix + 0.5j * maximising_K(matrix))
    family = WithDroppedPart(parse_family("genuine", 9, parties), "last")
    exact = values(labels := family.labels())
    threshold = np.nextafter(np.quantile(exact, quantile, method="nearest"), np.inf)
    survivors = surviving(Screen(family, values), threshold)
    assert {*map(bytes, labels[exact < threshold])} <= {*map(bytes, survivors)}


def test_the_screen_discards_nearly_every_cut_that_is_not_violated():
    matrix = cg.states.random_state(12, 0).matrix
    values = values_of(matrix + 0.5j * maximising_K(matrix))
    family = WithDroppedPart(parse_family("genuine", 12, None), "last")
    cuts, exact = Screen(family, values), values(family.labels())
    assert len(surviving(cuts, exact.min())) < 20 and cuts.is_sharp(exact.min())
    assert {*map(bytes, surviving(cuts, np.inf))} == {*map(bytes, family.labels())}


def test_the_screen_knows_when_cuts_lie_too_close_for_it():
    matrix = squeezed_path(12, 0.002).matrix
    values = values_of(matrix + 1j * maximising_K(matrix))
    family = WithDroppedPart(parse_family("genuine", 12, None), "last")
    cuts, least = Screen(family, values), values(family.labels()).min()
    assert not cuts.is_sharp(least) and len(surviving(cuts, least)) > 200


@given(seeds)
def test_a_planted_balanced_cut_is_found(seed):
    random, modes = np.random.default_rng(seed), 19
    side = random.permutation(modes) < 9
    matrix = np.zeros((2 * modes, 2 * modes))
    for part in (np.flatnonzero(side), np.flatnonzero(~side)):
        rows = quadratures(part, modes)
        matrix[np.ix_(rows, rows)] = cg.states.random_state(len(part), random).matrix
    values, family = values_of(matrix), parse_family("genuine", modes, None)
    proof = swept(values, family, values(family.seeds()).min())
    assert np.array_equal(proof.labels[0] == proof.labels[0, side][0], side)
    assert proof.least == pytest.approx(slow_value(matrix, [range(modes)]))


@given(witnesses(8), st.lists(st.integers(0, 2), min_size=8, max_size=8))
def test_one_cut_per_orbit_gives_the_same_minimum(matrix, kinds):
    classes = np.array([kinds.index(kind) for kind in kinds])
    values, family = values_of(symmetrised(matrix, classes)), parse_family("genuine", 8, None)
    assert swept(values, family).pieces < np.prod(np.bincount(classes) + 1)
    tolerance = 1e-7 * np.trace(values.witness)
    assert swept(values, family).least == pytest.approx(
        values(family.labels()).min(), abs=tolerance
    )


@pytest.mark.parametrize("name", ["3-separable", "3-producible"])
def test_looking_up_parts_changes_nothing(name):
    values, family = values_of(cg.states.random_state(10, 0).matrix), parse_family(name, 10, None)
    assert np.array_equal(swept(values, family).values, np.sort(values(family.labels()))[:3])
