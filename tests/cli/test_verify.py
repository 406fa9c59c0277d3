"""`conicgauss verify`, as a referee meets it."""

import re
from pathlib import Path

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.checking.exactly import prove_exactly
from tests.support import DATA

INPUTS, WITH_TREE = DATA / "inputs", DATA / "formats" / "certificate-2-tree.npz"
GROUNDS = {"partitions", "parties", "measured", "error bars", "error model", "threshold"}
GROUNDS |= {"calibration", "fitted"}


def rows(text):
    return dict(re.findall(r"^  (\S.{10}) (.*)", re.sub(r"\n {4,}", " ", text), re.MULTILINE))


def row(text, name):
    return rows(text)[name.ljust(11)]


@pytest.mark.parametrize("flags", ["", "--exact"])
@pytest.mark.parametrize(
    ("name", "cause"),
    [("forged_order", "order"), ("forged_escape", r"\x1b"), ("forged_vacuum", "vacuum")],
)
def test_forged_headers_are_refused(run, name, cause, flags):
    said = run(f"verify {INPUTS / name}.npz {flags}", 1)
    assert not said.out and cause in said.err and said.err.rstrip("\n").isprintable()


def test_a_low_threshold_is_pointed_out(run):
    text = run(f"verify {INPUTS / 'low_threshold.npz'}").out
    assert row(text, "threshold") == "0.01σ, which is BELOW the customary 3σ"
    assert row(text, "calibration").startswith("none")


@pytest.mark.parametrize(
    "sample", ["1-scaling", "1-eigenvalue", "1-refined", "1-distance", "2-masked", "2-variances"]
)
def test_every_test_shows_all_its_grounds(run, answer, sample):
    command = f"verify {DATA / 'formats'}/certificate-{sample}.npz"
    text, summary = run(command).out, answer(command)
    assert set(map(str.strip, rows(text))) >= GROUNDS and "xxpp order, vacuum" in text
    assert set(summary["grounds"]) >= GROUNDS and {"order", "vacuum"} <= set(summary)


def test_the_grounds_are_those_of_the_run(run):
    np.savetxt("cm.txt", 1.99 * cg.states.symmetric(4).matrix)
    options = "--parties '12|3|4' --threshold 4 --error-model symmetric --claims 7 --reconstruct"
    run(f"test cm.txt --order xxpp --vacuum 1 --sigma 0.01 {options} --save proof.npz")
    text = run("verify proof.npz").out
    for name, part in {
        "state": "vacuum 1",
        "parties": "12|3|4",
        "error bars": "0.01",
        "error model": "symmetric",
        "threshold": "4σ",
        "calibration": "7 claims",
        "fitted": "σ",
    }.items():
        assert part in row(text, name)


def test_the_exact_check_says_what_it_proved(run, answer):
    run("test --example ghz --save proof.npz")
    assert '"entangled"' in row(run("verify proof.npz --exact").out, "exact")
    assert answer("verify proof.npz --exact")["exact"]["entangled"]
    assert "exact" not in answer("verify proof.npz")
    run("reconstruct --example ghz --sigma 0.01 --save fit.npz")
    assert "only an entanglement test" in run("verify fit.npz --exact", 2).err


def test_a_published_file_is_read_in_the_certificates_convention(run):
    matrix = 2 * cg.states.random_state(3, 0).matrix
    np.savetxt("cm.txt", matrix)
    np.savetxt("printed.txt", matrix, "%.4f")
    np.savetxt("other.txt", 1.01 * matrix)
    run("test cm.txt --order xxpp --vacuum 1 --save proof.npz")
    assert "agree fully" in run("verify proof.npz --against cm.txt").out
    assert "last digit" in " ".join(run("verify proof.npz --against printed.txt").out.split())
    for against in ("other.txt", "cm.txt --vacuum 0.5"):
        assert "not about the published" in run(f"verify proof.npz --against {against}", 1).err
    assert "--against" in run("verify proof.npz --vacuum 1", 2).err


def test_a_published_list_of_variances(run):
    Path("list.txt").write_text("x1 - x2, 0.3\np1 + p2, 0.4\n")
    run("variances list.txt --vacuum 1 --save proof.npz")
    assert "agree fully" in run("verify proof.npz --against list.txt --exact").out


@pytest.mark.parametrize("flags", ["", "--exact"])
def test_an_unfinished_check_does_not_say_valid(run, flags):
    text = run(f"verify {WITH_TREE} --time-limit 0 {flags}", 1).out
    assert text.startswith("unfinished") and text.splitlines()[1].startswith("inconclusive")
    assert run(f"verify {WITH_TREE} --time-limit 600 {flags}").out.startswith("valid")


def test_a_stop_in_the_exact_part_withholds_the_verdict(monkeypatch):
    def expiring(*arguments):
        arguments[-2].reason = "time limit"
        return prove_exactly(*arguments)

    monkeypatch.setattr("conicgauss.api.verify.prove_exactly", expiring)
    result = cg.verify(WITH_TREE, exact=True)
    assert (result.verdict, result.exact, result.stopped) == ("inconclusive", None, "time limit")
