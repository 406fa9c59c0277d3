"""The help explains every flag, fits a terminal, and shows examples that run."""

import re
import shlex
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.api.catalogue import PROBLEMS, TESTS
from conicgauss.cli import plot
from conicgauss.cli.main import COMMANDS, main
from conicgauss.plots import families

PAGES = ["", *COMMANDS, *(f"plot {kind}" for kind in plot._KINDS)]


@pytest.fixture
def printed(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")

    def text(line):
        with pytest.raises(SystemExit, match="0"):
            main(line.split())
        return capsys.readouterr().out

    return text


def write_the_files_of_the_examples():
    gamma, random = cg.states.symmetric(4).matrix, np.random.default_rng(1)
    computed = cg.Covariance(2 * gamma[np.ix_(*[[0, 4, 1, 5, 2, 6, 3, 7]] * 2)], None, "xpxp", 1)
    np.savetxt("cm.txt", computed.to_user())
    cg.solve(cg.ScalingTest(computed)).save("proof.npz")
    for name in ("lab.txt", "run1.txt", "run2.txt"):
        noise = np.triu(random.normal(scale=0.01, size=(8, 8)))
        np.savetxt(name, 2 * gamma + noise + np.triu(noise, 1).T, "%.3f")
    np.savetxt("errors.txt", np.full((8, 8), 0.01))
    np.savetxt("pair.txt", cg.states.symmetric(2).matrix)
    np.savetxt("M.txt", np.linalg.inv(gamma))
    np.save("sweep.npy", [gamma, 1.1 * gamma])
    np.save("shots.npy", random.multivariate_normal(np.zeros(8), gamma, 5000))
    nullifiers = "p1 - x2", "p2 - x1 - x3", "p3 - x2 - x4", "p4 - x3"
    Path("nullifiers.csv").write_text("".join(f"{one},  0.09, 0.003\n" for one in nullifiers))
    assert main(shlex.split("reconstruct lab.txt --hbar 2 --sigma 0.01 --output physical.txt")) == 0


@pytest.mark.parametrize("page", PAGES)
def test_a_help_is_ascii_and_fits_80_columns(printed, page):
    text = printed(f"{page} --help")
    assert text.startswith(f"usage: conicgauss {page}") and text.isascii()
    assert [line for line in text.splitlines() if len(line) >= 80] == []


@pytest.mark.parametrize("page", PAGES)
def test_every_flag_is_explained_in_a_titled_group(printed, page):
    text = printed(f"{page} --help")
    untitled = re.search(r"^options:\n(.*?)\n\n", text, re.M | re.S)[1]
    assert set(re.findall(r"--\w+", untitled)) <= {"--help", "--version"}
    assert "positional arguments" not in text
    assert re.findall(r"^  (--\S+)(?: \S+)?\n(?! {8})", text, re.M) == []


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES)
def test_the_examples_run(printed, run, monkeypatch, page):
    monkeypatch.setattr(families, "_POINTS", 2)
    monkeypatch.setattr("conicgauss.cli.batch.cores", lambda: 1)
    closing = printed(f"{page} --help").split("\nexamples:\n")[1]
    lines = [line.strip() for line in closing.splitlines() if line and line[2] != "#"]
    assert len(lines) >= 2 and lines[0].startswith(f"conicgauss {page}")
    write_the_files_of_the_examples()
    for line in lines:
        said = run(line.removeprefix("conicgauss "))
        assert "warning" not in said.err and not said.out.startswith(("inconclusive", "separable"))
        assert all(map(Path.exists, map(Path, re.findall(r"--(?:output|save) (\S+)", line))))


def test_each_test_verdict_and_problem_has_its_paragraph(printed):
    def explained(page):
        return set(re.findall(r"^  (\w+)  +[A-Z]", printed(f"{page} --help"), re.M))

    assert {*TESTS, "entangled", "separable", "inconclusive", "genuine"} <= explained("test")
    assert set(PROBLEMS) - set(TESTS) <= explained("export")


def test_the_version_is_that_of_the_package_and_of_its_installation(printed):
    assert printed("--version") == f"conicgauss {cg.__version__}\n"
    assert version("conicgauss") == cg.__version__
