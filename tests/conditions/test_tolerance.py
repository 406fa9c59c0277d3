"""What an "entangled" says that it survives, it survives."""

import pickle

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.api.catalogue import TESTS
from conicgauss.methods import splitting
from tests import support
from tests.conditions import lab
from tests.links import states
from tests.support import path_graph

GHZ = states.lossy(cg.states.ghz().matrix, 0.05)
QUALIFIED = "only if the error bars are not too small"


def test_the_gain_of_a_squeezed_pair_has_its_closed_form():
    """Its squeezed variance v, in vacua, reaches 1 at v + δ, (v + 1)/(1 − δ) − 1, or never."""
    v, pair = np.exp(-0.6), cg.states.symmetric(2, np.exp(0.6), np.exp(-0.6)).matrix
    for detection, gain in zip(lab.DETECTIONS, (1 - v, (1 - v) / 2, 0.99), strict=True):
        for declared in (0.0, 0.1):
            state = states.exact(pair, **lab.stated(detection, gain=declared))
            for found in (cg.solve(cg.ScalingTest(state)), cg.inseparability(state)):
                assert gain * 0.995 < found.tolerance.gain <= gain
                assert found.tolerance.error_bars is None


def questions():
    rows = support.nullifiers(path_graph(4))

    def matrix(factor, **conditions):
        return states.exact(GHZ, sigma=0.005 * factor, **conditions)

    def levels(factor, **conditions):
        return cg.Variances(rows, np.full(4, -9), 0.2 * factor, db=True, **conditions)

    for name in ("scaling", "eigenvalue", "significance", "distance"):
        yield name, matrix, lambda data, name=name: cg.solve(TESTS[name](data))
    yield "variances", levels, lambda data: cg.solve(cg.VarianceTest(data))
    yield "links", matrix, cg.inseparability
    yield "links of variances", levels, cg.inseparability
    witness = cg.solve(cg.ScalingTest(cg.states.ghz())).witness.M
    yield "fixed", matrix, lambda data: cg.evaluate(witness, data)


@pytest.mark.parametrize("repeats", [None, 20])
@pytest.mark.parametrize("detection", ["homodyne", "heterodyne"])
@pytest.mark.parametrize(("name", "make", "ask"), [*questions()])
def test_declaring_the_tolerance_keeps_the_verdict(name, make, ask, detection, repeats):
    def answer(gain, factor):
        return ask(make(factor, **lab.stated(detection, gain=gain, noise=0.002), repeats=repeats))

    tolerance = answer(0.01, 1).tolerance
    assert answer(tolerance.gain, 1).verdict == "entangled"
    assert answer(min(0.99, 2.5 * tolerance.gain), 1).verdict != "entangled"
    if tolerance.error_bars is not None:
        assert answer(0.01, tolerance.error_bars * 0.999).verdict == "entangled"
        assert answer(0.01, tolerance.error_bars * 4).verdict != "entangled"


def marginal(significance):
    state = support.with_sigma(cg.states.random_state(5, 0), 1)
    state = support.at_significance(state, "genuine", significance)
    return support.noisy_copy(state, np.random.default_rng(1))


@pytest.mark.parametrize(("significance", "factor"), [(4.5, 1.0), (6, 1.25)])
def test_where_the_split_decides_wider_bars_are_really_tried(significance, factor, monkeypatch):
    data, tries, anew = marginal(significance), [], splitting.split_anew
    monkeypatch.setattr(splitting, "split_anew", lambda *a: tries.append(a) or anew(*a))
    result = lab.outcome(data, "genuine")
    assert result.verdict == "entangled" and result.checked.calibration.stages and not tries
    assert result.tolerance.error_bars == factor
    assert (QUALIFIED in str(result).splitlines()[0]) == (factor < 1.25) and len(tries) <= 1
    wider = lab.outcome(support.with_sigma(data, 1.25 * data.sigma), "genuine")
    assert (wider.verdict == "entangled") == (factor == 1.25)
    assert result.to_dict()["tolerance"]["error_bars"] == factor


def test_the_gain_that_a_split_survives_can_be_declared():
    gain = lab.outcome(data := marginal(6), "genuine").tolerance.gain
    declared = states.exact(data.matrix, sigma=data.sigma, systematics=cg.Systematics(gain))
    assert 3 <= lab.outcome(declared, "genuine").significance < 3.5


def test_a_result_from_a_worker_can_still_try():
    result = pickle.loads(pickle.dumps(lab.outcome(marginal(6), "genuine")))
    assert result.tolerance.error_bars == 1.25


@pytest.mark.parametrize(("sigma", "factor"), [(0.0095, 1.0), (0.008, 1.25)])
def test_so_they_are_for_links(sigma, factor):
    gamma = states.comb(path_graph(24), 0.12, 0.3)
    found = cg.inseparability(states.measured(gamma, sigma, np.random.default_rng(0)))
    assert found.fully_inseparable and found.tolerance.error_bars == factor
    assert (QUALIFIED in repr(found)) == (factor < 1.25)


def test_the_significance_has_no_ceiling():
    state = states.exact(GHZ, sigma=1e-4)
    for found in (cg.solve(cg.SignificanceTest(state)), cg.inseparability(state)):
        assert found.p_value == 1e-300 and found.significance > 1000
    assert cg.solve(cg.ScalingTest(state)).significance is None
