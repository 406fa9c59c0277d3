"""Noise does not close a gap in long data, though the data pick the blocks."""

import itertools
import math

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.checking.long_noise import Standard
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
