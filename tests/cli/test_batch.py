"""The rows of `conicgauss batch`."""

import csv
import io
import json
import os
import sys

import numpy as np
import pytest
import scipy.io

import conicgauss as cg
from conicgauss.cli import results
from conicgauss.cli.main import main
from tests.api.test_batch import EXACT, STACK, problems


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs the command in an empty folder, and gives its status, rows and messages."""
    monkeypatch.chdir(tmp_path)

    def run(*words, workers=("--workers", "1")):
        status = main(["batch", *workers, *words])
        out, err = capsys.readouterr()
        lines = out.splitlines()
        rows = map(json.loads, lines) if "--json" in words else csv.DictReader(lines)
        return status, list(rows), err

    return run


@pytest.mark.slow
def test_a_stacked_mat_file_on_all_cores(command):
    scipy.io.savemat("scan.mat", {"cm": np.moveaxis(2 * STACK, 0, 2)})
    status, rows, _ = command("scan.mat", "--vacuum", "1", workers=())
    assert status == 0
    assert [int(row["index"]) for row in rows] == list(range(len(STACK)))
    assert [float(row["value"]) for row in rows] == pytest.approx(EXACT, abs=1e-6)
    assert [row["verdict"] == "entangled" for row in rows] == [t < 1 for t in EXACT]


def test_bad_files_and_states_get_rows_of_their_own(command, tmp_path):
    np.save("stack.npy", [STACK[0], STACK[1] / 10, STACK[2] * np.nan, STACK[3]])
    np.savetxt("one.txt", STACK[4])
    (tmp_path / "words.txt").write_text("no matrix")
    status, rows, err = command("words.txt", "stack.npy", "absent.txt", "one.txt", "--json")
    assert status == 1 and "7 rows" in err and "4 error" in err
    assert [row["row"] for row in rows] == list(range(7))
    assert [row["index"] for row in rows] == [None, 0, 1, 2, 3, None, None]
    assert [row["row"] for row in rows if row["error"]] == [0, 2, 3, 5]
    assert "unphysical" in rows[2]["error"] and rows[2]["verdict"] is None
    found = [row["value"] for row in rows if not row["error"]]
    assert found == pytest.approx([EXACT[0], EXACT[3], EXACT[4]], abs=1e-6)


def test_the_flags_of_a_test_apply_to_every_row(command):
    np.save("stack.npy", STACK[:2])
    _, rows, _ = command("stack.npy", "--sigma", "0.01", "--partitions", "12|34", "--json")
    for row, matrix in zip(rows, STACK[:2], strict=True):
        alone = cg.solve(cg.SignificanceTest(cg.Covariance(matrix, 0.01), "12|34"))
        assert (row["test"], row["verdict"]) == ("significance", alone.verdict)
        assert row["value"] == pytest.approx(alone.value, rel=1e-6)


def test_a_convention_warning_is_given_once_and_noted_in_each_row(command):
    np.save("stack.npy", 2 * STACK)
    _, rows, err = command("stack.npy")
    assert err.count("--vacuum 1") == 1 and "11 more" in err
    assert all("another convention" in row["notes"] for row in rows)


@pytest.mark.parametrize("name", [r"\\server\share\a.txt", r"\a.txt", r"..\a.txt", r"C:\a.txt"])
def test_a_path_of_windows_stays_as_it_is(name):
    results.printed("run-0", False, stream := io.StringIO()).extend([{"file": name}])
    assert stream.getvalue().splitlines()[1].split(",")[3] == name


def test_names_stay_text_in_a_spreadsheet(command):
    risky = ["=1+1", "+1", "-1", "@SUM(A1)", "1-2", "007", "1e5", "Mar-1", "sept2", "TRUE", " =1"]
    plain = ["marker.txt", "état.txt", 'a,"b".txt']
    _, rows, _ = command("--", *risky, *plain, "a\nb", "\t=1")
    assert [row["file"] for row in rows] == [f"./{n}" for n in risky] + plain + [r"a\nb", r"./\t=1"]
    assert all(row["error"][0] == "'" or row["error"][0].isalpha() for row in rows)
    assert [row["file"] for row in command("--json", "--", *risky)[1]] == risky


@pytest.mark.parametrize(
    "flags",
    [
        "--output out.txt",
        "--output missing/out.csv",
        "--output out.csv --json",
        "--output out.csv --tol 0",
        "--output out.csv --workers 0",
        "--output out.csv --vacuum -1",
        "--output out.csv --test scaling --threshold 2",
        "--output one.csv",
    ],
)
def test_bad_flags_are_refused_before_anything_is_written(command, tmp_path, flags):
    np.savetxt("one.csv", STACK[0], delimiter=",")
    assert command("one.csv", *flags.split())[0] == 2
    assert os.listdir() == ["one.csv"] and (np.loadtxt("one.csv", delimiter=",") == STACK[0]).all()


def test_the_bar_on_a_terminal_counts_the_matrices_of_a_stack(command, monkeypatch):
    import tqdm

    class Terminal(io.StringIO):
        def isatty(self):
            return True

    class Eager(tqdm.tqdm):
        def __init__(self, **options):
            super().__init__(**options | {"delay": 0, "mininterval": 0, "miniters": 1})

    monkeypatch.setattr(tqdm, "tqdm", Eager)
    monkeypatch.setattr(sys, "stderr", Terminal())
    np.save("stack.npy", STACK[:3])
    command("stack.npy", "stack.npy", "--output", "out.csv")
    cg.solve_many(problems()[:2])
    assert "6/6" in sys.stderr.getvalue() and "2/2" in sys.stderr.getvalue()


def test_a_sweep_over_two_axes_shows_both_indices(command):
    np.savez("sweep.npz", cov=np.reshape(STACK[:4], (2, 2, 8, 8)), convention="paper")
    rows = command("sweep.npz", "--json")[1]
    assert [row["index"] for row in rows] == [[0, 0], [0, 1], [1, 0], [1, 1]]
    assert [row["value"] for row in rows] == pytest.approx(EXACT[:4], abs=1e-6)
    assert command("sweep.npz")[1][2]["index"] == "[1, 0]"


def test_a_row_has_the_vacuum_of_each_mode_and_the_notes_of_its_reading(command):
    np.savez("cm.npz", cov=np.diag([1e3, 2e3] * 2), vacuum=[1, 2], units="1e-3", order="xxpp")
    assert command("cm.npz", "--json")[1][0]["vacuum"] == [1, 2]
    [row] = command("cm.npz")[1]
    assert row["vacuum"] == "[1.0, 2.0]" and row["notes"].count("multiplied by 1e-3") == 1


@pytest.mark.parametrize("changed", ["mask.txt", "errors.txt"])
def test_a_mask_and_the_errors_of_a_block_belong_to_the_run(command, changed):
    np.savetxt("xx.txt", STACK[0][:4, :4])
    np.savetxt("pp.txt", STACK[0][4:, 4:])
    np.savetxt("errors.txt", np.full((4, 4), 0.02))
    np.savetxt("mask.txt", mask := np.kron(np.eye(2), np.ones((4, 4))))
    words = ["xx.txt", "--pp=pp.txt", "--sigma=0.01", "--sigma-pp=errors.txt", "--json"]
    [row] = command(*words, "--measured=mask.txt")[1]
    state = cg.Covariance(STACK[0], mask * np.repeat([0.01, 0.02], 4), measured=mask)
    assert row["value"] == pytest.approx(cg.solve(cg.SignificanceTest(state)).value, rel=1e-6)
    assert "taken as zero" not in (row["notes"] or "")
    assert "taken as zero" in command(*words)[1][0]["notes"]
    np.savetxt(changed, np.loadtxt(changed), fmt="%g")
    assert command(*words, "--measured=mask.txt")[1][0]["run"] != row["run"]


def test_patterns_are_expanded_where_the_shell_leaves_them(run):
    for name in ("b.txt", "a.txt", "c[1].txt", "c1.txt"):
        np.savetxt(name, cg.states.ghz().matrix)
    rows = run("batch c[1].txt ?.txt c[0-9].* --workers 1 --json").out.splitlines()
    assert [json.loads(row)["file"] for row in rows] == ["c[1].txt", "a.txt", "b.txt", "c1.txt"]
    assert run("batch a.txt *.dat", 2).err == "error: no file matches the pattern *.dat\n"
