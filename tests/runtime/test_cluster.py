"""Batches and sweeps on a real Dask cluster, and sweeps on executors that lose work."""

import itertools
import json
import math
import os
import signal
import socket
import sys
from concurrent.futures import Executor, Future
from functools import partial

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster

import conicgauss as cg
from conicgauss.cli.main import main
from conicgauss.cuts import screening
from conicgauss.cuts.screening import Screen
from conicgauss.cuts.tree.sides import Tree
from conicgauss.runtime.cluster import connected
from conicgauss.runtime.stopping import Stop
from tests.support import only, stored_state, unequal_ghz

# Nothing may pass because this process quietly did the cluster's work.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error:work that the executor fails")]
STATES = [cg.states.random_state(4, seed) for seed in range(24)]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    private = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"temporary-directory": str(tmp_path_factory.mktemp("dask"))}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=private,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def serial_batch():
    return cg.solve_many(map(cg.ScalingTest, STATES))


@pytest.fixture(scope="module")
def serial_sweep():
    with only("tree"):
        return cg.solve(cg.ScalingTest(stored_state("chain_22")))


@pytest.fixture
def in_a_tree(follow):
    follow(prover="tree")


@pytest.fixture
def in_pieces(follow, monkeypatch):
    """The four pieces of a refined test's screen."""
    monkeypatch.setattr(screening, "_CUTS_PER_PIECE", 2**11)
    # Otherwise the solve that compiles the screen runs out of time for it, and takes other cuts.
    monkeypatch.setattr("conicgauss.methods.generation._QUICK_SWEEP_SECONDS", 600.0)
    return cg.RefinedTest(cg.states.random_state(13, 1, reduced=True))


def assert_same(found, expected):
    assert found.verdict == expected.verdict and found.converged
    assert (found.lower, found.upper) == pytest.approx((expected.lower, expected.upper), abs=1e-9)


def dying_once(marker, function, *arguments):
    if not marker.exists():
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return function(*arguments)


class Killing(Executor):
    """With a marker, the worker that gets the tenth task is killed."""

    def __init__(self, executor, marker):
        self.executor, self.marker, self.futures = executor, marker, []

    def submit(self, function, *arguments):
        if self.marker and len(self.futures) == 9:
            function = partial(dying_once, self.marker, function)
        self.futures.append(self.executor.submit(function, *arguments))
        return self.futures[-1]


@pytest.mark.parametrize("kill", [False, True])
def test_a_batch_matches_the_serial_one(client, serial_batch, tmp_path, kill):
    entries = list(map(cg.ScalingTest, STATES))
    if kill:
        entries[9] = partial(dying_once, tmp_path / "died", cg.ScalingTest, STATES[9])
    for found, expected in zip(cg.solve_many(entries, client), serial_batch, strict=True):
        assert_same(found, expected)
        assert found.witness.expectation < found.witness.bound
    assert (tmp_path / "died").exists() == kill


@pytest.mark.parametrize("kill", [False, True])
def test_a_sweep_matches_the_serial_one(client, serial_sweep, tmp_path, kill, in_a_tree):
    with connected(client.scheduler.address) as executor:
        killing = Killing(executor, tmp_path / "died" if kill else None)
        assert_same(cg.solve(serial_sweep.problem, executor=killing), serial_sweep)
        assert len(killing.futures) > 10
        # Answers that the dying worker held are lost, and those pieces are swept in this process.
        returned = [future.exception() is None for future in killing.futures]
        assert sum(returned) > len(returned) / 2 if kill else all(returned)
    assert (tmp_path / "died").exists() == kill


def test_a_long_list_goes_to_the_cluster(client):
    problem = cg.ScalingTest(unequal_ghz(40))
    with connected(client.scheduler.address) as executor:
        assert_same(
            cg.solve(problem, executor=(counting := Killing(executor, None))), cg.solve(problem)
        )
        assert counting.futures and not any(one.exception() for one in counting.futures)


def test_the_stretches_of_long_data_go_to_the_cluster(client):
    data = cg.Variances(cg.Design("dual-rail"), -5, 0.1, db=True, bins=1000)
    with connected(client.scheduler.address) as executor:
        counting = Killing(executor, None)
        assert cg.inseparability(data, executor=counting).fully_inseparable
        assert counting.futures and not any(one.exception() for one in counting.futures)
    assert cg.inseparability(data, executor=client).fully_inseparable


