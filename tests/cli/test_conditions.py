"""The command on data with a lab's faults."""

import json
from pathlib import Path

import numpy as np
import pytest

import conicgauss as cg
from tests import support
from tests.conditions import lab
from tests.links import states
from tests.support import DATA

INPUTS, GHZ = DATA / "inputs", states.lossy(cg.states.ghz().matrix, 0.05)


def flat(said):
    return " ".join(said.out.split())


@pytest.mark.parametrize("further", ["", "--save proof.npz", "--test scaling", "--scan"])
def test_oversampled_shots_are_not_entangled(run, answer, further):
    line = f"test '{INPUTS / 'oversampled.csv'}' --vacuum 1 --shots --heterodyne {further}"
    assert answer(line)["verdict"] == "inconclusive"
    assert "2,000, worth 38 independent ones" in flat(run(line))


def test_a_run_that_was_appended_twice_counts_once(run):
    said = run(
        f"test '{INPUTS / 'vacuum_twice.npy'}' --shots --partitions fully-separable "
        "--convention paper"
    )
    assert said.out.startswith("inconclusive") and "2,000 of the 4,000 rows" in said.err


def test_a_forged_p_value_is_refused(run):
    line = f"verify '{INPUTS / 'forged_p.npz'}' --exact --against '{INPUTS / 'forged_p_data.csv'}'"
    said = run(f"{line} --sigma 0.01 --convention paper", 1)
    assert not said.out and "not reproduced" in said.err
    assert run(f"{line} --sigma 0.01 --seed 3", 1).out.startswith("not reproduced")


@pytest.mark.slow
def test_a_gain_error_on_thirty_modes(answer):
    gamma = support.on_boundary(support.stored_state("random_reduced_30"), "genuine").matrix
    samples = lab.samples(0.98 * (gamma + np.eye(60) / 2), 400_000, np.random.default_rng(0))
    np.save("shots.npy", samples.astype(np.float32))
    line = "test shots.npy --shots --heterodyne --convention paper --no-inseparability"
    undeclared = answer(line)
    assert undeclared["significance"] > 10 and 0.01 < undeclared["tolerance"]["gain"] < 0.02
    assert answer(f"{line} --gain 2%")["verdict"] == "inconclusive"


def test_saving_or_printing_the_witness_changes_nothing(run, answer):
    np.save("shots.npy", lab.samples(lab.ghz_with(0.85, 6), 20_000, np.random.default_rng(0)))
    line = "test shots.npy --shots --convention paper"
    plain, saved, shown = (answer(f"{line} {one}") for one in ("", "--save proof.npz", "--witness"))
    assert plain["significance"] > 15 and plain == saved and plain.items() <= shown.items()
    short = shown["short_witness"]
    assert np.dot(short["weights"], short["variances"]) < short["bound"]
    checked = answer("verify proof.npz --exact --against shots.npy")
    assert checked["reproduced"] and checked["significance"] == pytest.approx(plain["significance"])
    assert "too close" in flat(
        run("evaluate shots.npy --shots --convention paper --witness proof.npz")
    )
    run("plot witness proof.npz --output witness.png")
    assert answer(f"{line} --time-limit 0")["stopped"] == "time limit"


@pytest.mark.parametrize(
    "command", ["test", "inseparability", "evaluate --combination x1-x2", "batch"]
)
def test_the_flags_are_the_keywords(run, command):
    np.savetxt("cm.txt", 2 * GHZ)
    flags = "--vacuum 1 --order xxpp --gain 1%,2%,3% --noise 0.01 --angle 1deg --heterodyne --json"
    found = json.loads(run(f"{command} cm.txt {flags}").out)
    bounds = cg.Systematics([0.01, 0.02, 0.03], 0.01, np.pi / 180)
    state = cg.load("cm.txt", None, "xxpp", 1, systematics=bounds, heterodyne=True)
    if command.startswith("evaluate"):
        assert found["expectation"] == pytest.approx(cg.evaluate(["x1-x2"], state).expectation)
    elif command == "inseparability":
        assert found["weakest"]["t"] == pytest.approx(cg.inseparability(state).weakest.t)
    else:
        assert found["value"] == pytest.approx(cg.solve(cg.ScalingTest(state)).value)


