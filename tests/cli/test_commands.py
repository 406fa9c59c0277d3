import json

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.states import EXAMPLES
from tests.support import OUTSIDE, needs_outside

pytestmark = pytest.mark.filterwarnings("default::conicgauss.ConventionWarning")


def test_the_report(run):
    out = run("test --example ghz").out
    assert out.startswith("entangled: genuinely 3-partite")
    assert all(text in out for text in ("t = 0.694391", "xxpp order, vacuum 0.5", "1|23 (0.333)"))


@pytest.mark.parametrize("example", EXAMPLES)
@pytest.mark.parametrize("test", ["scaling", "eigenvalue", "refined", "distance --sigma 0.01"])
def test_json(run, example, test):
    found = json.loads(run(f"test --example {example} --test {test} --json").out)
    assert (
        found["lower"] <= found["value"] <= found["upper"] and found["problem"] == test.split()[0]
    )


@pytest.mark.parametrize("name", ["cm.txt", "cm.csv", "cm.npy"])
def test_files_save_and_verify(run, name):
    matrix = 2 * cg.states.bound_entangled().matrix
    if name.endswith("npy"):
        np.save(name, matrix)
    else:
        np.savetxt(name, matrix, delimiter="," if "csv" in name else " ")
    assert "0.896575" in run(f"test {name} --vacuum 1 --partitions 12|34 --save p.npz").out
    assert "entangled: across 12|34" in run("verify p.npz").out
    assert run(f"verify {name}", status=1).err.startswith("error:")


def test_a_doubtful_convention_is_a_warning_on_standard_error(run):
    np.save("cm.npy", 2 * cg.states.ghz().matrix)
    out, err = run("test cm.npy --json")
    assert json.loads(out)["verdict"] == "separable"
    assert "warning:" in err and "--order xxpp --vacuum 1" in err


def test_a_batch_can_reconstruct(run):
    np.savetxt("cm.txt", cg.states.random_state(3, 0, loss=0).matrix, fmt="%.4f")
    row = json.loads(run("batch cm.txt --sigma 5e-5 --reconstruct --json").out)
    assert row["verdict"] == "entangled" and "moved it by" in row["notes"]


@pytest.mark.parametrize(
    "line",
    [
        "test cm.txt --save cm.txt",
        "test --example ghz --save a --checkpoint ./a",
        "reconstruct other.txt --sigma cm.txt --output cm.txt",
        "export cm.txt --format cbf --output cm.txt",
    ],
)
def test_no_output_replaces_an_input(run, line, tmp_path):
    np.savetxt("cm.txt", cg.states.ghz().matrix)
    assert "would replace" in run(line, status=2).err
    assert np.allclose(np.loadtxt("cm.txt"), cg.states.ghz().matrix)


@pytest.mark.parametrize(
    "header",
    ["vacuum = 1\nordering = xpxp", "order=xpxp, vacuum=1", "vacuum: 1\nX1+ X1- X2+ X2- X3+ X3-"],
)
def test_a_convention_in_the_header_is_read(run, header):
    matrix = Convention("xpxp", 1).state_to_user(cg.states.ghz().matrix)
    np.savetxt("cm.txt", matrix, header=header)
    out, err = run("test cm.txt")
    assert "t = 0.694391" in out and "warning" not in err


def test_a_convention_that_is_not_read_gives_a_warning(run):
    matrix = cg.states.random_state(3, 0).matrix
    np.savetxt("cm.txt", matrix, header="rows are interleaved (xpxp), hbar is one")
    np.savez("cm.npz", cov=matrix, order="as in the paper")
    for name in ("cm.txt", "cm.npz"):
        assert "may state a convention" in run(f"test {name}").err
        assert "warning" not in run(f"test {name} --convention paper").err


def test_wide_bounds_come_without_a_value(run):
    assert "t =" not in run("test --example ghz --scan --time-limit 0").out


def test_scan_depth_and_witness(run):
    assert (
        json.loads(run("test --example werner-wolf --scan --json").out)["scan"]["12|34"]["verdict"]
        == "entangled"
    )
    assert "depth: at least 4" in run("test --example swapping --depth").out
    assert "+0.58 p1 +0.58 p2 +0.58 p3" in run("test --example ghz --witness").out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("test", "either a matrix file or --example"),
        ("test absent.txt", "absent.txt"),
        ("test --example ghz --partitions 1|2", "missing mode 3"),
        ("test --example ghz --vacuum 1", "takes no --vacuum"),
        ("test --example ghz --test distance", "sigma is missing"),
        ("test --example ghz --threshold 5", "takes no --threshold"),
        ("test --example ghz --s0 2", "needs --reconstruct"),
        ("test --example ghz --save absent/p.npz", "cannot write"),
        ("test --example ghz --tol -1", "tol must be"),
    ],
)
def test_bad_input_exits_with_2(run, line, message):
    assert message in run(line, status=2).err


@needs_outside
def test_a_published_matrix(run):
    out = run(f"test {OUTSIDE}/nordgren/nordgren4a.txt --order xpxp --vacuum 1").out
    assert out.startswith("entangled") and "t = 0.515424," in out
