"""`check_duality`, as other solvers use it."""

import pytest
import scs

import conicgauss as cg
from conicgauss import testing
from conicgauss.api.catalogue import TESTS
from tests.support import with_sigma


def bare_scs(program):
    answer = scs.solve(*program.to_scs(), eps_abs=1e-9, eps_rel=1e-9, verbose=False)
    return answer["x"], answer["y"]


@pytest.mark.parametrize("name", TESTS)
def test_the_duality_check_for_other_solvers(name):
    problem = TESTS[name](with_sigma(cg.states.random_state(3, 0), 0.01))
    assert testing.check_duality(problem, bare_scs).converged

    def halved_duals(program):
        x, y = bare_scs(program)
        return x, y / 2

    testing.check_duality(problem, halved_duals, strong=False)
    with pytest.raises(AssertionError, match="strong duality fails"):
        testing.check_duality(problem, halved_duals)