def test_a_list_takes_them_too(run):
    said = run(f"variances '{INPUTS / 'su2013_db.csv'}' --vacuum 0.25 --gain 3% --repeats 10")
    assert "a gain error of 3%" in flat(said) and "for 10 repeats" in flat(said)


def test_a_batch_says_what_each_row_survives(run):
    np.save("stack.npy", [GHZ, np.eye(6)])
    rows = map(
        json.loads, run("batch stack.npy --convention paper --json --workers 1").out.splitlines()
    )
    assert [(row["notes"] or "").startswith("It survives a gain error of") for row in rows] == [
        True,
        False,
    ]


@pytest.mark.parametrize(
    "flags", ["--sigma 0.004 --repeats 8 --gain 2%", "--shot-count 5000 --gain 2%"]
)
def test_a_reconstructed_file_remembers_them(run, answer, flags):
    np.savetxt(
        "cm.txt", np.cov(lab.samples(cg.states.ghz().matrix, 50_000, np.random.default_rng(0)).T)
    )
    direct = answer(f"test cm.txt --convention paper {flags} --reconstruct")
    run(f"reconstruct cm.txt --convention paper {flags} --output out.txt")
    assert '"version": 3' in Path("out.txt").read_text("utf-8")
    for again in (answer("test out.txt --save proof.npz"), answer("test out.txt --gain 2%")):
        assert again["value"] == pytest.approx(direct["value"], rel=1e-6)
        assert again["p_value"] == pytest.approx(direct["p_value"], 1e-3, 0)
    run(f"verify proof.npz --against cm.txt {flags}")
    assert "reconstructed with its own systematics" in run("test out.txt --gain 1%", 2).err


def test_and_it_remembers_the_blocks_of_shots(run, answer):
    samples = lab.samples(cg.states.ghz().matrix, 20_000, np.random.default_rng(0), 0.8)
    np.save("shots.npy", 2 * samples[:, [0, 3, 1, 4, 2, 5]])
    flags = "shots.npy --shots --order xpxp --vacuum 2 --gain 1%"
    assert "a gain error of 1%" in flat(run(f"reconstruct {flags} --output out.txt"))
    again, direct = answer("test out.txt --save proof.npz"), answer(f"test {flags}")
    assert (
        again["p_value"] == pytest.approx(direct["p_value"], 0.05, 0) and direct["p_value"] < 1e-9
    )
    run("verify proof.npz --against shots.npy")


def test_a_stack_of_repeats(run, answer):
    stack = [states.measured(GHZ, 0.005, np.random.default_rng(n)).matrix for n in range(6)]
    np.save("runs.npy", stack)
    found = answer("inseparability runs.npy --convention paper --repeats 6")
    assert found["p_value"] == cg.inseparability(cg.Covariance(stack, convention="paper")).p_value
    assert "Choose one with --index" in run("test runs.npy --repeats 5", 2).err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--gain 2", "such as 0.02 for 2%"),
        ("--gain 1%,2%", "2 bounds, but there are 3 modes"),
        ("--repeats 5", "in --sigma"),
        ("--shot-count 1000 --sigma 0.01", "either --shot-count or error bars"),
    ],
)
def test_what_is_refused(run, flags, message):
    assert message in run(f"test --example ghz {flags}", 2).err


@pytest.mark.parametrize("bound", ["0,02", "1,5%", "two"])
def test_a_bound_that_is_unclear_is_refused(run, capsys, bound):
    with pytest.raises(SystemExit):
        run(f"test --example ghz --gain {bound}")
    assert repr(bound) in capsys.readouterr().err
