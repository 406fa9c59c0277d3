"""A small, seeded version of `python -m bench conditions`."""

import numpy as np
import pytest
from scipy import stats

from tests.conditions import lab

pytestmark = pytest.mark.slow
TOO_SMALL = "errors 1.2 times the bars"


@pytest.mark.parametrize("fault", [name for name in lab.FAULTS if name != TOO_SMALL])
def test_false_claims_keep_to_their_rate(fault):
    draws = 5 if "variances" in fault else 15
    states = "comb, 2", "mixed, 4", "vacuum, 4"
    p = np.array([lab.draw(fault, state, seed)[0] for state in states for seed in range(draws)])
    for level in (0.05, 0.00135):
        assert (p <= level).sum() <= stats.binom.ppf(0.999, len(p), level)


@pytest.mark.parametrize("fault", [name for name in lab.FAULTS if name.startswith("gains")])
def test_the_same_gains_deceive_if_they_are_not_declared(fault):
    assert any(lab.draw(fault, "mixed, 4", seed, declared=False)[1] for seed in range(10))


def test_error_bars_that_are_too_small_give_only_a_qualified_claim():
    _, entangled, unqualified = np.sum([lab.draw(TOO_SMALL, "vacuum, 16", n) for n in range(16)], 0)
    assert entangled >= 3 and unqualified == 0
