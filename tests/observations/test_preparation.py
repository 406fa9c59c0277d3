"""Constructing a test solves nothing, and data show nothing until some state has them."""

import signal

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.methods.preparation import Preparation
from conicgauss.runtime import stopping
from tests.support import altered, variances_of

BAND = np.tile(np.abs(np.subtract.outer(range(3), range(3))) <= 1, (2, 2))
ROWS = np.random.default_rng(0).normal(size=(5, 4))


def banded(sigma=None):
    return cg.Covariance(cg.states.ghz().matrix * BAND, sigma, convention="paper", measured=BAND)


def promiscuous():
    """Each pair is physical, but mode 2 cannot be that entangled with two others."""
    a, c = np.cosh(2) / 2, np.sinh(2) / 2 * (np.eye(3, k=1) + np.eye(3, k=-1))
    return cg.Covariance.from_blocks(a * np.eye(3) + c, a * np.eye(3) - c, vacuum=0.5)


PROBLEMS = {
    "scaling": lambda: cg.ScalingTest(banded()),
    "significance": lambda: cg.SignificanceTest(banded(0.01)),
    "variances": lambda: cg.VarianceTest(ROWS, variances_of(ROWS, cg.states.symmetric(2))),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_solve_completes_the_data_once(name, monkeypatch):
    with monkeypatch.context() as patch:
        for method in ("solve", "worst_weights", "distance_to_physical"):
            patch.setattr(Preparation, method, lambda *_: pytest.fail("it was solved"))
        problem = PROBLEMS[name]()
        assert not problem.theorem.data.physical
    first = cg.solve(problem)
    monkeypatch.setattr("conicgauss.methods.preparation.backend", pytest.fail)
    monkeypatch.setattr("conicgauss.methods.preparation.WeightNewton", pytest.fail)
    assert first.converged and cg.solve(problem).value == first.value


def test_the_state_and_the_program_are_those_of_the_completion():
    assert not banded().is_physical and cg.ScalingTest(banded()).state.is_physical
    for use in (cg.solve, cg.exact_value, lambda test: test.compile(), lambda test: test.state):
        with pytest.raises(cg.UnphysicalError, match="With the best choice of the rest"):
            use(cg.ScalingTest(promiscuous(), pairs="1-2,2-3"))


def test_a_wrong_vacuum_needs_no_solver_to_be_refused():
    halved = cg.Covariance(banded().matrix / 2, convention="paper", measured=BAND)
    with pytest.raises(cg.UnphysicalError, match=r"On the modes 1, 2 alone, .* vacuum=0\.25"):
        cg.ScalingTest(halved)


@pytest.mark.parametrize("name", [*PROBLEMS, "impossible"])
def test_a_time_limit_ends_the_completion_and_proves_nothing(name, tmp_path):
    problem = PROBLEMS.get(name, lambda: cg.ScalingTest(promiscuous(), pairs="1-2,2-3"))()
    result, path = cg.solve(problem, time_limit=0), tmp_path / "proof.npz"
    assert (result.verdict, result.stopped) == ("inconclusive", "time limit")
    assert "Whether any state has these data was not settled" in str(result)
    if name in PROBLEMS:
        assert result.lower <= cg.solve(problem).value <= result.upper
    result.save(path)
    assert cg.verify(path).verdict == "inconclusive"


def test_incomplete_data_cannot_be_passed_off_as_entangled(tmp_path):
    test = cg.ScalingTest(promiscuous(), pairs="1-2,2-3")
    cg.solve(test, time_limit=0).save(tmp_path / "proof.npz")
    witness = cg.solve(cg.ScalingTest(banded())).witness.M
    assert not test.theorem.shows_entangled(witness, 1e3)
    for swept, message in ((True, "is not physical"), (False, "give 'inconclusive'")):
        claim = {"verdict": "entangled", "swept": swept}
        altered(
            tmp_path / "proof.npz",
            tmp_path / "forged.npz",
            lambda h, _, c=claim: h["claim"].update(c),
        )
        with pytest.raises(cg.CertificateError, match=message):
            cg.verify(tmp_path / "forged.npz")
    stopped = cg.evaluate(
        ["x1 - x2", "p1 + p2"], promiscuous(), "1|23", pairs="1-2,2-3", time_limit=0
    )
    assert stopped.verdict == "inconclusive"


def test_ctrl_c_ends_the_completion(monkeypatch):
    honest = Preparation.solve

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        honest(*arguments)

    monkeypatch.setattr(stopping, "_GRACE_SECONDS", 0)
    monkeypatch.setattr(Preparation, "solve", interrupted)
    result = cg.solve(cg.ScalingTest(promiscuous(), pairs="1-2,2-3"))
    assert (result.verdict, result.stopped) == ("inconclusive", "interrupted")


def test_noise_is_judged_on_the_raw_data_with_the_error_bars_that_the_state_has_now():
    raw = cg.Covariance(0.99 * cg.states.ghz().matrix, 0.01, convention="paper")
    state = cg.reconstruct(raw).state
    assert np.array_equal(cg.ScalingTest(state).theorem.data.observed.matrix, raw.matrix)
    state.sigma = 30 * state.sigma
    assert cg.solve(cg.ScalingTest(state)).verdict == "inconclusive"


def test_a_fixed_witness_needs_an_error_bar_on_each_measured_entry():
    sigma = np.where(np.eye(4) + np.eye(4)[[1, 0, 2, 3]], 0.01, 0)
    state = cg.Covariance(np.eye(4), sigma, convention="paper")
    with pytest.raises(cg.InputError, match=r"zero at \(p1, p2\)"):
        cg.evaluate(["x1 - x2", "p1 + p2"], state)
