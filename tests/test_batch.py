"""`solve_many`, and the rows of `conicgauss batch`."""

import csv
import io
import itertools
import json
import os
import signal
import sys
import threading
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io
import threadpoolctl

import conicgauss as cg
from conicgauss.cli.main import main
from conicgauss.engine import batch, chunks
from conicgauss.engine.workers import LocalWorkers
from conicgauss.runtime.threads import cores

ALPHAS = np.linspace(0.87, 1.09, 12)
STACK = np.array([cg.states.four_mode(alpha, 0.5).matrix for alpha in ALPHAS])
EXACT = [1 - cg.states.four_mode_scaling_measure(alpha, 0.5) for alpha in ALPHAS]


def problems():
    return [cg.ScalingTest(matrix) for matrix in STACK]


def values(results):
    return [result.value for result in results]


class Inline(Executor):
    """Runs a task at once, unless `lose(number, future)` deals with it."""

    def __init__(self, lose=lambda number, future: False):
        self.lose, self.sizes = lose, []

    def submit(self, task):
        future = Future()
        self.sizes.append(len(task.args[1]))
        if not self.lose(len(self.sizes), future):
            future.set_result(task())
        return future


def mapped(function, items, executor):
    return chunks.in_order(function, items, executor, lambda _, error: error)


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


def test_work_goes_on_behind_a_slow_item_but_not_without_bound():
    released, taken = threading.Event(), itertools.count()

    def slow_first(item):
        if item == 0:
            assert released.wait(120)
        if item == 100:
            released.set()
        return item

    with ThreadPoolExecutor(2) as pool:
        assert list(mapped(slow_first, range(200), pool)) == list(range(200))
    assert list(itertools.islice(mapped(abs, taken, Inline()), 50_000)) == list(range(50_000))
    assert next(taken) <= 50_000 + chunks._MOST_CHUNKS * chunks._LARGEST_CHUNK


