"""Masks, subsets of modes, lists of variances, shots and the short witness, from the command."""

from pathlib import Path

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.gaussian.conventions import Convention
from tests.support import linear_cluster, listed, noisy_copy, slow_value, stored_state, with_sigma

pytestmark = pytest.mark.filterwarnings("always::conicgauss.ConventionWarning")

NULLIFIERS = "p1 - x2, 0.09\np2 - x1 - x3, 0.1\np3 - x2 - x4, 0.1\np4 - x3, 0.09\n"


def flat(output):
    return " ".join(output.out.split())


def test_a_mask_from_a_file_in_the_order_of_the_matrix(run, answer):
    state, read = linear_cluster(3, 8), Convention("xpxp", 1)
    np.savetxt("cm.txt", matrix := read.state_to_user(state.matrix))
    np.savetxt("mask.txt", matrix != 0, "%d")
    line, mask = "test cm.txt --order xpxp --vacuum 1", state.matrix != 0
    expected = cg.solve(cg.ScalingTest(state, measured=mask)).value
    assert answer(f"{line} --measured mask.txt")["value"] == pytest.approx(expected)
    assert answer(f"{line} --measured xx,pp")["verdict"] == "inconclusive"
    pair = cg.solve(
        cg.ScalingTest(state.marginal([2, 1]), measured=mask[[2, 1, 5, 4]][:, [2, 1, 5, 4]])
    )
    found = answer(f"{line} --measured mask.txt --modes 3,2")
    assert found["value"] == pytest.approx(pair.value) and "modes 3, 2" in " ".join(found["notes"])
    assert "from 1 to 3" in run(f"{line} --modes 2-4", status=2).err
    run(
        "reconstruct cm.txt --order xpxp --vacuum 1 --sigma 0.01 --measured mask.txt --output r.txt"
    )
    assert np.array_equal(cg.load("r.txt").measured, mask)


def test_a_vacuum_for_each_mode(run, answer):
    np.save("cm.npy", Convention("xxpp", (1.0, 1.5, 2.0)).state_to_user(cg.states.ghz().matrix))
    for flags in ("--vacuum 1,1.5,2", "--hbar 2,3,4"):
        found = answer(f"test cm.npy {flags}")
        assert found["value"] == pytest.approx(0.6943905) and found["vacuum"] == [1, 1.5, 2]
    run("reconstruct cm.npy --vacuum 1,1.5,2 --sigma 0.01 --output r.txt")
    assert cg.load("r.txt").convention.vacuum == (1, 1.5, 2)
    with pytest.raises(SystemExit):
        run("test cm.npy --vacuum 0,5")


def test_the_report_says_where_sigma_came_from(run):
    np.savetxt("cm.txt", cg.states.random_state(2, 0).matrix)
    np.savetxt("bars.txt", np.full((4, 4), 1e-4))
    report = flat(run("test cm.txt --vacuum 0.5 --sigma bars.txt --sigma-kind variance"))
    assert "σ = 0.01 on 10 entries, from" in report and "bars.txt, as variances" in report
    assert "from --sigma, as relative errors" in flat(run("test cm.txt --vacuum 0.5 --sigma 2%"))


def test_variances(run, answer):
    Path("v.csv").write_text(NULLIFIERS)
    assert answer("variances v.csv --hbar 1")["value"] == pytest.approx(0.19)
    assert answer("variances v.csv --vacuum 0.25")["value"] == pytest.approx(0.38)
    assert "no vacuum was declared" in run("variances v.csv").err
    report = flat(run("variances v.csv --hbar 1 --sigma 10% --witness --save proof.npz"))
    assert "σ = 0.009 to 0.01 on 4 variances, from --sigma, in percent" in report
    assert "-1 x1 -1 x3 +1 p2" in report and "genuinely 4-partite" in run("verify proof.npz").out
    assert answer("export v.csv --test variances --hbar 1 --output v.cbf")["problem"] == "variances"
    assert "takes no --key" in run("export v.csv --test variances --key a --output v.cbf", 2).err


def ghz_shots(count, added=0.0):
    gamma = cg.states.ghz().matrix + added * np.eye(6)
    return np.random.default_rng(0).multivariate_normal(np.zeros(6), gamma, count)


