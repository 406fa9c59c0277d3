"""Batches and sweeps that are killed, and the files from which they go on."""

import csv
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import conicgauss as cg
from conicgauss.cli.main import main
from conicgauss.evidence.archive import read_archive, write_archive
from tests.support import DATA, stored_state

pytestmark = pytest.mark.filterwarnings("default:.*keeps format version 1")
FORMATS = DATA / "formats"
OUTPUTS = ["batch-1.csv", "batch-1.jsonl", "batch-2.csv", "batch-2.jsonl"]
# The real command, which comes to a halt at a known place, however loaded the machine is.
HALTING = """
import signal, sys, time
from conicgauss.cli import rows
from conicgauss.cli.main import main
from conicgauss.plan import Plan, following
from conicgauss.methods.checkpoint import Checkpoint
from conicgauss.cli.results import Table

def halting(method, reached):
    def call(*arguments):
        method(*arguments)
        if reached(*arguments):
            print("midway", file=sys.__stdout__, flush=True)
            time.sleep(600)
    return call

signal.signal(signal.SIGINT, signal.default_int_handler)
rows._LARGEST_GROUP = 5
Table.extend = halting(Table.extend, lambda table, _: table.rows == 25)
Checkpoint.save = halting(Checkpoint.save, lambda _, place: place.proof.done >= 10)
Checkpoint.due = lambda self: True
with following(Plan(prover="tree")):
    sys.exit(main())
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(FORMATS / "batch-input.npy", "stack.npy")


@pytest.fixture
def midway():
    """Starts the command in a process group of its own, and waits until it is midway."""
    started = []

    def start(*words):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        command = [sys.executable, "-c", HALTING, *words]
        started.append(process := subprocess.Popen(command, start_new_session=True, **pipes))
        assert process.stdout.readline() == "midway\n", process.stderr.read()
        return process

    yield start
    for process in started:
        with process:
            process.kill()


def batch(output, *flags):
    return main(["batch", "stack.npy", "--output", output, "--workers", "1", *flags])


def rows_of(path):
    lines = Path(path).read_text("utf-8").splitlines()
    return list(csv.DictReader(lines) if str(path).endswith(".csv") else map(json.loads, lines))


def assert_same_rows(found, expected):
    for one, other in zip(rows_of(found), rows_of(expected), strict=True):
        for name in ("value", "lower", "upper", "measure"):
            assert float(one.pop(name) or 0) == pytest.approx(float(other.pop(name) or 0), abs=1e-6)
        assert bool(one.pop("error")) == bool(other.pop("error"))
        # The samples are older than this note.
        notes = [row.pop("notes") or "" for row in (one, other)]
        assert notes[0].removesuffix("It survives a gain error of 23.4% on each mode.") == notes[1]
        assert one == other


def assert_all_end(processes):
    def alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 120
    while any(map(alive, processes)):
        assert time.monotonic() < deadline, "a worker has outlived its batch"
        time.sleep(0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("output", "how"), [("out.csv", "kill"), ("out.jsonl", "ctrl-c")])
def test_a_stopped_batch_resumes_to_the_same_rows(midway, capsys, output, how):
    np.save("stack.npy", [cg.states.random_state(4, seed).matrix for seed in range(60)])
    process = midway("batch", "stack.npy", "--output", output, "--workers", "2")
    workers, so_far = psutil.Process(process.pid).children(), Path(output).read_bytes()
    assert len(workers) >= 2 and len(rows_of(output)) == 25

    assert batch(output) == 2 and "another batch is writing" in capsys.readouterr().err
    if how == "kill":
        process.kill()
        assert process.wait() == -signal.SIGKILL
    else:
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait() == 130
    assert_all_end(workers)
    assert "Traceback" not in process.stderr.read()

    assert batch(output) == 0 and "resuming after 25 rows" in capsys.readouterr().err
    assert Path(output).read_bytes().startswith(so_far)
    assert batch(f"whole-{output}") == 0
    assert_same_rows(output, f"whole-{output}")


@pytest.mark.parametrize("output", OUTPUTS)
def test_a_sample_output_resumes_wherever_it_is_torn(output):
    whole = (FORMATS / output).read_bytes()
    ends = [place + 1 for place, byte in enumerate(whole) if byte == ord("\n")]
    torn = [whole[:cut] for end in ends for cut in (end - 30, end - 1, end, end + 5)]
    for start in [b"", whole[:3], whole[: ends[1]] + bytes(40), *torn]:
        Path(output).write_bytes(start)
        assert batch(output) == 1  # one of its matrices is unphysical
        assert Path(output).read_bytes().startswith(start[: start.rfind(b"\n") + 1])
        # With no whole line to go by, it starts afresh in today's format.
        assert_same_rows(output, FORMATS / (output if b"\n" in start else output.replace("1", "2")))


@pytest.mark.parametrize("output", OUTPUTS)
def test_only_an_output_of_version_1_is_said_to_be_uncalibrated(output, capsys):
    shutil.copy(FORMATS / output, output)
    batch(output)
    assert ("uncalibrated" in capsys.readouterr().err) == ("1" in output)


def assert_refused(output, capsys, reason, *flags):
    before = Path(output).read_bytes()
    assert batch(output, *flags) == 2
    assert reason in capsys.readouterr().err
    assert Path(output).read_bytes() == before


@pytest.mark.parametrize("output", OUTPUTS)
def test_the_output_of_another_run_is_left_alone(output, capsys):
    shutil.copy(FORMATS / output, output)
    for flags in ("--vacuum 1", "--tol 1e-5", "--test eigenvalue", "--partitions 1|23"):
        assert_refused(output, capsys, "other inputs or settings", *flags.split())
    np.save("stack.npy", np.load("stack.npy") * 1.01)
    assert_refused(output, capsys, "other inputs or settings")


def test_changed_error_bars_make_another_run(capsys):
    np.savetxt("sigma.txt", np.full((6, 6), 0.01))
    batch("out.csv", "--sigma", "sigma.txt")
    np.savetxt("sigma.txt", np.full((6, 6), 0.02))
    assert_refused("out.csv", capsys, "other inputs or settings", "--sigma", "sigma.txt")


@pytest.mark.parametrize("output", OUTPUTS)
def test_a_foreign_damaged_or_newer_file_is_left_alone(output, capsys):
    lines = (FORMATS / output).read_bytes().splitlines(keepends=True)
    whole = b"".join(lines)
    for content, reason in [
        (b"my notes", "no output of a batch"),
        (b"a,b\n1,2\n", "no output of a batch"),
        (whole + b"my notes", "missing or damaged"),
        (b"".join(lines[:2] + lines[3:]), "missing or damaged"),
        (whole[:-40] + b"\n", "damaged"),
        (re.sub(rb'\d(,run|, "run")', rb"3\1", whole), "newer"),
    ]:
        Path(output).write_bytes(content)
        assert_refused(output, capsys, reason)


def test_a_pattern_that_takes_in_the_output_still_resumes():
    for _ in range(2):
        main(["batch", *sorted(os.listdir()), "--output", "out.csv", "--workers", "1"])
    assert main(["batch", "out.csv", "stack.npy", "--output", "out.csv"]) == 1
    assert_same_rows("out.csv", FORMATS / "batch-2.csv")


@pytest.mark.slow
def test_a_killed_sweep_resumes_to_the_same_answer(midway, capsys, follow):
    follow(prover="tree")
    words = ["test", str(DATA / "states" / "chain_22.npy"), "--checkpoint", "place.npz", "--json"]
    process = midway(*words)
    process.kill()
    process.wait()
    place, _ = read_archive("place.npz", "checkpoint")
    assert 0 < place["done"] < place["pieces"]

    assert main([*words, "--save", "proof.npz"]) == 0
    resumed = json.loads(capsys.readouterr().out)
    whole = cg.solve(cg.ScalingTest(stored_state("chain_22")))
    assert (resumed["route"]["status"], resumed["verdict"]) == ("resumed", whole.verdict)
    assert (resumed["lower"], resumed["upper"]) == pytest.approx(
        (whole.lower, whole.upper), abs=1e-9
    )
    assert "tree.leaves" in np.load("proof.npz") and cg.verify("proof.npz").verdict == "entangled"


@pytest.fixture
def sample():
    """The state of the sample checkpoint, a copy of which is place.npz."""
    shutil.copy(FORMATS / "checkpoint-1.npz", "place.npz")
    return cg.Covariance(np.load(FORMATS / "checkpoint-input.npy"), convention="paper")


def test_the_sample_checkpoint_resumes(sample):
    place, _ = read_archive("place.npz", "checkpoint")
    assert 0 < place["done"] < place["pieces"]
    seen = []
    result = cg.solve(cg.ScalingTest(sample), checkpoint="place.npz", progress=seen.append)
    assert min(step.swept for step in seen if step.swept) > place["done"] / place["pieces"]
    assert (result.route.status, result.verdict, result.converged) == ("resumed", "entangled", True)
    assert result.value == pytest.approx(cg.solve(cg.ScalingTest(sample)).value, abs=2e-7)


def test_a_checkpoint_of_the_screen_resumes_where_a_tree_now_does_the_work(sample, follow):
    follow(prover="tree")
    result = cg.solve(cg.ScalingTest(sample), checkpoint="place.npz")
    assert (result.route.status, result.verdict, result.converged) == ("resumed", "entangled", True)
    assert result.value == pytest.approx(cg.solve(cg.ScalingTest(sample)).value, abs=2e-7)
    assert "tree_order" in read_archive("place.npz", "checkpoint")[1]


@pytest.mark.parametrize("plan", [{}, {"short_list": 0}, {"prover": "tree"}], ids=str)
def test_the_sample_checkpoint_of_a_tree_resumes(plan, follow):
    follow(**plan)
    shutil.copy(FORMATS / "checkpoint-2.npz", "place.npz")
    place, arrays = read_archive("place.npz", "checkpoint")
    assert place["version"] == 2 and place["done"] > 0 and len(arrays["open_sides"]) > 0
    result = cg.solve(cg.ScalingTest(stored_state("chain_22")), checkpoint="place.npz")
    assert (result.route.status, result.verdict, result.converged) == ("resumed", "entangled", True)
    assert result.value == pytest.approx(0.671637768, abs=1e-7)


def test_a_checkpoint_that_has_lost_a_subtree_proves_nothing(follow):
    follow(short_list=0)
    header, arrays = read_archive(FORMATS / "checkpoint-2.npz", "checkpoint")
    arrays |= {name: arrays[name][1:] for name in ("open_sides", "open_bounds")}
    write_archive("place.npz", "checkpoint", header, arrays)
    with pytest.raises(cg.SolverError, match="lost track"):
        cg.solve(cg.ScalingTest(stored_state("chain_22")), checkpoint="place.npz")


def test_a_checkpoint_of_another_problem_is_refused(sample):
    for other in (cg.EigenvalueTest(sample), cg.ScalingTest(sample, "3-separable")):
        with pytest.raises(cg.InputError, match="another problem"):
            cg.solve(other, checkpoint="place.npz")
    assert Path("place.npz").read_bytes() == (FORMATS / "checkpoint-1.npz").read_bytes()
    with pytest.raises(cg.InputError, match="cannot resume"):
        cg.solve(cg.ScalingTest(sample), checkpoint="stack.npy")