def test_chunks_follow_the_measured_cost(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(chunks, "time", clock)

    def spend(seconds):
        clock.now += seconds
        return seconds

    executor, costs = Inline(), [1e-3] * 500 + [60.0] * 300
    executor._max_workers = 1
    assert list(mapped(spend, costs, executor)) == costs
    assert max(executor.sizes) == chunks._LARGEST_CHUNK
    assert executor.sizes[-250:] == [1] * 250


def fail(future):
    future.set_exception(OSError("the worker is gone"))
    return True


@pytest.mark.parametrize("lose", [fail, Future.cancel])
def test_a_lost_chunk_is_sent_again(lose, recwarn):
    executor = Inline(lambda number, future: number in (2, 7, 260) and lose(future))
    assert list(mapped(abs, range(2000), executor)) == list(range(2000))
    assert sum(executor.sizes) >= 2003 and not recwarn


def test_what_the_executor_never_does_is_done_here():
    closed = ThreadPoolExecutor(1)
    closed.shutdown()
    for executor in (closed, Inline(lambda _, future: fail(future))):
        with pytest.warns(UserWarning, match="done in this process") as caught:
            assert list(mapped(abs, range(300), executor)) == list(range(300))
        assert len(caught) == 1


def threads_in_use(_):
    blas = threadpoolctl.ThreadpoolController().select(user_api="blas").info()
    return cores(), max(library["num_threads"] for library in blas)


def test_a_worker_keeps_to_one_core():
    with threadpoolctl.threadpool_limits(2):
        assert list(mapped(threads_in_use, [0], Inline())) == [(1, 1)]


def deadly(marker, item):
    """Item 5 kills its worker once, and item 9 every time."""
    if item == 9 or (item == 5 and not marker.exists()):
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return item


def test_dead_workers_are_replaced_and_a_deadly_item_fails_alone(tmp_path):
    with LocalWorkers(2) as workers:
        answers = list(mapped(partial(deadly, tmp_path / "died"), range(40), workers))
    assert "worker died" in str(answers.pop(9))
    assert answers == [item for item in range(40) if item != 9]


@pytest.mark.parametrize("threads", [0, 2])
def test_an_interrupted_result_ends_the_batch(monkeypatch, threads):
    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(batch, "solve", lambda problem, **_: cg.solve(problem, progress=interrupt))
    with ThreadPoolExecutor(2) as pool, pytest.raises(KeyboardInterrupt):
        cg.solve_many(problems(), pool if threads else None)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the command in an empty folder, and gives its status, rows and messages."""
    monkeypatch.chdir(tmp_path)

    def run(*words, workers=("--workers", "1")):
        status = main(["batch", *workers, *words])
        out, err = capsys.readouterr()
        lines = out.splitlines()
        rows = map(json.loads, lines) if "--json" in words else csv.DictReader(lines)
        return status, list(rows), err

    return run


def test_a_stacked_mat_file_on_all_cores(command):
    scipy.io.savemat("scan.mat", {"cm": np.moveaxis(2 * STACK, 0, 2)})
    status, rows, _ = command("scan.mat", "--vacuum", "1", workers=())
    assert status == 0
    assert [int(row["index"]) for row in rows] == list(range(len(STACK)))
    assert [float(row["value"]) for row in rows] == pytest.approx(EXACT, abs=1e-6)
    assert [row["verdict"] == "entangled" for row in rows] == [t < 1 for t in EXACT]


def test_bad_files_and_states_get_rows_of_their_own(command, tmp_path):
    np.save("stack.npy", [STACK[0], STACK[1] / 10, STACK[2] * np.nan, STACK[3]])
    np.savetxt("one.txt", STACK[4])
    (tmp_path / "words.txt").write_text("no matrix")
    status, rows, err = command("words.txt", "stack.npy", "absent.txt", "one.txt", "--json")
    assert status == 1 and "7 rows" in err and "4 error" in err
    assert [row["row"] for row in rows] == list(range(7))
    assert [row["index"] for row in rows] == [None, 0, 1, 2, 3, None, None]
    assert [row["row"] for row in rows if row["error"]] == [0, 2, 3, 5]
    assert "unphysical" in rows[2]["error"] and rows[2]["verdict"] is None
    found = [row["value"] for row in rows if not row["error"]]
    assert found == pytest.approx([EXACT[0], EXACT[3], EXACT[4]], abs=1e-6)


def test_the_flags_of_a_test_apply_to_every_row(command):
    np.save("stack.npy", STACK[:2])
    _, rows, _ = command("stack.npy", "--sigma", "0.01", "--partitions", "12|34", "--json")
    for row, matrix in zip(rows, STACK[:2], strict=True):
        alone = cg.solve(cg.SignificanceTest(cg.Covariance(matrix, 0.01), "12|34"))
        assert (row["test"], row["verdict"]) == ("significance", alone.verdict)
        assert row["value"] == pytest.approx(alone.value, rel=1e-6)


def test_a_convention_warning_is_given_once_and_noted_in_each_row(command):
    np.save("stack.npy", 2 * STACK)
    _, rows, err = command("stack.npy")
    assert err.count("--vacuum 1") == 1 and "11 more" in err
    assert all("another convention" in row["notes"] for row in rows)


def test_names_stay_text_in_a_spreadsheet(command):
    risky = ["=1+1", "+1", "-1", "@SUM(A1)", "1-2", "007", "1e5", "Mar-1", "sept2", "TRUE", " =1"]
    plain = ["marker.txt", "état.txt", 'a,"b".txt']
    _, rows, _ = command("--", *risky, *plain, "a\nb", "\t=1")
    assert [row["file"] for row in rows] == [f"./{n}" for n in risky] + plain + [r"a\nb", r"./\t=1"]
    assert all(row["error"][0] == "'" or row["error"][0].isalpha() for row in rows)
    assert [row["file"] for row in command("--json", "--", *risky)[1]] == risky


@pytest.mark.parametrize(
    "flags",
    [
        "--output out.txt",
        "--output missing/out.csv",
        "--output out.csv --json",
        "--output out.csv --tol 0",
        "--output out.csv --workers 0",
        "--output out.csv --vacuum -1",
        "--output out.csv --test scaling --threshold 2",
        "--output one.csv",
    ],
)
def test_bad_flags_are_refused_before_anything_is_written(command, tmp_path, flags):
    np.savetxt("one.csv", STACK[0], delimiter=",")
    assert command("one.csv", *flags.split())[0] == 2
    assert os.listdir() == ["one.csv"] and (np.loadtxt("one.csv", delimiter=",") == STACK[0]).all()


def test_the_bar_on_a_terminal_counts_the_matrices_of_a_stack(command, monkeypatch):
    import tqdm

    class Terminal(io.StringIO):
        def isatty(self):
            return True

    class Eager(tqdm.tqdm):
        def __init__(self, **options):
            super().__init__(**options | {"delay": 0, "mininterval": 0, "miniters": 1})

    monkeypatch.setattr(tqdm, "tqdm", Eager)
    monkeypatch.setattr(sys, "stderr", Terminal())
    np.save("stack.npy", STACK[:3])
    command("stack.npy", "stack.npy", "--output", "out.csv")
    cg.solve_many(problems()[:2])
    assert "6/6" in sys.stderr.getvalue() and "2/2" in sys.stderr.getvalue()
