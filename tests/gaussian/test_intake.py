"""The ways in which a matrix and its error bars may be written."""

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.digits import rounding_error
from conicgauss.gaussian.symplectic import omega
from tests.support import side_by_side, squeezed_path, with_sigma

STATE = cg.states.random_state(3, 0)
each_order = pytest.mark.parametrize("order", ["xxpp", "xpxp"])


@pytest.mark.parametrize(
    ("kind", "given", "words"),
    [("variance", 1e-4, "as variances"), ("relative", 0.01, "relative"), ("percent", 1, "percent")],
)
def test_kinds_of_error_bar(kind, given, words):
    state = cg.Covariance(2 * STATE.matrix, given, "xxpp", 1, sigma_kind=kind)
    assert np.allclose(state.sigma, 0.005 if kind == "variance" else 0.01 * np.abs(STATE.matrix))
    assert words in " ".join(str(cg.solve(cg.SignificanceTest(state))).split())
    blocks = cg.Covariance.from_blocks(
        np.eye(2), 4 * np.eye(2), [given, given], 0.5, sigma_kind=kind
    )
    assert blocks.sigma[3, 3] == pytest.approx(0.01 if kind == "variance" else 0.04)


@each_order
def test_the_ladder_basis(order):
    """a = (x + ip)/√2, and the matrix is ½⟨{ξi, ξj†}⟩."""
    ladder = np.kron([[1, 1j], [1, -1j]], np.eye(3)) / np.sqrt(2)
    matrix = Convention(order, 1).state_to_user(ladder @ STATE.matrix @ ladder.conj().T)
    assert np.allclose(cg.Covariance(matrix, None, order, 1, basis="ladder").matrix, STATE.matrix)
    rounded = cg.Covariance(matrix.round(4), None, order, 1, basis="ladder")
    assert np.allclose(rounded.matrix, STATE.matrix, atol=1e-4)
    with pytest.raises(cg.InputError, match='basis="ladder"'):
        cg.Covariance(matrix, None, order, 1)
    with pytest.raises(cg.InputError, match="Check the order"):
        cg.Covariance(matrix, None, {"xxpp": "xpxp", "xpxp": "xxpp"}[order], 1, basis="ladder")
    with pytest.raises(cg.InputError, match="do not carry over"):
        cg.Covariance(matrix, 0.1, order, 1, basis="ladder")


@each_order
@pytest.mark.parametrize(("sign", "vacuum"), [(1, 1.0), (-1, 0.25), (1, (1.0, 2.0, 0.7))])
def test_an_imaginary_commutator_states_the_convention(order, sign, vacuum):
    read = Convention(order, vacuum)
    matrix = read.state_to_user(STATE.matrix + 0.5j * sign * omega(3))
    state = cg.Covariance(matrix)
    assert state.convention == read and np.allclose(state.matrix, STATE.matrix)
    with pytest.raises(cg.InputError, match=r"γ \+ iΩ in .* but .* vacuum 0.5 was declared"):
        cg.Covariance(matrix, vacuum=0.5)


@each_order
def test_a_vacuum_for_each_mode(order, tmp_path):
    gains = np.tile(np.sqrt([2.0, 4.0, 0.5]), 2)
    matrix = Convention(order).state_to_user(STATE.matrix * np.outer(gains, gains))
    state = cg.Covariance(matrix, None, order, [1, 2, 0.25])
    assert np.allclose(state.matrix, STATE.matrix) and np.allclose(state.to_user(), matrix)
    assert state.marginal([2, 0]).convention.vacuum == (0.25, 1)
    (result := cg.solve(cg.ScalingTest(state))).save(tmp_path / "proof.npz")
    assert "vacuum 1,2,0.25" in str(cg.verify(tmp_path / "proof.npz"))
    found = result.witness.measurement()
    assert np.allclose(found.variances, np.diag(found.combinations @ matrix @ found.combinations.T))
    assert found.total == pytest.approx(result.value)
    with pytest.raises(cg.InputError, match="2 levels, but there are 3 modes"):
        cg.Covariance(matrix, None, order, [1, 2])


