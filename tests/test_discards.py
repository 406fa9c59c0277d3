"""The guard against properties that discard most of their examples."""

import itertools

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from tests.discards import few_discards


def run_keeping(of_four):
    calls = itertools.count()

    @given(st.integers())
    def holds(_):
        assume(next(calls) % 4 < of_four)

    with few_discards():
        holds()


def test_a_property_that_discards_most_examples_fails():
    run_keeping(3)
    with pytest.raises(AssertionError, match="most examples were discarded"):
        run_keeping(1)