def test_shots_real_and_complex(run, answer):
    shots = ghz_shots(20_000, added=0.5)
    np.savetxt("shots.csv", shots[:, [0, 3, 1, 4, 2, 5]], delimiter=",")
    np.save("iq.npy", shots[:, :3] + 1j * shots[:, 3:])
    expected = cg.evaluate_samples(shots, "xxpp", 0.5, heterodyne=True)
    for source in ("shots.csv --order xpxp", "iq.npy", "iq.npy --order xpxp"):
        found = answer(f"test {source} --shots --heterodyne --vacuum 0.5")
        assert found["verdict"] == "entangled"
        assert found["significance"] == pytest.approx(expected.significance, rel=1e-3)
    line = "shots.csv --order xpxp --shots --vacuum 0.5"
    assert answer(f"test {line}")["verdict"] == "inconclusive"
    assert "--shots" in run("test shots.csv --vacuum 0.5", status=2).err
    duan = answer(
        f"evaluate {line} --heterodyne --modes 3,1 --combination x1-x2 --combination p1+p2"
    )
    direct = np.var(shots[:, 2] - shots[:, 0], ddof=1) + np.var(shots[:, 5] + shots[:, 3], ddof=1)
    assert duan["expectation"] == pytest.approx(direct - 2)
    scanned = flat(run(f"test {line} --heterodyne --scan --reconstruct"))
    assert "20,000, worth 20,000 independent ones" in scanned and "E_N ν" in scanned
    assert "uncalibrated" in run(f"test {line} --heterodyne --no-calibrate").out
    assert "takes no --sigma" in run(f"test {line} --sigma 0.1", status=2).err


@pytest.mark.parametrize(
    ("state", "flags", "most", "apart"),
    [
        (cg.states.ghz(), "", 5, True),
        (cg.states.random_state(4, 1), "", 7, False),
        (linear_cluster(5, 10), "--partitions fully-separable", 5, False),
        (noisy_copy(with_sigma(cg.states.symmetric(4), 0.002), np.random.default_rng(0)),
         "--sigma 0.002 --reconstruct", 7, True),
    ],
    ids=["ghz", "random", "cluster", "noisy"],
)  # fmt: skip
def test_the_short_witness_proves_what_it_says(answer, state, flags, most, apart):
    np.save("cm.npy", 2 * state.matrix)
    short = answer(f"test cm.npy --order xxpp --vacuum 1 --witness {flags}")["short_witness"]
    rows, weights, modes = np.array(short["combinations"]), np.array(short["weights"]), state.modes
    M, family = 2 * rows.T * weights @ rows, flags.split()[1] if "part" in flags else "genuine"
    least = min(slow_value(M, partition) for partition in listed(family, modes))
    assert (
        least * (1 - 1e-4) < short["bound"] <= least and np.vdot(M, state.matrix) < short["bound"]
    )
    assert len(rows) <= most and f"These {len(rows)} of {2 * modes} terms" in short["proves"]
    assert apart == (rows[:, :modes].any(axis=1) != rows[:, modes:].any(axis=1)).all()
    assert ("no p-value" in short["proves"]) == ("sigma" in flags)


def test_a_short_witness_of_thirty_modes(answer):
    np.save("cm.npy", stored_state("random_reduced_30").matrix)
    short = answer("test cm.npy --vacuum 0.5 --witness")["short_witness"]
    assert np.dot(short["weights"], short["variances"]) < short["bound"]
    assert "own proof" in short["proves"]


def test_the_short_witness_claims_no_more_than_the_verdict(run):
    rows = [[0.643, -0.024, 0.296, 0.034], [0.66, -0.031, -0.241], [0.726, 0.044], [0.474]]
    Path("cm.txt").write_text("\n".join(" ".join(map(str, row)) for row in rows))
    report = flat(run("test cm.txt --convention paper --witness"))
    assert report.startswith("inconclusive") and "state is entangled" not in report


def test_a_subset_does_not_hide_that_the_whole_is_unphysical(run):
    np.save("cm.npy", np.diag([0.6, 0.6, 0.45] * 2))
    out, err = run("test cm.npy --convention paper --modes 1,2")
    assert "unphysical" in out and "unphysical" in err
