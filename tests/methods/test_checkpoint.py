"""Checkpoints that meet other bits, other problems, or a disk that fails."""

import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.cli.main import main
from conicgauss.evidence.archive import read_archive, write_archive
from conicgauss.methods.checkpoint import Checkpoint
from tests.support import DATA, noisy_copy, stored_state, with_sigma

FORMATS, PLACE = DATA / "formats", "place.npz"
GAMMA = cg.states.random_state(5, 3).matrix
NEIGHBOURS = np.tile(np.abs(np.subtract.outer(range(5), range(5))) < 4, (2, 2))


def state(matrix, sigma=None, **options):
    return cg.Covariance(matrix, sigma, convention="paper", **options)


def reconstructed(matrix):
    return cg.reconstruct(noisy_copy(state(matrix, 0.003), np.random.default_rng(0))).state


PROBLEMS = {
    "generated": lambda matrix: cg.ScalingTest(state(matrix)),
    "refined": lambda matrix: cg.RefinedTest(state(matrix)),
    "repaired": lambda matrix: cg.ScalingTest(state(matrix * (1 - 1e-6), shortfall=1e-5)),
    "reconstructed": lambda matrix: cg.SignificanceTest(reconstructed(matrix), calibrate=False),
    "completed": lambda matrix: cg.ScalingTest(
        state(1.001 * matrix * NEIGHBOURS, measured=NEIGHBOURS)
    ),
}
ELSEWHERE = """
from tests.methods.test_checkpoint import GAMMA, PROBLEMS, solved
for name, problem in PROBLEMS.items():
    solved(problem(GAMMA), name)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def solved(problem, path=PLACE):
    return cg.solve(problem, method="generate", checkpoint=path)


def assert_resumes(problem, path=PLACE):
    result, afresh = solved(problem, path), solved(problem, None)
    assert (result.route.status, result.verdict) == ("resumed", afresh.verdict)
    assert result.converged and result.value == pytest.approx(afresh.value, rel=2e-7)


def assert_refused(problem, reason):
    before = Path(PLACE).read_bytes()
    with pytest.raises(cg.InputError, match=f"another problem: .*{reason}"):
        solved(problem)
    assert Path(PLACE).read_bytes() == before and os.listdir() == [PLACE]


def forge(change, version=3):
    header, arrays = read_archive(PLACE, "checkpoint")
    change(header, arrays)
    if version < 3:
        del header["settings"]
    write_archive(PLACE, "checkpoint", header, arrays, version)


@pytest.mark.parametrize("name", PROBLEMS)
def test_other_last_bits_resume(name):
    solved(PROBLEMS[name](GAMMA))
    before = read_archive(PLACE, "checkpoint")[0]["fingerprint"]
    assert_resumes(PROBLEMS[name](GAMMA * (1 + 1e-15)))
    assert read_archive(PLACE, "checkpoint")[0]["fingerprint"] != before


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="names an x86 processor")
def test_the_checkpoints_of_another_processor_resume():
    changes = {"OPENBLAS_CORETYPE": "Sandybridge", "PYTHONPATH": str(DATA.parents[1])}
    subprocess.run([sys.executable, "-c", ELSEWHERE], env=os.environ | changes, check=True)
    for name, problem in PROBLEMS.items():
        assert_resumes(problem(GAMMA), name)


def test_the_sample_of_version_3_keeps_its_place_under_other_last_bits():
    header, arrays = read_archive(shutil.copy(FORMATS / "checkpoint-3.npz", PLACE), "checkpoint")
    assert header["version"] == 3 and header["done"] > 0 and len(arrays["open_sides"]) > 0
    problem = cg.ScalingTest(state(stored_state("chain_22").matrix * (1 + 1e-15)))
    assert Checkpoint(PLACE, problem.theorem).load().proof.done == header["done"]
    result = cg.solve(problem, checkpoint=PLACE)
    assert (result.route.status, result.verdict, result.converged) == ("resumed", "entangled", True)
    assert result.value == pytest.approx(0.671637768, abs=1e-7)


def test_the_sample_of_version_4_has_a_root():
    header, arrays = read_archive(shutil.copy(FORMATS / "checkpoint-4.npz", PLACE), "checkpoint")
    assert header["version"] == 4 and "root" in arrays
    result = cg.solve(cg.verify(FORMATS / "certificate-6-root.npz").problem, checkpoint=PLACE)
    assert (result.route.status, result.verdict, result.converged) == ("resumed", "entangled", True)


def test_another_problem_is_refused_with_what_differs():
    solved(cg.SignificanceTest(noisy := state(GAMMA, 0.003), calibrate=False))
    assert_refused(cg.DistanceTest(noisy), "problem 'significance', and this one 'distance'")
    assert_refused(cg.SignificanceTest(noisy, "3-separable"), "partitions 'genuine'")
    assert_refused(cg.SignificanceTest(state(GAMMA * 1.001, 0.003)), "differ by up to")
    assert_refused(cg.SignificanceTest(state(GAMMA, 0.00301)), "differ by up to 1e-05")
    assert_refused(cg.SignificanceTest(with_sigma(cg.states.random_state(4, 0), 0.01)), "size")


def test_the_verdict_is_that_of_the_data_at_hand():
    """Two matrices that pass for the same, on either side of the boundary."""
    boundary = GAMMA / solved(cg.ScalingTest(state(GAMMA)), None).value
    for factor, verdict in [(-2e-6, "entangled"), (2e-6, "separable"), (-2e-6, "entangled")]:
        assert solved(cg.ScalingTest(state(boundary * (1 + factor)))).verdict == verdict


@pytest.mark.filterwarnings("ignore:.*in an earlier format")
@pytest.mark.parametrize("doubt", ["format", "witness", "entries"])
def test_a_sweep_that_may_be_another_one_counts_for_nothing(doubt):
    """The file claims a finished sweep that would make a separable matrix entangled."""
    separable = 1.01 * GAMMA / solved(cg.ScalingTest(state(GAMMA))).value

    def change(header, arrays):
        header |= {"fingerprint": "0" * 64, "ceiling": 2 * header["ceiling"]}
        arrays |= {name: arrays[name][:0] for name in ("found_labels", "found_values")}
        if doubt == "witness":
            arrays["witness"][0, 1] *= 1 + 1e-9  # today's data make another witness of this
        if doubt == "entries":
            header["entries"] = "0" * 64
        for name in ("data.0", "data.1"):
            arrays[name] *= separable[0, 0] / GAMMA[0, 0]

    forge(change, 2 if doubt == "format" else 3)
    result = solved(cg.ScalingTest(state(separable)))
    assert result.verdict == "separable" and result.upper == pytest.approx(1.01)


@pytest.mark.parametrize("name", ["labels", "working"])
def test_partitions_outside_the_family_are_refused(name):
    solved(problem := cg.ScalingTest(state(GAMMA)))
    forge(lambda _, arrays: arrays[name].fill(0))
    assert_refused(problem, "outside the family")


def test_the_sample_of_shots_resumes_though_their_estimate_has_changed(capsys):
    shutil.copy(sample := FORMATS / "checkpoint-2-shots.npz", PLACE)
    words = ["test", str(FORMATS / "checkpoint-shots-input.npy"), "--shots", "--vacuum", "0.5"]
    for is_first in (True, False):
        assert main([*words, "--method", "generate", "--checkpoint", PLACE]) == 0
        said = capsys.readouterr()
        assert said.out.startswith("entangled") and ("earlier format" in said.err) == is_first
    assert Path("place.npz.a308e774").read_bytes() == sample.read_bytes()


@pytest.mark.parametrize(
    ("sample", "matrix"),
    [("checkpoint-1", "formats/checkpoint-input"), ("checkpoint-2", "states/chain_22")],
)
def test_an_earlier_format_resumes_under_other_last_bits_and_is_kept(sample, matrix):
    shutil.copy(FORMATS / f"{sample}.npz", PLACE)
    problem = cg.ScalingTest(state(np.load(DATA / f"{matrix}.npy") * (1 + 1e-15)))
    with pytest.warns(UserWarning, match="earlier format.* proved afresh"):
        assert_resumes(problem)
    [copy] = Path().glob(f"{PLACE}.*")
    assert copy.read_bytes() == (FORMATS / f"{sample}.npz").read_bytes()


def test_an_earlier_format_is_refused_where_its_evidence_does_not_fit():
    shutil.copy(FORMATS / "checkpoint-1.npz", PLACE)
    own = state(np.load(FORMATS / "checkpoint-input.npy"))
    assert_refused(cg.ScalingTest(cg.states.random_state(19, 5, reduced=True)), "should agree")
    assert_refused(cg.EigenvalueTest(own), "should agree")
    assert_refused(cg.ScalingTest(own, "3-separable"), "outside the family")
    assert_refused(cg.RefinedTest(own), "outside the family")
    assert_refused(cg.ScalingTest(state(GAMMA)), "shape")


def test_a_checkpoint_that_cannot_be_written_warns_once_and_is_tried_again(monkeypatch, follow):
    follow(prover="tree")
    attempts, save = [], Checkpoint.save

    def saving(*arguments):
        if len(attempts) == 2:
            os.mkdir("later")
        attempts.append(save(*arguments))

    monkeypatch.setattr(Checkpoint, "save", saving)
    monkeypatch.setattr(Checkpoint, "due", lambda _: True)
    with pytest.warns(UserWarning, match="cannot write later.*The solve goes on") as caught:
        result = solved(cg.ScalingTest(stored_state("chain_22")), "later/place.npz")
    assert len(caught) == 1 and result.converged and os.listdir("later") == [PLACE]
