"""The arguments of the named states."""

import numpy as np
import pytest

import conicgauss as cg


@pytest.mark.parametrize("modes", [0, -1, 2.5, True])
@pytest.mark.parametrize("make", [cg.states.symmetric, cg.states.symmetric_witness])
def test_a_wrong_number_of_modes_is_named(make, modes):
    with pytest.raises(cg.InputError, match="modes must be an integer from 1 up"):
        make(modes)


@pytest.mark.parametrize(
    ("name", "value"), [("modes", 0), ("seed", -1), ("seed", 0.5), ("loss", 2), ("loss", "low")]
)
def test_a_wrong_argument_of_a_random_state_is_named(name, value):
    with pytest.raises(cg.InputError, match=f"{name} must be"):
        cg.states.random_state(**{"modes": 2, "seed": 0} | {name: value})


def test_a_loss_may_be_an_array_of_one_number():
    state = cg.states.random_state(2, 0, loss=np.array(0.1))
    assert np.array_equal(state.matrix, cg.states.random_state(2, 0, loss=0.1).matrix)
    with pytest.raises(cg.InputError, match="loss must be"):
        cg.states.random_state(2, 0, loss=np.array([0.1, 0.2]))
