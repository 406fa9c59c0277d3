"""Long data from files, at the command line."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.sparse

from tests.templates import runs
from tests.templates.runs import DUAL_RAIL

LEVELS = runs.noisy_levels(DUAL_RAIL, 2100, -5, 0.1)
LEVELS[999] = 0
BLOCKS = [[*range(2000, 4200)], [*range(2000)]]


@pytest.mark.parametrize(
    "write",
    [
        lambda: runs.write_design(Path(), LEVELS, 0.1),
        lambda: runs.write_design(Path(), LEVELS, 0.1, ".npy"),
        lambda: runs.write_list(Path("list.csv"), LEVELS, 0.1),
    ],
)
def test_a_design_or_a_long_list_is_proved_and_checked(run, answer, write):
    file = write()
    assert answer(f"inseparability {file} --save proof.npz")["blocks"] == BLOCKS
    said = " ".join(run(f"verify proof.npz --exact --against {file}").out.split())
    assert "The published data agree fully" in said and "after the mode 2,000" in said


def test_a_design_of_ones_own(run, answer):
    Path("chain.toml").write_text(
        'nullifiers = ["p[k] - x[k-D] - x[k+D]"]\ndelays = {D = 1}\n'
        "bins = 50\nvariances = [0.5]\nsigma = 0.01\nvacuum = 0.5\n"
    )
    assert answer("threshold chain.toml") == {
        "db": pytest.approx(-1.761, abs=2e-3),
        "uncorrelated": False,
    }
    found = answer("inseparability chain.toml")
    assert found["one_level"] and found["blocks"][0] == [*range(1, 49)]
    assert "-3.01 dB from the variances alone" in run("threshold dual-rail").out
    assert "vacuum" in run("inseparability chain.toml --vacuum 1", 2).err


@pytest.mark.parametrize(
    ("lines", "table", "fault"),
    [
        ("variance = -5", "", "has no variance"),
        ("variances = -5 5", "", "not valid TOML"),
        ("", "", "needs its variances"),
        ("variances = [-5, -5]\nbins = 9", "", "negative|positive"),
        ("variances = 'absent.csv'", "", "absent.csv"),
        ("db = 'yes'\nvariances = -5\nbins = 9", "", "db"),
        ("db = true\nvariances = 't.csv'", "-5,-5\n\n-5,-5\n", "line 2 has 0 cells"),
        ("db = true\nvariances = 't.csv'", "-5,-5\n-5\n", "line 2 has 1 cells"),
        ("db = true\nvariances = 't.csv'", "level,sigma\n-5,0.1\n-5,0.1\n", "does not fit"),
        ("db = true\nvariances = 't.csv'", "bin,x\n1,-5\n2,-5\n", "does not fit"),
        ("db = true\nvariances = 't.csv'", "0,1\n-5,-5\n", "may number the columns"),
        ("db = true\nvariances = 't.csv'", "#DIV/0!,-5\n-5,-5\n", "line 1 has"),
        ("db = true\nvariances = 't.csv'", "level -5.0,-5\n-5,-5\n", "line 1 has"),
        ("db = true\nvariances = 't.csv'", "-5,1;-5,2\n", "decimal points"),
        ("variances = 't.csv'", "# vacuum = 0.25\n0.9,0.9\n", "may state a convention"),
        ("vacuum = 0.5\nvariances = 'vacuum.npz'", "", "states vacuum 0.25"),
        ("vacuum = 0.5\nvariances = 'sigma.npz'", "", "needs a sigma"),
        ("[delays]\nvariances = 1", "", "all keys after"),
        ("vacuum = 0.5\nvariances = 't.csv'", "X (dB),P (dB)\n0.1,0.1\n0.2,0.1\n", "db = true"),
    ],
)
def test_a_faulty_design_file_is_refused(run, lines, table, fault):
    Path("d.toml").write_text(f"nullifiers = 'dual-rail'\n{lines}\n")
    Path("t.csv").write_text(table)
    for name, value in (("vacuum", 0.25), ("sigma", np.ones((9, 2)))):
        np.savez(f"{name}.npz", variances=np.ones((9, 2)), **{name: value})
    said = " ".join(run("inseparability d.toml", 2).err.split())
    assert any(one in said for one in fault.split("|"))


@pytest.mark.parametrize("first", ["nan,nan", "NA,NA", ",", '"","-5"', "X (dB),P (dB)\n,-5,"])
def test_a_missing_first_bin_keeps_its_place(answer, first):
    Path("d.toml").write_text("nullifiers = 'dual-rail'\nvariances = 't.csv'\nsigma = 's.csv'\n")
    Path("t.csv").write_text(f"{first}\n" + "-5.0,-5.1\n" * 4)
    Path("s.csv").write_text("sigma_x,sigma_p\n" + "0.1,0.1\n" * 5)
    assert answer("inseparability d.toml --db")["blocks"][0] == [*range(2, 12)]


def test_other_commands_point_to_this_one(run):
    runs.write_design(Path(), LEVELS, 0.1)
    assert "conicgauss inseparability" in run("test design.toml", 2).err


def test_a_fault_deep_in_a_long_list_is_not_passed_over(run):
    lines = runs.write_list(Path("list.csv"), LEVELS, 0.1).read_text().split("\n")
    lines[3000] = lines[3000].replace(",-", ",x-")
    Path("list.csv").write_text("\n".join(lines))
    assert "3001" in run("inseparability list.csv", 2).err


def test_a_sparse_matrix(run, answer):
    scipy.sparse.save_npz("band.npz", runs.band_of_matrix(40, 5, dead=[41]))
    flags = "band.npz --order xxpp --vacuum 0.5"
    assert answer(f"inseparability {flags} --save proof.npz")["cut"] == [41]
    assert answer("verify proof.npz --against band.npz")["cut"] == [41]
    run(f"plot blocks {flags} --output margins.png")
    assert Path("margins.png").stat().st_size > 5000
    np.savez("band.npz", **dict(np.load("band.npz")), vacuum=0.25)
    assert "also holds" in run(f"inseparability {flags}", 2).err


def test_wide_shots_stay_in_their_file(answer):
    with h5py.File("run.h5", "w") as file:
        file["x"], file["p"] = runs.frames(520, [1], -5, 2000)
    flags = "run.h5 --shots --columns x,p --vacuum 0.5"
    assert len(answer(f"inseparability {flags} --reach 5 --save proof.npz")["blocks"][0]) > 1030
    assert answer(f"verify proof.npz --against {flags}")["reproduced"]
