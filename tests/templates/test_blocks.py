"""Long data break where they should, whatever their kind and whoever solves their stretches."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pytest
import scipy.sparse

import conicgauss as cg
from conicgauss import plots
from conicgauss.plan import Plan, following
from tests.templates import runs
from tests.templates.runs import DUAL_RAIL

CYLINDER = cg.Design("cylinder", {"N": 3})


def dual_rail(bins, db=-5, dead=(), **keywords):
    levels = runs.noisy_levels(DUAL_RAIL, bins, db, 0.1)
    levels[[*dead]] = keywords.pop("dead_level", 0)
    return cg.Variances(DUAL_RAIL, levels, 0.1, db=True, **keywords)


@pytest.mark.parametrize(("bins", "level"), [(10**5, 0), (100, np.nan)])
def test_one_dead_time_bin_splits_the_dual_rail_exactly_there(bins, level):
    at = bins * 3 // 5
    found = cg.inseparability(dual_rail(bins, dead=[at], dead_level=level))
    assert found.blocks == (tuple(range(2 * at + 2)), tuple(range(2 * at + 2, 2 * bins)))
    assert f"after the mode {2 * at + 2:,} (time bin {at + 1:,})" in str(found)
    assert (found.verdict, found.cut, found.p_value) == ("inconclusive", found.blocks[1], 1)
    assert found.to_dict()["templates"] < 20 and len(found.links) == 2 * bins - 2


@pytest.mark.slow
def test_a_cylinder_loses_a_dead_mode_and_at_most_its_neighbours():
    x, p = runs.frames(200, (1, 3), -5, 4000, dead=[201])
    found = cg.inseparability(cg.Shots.from_runs(x, p, vacuum=0.5, reach=18))
    rows = CYLINDER.combinations(200).toarray().reshape(-1, 2, 400).any(axis=1)
    lost = {mode for mode in runs.outside_largest(found) if 20 <= mode < 380}
    assert {201} <= lost <= {*np.flatnonzero(rows[rows[:, 201]].any(axis=0))}


@pytest.mark.slow
def test_the_published_cylinder_loses_only_its_dead_mode():
    x, p = runs.frames(1500, (1, 12), -4.5, 2000, dead=[1501])
    found = cg.inseparability(cg.Shots.from_runs(x, p, vacuum=0.5, reach=60))
    assert [mode for mode in runs.outside_largest(found) if 26 <= mode < 2974] == [1501]


@pytest.mark.parametrize(
    ("design", "bins", "db", "dead"),
    [
        (DUAL_RAIL, 7, -3.1, []),
        (DUAL_RAIL, 7, -2.9, []),
        (DUAL_RAIL, 8, -5, [2, 4]),
        (cg.Design(["p[k] - x[k-1] - x[k+1]"]), 10, -5, [4]),
        (cg.Design("cylinder", {"N": 2}), 7, -6.2, []),
        (cg.Design("four-rail", {"N": 2}), 5, -5, []),
    ],
)
def test_short_designs_have_the_blocks_of_the_dense_method(design, bins, db, dead):
    levels = runs.noisy_levels(design, bins, db, 0.01)
    levels[dead] = 0
    dense = cg.Variances(design.combinations(bins).toarray(), levels.ravel(), db=True)
    by_links, by_templates = map(cg.inseparability, (dense, cg.Variances(design, levels, db=True)))
    assert type(by_links) is not type(by_templates)
    assert sorted(by_links.blocks) == sorted(by_templates.blocks)


@pytest.mark.parametrize("sigma", [None, 0.001])
def test_a_sparse_matrix_is_judged_on_its_entries_alone(sigma):
    def measured_within(distance):
        matrix = runs.band_of_matrix(60, distance, dead=[61])
        return cg.inseparability(cg.SparseCovariance(matrix, sigma, "xxpp", 0.5))

    assert runs.outside_largest(measured_within(5)) == [61]
    assert not measured_within(0).links


def test_absent_entries_are_not_zeros():
    """With zeros for its absent entries, this mixture of displaced vacua would be no state."""
    chain = scipy.sparse.diags_array([2.5, 2.0], offsets=[0, 1], shape=(200, 200))
    data = cg.SparseCovariance(scipy.sparse.block_diag([chain, chain]), None, "xxpp", 0.5)
    assert not cg.inseparability(data).links


def test_all_forms_of_one_list_give_one_answer():
    data = dual_rail(600, dead=[99])
    levels = runs.noisy_levels(DUAL_RAIL, 600, -5, 0.1)
    levels[99] = 0
    rows, shuffled = DUAL_RAIL.combinations(600), np.random.default_rng(0).permutation(levels.size)
    in_xpxp = rows[shuffled][:, np.arange(2400).reshape(2, -1).T.ravel()]
    variances = 4 * 10 ** (levels.ravel()[shuffled] / 10)
    forms = [
        cg.Variances([*runs.texts_of_dual_rail(600)], levels.ravel(), 0.1, db=True),
        cg.Variances(in_xpxp, variances, 0.023 * variances, order="xpxp", vacuum=1),
    ]
    assert all(cg.inseparability(one).blocks == cg.inseparability(data).blocks for one in forms)


def test_declared_systematics_count():
    def count(gain):
        return len(cg.inseparability(dual_rail(60, -4.5, systematics=cg.Systematics(gain))).links)

    assert (count(0.01), count(0.3)) == (119, 0)


def test_data_below_the_vacuum_are_refused():
    x, p = runs.frames(50, [1], -5, 2000)
    with pytest.raises(cg.UnphysicalError, match="on the modes"):
        cg.inseparability(cg.Shots.from_runs(x, p, vacuum=2, reach=6))
    with pytest.raises(cg.UnphysicalError, match="on the modes"):
        design = cg.Design(["x[k] + x[k+1]", "p[k] + p[k+1]"])
        cg.inseparability(cg.Variances(design, -4, 0.1, db=True, bins=300))


@pytest.mark.parametrize(
    ("ask", "fault"),
    [
        (lambda: cg.inseparability(dual_rail(600), reach=2), "spans 3 modes"),
        (lambda: cg.inseparability(dual_rail(600), reach=2000), "limit is 1,024"),
        (lambda: cg.inseparability(dual_rail(600), "1|2"), "up to 1,000 modes"),
        (lambda: cg.inseparability(dual_rail(600), pairs="1-2"), "dense matrix"),
        (lambda: cg.solve(cg.VarianceTest(dual_rail(600))), "inseparability"),
        (
            lambda: cg.ScalingTest(cg.SparseCovariance(scipy.sparse.eye(4), convention="paper")),
            "only",
        ),
        (lambda: cg.SparseCovariance(np.eye(4)), "SciPy sparse"),
        (lambda: cg.SparseCovariance(scipy.sparse.csr_array([[1, 0.1], [0.2, 1]])), "symmetric"),
        (
            lambda: cg.SparseCovariance(scipy.sparse.coo_array((10**8, 10**8))),
            "limit is 10,000,000",
        ),
    ],
)
def test_what_is_beyond_the_limits_is_refused(ask, fault):
    with pytest.raises(cg.ConicGaussError, match=fault):
        ask()


def test_a_search_out_of_time_claims_nothing_more():
    found = cg.inseparability(dual_rail(600), time_limit=0)
    assert (found.stopped, found.verdict, found.cut) == ("time limit", "inconclusive", None)


def test_an_interrupt_keeps_the_blocks_proved_so_far():
    def interrupt(_):
        raise KeyboardInterrupt

    assert cg.inseparability(dual_rail(600), progress=interrupt).stopped == "interrupted"


def test_an_executor_solves_the_stretches():
    class Counting(ThreadPoolExecutor):
        count = 0

        def submit(self, *task):
            self.count += 1
            return super().submit(*task)

    with Counting(2) as executor:
        assert cg.inseparability(dual_rail(600), executor=executor).fully_inseparable
    assert executor.count > 1


def test_a_search_that_gives_up_says_so():
    with following(Plan(stretch_credit=2)):
        assert "not solved on their own data" in str(cg.inseparability(dual_rail(600, -2.5)))


@pytest.mark.slow
def test_shots_on_a_disk_are_read_in_pieces(tmp_path, monkeypatch):
    monkeypatch.setattr("conicgauss.observations.series.bands._MODES_AT_ONCE", 128)
    x, p = runs.frames(1500, [1], -5, 2000)
    with h5py.File(tmp_path / "run.h5", "w") as file:
        file["x"], file["p"], seen = x, p, []
        cg.inseparability(cg.Shots.from_runs(x[:, :40], p[:, :40], vacuum=0.5, reach=6))
        tracemalloc.start()
        shots = cg.Shots.from_runs(file["x"], file["p"], vacuum=0.5, reach=6)
        found = cg.inseparability(shots, progress=seen.append)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert found.fully_inseparable and peak < x.nbytes and seen


def test_the_plot_shows_the_margin_against_time():
    found = cg.inseparability(dual_rail(600, dead=[99]))
    axes = plots.blocks(found).axes[0]
    assert "time bin" in axes.get_xlabel() and axes.get_xlim()[1] == pytest.approx(600, abs=9)