@pytest.mark.parametrize(
    ("decimals", "change", "options", "accepted"),
    [
        (3, 0.001, {}, True),
        (6, -1e-6, {}, True),
        (3, 0.002, {}, False),
        (16, 1e-4, {}, False),
        (16, 0.03, {"sigma": 0.01}, True),
        (16, 0.05, {"sigma": 0.01}, False),
        (3, 0.5, {"symmetrise": True}, True),
    ],
)
def test_asymmetry(decimals, change, options, accepted):
    matrix = STATE.matrix.round(decimals)
    matrix[0, 1] += change
    if not accepted:
        with pytest.raises(cg.InputError, match=r"not symmetric.*sigma="):
            cg.Covariance(matrix, convention="paper", **options)
        return
    state = cg.Covariance(matrix, convention="paper", **options)
    assert (
        np.allclose(state.matrix, (matrix + matrix.T) / 2) and "averaged" in state.origin.notes[0]
    )


@pytest.mark.parametrize(("mass", "hbar"), [(1e22, 1.05e-34), (1e-16, 1.05e-34), (1, 1e-45)])
def test_units_far_from_one(mass, hbar):
    state = with_sigma(cg.states.ghz(), 0.01)
    scale = np.repeat(np.sqrt([hbar * mass, hbar / mass]), 3)
    units = np.outer(scale, scale)
    other = cg.Covariance(state.matrix * units, state.sigma * units, "xxpp", hbar / 2)
    expected = cg.solve(cg.SignificanceTest(state)).value
    assert cg.solve(cg.SignificanceTest(other)).value == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("entries", "places"),
    [
        ([12.345, -0.012, 0.0], [1e-3] * 3),
        ([2.57746, 0.0712563, 0.0], [1e-5, 1e-7, 1e-7]),
        ([3.44e-23, 2.18e-46], [1e-25, 1e-48]),
        ([2.0, 0.5], None),
        ([np.pi, 0.5], None),
    ],
)
def test_the_last_place(entries, places):
    found = rounding_error(np.array(entries))
    assert found is None if places is None else 2 * found == pytest.approx(places, rel=1e-9, abs=0)


@pytest.mark.parametrize("r", [0.1, 0.7, 2.0])
def test_the_negativity_of_two_mode_squeezing(r):
    pair = squeezed_path(2, r)
    assert pair.log_negativity(0) == pair.log_negativity([0]) == pytest.approx(2 * r)
    assert pair.least_transposed_eigenvalue(1) == pytest.approx(np.exp(-2 * r) / 2)
    two = cg.Covariance(side_by_side(pair.matrix, squeezed_path(2, 0.3).matrix), convention="paper")
    assert two.log_negativity([0, 2]) == pytest.approx(2 * r + 0.6)
    assert two.log_negativity([0, 1]) == 0 and two.marginal(np.int64(3)).modes == 1


def test_the_negativity_needs_the_blocks_of_a_physical_matrix():
    with pytest.raises(cg.UnphysicalError):
        cg.Covariance(0.4 * np.eye(4), convention="paper").log_negativity(0)
    with pytest.raises(cg.InputError, match="6 of those entries were not measured"):
        cg.Covariance(STATE.matrix, convention="paper", measured=np.eye(6) > 0).log_negativity(0)
    for modes in (3, True, [0, 0], 0.0):
        with pytest.raises(cg.InputError, match="distinct integers"):
            STATE.log_negativity(modes)


def test_a_scan_gives_the_negativity_of_each_cut():
    found = cg.scan(STATE)
    for cut, one in found.transposes.items():
        negativity, least = one.log_negativity, one.least_transposed_eigenvalue
        spectrum = np.abs(np.linalg.eigvals(omega(3) @ STATE.partial_transpose(cut[1]).matrix))
        assert least == pytest.approx(spectrum.min())
        assert negativity == pytest.approx(-np.log(2 * spectrum.min()))
        assert found.to_dict()["scan"][str(cut)]["log_negativity"] == negativity
        assert f"  {negativity:.4g}  " in str(found)
    assert len(found.transposes) == 3 and not cg.scan(STATE, measured="xx,pp").transposes
