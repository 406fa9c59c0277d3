"""A Dask cluster that goes away in the middle of the work."""

import asyncio
import io
import itertools
import json
import logging
import threading
from concurrent.futures import Future
from contextlib import contextmanager
from contextvars import copy_context

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster

import conicgauss as cg
from conicgauss.api.solve import as_executor
from conicgauss.cli.main import main
from tests.support import only, stored_state

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:work that the executor fails")]
STATES = [cg.states.random_state(3, seed) for seed in range(40)]
PATIENCE = 200  # seconds, after which a call counts as hung
each_way = pytest.mark.parametrize(
    "given", [lambda client: client, Client.get_executor], ids=["client", "executor"]
)


def watched(function, *arguments, **keywords):
    """The function's answer, or a `TimeoutError` if it hangs."""
    answer = Future()

    def call():
        try:
            answer.set_result(function(*arguments, **keywords))
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=copy_context().run, args=(call,), daemon=True).start()
    return answer.result(PATIENCE)


@pytest.fixture
def cluster(tmp_path):
    private = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    place = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with (
        dask.config.set({"temporary-directory": str(tmp_path)}),
        LocalCluster(
            n_workers=1, threads_per_worker=1, processes=False, scheduler_kwargs=private, **place
        ) as cluster,
    ):
        yield cluster


@contextmanager
def ended_during_a_fetch(cluster, end=None):
    """The scheduler hands out three answers. It is asked for more, and then `end` is called."""
    gather, fetches = cluster.scheduler.handlers["gather"], itertools.count()
    ending = threading.Thread(target=end or cluster.close, daemon=True)

    async def stalling(keys):
        if (number := next(fetches)) < 3:
            return await gather(keys=keys)
        if number == 3:
            ending.start()
        await asyncio.Event().wait()

    cluster.scheduler.handlers["gather"] = stalling
    yield
    assert ending.ident is not None
    ending.join(PATIENCE)


@contextmanager
def logged(name):
    handler = logging.StreamHandler(io.StringIO())
    logging.getLogger(name).addHandler(handler)
    try:
        yield handler.stream
    finally:
        logging.getLogger(name).removeHandler(handler)


def bounds(results):
    assert all(result.converged for result in results)
    return np.array([(result.lower, result.upper) for result in results])


@pytest.fixture(scope="module")
def batch():
    return cg.solve_many(map(cg.ScalingTest, STATES))


@pytest.fixture(scope="module")
def proof():
    with only("tree"):
        return cg.solve(cg.ScalingTest(stored_state("chain_22")))


@pytest.fixture(autouse=True)
def in_many_tasks(follow, monkeypatch):
    follow(prover="tree")
    monkeypatch.setattr("conicgauss.cli.rows._LARGEST_GROUP", 1)


@each_way
def test_a_batch_outlives_its_cluster(cluster, batch, given):
    with (
        Client(cluster, set_as_default=False) as client,
        ended_during_a_fetch(cluster),
        pytest.warns(UserWarning, match="done in this process"),
    ):
        found = watched(cg.solve_many, map(cg.ScalingTest, STATES), given(client))
    assert bounds(found) == pytest.approx(bounds(batch), abs=1e-9)


def test_a_batch_outlives_its_client(cluster, batch):
    client = Client(cluster, set_as_default=False)
    with ended_during_a_fetch(cluster, client.close):
        found = watched(cg.solve_many, map(cg.ScalingTest, STATES), client)
    assert bounds(found) == pytest.approx(bounds(batch), abs=1e-9)


@each_way
def test_a_proof_outlives_its_cluster(cluster, proof, given, tmp_path):
    with Client(cluster, set_as_default=False) as client, ended_during_a_fetch(cluster):
        found = watched(cg.solve, proof.problem, executor=given(client))
    assert found.checked.tree is not None
    assert bounds([found]) == pytest.approx(bounds([proof]), abs=1e-9)
    found.save(tmp_path / "proof.npz")
    assert cg.verify(tmp_path / "proof.npz").verdict == proof.verdict == "entangled"


@pytest.mark.parametrize("command", ["batch", "test"])
def test_a_command_outlives_its_scheduler(cluster, batch, proof, command, tmp_path, capsys):
    expected = batch if command == "batch" else [proof]
    np.save(tmp_path / "in.npy", np.squeeze([one.problem.state.matrix for one in expected]))
    words = [command, str(tmp_path / "in.npy"), "--json", "--scheduler", cluster.scheduler_address]
    with ended_during_a_fetch(cluster), logged("distributed.client") as log:
        assert watched(main, words) == 0
    assert "Traceback" not in log.getvalue()
    rows = map(json.loads, capsys.readouterr().out.splitlines())
    found = np.array([(row["lower"], row["upper"]) for row in rows])
    assert found == pytest.approx(bounds(expected), abs=1e-9)


def test_an_executor_keeps_its_options_and_a_cancelled_task_is_dropped(cluster):
    with Client(cluster, set_as_default=False) as client:
        waiting = as_executor(client.get_executor(resources={"absent": 1})).submit(abs, -1)
        assert as_executor(client).submit(abs, -2).result(PATIENCE) == 2
        assert waiting.cancel()
        last = client.submit(abs, -3)
        assert last.result(PATIENCE) == 3
        assert list(cluster.scheduler.tasks) == [last.key]
