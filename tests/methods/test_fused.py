"""Many steps in one kernel, against the same steps one by one, and against plain Python."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import conicgauss as cg
from conicgauss.api.catalogue import TESTS
from conicgauss.methods.newton import fused, iteration
from conicgauss.methods.routes import newton_for
from conicgauss.runtime.jit import interpreted
from conicgauss.runtime.stopping import Stop
from tests.cuts.test_screen import seeds
from tests.support import with_error_bars


def iterated(test, goal):
    newton = newton_for(test, test.family.labels(), Stop())
    while newton.gap > goal and not newton.maybe_separable:
        newton.step(1e-9, goal)
    return newton


@pytest.mark.parametrize("name", ["scaling", "eigenvalue", "significance"])
@given(seeds, st.booleans(), st.sampled_from([0.02, 0.6]))
def test_the_kernel_takes_the_same_steps(name, seed, reduced, loss):
    test = TESTS[name](with_error_bars(cg.states.random_state(4, seed, reduced, loss))).theorem
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(iteration.Iteration, "step")
        together = iterated(test, 1e-3)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fused.follow, "pays", lambda *_: False)
        singly = iterated(test, 1e-3)
    assert together.steps == singly.steps and together.gap == pytest.approx(singly.gap, rel=1e-6)
    assert np.abs(together.witness - singly.witness).max() < 1e-7 * singly.witness.max()


@pytest.mark.parametrize("name", TESTS)
@pytest.mark.parametrize("reduced", [False, True])
def test_interpreted_kernels_give_the_same_answer(name, reduced):
    problem = TESTS[name](with_error_bars(cg.states.random_state(3, 5, reduced)))
    compiled = cg.solve(problem)
    with interpreted():
        plain = cg.solve(problem)
    assert plain.converged and plain.route == compiled.route
    assert plain.value == pytest.approx(compiled.value, rel=1e-8)
