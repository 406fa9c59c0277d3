"""Noise does not close a gap in long data, though the data pick the blocks."""

import itertools
import math

import numpy as np
import pytest
from scipy.sparse import csr_array

import conicgauss as cg
from conicgauss.checking.long_noise import Standard
from conicgauss.observations.kinds import long_data
from tests.templates import runs
from tests.templates.runs import DUAL_RAIL


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "draws"), [("variances", 12), ("shots", 3)])
def test_a_cut_on_the_boundary_in_1000_modes_is_not_closed(kind, draws):
    """The threshold is low, so that a wrong rate would show in a few draws."""
    found = [
        cg.inseparability(runs.with_boundary_cut(kind, 500, seed), threshold=0.01)
        for seed in range(draws)
    ]
    assert all(len(one.blocks) == 2 for one in found)


def test_many_cuts_on_the_boundary_share_one_error_rate():
    """Of these 5,000 cuts, about seven are beyond 3σ, each on its own."""
    levels = runs.noisy_levels(DUAL_RAIL, 15_003, -5, 0.1)
    levels[2::3] += 5
    found = cg.inseparability(cg.Variances(DUAL_RAIL, levels, 0.1, db=True))
    assert {*map(len, found.blocks)} == {6}


def test_one_level_for_all_bins_is_one_measurement():
    def p_value(bins):
        return cg.inseparability(cg.Variances(DUAL_RAIL, -3.4, 0.1, db=True, bins=bins)).p_value

    assert 1e-10 < p_value(50) == pytest.approx(p_value(5000), rel=1e-3)


@pytest.mark.parametrize("numbers", [100, 10**6])
def test_the_shares_of_the_error_rate_add_up_to_at_most_one(numbers):
    standard = Standard(
        3, 1, None, modes=6, numbers=numbers, density=2, shared=False, candidates=None
    )
    starts = np.arange(12) // 2
    sets = [rows for size in range(1, 13) for rows in itertools.combinations(starts, size)]
    each = [standard.allotments(np.array(rows), len(rows)) for rows in sets]
    total = sum(math.exp(own[0].log_share) for own in each)
    assert 0.1 < total + sum(math.exp(one.log_share) for one in each[0][1:]) <= 1


def test_repeated_frames_count_once():
    x, p = (np.tile(run, (30, 1)) for run in runs.frames(40, [1], -3.3, 240))
    with pytest.warns(UserWarning, match="repeat"):
        found = cg.inseparability(cg.Shots.from_runs(x, p, vacuum=0.5, reach=6))
    assert "judged on the last 120," in " ".join(str(found).split())


@pytest.mark.parametrize("fault", ["clips", "drops out"])
def test_a_detector_that_sticks_anywhere_is_reported(fault):
    x, p = np.random.default_rng(0).normal(size=(2, 1000, 300))
    x[:, 122] = (
        x[:, 122].clip(-1.3, 1.3) if fault == "clips" else x[:, 122] * (np.arange(1000) % 9 > 0)
    )
    with pytest.warns(UserWarning, match="the mode 123 of x is exactly (-?1.3|-?0),"):
        series = long_data(cg.Shots.from_runs(x, p, vacuum=1, reach=2), None, id)
    assert "can feign entanglement" in series.notes[-1]


@pytest.mark.parametrize("form", ["one level", "a level for each rail", "one bin apart", "a list"])
def test_copies_of_a_measurement_do_not_add_up(form):
    """Two levels, each 2σ from the vacuum, on 30 pairs between two parties."""
    design, levels = cg.Design(["xA[k] - xB[k]", "pA[k] + pB[k]"]), np.full((30, 2), -0.2)
    levels[7] *= form != "one bin apart"
    data = cg.Variances(design, levels, 0.1, db=True, vacuum=[0.5, 0.51] if "rail" in form else 0.5)
    if form == "a list":
        levels[::2] -= 0.001
        data = cg.Variances(design.combinations(30), levels.ravel(), 0.1, db=True)
    found = cg.inseparability(data, [range(0, 60, 2), range(1, 60, 2)], reach=60)
    assert found.verdict == "inconclusive"
    assert ("repeat exactly" if "apart" in form else "ONE LEVEL") in str(found)


def test_nullifiers_that_are_translations_of_each_other_keep_their_own_levels():
    design = cg.Design(["pA[k] - xB[k] - xB[k-1]", "pB[k] - xA[k] - xA[k+1]"])
    data = [cg.Variances(design, [-5, other], 0.1, db=True, bins=50) for other in (-5, -5.001)]
    same, apart = map(cg.inseparability, data)
    assert "2 levels of 1 pattern" in str(apart)
    assert math.log(same.weakest.p_value) == pytest.approx(math.log(apart.weakest.p_value), 0.01)


def test_a_change_of_level_behind_a_gap_is_no_single_level():
    levels = np.repeat([[-5, -5], [np.nan, np.nan], [-4, -4]], [20, 1, 20], axis=0)
    series = cg.Variances(DUAL_RAIL, levels, 0.1, db=True).series()
    assert series.copied and not series.shared


@pytest.mark.parametrize("sparse", [False, True])
def test_levels_for_each_mode_cannot_hide_copied_entries(sparse):
    gamma = np.kron(np.eye(20), np.kron([[0, 1], [1, 0]], np.diag([0.9, -0.9]))) + 1.1 * np.eye(80)

    def tested(vacuum):
        kind, matrix = (cg.SparseCovariance, csr_array(gamma)) if sparse else (cg.Covariance, gamma)
        return cg.inseparability(kind(matrix, 0.01, order="xpxp", vacuum=vacuum), reach=1)

    assert "ONE LEVEL" in str(tested([0.5, 0.51] * 20))
    with pytest.raises(cg.InputError, match="their vacuum levels do not"):
        tested(0.5 + np.arange(40) * 1e-4)
