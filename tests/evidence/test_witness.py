"""A witness in the user's terms."""

import numpy as np
import pytest

import conicgauss as cg


def test_the_witness_as_a_measurement():
    gamma = cg.states.random_state(3, 4).matrix
    rows = [0, 3, 1, 4, 2, 5]
    raw = 2 * gamma[np.ix_(rows, rows)]
    result = cg.solve(cg.ScalingTest(cg.Covariance(raw, order="xpxp", vacuum=1)))
    found = result.witness.measurement()
    assert found.quadratures == ("x1", "p1", "x2", "p2", "x3", "p3")
    assert np.allclose(
        found.combinations.T * found.weights @ found.combinations, result.witness.to_user()
    )
    assert np.allclose(found.variances, [row @ raw @ row for row in found.combinations])
    assert found.total == pytest.approx(result.upper) and found.bound == pytest.approx(1)
