"""`conicgauss inseparability`, and the commands that go on to it."""

import io
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.links import states
from tests.support import DATA, path_graph

INPUTS = DATA / "inputs"
# Measured by Su et al., Nat. Commun. 4, 2828 (2013).
SU = f"{INPUTS / 'su2013_db.csv'} --vacuum 0.25"


def test_published_nullifiers_in_db_are_fully_inseparable(run, answer):
    said = run(f"inseparability {SU} --save proof.npz")
    assert said.out.startswith("fully inseparable: every cut of the 6 modes") and not said.err
    assert "read in dB" in said.out
    found = answer(f"verify proof.npz --exact --against {SU}")
    assert found["blocks"] == [[0, 1, 2, 3, 4, 5]] and found["exact"]["entangled"]
    assert found["weakest"]["t"] == pytest.approx(0.631, abs=5e-4)


@pytest.mark.parametrize("data", [SU, f"{INPUTS / 'dual_rail_12.csv'} --vacuum 0.5"])
def test_variances_go_on_when_the_genuine_test_fails(run, answer, data):
    text = " ".join(run(f"variances {data}").out.split())
    assert text.startswith("fully inseparable") and "genuine entanglement is not shown" in text
    assert "cannot help" in text and "Take more data" not in text
    both, alone = answer(f"variances {data}"), answer(f"variances {data} --no-inseparability")
    each_cut = both.pop("inseparability")
    assert (each_cut["verdict"], each_cut["claims"]) == ("entangled", 2)
    assert both | {"times": 0} == alone | {"times": 0} and both["verdict"] == "inconclusive"


def test_nobody_reads_separable_about_a_state_that_is_entangled_across_every_cut(run, answer):
    np.save("comb.npy", states.comb(path_graph(8), 0.3, 0.4))
    command = "test comb.npy --convention paper"
    assert answer(command)["verdict"] == "separable"
    headlines = [line for line in run(command).out.splitlines() if line[:1].strip()]
    assert headlines == [
        "fully inseparable: every cut of the 8 modes is entangled",
        "genuine entanglement is not shown: a mixture over different cuts has this matrix",
    ]
    assert "`conicgauss inseparability` tests that" in run(f"{command} --no-inseparability").out


def test_a_separable_cut_is_named_in_the_genuine_report(run):
    text = run("test --example werner-wolf").out
    assert text.startswith("separable") and "each cut    not fully inseparable" in text


@pytest.mark.parametrize("flags", ["ghz", "tripartite --scan", "werner-wolf --partitions 13|24"])
def test_other_answers_stand_alone(answer, flags):
    assert "inseparability" not in answer(f"test --example {flags}")


def test_blocks_that_rest_on_the_last_digit_say_so(run):
    said = " ".join(run(f"test {INPUTS / 'rounded_product_3.txt'} --vacuum 0.5").out.split())
    assert "blocks 23 (2 modes); 1 single mode, but only if the last digits are exact" in said


def test_shots_go_on_too(run, answer):
    random, flags = np.random.default_rng(0), "shots.npy --shots --vacuum 0.5"
    lossy = states.comb(path_graph(5), 0.4, 0.5)
    np.save("shots.npy", random.multivariate_normal(np.zeros(10), lossy, 40_000))
    said = run(f"test {flags}").out
    assert said.startswith("fully inseparable") and "the genuine test is inconclusive" in said
    assert "inseparability" not in answer(f"test {flags} --no-inseparability")
    np.save("shots.npy", random.normal(0, 0.8, (2000, 6)))
    assert "across" in run(f"test {flags}").out.splitlines()[-1]
    assert not answer(f"test {flags}")["inseparability"]["fully_inseparable"]


def test_parties_and_pairs_are_passed_on(answer):
    np.save("comb.npy", states.comb(path_graph(6), 0.3, 0.5))
    flags = "comb.npy --convention paper --parties 12|3|4|56 --pairs 1-2,2-3,3-4,5-6"
    for found in (answer(f"inseparability {flags}"), answer(f"test {flags}")["inseparability"]):
        assert (found["blocks"], found["cut"]) == ([[0, 1, 2, 3], [4, 5]], [4, 5])


def test_a_measured_matrix_needs_no_reconstruction(answer):
    data = states.measured(states.squeezers(5, 0.0), 0.01, np.random.default_rng(0))
    np.savetxt("lab.txt", 2 * data.matrix)
    found = answer("inseparability lab.txt --vacuum 1 --sigma 0.02 --threshold 5 --save run.npz")
    assert not data.is_physical and found["fully_inseparable"] and found["threshold"] == 5
    assert answer("verify run.npz --against lab.txt --sigma 0.02")["fully_inseparable"]


def test_the_kind_of_file_is_told_from_its_content(run, answer, monkeypatch):
    """A square table of combinations is no covariance matrix."""
    np.savez("list.npz", combinations=np.eye(4) + 0.5, variances=np.full(4, 9.0))
    assert "4 variances of 2 modes" in run("inseparability list.npz --vacuum 0.5").out
    Path("labelled.csv").write_text(
        ",x1,x2,p1,p2\nx1,1,0,0,0\nx2,0,1,0,0\np1,0,0,1,0\np2,0,0,0,1\n"
    )
    assert answer("inseparability labelled.csv --vacuum 1")["verdict"] == "separable"
    monkeypatch.setattr("sys.stdin", io.StringIO("x1 - x2, -3\np1 + p2, -3\n"))
    assert answer("inseparability - --db --sigma 0.1")["fully_inseparable"]


def test_refusals_name_the_cause(run):
    Path("list.csv").write_text("x1 - x2, 0.3\np1 + p2\n")
    assert "line 2 has no variance" in run("inseparability list.csv", 2).err
    Path("levels.csv").write_text("x1 - x2, -3\np1 + p2, -3\n")
    assert "use --db" in run("inseparability levels.csv", 2).err
    assert "need a FILE" in run("inseparability --example ghz --db", 2).err
    assert "takes no --modes" in run(f"inseparability {SU} --modes 1-2", 2).err


def test_the_picture_comes_from_data_or_a_certificate(run):
    pytest.importorskip("matplotlib")
    shutil.copy(DATA / "formats" / "links-3-separable.npz", "proof.npz")
    for source in (SU, "proof.npz"):
        run(f"plot blocks {source} --output blocks.svg")
        assert "weakest link" in Path("blocks.svg").read_text("utf-8")
    assert "not one of full" in run("plot significance proof.npz --output a.svg", 2).err
    assert "entanglement test" in run("plot witness proof.npz --output a.svg", 2).err
