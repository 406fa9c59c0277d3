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