def test_the_command_runs_a_batch_on_a_scheduler(client, serial_batch, tmp_path, capsys):
    np.save(tmp_path / "stack.npy", [state.matrix for state in STATES])
    address = client.scheduler.address
    assert main(["batch", str(tmp_path / "stack.npy"), "--json", "--scheduler", address]) == 0
    found = [json.loads(line)["value"] for line in capsys.readouterr().out.splitlines()]
    assert found == pytest.approx([result.value for result in serial_batch], abs=1e-7)


def test_a_scheduler_that_does_not_answer_is_named():
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(cg.InputError, match=f"cannot connect.*{address}"), connected(address):
            pass


def test_a_missing_package_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(cg.MissingDependencyError, match=r"conicgauss\[dask\]"), connected(""):
        pass


class Losing(Executor):
    """Runs every task at once, except that those that are `doomed` are left to `lose`."""

    def __init__(self, lose, doomed=lambda piece: piece == 2):
        self.lose, self.doomed, self.lost = lose, doomed, 0

    def submit(self, task):
        future, [call] = Future(), task.args[0]
        if self.doomed(call.args[0]):
            self.lost += 1
            self.lose(future)
        else:
            future.set_result(task())
        return future


def refuse(_):
    raise OSError("the connection is closed")


@pytest.fixture
def swept(monkeypatch):
    """The pieces that are really swept."""
    pieces, run = [], Screen.run

    def recording(self, task, *arguments):
        pieces.append(task)
        return run(self, task, *arguments)

    monkeypatch.setattr(Screen, "run", recording)
    return pieces


each_loss = pytest.mark.parametrize(
    "lose", [Future.cancel, lambda future: future.set_exception(OSError("gone")), refuse]
)


def holds_a_shallow_node(nodes):
    return any(len(sides) == 4 for sides, _ in nodes)


@each_loss
def test_a_lost_subtree_is_walked_here(serial_sweep, lose, in_a_tree):
    executor = Losing(lose, holds_a_shallow_node)
    assert_same(cg.solve(serial_sweep.problem, executor=executor), serial_sweep)
    assert executor.lost


def test_a_subtree_that_never_returns_stays_open(serial_sweep, tmp_path, monkeypatch, in_a_tree):
    def silent(_):
        polls = itertools.count()
        monkeypatch.setattr(Stop, "remaining", property(lambda _: float(next(polls) < 9)))

    problem, place = serial_sweep.problem, tmp_path / "place"
    stopped = cg.solve(problem, executor=Losing(silent, holds_a_shallow_node), checkpoint=place)
    assert (stopped.stopped, stopped.verdict) == ("time limit", "inconclusive")
    monkeypatch.setattr(Stop, "remaining", math.inf)
    given, explore = [], Tree.explore
    monkeypatch.setattr(Tree, "explore", lambda *call: given.extend(call[1]) or explore(*call))
    assert_same(cg.solve(problem, checkpoint=place), serial_sweep)
    assert holds_a_shallow_node(given) and max(len(sides) for sides, _ in given) < problem.modes


@each_loss
def test_a_lost_piece_is_swept_here(swept, lose, in_pieces):
    problem, executor = in_pieces, Losing(lose)
    result = cg.solve(problem, executor=executor)
    assert executor.lost and swept.count(2) == swept.count(3) > 0
    assert_same(result, cg.solve(problem))


def test_a_piece_that_never_returns_never_counts(swept, tmp_path, monkeypatch, in_pieces):
    def silent(_):
        """The time runs out once the sweep has looked for this piece a few times."""
        polls = itertools.count()
        monkeypatch.setattr(Stop, "remaining", property(lambda _: float(next(polls) < 6)))

    problem, place = in_pieces, tmp_path / "place"
    stopped = cg.solve(problem, executor=Losing(silent), checkpoint=place)
    assert (stopped.stopped, stopped.verdict) == ("time limit", "inconclusive")
    assert swept[-3:] == [0, 1, 3]
    swept.clear()
    monkeypatch.setattr(Stop, "remaining", math.inf)
    resumed = cg.solve(problem, checkpoint=place)
    assert sorted(swept[:2]) == [2, 3]
    assert resumed.verdict == "entangled" and stopped.upper >= resumed.upper
