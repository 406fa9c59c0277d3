"""What a report says beside the verdict."""

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.api.catalogue import TESTS
from conicgauss.gaussian.covariance import annotated


@pytest.mark.parametrize("name", TESTS)
def test_what_was_done_to_the_numbers_is_said_without_entanglement_too(name):
    state = cg.Covariance(0.6 * np.eye(6), 0.01, convention="paper")
    result = cg.solve(TESTS[name](annotated(state, notes=["A column was skipped."])))
    assert result.verdict != "entangled" and "A column was skipped." in str(result)
