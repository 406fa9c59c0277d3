"""The named conventions, against states that The Walrus builds."""

import numpy as np
import pytest

from conicgauss import ConventionWarning, Covariance, InputError
from conicgauss.readers.load import load

walrus = pytest.importorskip("thewalrus.symplectic")
decompositions = pytest.importorskip("thewalrus.decompositions")
SQUEEZING = 0.6


def squeezed_pair(**units):
    """Modes 0 and 2 squeezed together, beside a mode in the vacuum."""
    gate = walrus.expand(walrus.two_mode_squeezing(SQUEEZING, 0.7), [0, 2], 3)
    return gate @ walrus.vacuum_state(3, **units)[1] @ gate.T


@pytest.mark.parametrize(
    ("matrix", "options"),
    [
        (squeezed_pair(), {"convention": "thewalrus"}),
        (squeezed_pair(), {"convention": "strawberryfields"}),
        (squeezed_pair(hbar=1), {"convention": "paper"}),
        (walrus.xxpp_to_xpxp(squeezed_pair()), {"convention": "hyllus-eisert"}),
        (squeezed_pair(hbar=4), {"convention": "piquasso"}),
        (walrus.xxpp_to_xpxp(squeezed_pair(hbar=4)), {"convention": "piquasso", "order": "xpxp"}),
    ],
)
def test_every_convention_gives_the_same_state(tmp_path, matrix, options):
    np.savetxt(tmp_path / "cm.txt", matrix)
    for state in (Covariance(matrix, **options), load(tmp_path / "cm.txt", **options)):
        np.testing.assert_allclose(state.matrix, squeezed_pair(hbar=1), atol=1e-14)
        np.testing.assert_allclose(state.to_user(), matrix, atol=1e-14)
        assert state.is_pure
        least = state.partial_transpose([0]).symplectic_eigenvalues()[0]
        assert least == pytest.approx(np.exp(-2 * SQUEEZING) / 2)


def test_a_lossy_state_has_the_same_spectrum_in_both_packages():
    _, matrix = walrus.loss(np.zeros(6), squeezed_pair(), 0.7, 0, nbar=0.3)
    ours = Covariance(matrix, convention="thewalrus").symplectic_eigenvalues()
    np.testing.assert_allclose(2 * ours, np.sort(decompositions.symplectic_eigenvals(matrix)))


def test_an_undeclared_walrus_state_is_pointed_out():
    with pytest.warns(ConventionWarning, match="vacuum=1"):
        Covariance(squeezed_pair())


def test_a_convention_must_agree_with_the_labels(tmp_path):
    matrix = walrus.xxpp_to_xpxp(squeezed_pair())
    np.savetxt(tmp_path / "cm.txt", matrix, header="x1 p1 x2 p2 x3 p3")
    with pytest.raises(InputError, match="xpxp order, but xxpp was declared"):
        load(tmp_path / "cm.txt", convention="thewalrus")
