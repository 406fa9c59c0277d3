"""The property suite can fail: each classic fault, put in on purpose, is caught."""

import pytest
from hypothesis import Phase, given, settings

from conicgauss.conic import layouts
from conicgauss.cuts import pieces, proof
from conicgauss.theorems import blocks
from tests.support import only
from tests.theorems import test_properties as suite


@pytest.fixture
def fresh_templates():
    blocks._template.cache_clear()
    yield
    blocks._template.cache_clear()


def assert_caught(test, *strategies, name="scaling"):
    body = test.hypothesis.inner_test
    search = settings(
        max_examples=300, derandomize=True, phases=[Phase.generate], report_multiple_bugs=False
    )

    @search
    @given(suite.st.tuples(*strategies))
    def run(arguments):
        body(name, *arguments)

    with pytest.raises(AssertionError):
        run()


def assert_strong_duality_fails():
    assert_caught(suite.test_strong_duality_and_kkt_at_the_optimum, suite.cases(), suite.st.data())


def test_a_dropped_root_of_two(monkeypatch, fresh_templates):
    monkeypatch.setattr(blocks, "_HALF_ROOT", 0.5)
    assert_strong_duality_fails()


def test_a_conjugated_K(monkeypatch):
    honest = blocks.SolvedBlocks.K
    monkeypatch.setattr(blocks.SolvedBlocks, "K", lambda self, part: honest(self, part).T)
    assert_strong_duality_fails()


def test_a_swapped_triangle(monkeypatch):
    honest = layouts._block_map
    monkeypatch.setattr(
        layouts, "_block_map", lambda order, hermitian, upper: honest(order, hermitian, False)
    )
    assert_strong_duality_fails()


@pytest.mark.parametrize("listed", [False, True])
def test_a_skipped_cut(monkeypatch, listed):
    """Every sweep misses the one cut that has modes 1 and 2 on a side of their own."""
    honest = pieces.lowest

    def skipping(labels, values, *limits):
        sides = labels == labels[:, :1]
        kept = ~(sides[:, 1] & (sides.sum(axis=1) == 2))
        return honest(labels[kept], values[kept], *limits)

    monkeypatch.setattr(proof if listed else pieces, "lowest", skipping)
    with only("form" if listed else "enumeration"):
        assert_caught(suite.test_a_product_across_any_cut_is_found, suite.products_across_a_cut())
