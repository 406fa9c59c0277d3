"""Results as objects."""

import pickle

from hypothesis import given
from hypothesis import strategies as st

import conicgauss as cg
from conicgauss.api.catalogue import TESTS
from tests.support import with_sigma


@given(st.sampled_from(list(TESTS)), st.sampled_from(["auto", "clarabel"]))
def test_results_travel_between_processes(name, solver):
    result = cg.solve(TESTS[name](with_sigma(cg.states.ghz(), 0.01)), solver)
    copy = pickle.loads(pickle.dumps(result))
    assert copy.to_dict() == result.to_dict() and copy.kkt == result.kkt


def test_notebook_output_escapes_text():
    result = cg.solve(cg.ScalingTest(cg.states.ghz()))
    result.notes.append("<script>&")
    assert "&lt;script&gt;&amp;" in result._repr_html_() and "<script>" not in result._repr_html_()


def test_the_mixture_is_listed_by_weight_and_then_as_in_a_scan():
    def listed(problem):
        return " ".join(str(cg.solve(problem)).split())

    assert "1|23 (0.333) 2|13 (0.333) 3|12 (0.333)" in listed(cg.ScalingTest(cg.states.ghz()))
    assert "23|1 (1.000)" in listed(cg.RefinedTest(cg.states.ghz(), "23|1", drop="last"))
    lone = cg.ScalingTest(cg.states.symmetric(8), [[[k], {*range(8)} - {k}] for k in range(8)])
    assert "6|1234578 (0.125) and 2 more (0.250)" in listed(lone)
