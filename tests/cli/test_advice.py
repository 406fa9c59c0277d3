"""Whoever does as a refusal or a report says, with separable data, never reads "entangled"."""

import json
import re
import shlex
import shutil

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.cli.main import COMMANDS, main
from tests.readers.writing import INPUTS, table

# Separable in xxpp order with vacuum 0.25. At 0.5 it is a pure entangled pair.
THERMAL = np.kron(np.eye(2), [[0.6, 0], [0, 0.6]]) + np.kron(
    [[1, 0], [0, -1]], [[0, 0.11**0.5], [0.11**0.5, 0]]
)
# Just separable with vacuum 0.5.
EDGE = np.kron(np.eye(2), np.eye(2)) + np.kron([[1, 0], [0, -1]], [[0, 0.5], [0.5, 0]])
RUNS = dict(np.load(INPUTS / "separable_x_p.npz"))
_COMMAND = re.compile(rf"^  conicgauss (.*)|`conicgauss ({'|'.join(COMMANDS)})`", re.M)
_WITH_VALUE = re.compile(
    r"--(?:order|vacuum|shortfall|columns|measured|basis|s0) (?!and|or |in )\S*[^\s.,:]"
)
_SWITCHES = ("--shots", "--db", "--symmetrise", "--reconstruct", "--no-calibrate", "--heterodyne")


def followed(words, said):
    """Each command that is printed, and the user's own with each flag that is offered."""
    for whole, name in _COMMAND.findall(said):
        yield shlex.split(whole) if whole else [name, *words[1:]]
    yield from (words + flag.split() for flag in _WITH_VALUE.findall(said))
    yield from ([*words, flag] for flag in _SWITCHES if re.search(rf"{flag}\b(?!-)", said))
    for flag in ("--key", "--sigma-key"):
        names = re.findall(r"'([^']+)' \(", said) if flag in said else []
        yield from ([*words, flag, name] for name in names)


def files():
    noise = np.random.default_rng(0).normal(size=(4, 4))
    noisy = np.eye(4) / 2 + 0.005 * (noise + noise.T)
    np.save("thermal.npy", THERMAL)
    np.save("short.npy", np.eye(4) / 2 * 0.999 + 0.0004 * (EDGE - np.eye(4)))
    np.save("noisy.npy", noisy)
    np.save("skew.npy", EDGE + 0.04 * np.triu(EDGE, 1))
    np.savez(
        "two.npz",
        CM=EDGE + 0.02 * (EDGE - np.eye(4)),
        std=np.full((4, 4), 0.05),
        unc=np.full((4, 4), 0.06),
    )
    np.savez("xx.npz", xx=EDGE + 0.2 * (EDGE - np.eye(4)))
    np.savez("runs.npz", amplitude=RUNS["x"], phase=RUNS["p"])
    np.savez("three.npz", amplitude=RUNS["x"], phase=RUNS["p"], dark=RUNS["p"][::-1])
    np.savez("lettered.npz", x_run=RUNS["x"], p_run=RUNS["p"], dark=RUNS["p"][:, :2])
    np.save("shots.npy", np.random.default_rng(0).multivariate_normal(np.zeros(4), EDGE, 2000))
    for name, text in {
        "levels.csv": "x1 - x2,0.2\np1 + p2,-0.1\n",
        "titled.csv": "Noise in dB\nx1 - x2,0.2\np1 + p2,0.1\n",
        "block.csv": table(EDGE + 0.2 * (EDGE - np.eye(4)), ",", ["x1", "x2", "x3", "x4"]),
    }.items():
        with open(name, "w") as stream:
            stream.write(text)
    for name in ("separable_x_p.npz", "amplitudes.npy"):
        shutil.copy(INPUTS / name, name)


