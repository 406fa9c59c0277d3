"""No command turns noise into a claim, and a reconstructed file keeps its raw data."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.cli import test
from conicgauss.gaussian.conventions import Convention
from tests import support
from tests.support import DATA, noisy_copy, with_sigma

LAB = Convention("xpxp", 1)
READ = "lab.txt --order xpxp --vacuum 1 --sigma errors.txt"
SAMPLES = ["reconstruction-1.txt", "reconstruction-1.npy"]


def measure(state, seed=0):
    """Write a noisy copy as a lab would."""
    data = noisy_copy(state, np.random.default_rng(seed))
    np.savetxt("lab.txt", LAB.state_to_user(data.matrix))
    np.savetxt("errors.txt", LAB.state_to_user(data.sigma))
    return data


def vacuum(modes):
    return support.with_error_bars(cg.Covariance(np.eye(2 * modes) / 2))


@pytest.mark.slow
def test_the_noisy_vacuum_is_entangled_across_no_cut_and_has_no_depth(run):
    measure(vacuum(8))

    def answer(flags):
        return json.loads(run(f"test {READ} --reconstruct --json {flags}").out)

    def claimed(flags):
        return [cut["verdict"] for cut in answer(flags)["scan"].values()].count("entangled")

    assert claimed("--scan") == 0 < claimed("--scan --no-calibrate")
    assert answer("--depth")["depth"] == 1 < answer("--depth --no-calibrate")["depth"]
    assert "no entanglement is shown" in run(f"test {READ} --reconstruct --depth").out


@pytest.mark.parametrize("name", ["out.txt", "out.csv", "out.tsv", "out.npy"])
def test_a_reconstructed_file_remembers_its_data(run, name):
    data = measure(vacuum(4))
    run(f"reconstruct {READ} --output {name}")
    state, plain = cg.load(name), np.load(name) if "npy" in name else None
    if plain is None:
        plain = np.loadtxt(name, delimiter="," if "csv" in name else None)
    assert state.convention == LAB and np.array_equal(state.to_user(), plain)
    assert np.allclose(state.raw.matrix, data.matrix) and np.allclose(state.sigma, data.sigma)
    for flags in ("", "--test scaling", "--partitions fully-separable", "--reconstruct"):
        again = run(f"test {name} {flags} --json")
        first = run(f"test {READ} --reconstruct {flags} --json")
        assert not again.err and json.loads(again.out)["verdict"] != "entangled"
        assert json.loads(again.out)["p_value"] == pytest.approx(json.loads(first.out)["p_value"])
    # Without its record, this matrix is the false claim.
    forgotten = cg.Covariance(plain, None, "xpxp", 1)
    assert cg.solve(cg.ScalingTest(forgotten, "fully-separable")).verdict == "entangled"


@pytest.mark.parametrize("name", SAMPLES)
def test_the_sample_reconstructions_open_whole(name):
    state = cg.load(DATA / "formats" / name)
    assert state.convention == LAB and state.is_physical and not state.raw.is_physical
    assert np.allclose(cg.reconstruct(state.raw).state.matrix, state.matrix, atol=1e-5)


def test_a_record_is_never_contradicted_or_half_read(run):
    shutil.copy(DATA / "formats" / SAMPLES[0], "out.txt")
    text = Path("out.txt").read_text("utf-8")
    for flags in ("--vacuum 0.5", "--order xxpp", "--convention paper"):
        assert "reconstructed in xpxp order, vacuum 1" in run(f"test out.txt {flags}", 2).err
    assert "Reconstruct again" in run("test out.txt --sigma 0.001", 2).err
    assert "(s* = 0.32" in run("test out.txt --reconstruct").out
    assert "whole and alone" in run("test out.txt --pp out.txt", 2).err
    with pytest.warns(UserWarning, match="replaces that of the reconstruction"):
        assert np.allclose(cg.load("out.txt", 0.5).raw.sigma, 0.25)
    for changed, message in [
        ("1" + text, "changed after it was written"),
        (text.replace('"vacuum": 1', '"vacuum": 2'), "changed after it was written"),
        (text.replace('"version": 1', '"version": 4'), "newer conicgauss"),
        (text[:-40], "damaged"),
        (text[: text.index("{") + 1], "damaged"),
        (text.replace('"', '""'), "damaged"),
        (text + "\n" + text, "2 reconstructions"),
    ]:
        Path("out.txt").write_text(changed)
        assert message in run("test out.txt", 2).err


def test_reconstruction_from_measured_pairs(run):
    measure(with_sigma(support.squeezed_path(5, 0.4), 0.003))
    pairs, matrix = "--pairs 1-2,2-3,3-4,4-5", np.loadtxt("lab.txt")
    first = json.loads(run(f"test {READ} {pairs} --reconstruct --json --save proof.npz").out)
    assert first["verdict"] == "entangled" and first["reconstruction"]["value"] < 2
    assert cg.verify("proof.npz").p_value == pytest.approx(first["p_value"], rel=1e-3, abs=0)
    matrix[0, 4:] = matrix[4:, 0] = 99
    np.savetxt("lab.txt", matrix)
    run(f"reconstruct {READ} {pairs} --output out.txt --save fit.npz")
    assert cg.verify("fit.npz").state.raw.sigma[0, 2] == 0
    again = json.loads(run("test out.txt --json").out)
    assert again["pairs"] == first["pairs"] and again["value"] == pytest.approx(first["value"])
    assert "1-3 was not measured" in run("test out.txt --pairs 1-3", 2).err
    assert "needs every pair" in run("test out.txt --test refined", 2).err
    rows = run(f"batch {READ} {pairs} --reconstruct --json").out
    assert json.loads(rows)["p_value"] == pytest.approx(first["p_value"], rel=1e-3, abs=0)


@pytest.mark.parametrize("command", ["test", "export --output out.cbf"])
def test_pairs_that_no_state_has_are_refused_with_a_command_that_works(run, command):
    measure(vacuum(4))
    advice = run(f"{command} {READ} --pairs 1-2,2-3,3-4", 2).err.splitlines()[-1]
    assert "--pairs 1-2,2-3,3-4" in advice
    assert not run(advice.replace("conicgauss", "", 1)).out.startswith("entangled")


def test_marginals_and_transposes_keep_their_raw_data():
    data = noisy_copy(vacuum(4), np.random.default_rng(0))
    state = cg.reconstruct(cg.reconstruct(data).state).state
    assert state.raw is data and cg.reconstruct(data).naive.raw is data
    assert np.array_equal(state.marginal([2, 0]).raw.matrix, data.marginal([2, 0]).matrix)
    flipped = state.partial_transpose([1])
    assert np.array_equal(flipped.raw.matrix, data.partial_transpose([1]).matrix)


def test_a_batch_shares_its_error_rate(run):
    np.save("stack.npy", [cg.states.ghz().matrix] * 3)
    np.save("one.npy", cg.states.ghz().matrix)

    def rows(flags):
        out = run(f"batch stack.npy one.npy --sigma 0.02 --workers 1 {flags}").out
        return list(csv.DictReader(out.splitlines()))

    shared, alone = rows(""), rows("--claims 1")
    assert [row["claims"] for row in shared] == ["6", "6", "6", "2"]
    assert float(shared[0]["p_value"]) / float(alone[0]["p_value"]) == pytest.approx(6)
    assert all(not r["p_value"] and "Uncalibrated" in r["notes"] for r in rows("--no-calibrate"))


@pytest.mark.parametrize("kind", ["witness", "significance"])
def test_plots_reconstruct(run, kind):
    measure(vacuum(3))
    refusal = run(f"plot {kind} {READ} --output out.png", 2).err
    run(refusal.splitlines()[-1].replace("conicgauss", "", 1))
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_one_report_with_one_verdict_on_top(run):
    measure(with_sigma(cg.states.ghz(), 0.01))
    top, *lines = run(f"test {READ} --reconstruct").out.splitlines()
    names = [line[2:14].strip() for line in lines if line[2] != " "]
    assert top.startswith("entangled: genuinely 3-partite, at ") and top.endswith("σ or more")
    assert names[:8] == [
        "shown",
        "how surely",
        "survives",
        "assumes",
        "error bars",
        "value",
        "distance",
        "raw data",
    ]
    assert "σ = 0.02 on 21 entries" in "\n".join(lines)
    assert not any("entangled:" in line or "inconclusive" in line for line in lines)


def test_the_distance_is_calibrated_only_where_its_verdict_is_shown(run, answer, monkeypatch):
    honest, found = test._distance, []

    def watched(*arguments):
        found.append(honest(*arguments))
        return found[-1]

    monkeypatch.setattr(test, "_distance", watched)
    run("test --example ghz --sigma 0.01")
    distance = answer("test --example ghz --sigma 0.01")["distance"]
    assert found[0].p_value is None and distance["p_value"] < 1e-3
    assert (distance["lower"], distance["upper"]) == (found[0].lower, found[0].upper)


def test_an_unfinished_test_asks_for_time_and_not_for_data(run):
    report = run("test --example ghz --sigma 0.02 --time-limit 0").out
    assert "Let it run" in report and "more data" not in report


def test_evaluate(run):
    run("test --example ghz --save proof.npz")
    M, data = cg.verify("proof.npz").witness.M, measure(with_sigma(cg.states.ghz(), 0.02))
    np.savetxt("M.txt", LAB.witness_to_user(M))
    expected = cg.evaluate(M, data)
    for witness in ("proof.npz", "M.txt"):
        found = json.loads(run(f"evaluate {READ} --witness {witness} --json").out)
        assert (found["bound"], found["significance"]) == pytest.approx((1, expected.significance))
    sums = "--combination x1-x2 --combination p1+p2+p3"
    report = run(f"evaluate {READ} {sums} --weights 1,1 --partitions 1|23").out
    assert report.startswith("entangled: across 1|23") and "give at least 4\n" in report
    assert "--weights must be like" in run(f"evaluate {READ} {sums} --weights a", 2).err
    assert "go with --combination" in run(f"evaluate {READ} --witness M.txt --weights 1", 2).err


def test_the_sample_reconstruction_with_a_mask_opens_whole():
    state = cg.load(DATA / "formats" / "reconstruction-2.txt")
    assert state.convention == LAB and state.is_physical
    assert np.array_equal(state.measured, np.kron(np.eye(2), np.ones((2, 2))))  # in xxpp order
    assert cg.solve(cg.SignificanceTest(state)).verdict == "entangled"
