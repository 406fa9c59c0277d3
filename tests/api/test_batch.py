"""`solve_many`."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.api import batch
from tests.runtime.test_tasks import Inline

ALPHAS = np.linspace(0.87, 1.09, 12)


STACK = np.array([cg.states.four_mode(alpha, 0.5).matrix for alpha in ALPHAS])


EXACT = [1 - cg.states.four_mode_scaling_measure(alpha, 0.5) for alpha in ALPHAS]


def problems():
    return [cg.ScalingTest(matrix) for matrix in STACK]


def values(results):
    return [result.value for result in results]


def test_results_come_as_a_list_in_input_order():
    assert values(cg.solve_many(problems())) == pytest.approx(EXACT, abs=1e-6)
    with ThreadPoolExecutor(3) as pool:
        results = cg.solve_many(iter(problems()), pool)
    assert len(results) == len(EXACT)
    assert values(results) == pytest.approx(EXACT, abs=1e-6)
    assert cg.solve_many([], Inline()) == []


def test_options_reach_every_solve_and_progress_counts():
    counts = []
    results = cg.solve_many(
        problems()[:3], Inline(), solver="scs", tol=1e-4, progress=counts.append
    )
    assert {(result.route.solver, result.tol) for result in results} == {("scs", 1e-4)}
    assert counts == [1, 2, 3]
    assert [r.stopped for r in cg.solve_many(problems()[:2], time_limit=0)] == ["time limit"] * 2


@pytest.mark.parametrize("executor", [None, Inline()])
def test_a_bad_problem_has_its_error_in_its_own_place(executor):
    good, unphysical = (partial(cg.ScalingTest, STACK[0] * scale) for scale in (1, 0.1))
    results = cg.solve_many([good, unphysical, "text", lambda: 1 / 0, good()], executor)
    kinds = [cg.Result, cg.UnphysicalError, cg.InputError, cg.SolverError, cg.Result]
    assert list(map(type, results)) == kinds


@pytest.mark.parametrize(
    "options", [{"tol": -1}, {"solver": "none"}, {"progress": 3}, {"executor": 2}, {"problems": 1}]
)
def test_bad_options_are_refused_before_a_stream_is_read(options):
    with pytest.raises(cg.InputError):
        cg.solve_many(**{"problems": [], "stream": True} | options)


def test_an_error_of_the_iterable_is_raised_after_the_results_before_it():
    matrices = [STACK[0], STACK[1], STACK[2] / 10, STACK[3]]
    stream = cg.solve_many((cg.ScalingTest(m) for m in matrices), Inline(), stream=True)
    assert values(itertools.islice(stream, 2)) == pytest.approx(EXACT[:2], abs=1e-6)
    with pytest.raises(cg.UnphysicalError):
        next(stream)


def test_an_endless_stream_is_read_only_a_little_ahead():
    taken, executor = itertools.count(), Inline()
    executor._max_workers = 1
    stream = cg.solve_many((cg.ScalingTest(STACK[n % 12]) for n in taken), executor, stream=True)
    assert next(stream).value == pytest.approx(EXACT[0], abs=1e-6)
    assert next(taken) < 20


@pytest.mark.parametrize("threads", [0, 2])
def test_an_interrupted_result_ends_the_batch(monkeypatch, threads):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(
        batch, "solve", lambda problem, *_, **__: cg.solve(problem, progress=interrupt)
    )
    with ThreadPoolExecutor(2) as pool, pytest.raises(KeyboardInterrupt):
        cg.solve_many(problems(), pool if threads else None)
