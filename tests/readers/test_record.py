"""What the file of a reconstructed matrix remembers of a mask."""

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.gaussian.covariance import reconstructed_from
from conicgauss.readers.record import record_line
from tests.readers.writing import GAMMA, table


@pytest.mark.parametrize(
    ("mask", "version"), [(np.kron(np.eye(2), np.ones((2, 2))), 1), (np.tile(np.eye(2), (2, 2)), 2)]
)
def test_the_mask_comes_back(file, mask, version):
    raw = cg.Covariance(GAMMA, 0.1, "xpxp", [1, 4], measured=mask)
    state = reconstructed_from(raw, raw.matrix)
    line = record_line(state).decode()
    assert f'"version": {version}' in line
    read = cg.load(file(table(state.to_user(), spell="{:.17g}".format) + line))
    np.testing.assert_array_equal(read.measured, raw.measured)
    assert read.convention == raw.convention
