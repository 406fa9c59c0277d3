"""Error bars that are themselves estimates."""

import math

import numpy as np
import pytest
from scipy import stats

import conicgauss as cg
from conicgauss.evidence import tails
from tests.conditions import lab
from tests.links import states

GHZ, DUAN = states.lossy(cg.states.ghz().matrix, 0.05), ["x1 - x2", "p1 + p2"]
STACK = np.array([states.measured(GHZ, 0.01, np.random.default_rng(n)).matrix for n in range(5)])


def test_the_repeats_give_their_mean_and_its_standard_error():
    own = cg.Covariance(STACK, convention="paper")
    given = cg.Covariance(STACK.mean(axis=0), stats.sem(STACK), convention="paper", repeats=5)
    assert np.allclose(own.matrix, given.matrix) and np.allclose(own.sigma, given.sigma)
    one, other = (lab.outcome(data, "genuine") for data in (own, given))
    assert one.verdict == "entangled" and one.p_value == pytest.approx(other.p_value, 1e-6, 0)
    assert "widening by 2.21 for 5 repeats" in " ".join(str(one).split())


@pytest.mark.parametrize("repeats", [2, 5, 30])
@pytest.mark.parametrize("t", [3, 30, 3000])
def test_one_mean_gets_no_more_than_students_tail_and_beyond_three_sigma_just_that(repeats, t):
    data = cg.Variances(DUAN, [0.5, 0.5], [1 / t, 1e-9], vacuum=0.5, repeats=repeats)
    exact, found = stats.t.sf(t, repeats - 1), cg.evaluate(DUAN, data).p_value
    assert found >= exact
    assert exact > stats.norm.sf(3) or found == pytest.approx(exact, 1e-3, 0)


@pytest.mark.parametrize("freedom", [4, 200])
def test_students_tail_goes_on_where_it_underflows(freedom):
    edge = stats.t.isf(1e-300, freedom)
    near, far = (tails.log_student_tail(edge * share, freedom) for share in (0.9999, 1.0001))
    assert near > far > near - 0.1


@pytest.mark.parametrize("sigmas", [1, 3, 6])
def test_the_level_for_repeats_is_the_inverse(sigmas):
    level = tails.log_normal_tail(sigmas)
    assert tails.from_repeats(tails.for_repeats(level, 5), 5) == pytest.approx(level)


def test_links_keep_to_the_threshold_of_their_stated_figure():
    data = cg.Covariance(STACK, convention="paper")
    reached = cg.inseparability(data).significance
    assert 3 < reached < 6
    assert cg.inseparability(data, threshold=reached - 0.05).fully_inseparable
    assert not cg.inseparability(data, threshold=reached + 0.5).fully_inseparable


def test_repeated_variances_and_their_last_digit():
    data = cg.Variances(DUAN, [[0.301, 0.32], [0.301, 0.28], [0.301, 0.30]], vacuum=0.5)
    assert np.allclose(data.variances, [0.301, 0.3])
    assert np.allclose(data.sigma, [0.0005, 0.02 / math.sqrt(3)])


def test_a_certificate_cannot_drop_or_raise_their_number(tmp_path):
    data, path = cg.Covariance(STACK, convention="paper"), tmp_path / "proof.npz"
    (found := lab.outcome(data, "genuine")).save(path)
    assert cg.verify(path, against=data).p_value == pytest.approx(found.p_value, 1e-6, 0)
    for repeats in (None, 6):
        lab.outcome(states.exact(data.matrix, sigma=data.sigma, repeats=repeats), "genuine").save(
            path
        )
        with pytest.raises(cg.CertificateError, match="from only 5 repeats"):
            cg.verify(path, against=data)


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (GHZ, {"repeats": 5}, "need the standard error"),
        (GHZ, {"repeats": 1, "sigma": 0.01}, "from 2 up"),
        (STACK, {"sigma": 0.01}, "no error bars of their own"),
        (STACK, {"repeats": 4}, "5 repeats.*no repeats=4"),
        (STACK[:1], {}, "at least two"),
        (STACK[[0, 1, 1]], {}, "of 3 repeats only 2 differ"),
        (np.where(np.eye(6), STACK[0], STACK), {}, "the same in all 5 repeats"),
        ([GHZ, np.triu(GHZ)], {}, "repeat 2 is not symmetric"),
    ],
)
def test_what_is_refused(matrix, options, message):
    with pytest.raises(cg.InputError, match=message):
        cg.Covariance(matrix, convention="paper", **options)