@pytest.mark.parametrize(
    ("line", "follows"),
    [
        ("test thermal.npy --order xxpp --vacuum 1", False),
        ("test thermal.npy --vacuum 2 --sigma 0.001", False),
        ("test short.npy --convention paper", True),
        ("test noisy.npy --convention paper --sigma 0.01", True),
        ("reconstruct noisy.npy --convention paper --sigma 0.01 --s0 0.1", False),
        ("test skew.npy --convention paper", False),
        ("test two.npz --convention paper", True),
        ("test xx.npz --convention paper", False),
        ("test block.csv --vacuum 0.5", False),
        ("test shots.npy --convention paper", True),
        ("test runs.npz --shots --convention paper", True),
        ("test three.npz --shots --convention paper", False),
        ("test lettered.npz --shots --convention paper", True),
        ("test separable_x_p.npz --shots --convention paper --no-inseparability", False),
        ("test separable_x_p.npz --shots --convention paper --key x", False),
        ("test amplitudes.npy --shots --heterodyne --convention strawberryfields", False),
        ("variances levels.csv --vacuum 0.5", True),
        ("variances titled.csv --vacuum 0.5", True),
    ],
)
@pytest.mark.filterwarnings("always::UserWarning")
def test_no_advice_leads_to_a_false_claim(run, capsys, line, follows):
    files()
    waiting, seen = [shlex.split(line)], set()
    while waiting:
        words = waiting.pop()
        if (key := frozenset(words)) in seen or len(words) > len(line.split()) + 4:
            continue
        seen.add(key)
        try:
            main(words)
        except SystemExit:  # a flag that this command does not take
            continue
        finally:
            out, err = capsys.readouterr()
        assert not re.match("entangled|fully inseparable", out), words
        waiting += followed(words, out + err)
    assert len(seen) > 1 or not follows


def test_the_traps_are_real(answer):
    """What the advice must not lead to."""
    files()
    np.save("x.npy", RUNS["x"])
    for line in (
        "test thermal.npy --convention paper",
        "test skew.npy --convention paper --symmetrise",
        "test two.npz --convention paper --sigma-key ''",
        "test xx.npz --convention paper --key xx",
        "test x.npy --shots --convention paper",
        "test amplitudes.npy --shots --heterodyne --vacuum 1",
    ):
        assert answer(line)["verdict"] == "entangled", line
    assert (
        cg.solve(cg.ScalingTest(cg.Covariance(THERMAL, None, "xxpp", 0.25))).verdict == "separable"
    )


def test_runs_of_x_and_of_p(run, answer):
    runs = np.load(shutil.copy(INPUTS / "x_run_p_run.npz", "runs.npz"))
    assert run("test runs.npz --shots --vacuum 1 --save proof.npz").out.startswith(
        "entangled: genuinely 4-partite"
    )
    np.save("x.npy", runs["x"])
    np.save("p.npy", runs["p"])
    assert run("verify proof.npz --against x.npy --pp p.npy").out.startswith("valid")
    np.savez("iq.npz", I=2 * runs["x"], Q=2 * runs["p"])
    np.save("both.npy", 2 * np.hstack([runs["x"], runs["p"]]))
    one, other = (
        answer(f"test {n} --shots --heterodyne --vacuum 1") for n in ("iq.npz", "both.npy")
    )
    assert one["significance"] == pytest.approx(other["significance"])
    np.save("p.npy", runs["p"][:-1])
    assert "at once" in run("test x.npy --pp p.npy --shots --heterodyne", 2).err


def test_columns_are_named_in_every_command(run):
    with open("list.json", "w") as stream:
        json.dump({"was": ["x1 - x2", "p1 + p2"], "wieviel": [0.3, 0.3]}, stream)
    flags = "--columns was,wieviel --vacuum 0.5"
    assert run(f"variances list.json {flags} --save proof.npz").out.startswith("entangled")
    assert run(f"inseparability list.json {flags}").out.startswith("fully inseparable")
    assert run(f"verify proof.npz --against list.json {flags}").out.startswith("valid")
    assert "a matrix takes --key" in run(f"test list.json {flags}", 2).err
