"""Scans and depth."""

from itertools import count

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.gaussian.symplectic import quadratures
from conicgauss.studies import surveys


def test_scan_tells_full_inseparability_from_genuine_entanglement():
    mixed, pure = cg.scan(cg.states.squeezed_pair_mixture(0.5)), cg.scan(cg.states.ghz())
    assert mixed.fully_inseparable and not mixed.genuine and "fully inseparable, but" in str(mixed)
    assert pure.fully_inseparable and pure.genuine
    verdicts = {
        str(one): r.verdict for one, r in cg.scan(cg.states.bound_entangled()).results.items()
    }
    assert (verdicts["12|34"], verdicts["13|24"]) == ("entangled", "separable")


def test_an_interrupted_scan_keeps_its_finished_rows(monkeypatch):
    honest, calls = surveys.solve, count()

    def interrupted_in_the_third(*arguments, **options):
        if next(calls) == 2:
            raise KeyboardInterrupt
        return honest(*arguments, **options)

    monkeypatch.setattr(surveys, "solve", interrupted_in_the_third)
    found = cg.scan(cg.states.swapping())
    assert found.stopped == "interrupted" and len(found.results) == 2
    assert not found.fully_inseparable and not found.genuine


@pytest.mark.parametrize("sizes", [(1, 1, 1), (2, 2, 1), (3, 2, 1), (4, 1), (5,)])
def test_depth_of_a_product_is_its_largest_factor(sizes):
    modes = sum(sizes)
    matrix = np.zeros((2 * modes, 2 * modes))
    for size, end in zip(sizes, np.cumsum(sizes), strict=True):
        rows = quadratures(range(end - size, end), modes)
        matrix[np.ix_(rows, rows)] = cg.states.symmetric(size).matrix
    assert cg.entanglement_depth(matrix).depth == max(sizes)


def test_a_scan_on_threads_is_the_same_as_one_in_turn(monkeypatch):
    state = cg.Covariance(cg.states.random_state(7, 0).matrix, 0.01, convention="paper")
    monkeypatch.setattr("conicgauss.runtime.threads.cores", lambda: 3)
    threaded, in_turn = cg.scan(state), cg.scan(state, progress=lambda _: None)
    assert list(threaded.results) == list(threaded.joint.problem.partitions)
    assert threaded.to_dict()["scan"] == in_turn.to_dict()["scan"]
