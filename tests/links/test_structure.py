"""The blocks of exact data are those that a scan of all cuts leaves."""

import json
import math

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.plan import Plan, following
from tests.links import states
from tests.links.cases import KINDS, blocks_left_by, drawn, values_by_scan
from tests.links.states import exact
from tests.support import OUTSIDE, needs_outside, nullifiers, path_graph, side_by_side

# With few polished leaves, which only the margin depends on, the programs take half the time.
QUICK = Plan(polish_work=0)
SIZES = [2, 3, 5, *(pytest.param(modes, marks=pytest.mark.slow) for modes in (4, 6, 7, 8, 9))]


def factors_near_thresholds(values):
    """Those that put the weakest cut, or a middling one, 10⁻⁵ to either side of t = 1."""
    ordered = sorted(filter(math.isfinite, values))
    near = [(1 + off) / ordered[at] for at in (-1, len(ordered) // 2) for off in (-1e-5, 1e-5)]
    return [1.0, *(factor for factor in near if factor > 1)]


@pytest.mark.parametrize("modes", SIZES)
@pytest.mark.parametrize("kind", KINDS)
def test_the_blocks_agree_with_a_scan(kind, modes, tmp_path):
    for seed in range(4 if kind == "state" else 1):
        data = drawn(kind, modes, seed)
        values = values_by_scan(data(1.0))
        for factor in factors_near_thresholds(values.values()):
            with following(QUICK):
                found = cg.inseparability(data(factor))
            separable = [side for side, t in values.items() if t * factor >= 1]
            assert found.blocks == blocks_left_by(separable, modes)
            assert found.fully_inseparable == (not separable) and found.p_value is None
            if separable:
                assert found.cut in [
                    *separable,
                    *(tuple(sorted({*range(modes)} - {*s})) for s in separable),
                ]
                whole = kind == "state" or (kind == "mask" and data(1.0).measured is None)
                assert found.verdict == ("separable" if whole else "inconclusive")
                assert "cannot help" in str(found)
            else:
                assert max(values.values()) * factor - 1e-7 <= found.weakest.t < 1
            found.save(tmp_path / "proof.npz")
            checked = cg.verify(tmp_path / "proof.npz", exact=True, against=data(factor))
            assert (checked.verdict, checked.blocks) == (found.verdict, found.blocks)
            assert checked.exact.entangled == found.fully_inseparable


@pytest.mark.parametrize("kind", KINDS[:3])
def test_parties_stay_together(kind):
    data, parties = drawn(kind, 6, 0), "14|2|36|5"
    values = values_by_scan(data(1.0), parties)
    for factor in factors_near_thresholds(values.values()):
        separable = [side for side, t in values.items() if t * factor >= 1]
        with following(QUICK):
            found = cg.inseparability(data(factor), parties)
        assert found.blocks == blocks_left_by(separable, 6)
        assert len(found.links) == 4 - len(found.blocks)


def test_werner_and_wolfs_state_is_entangled_across_a_cut_with_a_positive_transpose():
    state = cg.states.bound_entangled()
    assert state.least_transposed_eigenvalue([0, 1]) > 0.5 - 1e-9
    between = cg.inseparability(state, "12|34")
    assert between.fully_inseparable
    assert between.weakest.t == pytest.approx(
        cg.solve(cg.ScalingTest(state, "12|34")).value, abs=1e-6
    )
    separable = [side for side, t in values_by_scan(state).items() if t > 1 - 1e-7]
    found = cg.inseparability(state)
    assert found.verdict == "separable" and found.blocks == blocks_left_by(separable, 4)


@pytest.mark.parametrize("sigma", [None, 1e-4])
def test_bound_entanglement_links_two_blocks(sigma):
    """A pair on each side of Werner and Wolf's cut is mixed with a third mode."""
    gamma = side_by_side(cg.states.bound_entangled().matrix, np.eye(4) / 2)
    pairs = np.zeros((6, 6))
    pairs[[0, 1, 2, 3], [4, 4, 5, 5]] = 1
    squeezing = np.linalg.cholesky(2 * states.comb(pairs + pairs.T, 0.6))
    squeezing[6:, 6:] = np.linalg.inv(squeezing[:6, :6]).T
    state = exact(squeezing @ gamma @ squeezing.T, sigma=sigma)
    assert state.least_transposed_eigenvalue([0, 1, 4]) > 0.5 - 1e-9
    assert cg.inseparability(state).fully_inseparable


@pytest.mark.parametrize("full", [False, True])
def test_a_planted_cut_in_40_modes_is_found(full):
    random = np.random.default_rng(40)
    common = random.normal(scale=0.1, size=(80, 6))
    if not full:
        common[:40, :3] = common[40:, 3:] = 0
    halves = side_by_side(*(states.squeezers(20, 0.3, seed, full) for seed in (1, 2)))
    gamma, places = states.disguised(halves + common @ common.T, random, turned=full)
    found = cg.inseparability(exact(gamma))
    planted = {tuple(np.flatnonzero(side)) for side in (places < 20, places >= 20)}
    assert found.verdict == "separable" and set(found.blocks) == planted and found.cut in planted


def test_dead_modes_are_left_out_of_the_block():
    losses = np.where(np.isin(np.arange(60), [7, 31]), 1.0, 0.3)
    found = cg.inseparability(exact(states.lossy(states.squeezers(60, 0), np.tile(losses, 2))))
    assert found.blocks[1:] == ((7,), (31,)) and len(found.blocks[0]) == 58
    assert found.verdict == "separable" and found.cut in found.blocks[1:]


@pytest.mark.parametrize("name", ["lossy_100", "weak_comb_96", "cylinder_240", "noisy_60"])
def test_lossy_states_are_fully_inseparable(name):
    found = cg.inseparability(state := exact(states.LAB_STATES[name]()))
    assert found.fully_inseparable and len(found.links) == state.modes - 1 and found.cut is None
    # Each cut has at most the weakest link's t, and 2ν bounds that of a cut from above.
    assert max(2 * state.least_transposed_eigenvalue(mode) for mode in (0, 9)) <= found.weakest.t


@needs_outside
@pytest.mark.parametrize("name", ["jiuzhang/cov_0.npy", "borealis/borealis16.npy"])
def test_models_of_boson_samplers_are_fully_inseparable(name):
    assert cg.inseparability(cg.load(OUTSIDE / name, vacuum=1)).fully_inseparable


@pytest.mark.parametrize(("level", "blocks"), [(-3.02, 1), (-3.0, 8)])
def test_the_dual_rail_needs_3_db(level, blocks):
    found = cg.inseparability(cg.Variances(states.dual_rail(4), [level] * 6, db=True))
    assert len(found.blocks) == blocks


def test_a_long_chain_breaks_at_its_bad_nullifier():
    levels = np.where(np.arange(40) == 25, 10.0, -5.0)
    found = cg.inseparability(cg.Variances(nullifiers(path_graph(40)), levels, db=True))
    assert found.blocks == (tuple(range(25)), tuple(range(26, 40)), (25,))


@pytest.mark.parametrize("db", [0, 25, 45])
def test_no_product_of_pure_states_is_linked_by_rounding(db):
    random = np.random.default_rng(db)
    for modes in (1, 2, 5):
        halves = [states.squeezers(modes + 1, 0, seed, True) for seed in (1, 2)]
        gamma, places = states.disguised(side_by_side(*halves), random, db)
        for scale in (1, 1 - 5e-9, 1 - 5e-7):
            for block in cg.inseparability(exact(gamma * scale)).blocks:
                assert len({place <= modes for place in places[list(block)]}) == 1


def test_a_violation_within_the_last_digit_is_qualified():
    pair = ["x1 - x2", "p1 + p2"]
    assert "last digits" in repr(cg.inseparability(cg.Variances(pair, [0.999, 1.0], vacuum=0.5)))
    assert "last digits" not in repr(
        cg.inseparability(cg.Variances(pair, [0.998, 0.997], vacuum=0.5))
    )


def test_a_stopped_search_returns_the_blocks_so_far(tmp_path):
    def interrupt_half_way(progress):
        if progress.swept > 0.5:
            raise KeyboardInterrupt

    found = cg.inseparability(exact(states.squeezers(30)), progress=interrupt_half_way)
    assert (found.stopped, found.verdict, found.cut) == ("interrupted", "inconclusive", None)
    assert [len(block) for block in found.blocks] == [16] + [1] * 14
    found.save(tmp_path / "proof.npz")
    assert cg.verify(tmp_path / "proof.npz", exact=True).blocks == found.blocks


@pytest.mark.parametrize("kind", KINDS)
def test_no_time_proves_nothing(kind, tmp_path):
    found = cg.inseparability(drawn(kind, 5, 0)(1.0), time_limit=0)
    assert (found.stopped, len(found.blocks), found.weakest) == ("time limit", 5, None)
    assert "Let it run" in str(found) and json.dumps(found.to_dict(), allow_nan=False)
    found.save(tmp_path / "proof.npz")
    assert cg.verify(tmp_path / "proof.npz", exact=True).verdict == "inconclusive"


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.eye(2) / 2, {}, "at least 2"),
        (np.eye(4) / 2, {"parties": "12"}, "at least 2"),
        (np.eye(4) / 2, {"threshold": 0}, "threshold"),
        (np.eye(4) / 2, {"claims": 0}, "claims"),
        (np.eye(4) / 2, {"time_limit": -1}, "time_limit"),
        (np.eye(4) / 4, {}, "not physical|unphysical|uncertainty"),
    ],
)
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(cg.InputError, match=message):
        cg.inseparability(exact(data), **options)
