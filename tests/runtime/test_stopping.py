"""Time limits, Ctrl-C and progress."""

import os
import signal

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.cuts import descent
from conicgauss.cuts.values import PartitionValues
from conicgauss.methods.starts import first_partitions, lower_partitions
from conicgauss.runtime import progress as progress_module
from conicgauss.runtime import stopping
from tests.support import stored_state


def test_the_bar_is_drawn_during_a_slow_step(monkeypatch, capsys):
    monkeypatch.setattr(progress_module, "_BAR_AFTER_SECONDS", 0)
    reporter, drawn = progress_module.Reporter(True, stopping.Stop()), ""
    reporter(2, (0.5, 0.75), 0.25, 7200 * 24)
    while "left" not in drawn and reporter._painter.is_alive():
        drawn += capsys.readouterr().err
    reporter.close()
    assert "round 2  [0.5, 0.75]   25% swept" in drawn and "2 days left" in drawn


@pytest.mark.slow
@pytest.mark.parametrize("how", ["signal", "exception", "time"])
def test_an_unfinished_sweep_proves_no_entanglement(how, monkeypatch, follow):
    seen = []
    follow(prover="tree")

    def watch(progress):
        seen.append(progress)
        if progress.swept > 0 and len([one for one in seen if one.swept > 0]) == 1:
            if how == "exception":
                raise KeyboardInterrupt
            if how == "signal":
                os.kill(os.getpid(), signal.SIGINT)
            else:
                monkeypatch.setattr(stopping.Stop, "remaining", 0)

    monkeypatch.setattr(stopping, "_GRACE_SECONDS", 0)
    result = cg.solve(cg.ScalingTest(stored_state("random_reduced_30")), progress=watch)
    assert result.stopped == ("time limit" if how == "time" else "interrupted")
    assert result.verdict == "inconclusive"
    assert result.lower == pytest.approx(0.9211197, abs=2e-7) and result.upper >= 1
    assert any(one.seconds_left for one in seen)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_quick_search_values_each_partition_once_and_few_after_a_stop(monkeypatch):
    honest, valued = PartitionValues.__call__, []

    def recording(values, labels):
        valued.extend(row.tobytes() for row in labels)
        return honest(values, labels)

    monkeypatch.setattr(PartitionValues, "__call__", recording)
    monkeypatch.setattr(descent, "_WORK_BETWEEN_POLLS", 0)
    monkeypatch.setattr(descent, "cores", lambda: 1)
    test = cg.ScalingTest(stored_state("chain_22")).theorem
    values, seeds = test.data.values(test.data.guess()), test.family.seeds()
    for search in (
        lambda stop: first_partitions(test, 1e-7, stop),
        lambda stop: lower_partitions(values, test.family, seeds, stop),
    ):
        search(stopping.Stop())
        assert len(valued) == len(set(valued)) > len(seeds)
        valued.clear()
        search(stopping.Stop(0))
        assert len(valued) == 4
        valued.clear()


def test_ctrl_c_that_cuts_nothing_short_is_passed_on(monkeypatch):
    monkeypatch.setattr(stopping, "_GRACE_SECONDS", np.inf)
    sent = []

    def once(_):
        if not sent:
            sent.append(signal.raise_signal(signal.SIGINT))

    with pytest.raises(KeyboardInterrupt):
        cg.solve(cg.ScalingTest(cg.states.ghz()), progress=once)


@pytest.mark.slow
def test_a_sweep_of_days_is_announced_before_it_starts():
    def stop_at_estimate(progress):
        if progress.seconds_left is not None:
            assert progress.swept == 0
            raise KeyboardInterrupt

    problem = cg.RefinedTest(cg.states.random_state(20, 0), "10-separable")
    with pytest.warns(
        cg.LongRunWarning, match=r"5.92e\+12 partitions will take about .* (days|years)"
    ):
        assert cg.solve(problem, tol=0.05, progress=stop_at_estimate).verdict == "inconclusive"
