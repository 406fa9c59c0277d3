"""A stop during the noise split leaves nothing half done in the result."""

import conicgauss as cg
from conicgauss.methods import splitting, stages
from conicgauss.runtime.stopping import Stop
from tests.links import states
from tests.support import altered, path_graph


def needing_the_split():
    return cg.SignificanceTest(states.exact(states.comb(path_graph(2), 0.03), sigma=0.007))


def test_a_solve_that_is_stopped_after_its_stages_still_verifies(monkeypatch, tmp_path):
    assert cg.solve(needing_the_split()).verdict == "entangled"

    def then_stopped(data, family, stop):
        fitted = stages.fitted_stages(data, family, stop)
        stop.limit = 0.0
        return fitted

    with monkeypatch.context() as patch:
        patch.setattr(splitting, "fitted_stages", then_stopped)
        early = cg.solve(needing_the_split())
    assert (early.verdict, early.stopped) == ("inconclusive", "time limit")
    early.save(tmp_path / "early.npz")
    assert cg.verify(tmp_path / "early.npz").verdict == "inconclusive"


def test_a_stop_during_the_last_fit_gives_no_stages(monkeypatch):
    test, honest, calls = needing_the_split().theorem, stages._fitted, []

    def stopped_in_the_last(stage, earlier, stop):
        calls.append(stage)
        if len(calls) == len(stages._TIMES):
            stop.limit = 0.0
        return honest(stage, earlier, stop)

    monkeypatch.setattr(stages, "_fitted", stopped_in_the_last)
    assert stages.fitted_stages(test.data, test.partitions, Stop()) is None


def test_an_earlier_releases_stopped_split_still_verifies(tmp_path):
    cg.solve(needing_the_split()).save(tmp_path / "whole.npz")

    def as_stopped(header, arrays):
        header["claim"] |= {"verdict": "inconclusive", "p_value": 0.5}

    altered(tmp_path / "whole.npz", tmp_path / "stopped.npz", as_stopped)
    assert cg.verify(tmp_path / "stopped.npz").verdict == "entangled"
