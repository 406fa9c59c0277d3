"""--table, and `conicgauss steering`."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import conicgauss as cg
from conicgauss import plots

GHZ = "--example ghz --sigma 0.01"


@pytest.mark.parametrize(
    ("line", "rows"),
    [
        (f"test {GHZ}", 1),
        (f"test {GHZ} --scan", 4),
        (f"test {GHZ} --depth", 1),
        (f"inseparability {GHZ}", 1),
        (f"evaluate {GHZ} --combination x1-x2 --combination p1+p2+p3", 1),
        (f"steering {GHZ} --a 1", 3),
        ("variances pair.csv --vacuum 0.5", 1),
    ],
)
def test_each_command_writes_the_table_of_its_report(run, line, rows):
    Path("pair.csv").write_text("x1 - x2, 0.4\np1 + p2, 0.4\n")
    headline = run(f"{line} --table out.csv").out.splitlines()[0]
    table = pd.read_csv("out.csv")
    assert len(table) == rows and table.notes[0].startswith(headline)


def test_a_referee_gets_the_authors_table(run):
    run(f"inseparability {GHZ} --save proof.npz --table author.tex")
    run("verify proof.npz --table referee.tex")
    rows = [Path(f"{name}.tex").read_text().split("\\hline")[2] for name in ("author", "referee")]
    assert rows[0] == rows[1] and "entangled" in rows[0]


def test_a_reconstruction_writes_the_table_of_its_certificate(run):
    run(f"reconstruct {GHZ} --table fit.csv")
    assert pd.read_csv("fit.csv").problem.tolist() == ["most_probable"]


def test_a_bad_table_is_refused_before_the_work(run):
    assert ".csv or .tex" in run("test absent.csv --table out.pdf", 2).err
    assert "would replace the input" in run("test in.csv --table in.csv", 2).err


def test_steering_counts_modes_from_one(run, answer):
    state = cg.Covariance(cg.states.random_state(3, 0).matrix, 0.005, convention="paper")
    np.save("state.npy", state.matrix)
    line = "steering state.npy --convention paper --sigma 0.005"
    printed = answer(f"{line} --a 3 --b 1,2 --confidence 90%")
    wanted = cg.confidence_bounds(state, 2, [0, 1], confidence=0.9)
    assert printed["steerability"] == wanted.steerability != wanted.reverse_steerability
    for sides in ("--a 4", "--a 1 --b 1", "--a 1-3"):
        assert "different modes from 1 to 3" in run(f"{line} {sides}", 2).err


@pytest.mark.parametrize("standard", [{"threshold": 30}, {"claims": 10**200}])
def test_a_picture_of_shots_keeps_their_certificates_standard(run, monkeypatch, standard):
    samples = np.random.default_rng(0).multivariate_normal(
        np.zeros(6), cg.states.ghz().matrix, 5000
    )
    cg.evaluate_samples(samples, convention="paper", **standard).save("proof.npz")
    drawn, draw = [], plots.witness
    monkeypatch.setattr(plots, "witness", lambda result: drawn.append(result) or draw(result))
    run("plot witness proof.npz --output witness.png")
    assert drawn[0].verdict == "inconclusive"
