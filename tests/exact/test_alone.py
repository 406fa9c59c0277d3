"""A referee runs the checker's one file, away from the package."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import conicgauss as cg
from conicgauss.exact import checker
from conicgauss.gaussian.covariance import reconstructed_from
from tests import support
from tests.conditions import lab
from tests.exact.test_checker import Fixed, squeezed_pair, written
from tests.links import states
from tests.support import DATA, altered, path_graph

GHZ = states.lossy(cg.states.ghz().matrix, 0.05)


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    """Save an outcome, export its K, and give what the checker prints."""
    monkeypatch.chdir(tmp_path)

    def run(outcome, *flags, status=0):
        if outcome is not None:
            outcome.save("proof.npz")
            cg.verify(
                "proof.npz", exact=True, export=None if hasattr(outcome, "links") else "K.npz"
            )
        assert checker.main(["proof.npz", "--matrices", "K.npz", *flags]) == status
        return capsys.readouterr().out

    return run


def test_a_copy_of_the_file_states_all_that_it_proves(check):
    gamma = states.comb(path_graph(4), 0.4, 0.02)
    state = cg.Covariance(2 * gamma, vacuum=1, order="xxpp", systematics=cg.Systematics(gain=0.01))
    check(cg.solve(cg.ScalingTest(state, parties="12|3|4", pairs="1-2,2-3,3-4,1-3,2-4")))
    np.savetxt(
        "published.csv", 2 * gamma, "%.4f", ",", header="x1,x2,x3,x4,p1,p2,p3,p4", comments=""
    )
    shutil.copy(checker.__file__, "alone.py")
    barred = "import runpy, sys; sys.modules.update(conicgauss=None, scipy=None); "
    barred += "runpy.run_path('alone.py', run_name='__main__')"
    words = "proof.npz", "--matrices", "K.npz", "--data", "published.csv"
    said = subprocess.run(
        [sys.executable, "-c", barred, *words], capture_output=True, text=True, check=True
    )
    assert said.stdout.splitlines()[:7] == [
        "proved: entangled, against the family below",
        "data: those in 'published.csv', of 4 modes",
        "convention: 'xxpp' order, vacuum 1.0",
        "family: mixtures of states that are separable for 'genuine'",
        "parties: '12|3|4'",
        "mask: all entries but x1*x4 x1*p4 x4*p1 p1*p4",
        'systematics: {"gain": 0.01, "noise": 0.0, "angle": 0.0, "subtracted": false}',
    ]


def test_a_tree_is_exported(check):
    with support.only("tree"):
        said = check(cg.solve(cg.ScalingTest(support.stored_state("chain_12"))))
    assert said.startswith("proved: entangled") and any(
        "node." in name for name in np.load("K.npz")
    )


def test_other_data_other_matrices_and_larger_systematics_are_refused(check):
    check(cg.solve(cg.ScalingTest(states.exact(GHZ, systematics=cg.Systematics(gain=0.01)))))
    np.save("vacuum.npy", np.eye(6) / 2)
    assert "violation is too small" in check(None, "--data", "vacuum.npy", status=1)
    np.save("halved.npy", GHZ / 2)
    assert "NOT that it is entanglement" in check(None, "--data", "halved.npy")
    assert "takes as exact" in check(None, "--sigma", "0.01", status=1)
    honest = dict(np.load("K.npz"))
    np.savez("K.npz", **{name: 1.01 * K for name, K in honest.items()})
    assert "is not proved on the modes" in check(None, status=1)
    np.savez("K.npz", **honest)
    altered("proof.npz", "proof.npz", lambda h, _: h["options"]["systematics"].update(gain=0.3))
    assert "violation is too small" in check(None, status=1)


def test_variances_and_links(check):
    Path("list.csv").write_text("combination,variance\nx1 - 0.9 x2, 0.3\np1 + 0.9 p2, 0.3\n")
    data = cg.Variances(["x1 - 0.9 x2", "p1 + 0.9 p2"], [0.3, 0.3], 0.01, vacuum=0.5)
    said = check(cg.solve(cg.VarianceTest(data)), "--data", "list.csv", "--sigma", "0.01")
    assert "  +1 x1 -0.9 x2\n" in said and "noise: ruled out at 3.0 sigma" in said
    assert "below the published" in check(None, "--sigma", "0.02", status=1)
    said = check(cg.inseparability(data), "--data", "list.csv")
    assert "each cut, on its own, that splits a block of '12'" in said and "NOT ruled out" in said


@pytest.mark.parametrize("ask", [cg.evaluate_samples, cg.inseparability])
def test_shots_are_judged_by_their_later_half(check, ask):
    x, p = np.hsplit(lab.samples(GHZ + np.eye(6) / 2, 20_000, np.random.default_rng(0)), 2)
    np.save("shots.npy", samples := x + 1j * p)
    found = ask(cg.Shots(samples, order="xpxp", vacuum=0.5, **lab.stated("heterodyne", gain=0.01)))
    stored, published = check(found), check(None, "--data", "shots.npy")
    assert "last 10000 shots" in stored and stored.splitlines()[2:] == published.splitlines()[2:]
    if ask is cg.evaluate_samples:
        assert f"and the data {found.expectation:.6g}"[:-1] in stored


def test_a_test_of_all_shots_takes_them_whole(check):
    np.save(
        "shots.npy", samples := lab.samples(GHZ + np.eye(6) / 2, 20_000, np.random.default_rng(0))
    )
    stored = check(cg.solve(cg.ScalingTest(cg.Shots(samples, convention="paper", heterodyne=True))))
    assert stored.splitlines()[2:] == check(None, "--data", "shots.npy").splitlines()[2:]
    np.save("fewer.npy", samples[1:])
    assert "about 20000 shots" in check(None, "--data", "fewer.npy", status=1)


def test_a_reconstruction_is_not_what_it_calls_entangled(check):
    """The raw data are the vacuum, and the reconstruction is anything."""
    state = reconstructed_from(states.exact(np.eye(6) / 2, sigma=0.01), GHZ)
    assert "do NOT violate" in check(cg.solve(cg.ScalingTest(state, calibrate=False)))
    proof = cg.verify("proof.npz", exact=True).exact
    assert not proof.entangled and proof.expectation > proof.bound


@pytest.mark.parametrize(("sigma", "proved"), [(0.01, True), (0.04, False)])
def test_noisy_raw_data_are_entangled_only_beyond_its_own_bound_on_noise(check, sigma, proved):
    data = states.measured(cg.states.ghz().matrix, sigma, np.random.default_rng(0))
    said = check(result := lab.outcome(data, "genuine"))
    proof = cg.verify("proof.npz", exact=True).exact
    assert result.verdict == "entangled" and not data.is_physical
    assert proof.entangled == proof.beyond_noise == said.startswith("proved: entangled") == proved
    assert float(proof.expectation) == pytest.approx(np.vdot(result.witness.M, data.matrix))


@pytest.mark.parametrize("count", [1, 10, 1000])
@pytest.mark.parametrize(("threshold", "claims"), [(0.1, 1), (3, 1), (5, 1000)])
def test_that_bound_is_safe(count, threshold, claims):
    header = {"options": {"threshold": threshold}, "claim": {"claims": claims}}
    edge = checker.Fraction(stats.chi2.isf(stats.norm.sf(threshold) / claims, count) ** 0.5)
    assert not checker.rules_out_noise(edge, checker.Fraction(1), count, header)
    assert checker.rules_out_noise(edge + 3, checker.Fraction(1), count, header)


def test_a_proposer_cannot_change_what_it_has_handed_over(tmp_path):
    class Rescaling:
        """Its weights are small while they are checked, and its X large afterwards."""

        weights, X = np.ones(2), np.eye(2)

        def for_variances(self):
            return self.weights, self.X

        def for_part(self, modes):
            self.X *= 4
            return np.array([[0, 4.0], [0, 0]]) * (1 if modes == (0,) else -1)

    vacuum = {
        "input.combinations": np.array([[1.0, -1, 0, 0], [0, 0, 1, 1]]),
        "input.variances": np.ones(2),
    }
    path = written(tmp_path / "vacuum.npz", np.eye(4) / 2, problem="variances", arrays=vacuum)
    with pytest.raises(checker.Refusal, match="not proved on the modes"):
        checker.prove(path, Rescaling())


def test_a_key_or_an_array_that_comes_twice_is_refused(tmp_path):
    path = written(tmp_path / "proof.npz", squeezed_pair(0.5))
    members = dict(np.load(path))
    assert checker.prove(path, Fixed(1.0)).entangled
    twice = str(members["header"]).replace(
        '{"partitions"', '{"partitions": "genuine", "partitions"'
    )
    np.savez(path, **members | {"header": twice})
    with pytest.raises(checker.Refusal, match="'partitions' 2 times"):
        checker.prove(path, Fixed(1.0))
    np.savez(path, **members)
    with zipfile.ZipFile(path, "a") as both:
        both.writestr("input.gamma", both.read("input.gamma.npy"))
    with pytest.raises(checker.Refusal, match=r"'input\.gamma' 2 times"):
        checker.prove(path, Fixed(1.0))


def test_only_a_tests_exact_check_exports(tmp_path):
    with pytest.raises(cg.InputError, match="export= needs exact=True"):
        cg.verify(DATA / "formats" / "certificate-2-tree.npz", export=tmp_path / "K.npz")
    with pytest.raises(cg.InputError, match="nothing to export"):
        cg.verify(DATA / "formats" / "links-3-tree.npz", exact=True, export=tmp_path / "K.npz")
