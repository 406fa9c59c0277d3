"""Designs are written out as they were meant, and need the squeezing that their papers derive."""

import math

import numpy as np
import pytest

import conicgauss as cg
from tests.templates import runs
from tests.templates.runs import DUAL_RAIL


def test_a_design_is_its_list_written_out():
    design = cg.Design(["2 xB[k-1] - xA[k + 2N]/4", "PA[k] + pB[k]"], {"N": 1})
    assert (design.rails, design.depth) == (("A", "B"), 4)
    texts = ["2 x2 - x7/4", "p3 + p4", "2 x4 - x9/4", "p5 + p6"]
    listed = cg.Variances([*texts, "x10"], np.ones(5), vacuum=0.5).span.combinations
    assert (design.combinations(5).toarray() == listed[:4]).all()


@pytest.mark.parametrize(("name", "delays"), [("dual-rail", [1]), ("cylinder", [1, 12])])
def test_the_shipped_nullifiers_are_those_of_the_optics(name, delays):
    rows = cg.Design(name).combinations(30).toarray()
    x, p = runs.blocks_of_matrix(30, delays, -5)[:: (-1) ** len(delays)]
    covariances = rows @ np.block([[x, 0 * x], [0 * x, p]]) @ rows.T
    assert np.allclose(covariances, 10**-0.5 * np.diag((rows**2).sum(axis=1)) / 2)


def test_the_four_rail_nullifiers_commute_and_are_orthogonal():
    rows = cg.Design("four-rail").combinations(20).toarray()
    x, p = np.hsplit(rows, 2)
    assert np.allclose(x @ p.T, p @ x.T) and np.allclose(rows @ rows.T, 4 * np.eye(len(rows)))


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        (["triple-rail"], "dual-rail"),
        ([["xA[k] + xB"]], "not a pattern"),
        ([["xA[k] + x2"]], "needs its time bin"),
        ([["xA[2k]"]], "not k plus or minus"),
        ([["xA[-k]"]], "not k plus or minus"),
        ([["xA[1]"]], "not k plus or minus"),
        ([["xA[k] * xB[k]"]], "not a pattern"),
        ([["xA[k+N]"]], "N'? has no value"),
        (["dual-rail", {"N": 3}], "no nullifier has the delay"),
        (["cylinder", {"N": 0}], "the delay N"),
        (["cylinder", 12], "must be named"),
        (["cylinder", {"N": 200}], "limit is 256"),
        ([[1, 2]], "list of texts"),
    ],
)
def test_a_faulty_design_is_refused(arguments, fault):
    with pytest.raises(cg.ConicGaussError, match=fault):
        cg.Design(*arguments)


@pytest.mark.parametrize(
    ("levels", "keywords", "fault"),
    [
        ([-5, -5], {}, "number of bins"),
        ([-5, -5, -5], {"bins": 9}, "needs 2 variances"),
        (np.full((2, 9), -5), {}, "a row of 2"),
        (np.full((9, 2), -5), {"bins": 9}, "reach over 10"),
        (np.full((9, 2), -5), {"sigma": np.ones(9)}, "sigma has the shape"),
        ([np.nan, np.nan], {"bins": 9}, "nothing was measured"),
        ([-5, -5], {"bins": 9, "vacuum": np.linspace(1, 2, 18)}, "each of its 2 rails"),
        ([-5, -5], {"bins": 10**7}, "limit is 10,000,000"),
    ],
)
def test_levels_must_fit_the_design(levels, keywords, fault):
    with pytest.raises(cg.ConicGaussError, match=fault):
        cg.Variances(DUAL_RAIL, levels, db=True, **keywords)


@pytest.mark.parametrize(
    ("name", "share"), [("dual-rail", 1 / 2), ("four-rail", 8**-0.5), ("cylinder", 1 / 4)]
)
def test_thresholds_from_the_variances_alone(name, share):
    assert cg.squeezing_threshold(name) == pytest.approx(10 * math.log10(share), abs=2e-3)


@pytest.mark.slow
def test_uncorrelated_nullifiers_need_less_and_the_threshold_is_where_the_proof_ends():
    level = cg.squeezing_threshold(DUAL_RAIL, uncorrelated=True)
    assert -1.6 < level < -1.4
    data = cg.Variances(DUAL_RAIL, level - 0.05, db=True, bins=200, uncorrelated=True)
    found = cg.inseparability(data)
    assert {*range(20, 380)} <= {*found.blocks[0]}
    assert "if the combinations are uncorrelated" in repr(found) and "CORRELATED" in str(found)
    assert not cg.inseparability(cg.Variances(DUAL_RAIL, level - 0.05, db=True, bins=200)).links


def test_a_design_that_entangles_nothing_has_no_threshold():
    assert cg.squeezing_threshold(cg.Design(["x[k] - x[k+1]"])) == -math.inf


def test_combinations_that_depend_on_one_another_are_not_uncorrelated():
    with pytest.raises(cg.InputError, match="no state has them uncorrelated"):
        design = cg.Design(["x[k] - x[k+1]", "x[k] + x[k+1]"])
        cg.Variances(design, -1, db=True, bins=9, uncorrelated=True)
    with pytest.warns(UserWarning, match="any loss correlates them"):
        cg.Variances(cg.Design(["x[k] - x[k+1]"]), -1, db=True, bins=9, uncorrelated=True)


def test_the_published_four_rail_levels_join_all_but_the_ends():
    data = cg.Variances(cg.Design("four-rail"), runs.FOUR_RAIL_LEVELS, 0.06, db=True, bins=6240)
    found = cg.inseparability(data)
    assert data.modes == 24_960 and {*range(24, 24_936)} <= {*found.blocks[0]}
    assert found.weakest.p_value < 1e-6 and "ONE LEVEL" in str(found)
