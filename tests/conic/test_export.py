"""Exported files, read and solved by other programs."""

import io
import json
import re
import shutil
import subprocess
import tracemalloc

import clarabel
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import scs

import conicgauss as cg
from conicgauss.api.catalogue import PROBLEMS
from conicgauss.cli.main import main
from conicgauss.conic.export import FORMATS, sedumi, terms
from conicgauss.conic.export.text import table
from tests.programs import KNOWN, THEOREMS, assert_value, by_clarabel, program_of
from tests.support import DATA, stored_state

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:picos")


def stated_scale(text):
    return float(re.search(r"value_scale = (\S+)", text)[1])


def by_csdp(path):
    if shutil.which("csdp") is None:
        pytest.skip("csdp is not on PATH; Debian's package is coinor-csdp")
    answer = path.with_suffix(".sol")
    ended = subprocess.run(["csdp", path, answer], capture_output=True, text=True, cwd=path.parent)
    objective = re.search(r"Dual objective value: (\S+)", ended.stdout)
    assert objective, ended.stdout
    x = np.array(answer.read_text().splitlines()[0].split(), float)
    return stated_scale(path.read_text()) * float(objective[1]), x


def by_dsdp(path):
    """DSDP maximises −cᵀx."""
    if shutil.which("dsdp5") is None:
        pytest.skip("dsdp5 is not on PATH; Debian's package is dsdp")
    answer = path.with_suffix(".sol")
    words = ["dsdp5", path.name, "-save", answer.name]
    ended = subprocess.run(words, capture_output=True, text=True, cwd=path.parent)
    objective = re.search(r"DSDP Solution: +(\S+)", ended.stdout)
    assert objective, ended.stdout
    x = np.array(answer.read_text().splitlines()[0].split(), float)
    return -stated_scale(path.read_text()) * float(objective[1]), x


def by_picos(path):
    picos = pytest.importorskip("picos")
    pytest.importorskip("cvxopt")
    problem, (x,), *_ = picos.import_cbf(str(path))
    problem.solve(solver="cvxopt")
    return stated_scale(path.read_text()) * problem.value, np.ravel(x.value)


def as_sedumi_would(path):
    """Maximise bᵀy with c − At·y in the dual of K."""
    file = scipy.io.loadmat(path, simplify_cells=True, verify_compressed_data_integrity=True)
    At, b, c, K = file["At"].tocsr(), file["b"].toarray().ravel(), file["c"].toarray(), file["K"]
    assert file["At"].has_canonical_format
    assert stated_scale(file["comment"]) == file["value_scale"]
    free, linear, q, s = ([int(n) for n in np.atleast_1d(K.get(kind, []))] for kind in "flqs")
    start = sum(free + linear + q)
    rows, factors = list(range(start)), [1.0] * start
    for order in s:
        square = start + np.arange(order**2).reshape(order, order)
        assert (At[square.ravel()] != At[square.T.ravel()]).nnz == 0
        assert np.array_equal(c[square], c[square.T])
        i, j = np.tril_indices(order)
        rows += list(square[i, j])
        factors += list(np.where(i == j, 1, np.sqrt(2)))
        start += order**2
    assert At.shape == (start, len(b))
    cones = [clarabel.ZeroConeT(*free), clarabel.NonnegativeConeT(*linear)]
    cones += [*map(clarabel.SecondOrderConeT, q), *map(clarabel.PSDTriangleConeT, s)]
    A, nothing = scipy.sparse.diags(factors) @ At[rows], scipy.sparse.csc_matrix((len(b),) * 2)
    y = np.array(by_clarabel(nothing, -b, A.tocsc(), factors * c[rows, 0], cones)[0])
    return file["value_scale"] * (b @ y), y


def by_scs(path):
    with np.load(path, allow_pickle=False) as file:
        assert (file["content"], file["version"]) == ("conicgauss program", 1)
        data = {"A": scipy.sparse.load_npz(path), "b": file["b"], "c": file["c"]}
        if "P_diagonal" in file:
            data["P"] = scipy.sparse.diags(file["P_diagonal"], format="csc")
        names = {"z": "zero", "l": "nonnegative", "q": "second_order", "s": "psd"}
        cone = {key: file[name].tolist() for key, name in (names | {"cs": "hermitian"}).items()}
        answer = scs.solve(data, cone, eps_abs=1e-8, eps_rel=1e-8, verbose=False)
        return file["value_scale"] * answer["info"]["pobj"], answer["x"]


READERS = {"csdp": by_csdp, "dsdp": by_dsdp, "cbf": by_picos, "sedumi": as_sedumi_would}
READERS |= {"npz": by_scs}


def solved(program, reader, folder):
    path = folder / f"program{FORMATS.get(reader, FORMATS['sdpa'])}"
    program.write(path)
    return READERS[reader](path)


def test_every_problem_has_a_case():
    assert {type(problem) for problem, _ in THEOREMS.values()} == set(PROBLEMS.values())


@pytest.mark.slow
@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("case", THEOREMS)
def test_each_theorem_gives_its_reference_value(tmp_path, case, reader):
    problem, value = THEOREMS[case]
    assert_value(solved(problem.compile(), reader, tmp_path)[0], value)


@pytest.mark.parametrize("reader", ["csdp", "dsdp"])
@pytest.mark.parametrize("test", [cg.EigenvalueTest, cg.DistanceTest])
def test_an_sdpa_solver_meets_the_equality(tmp_path, test, reader):
    problem = test(cg.Covariance(cg.states.ghz().matrix, 0.02, convention="paper"))
    program = problem.compile()
    value, x = solved(program, reader, tmp_path)
    assert program.cones.zero == 1
    # DSDP stops by the gap in the file's own objective.
    assert_value(value / program.value_scale, cg.solve(problem).value / program.value_scale)
    assert_value((program.A @ x)[0], program.b[0])


@pytest.mark.parametrize("reader", ["csdp", "dsdp"])
@pytest.mark.parametrize("sigma", [None, 0.01])
def test_an_sdpa_solver_gives_the_value_of_measured_variances(tmp_path, sigma, reader):
    combinations = ["x1 - x2", "x2 - x3", "p1 + p2 + p3"]
    problem = cg.VarianceTest(combinations, [0.2, 0.25, 0.3], sigma, vacuum=0.5)
    assert_value(solved(problem.compile(), reader, tmp_path)[0], cg.solve(problem).value)


def test_equalities_that_fix_the_objective_are_refused(tmp_path):
    program = program_of([[1, 1], [-1, 0]], [1, 0], [2, 2], zero=1, nonnegative=1)
    with pytest.raises(cg.InputError, match="linearly dependent"):
        program.write(tmp_path / "program.dat-s")


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("case", KNOWN)
def test_the_variables_of_the_file_are_the_programs(tmp_path, monkeypatch, case, reader):
    monkeypatch.setattr(terms, "PIECE", 17)
    known = KNOWN[case]
    value, x = solved(known.program, reader, tmp_path)
    assert_value(value, known.value)
    assert len(x) == len(known.x) + (known.program.P is not None and reader != "npz")
    np.testing.assert_allclose(x[: len(known.x)], known.x, atol=1e-3)


@pytest.mark.parametrize("case", THEOREMS)
def test_mosek_reads_the_cbf_and_accepts_the_solution(tmp_path, case):
    mosek = pytest.importorskip("mosek")
    problem, value = THEOREMS[case]
    program, path, which = problem.compile(), tmp_path / "program.cbf", mosek.soltype.itr
    _, x = solved(program, "sedumi", tmp_path)
    program.write(path)
    with mosek.Task() as task:
        task.readdata(str(path))
        violations = []
        for point in (x + np.random.default_rng(0).normal(size=len(x)) * 100, x):
            task.putxx(which, point)
            task.updatesolutioninfo(which)
            objective, *primal = task.getsolutioninfonew(which)[:8]
            violations.append(max(primal))
    assert violations[1] < 1e-6 < violations[0]
    assert_value(stated_scale(path.read_text()) * objective, value)


def test_csdp_accepts_a_variable_that_no_row_uses(tmp_path):
    stored_zero = scipy.sparse.csc_matrix(([-1.0, 0.0], [0, 0], [0, 0, 1, 2]), (1, 3))
    program = program_of(stored_zero, [-2], [0, 1, 0], nonnegative=1)
    assert_value(solved(program, "csdp", tmp_path)[0], 2)


def test_the_streamed_matrix_has_the_bytes_that_scipy_writes(tmp_path):
    path, again = tmp_path / "program.mat", io.BytesIO()
    KNOWN["everything"].program.write(path)
    scipy.io.savemat(again, {"At": scipy.io.loadmat(path)["At"]})
    assert path.read_bytes().endswith(again.getvalue()[128:])


def test_the_npz_holds_the_named_ranges(tmp_path):
    program = THEOREMS["distance-full"][0].compile()
    program.write(tmp_path / "program", "npz")
    with np.load(tmp_path / "program") as file:
        for axis, named in (("row", program.rows), ("column", program.columns)):
            spans = (slice(*span) for span in file[f"{axis}_ranges"].tolist())
            assert dict(zip(file[f"{axis}_names"], spans, strict=True)) == named


def test_numbers_are_spelled_exactly():
    integers = np.array([0, 7, 10, 255, 256, 1000, 2**32 - 1, 2**32, 10**15])
    floats = np.array([0.0, 1 / 3, -1e-300, 5e-324, 1.7e308, -2.0, np.sqrt(0.5), 0.1, 1e22])
    lines = "".join(f"{i} {x!r}\n" for i, x in zip(integers, floats.tolist(), strict=True))
    assert table(integers, floats) == lines.encode()


@pytest.mark.slow
@pytest.mark.parametrize("format", ["sdpa", "cbf", "sedumi"])
def test_writing_takes_a_fraction_of_the_programs_memory(tmp_path, monkeypatch, format):
    monkeypatch.setattr(terms, "PIECE", 2**12)
    program = cg.ScalingTest(stored_state("random_full_12")).compile()
    tracemalloc.start()
    try:
        program.write(tmp_path / "large", format)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < (program.A.data.nbytes + program.A.indices.nbytes) / 2


def test_an_interrupted_write_leaves_the_old_file(tmp_path, monkeypatch):
    def interrupted(_):
        raise KeyboardInterrupt

    path = tmp_path / "program.cbf"
    path.write_text("old")
    monkeypatch.setattr(terms.Terms, "coefficients", interrupted)
    with pytest.raises(KeyboardInterrupt):
        KNOWN["linear"].program.write(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_what_cannot_be_written_is_refused(tmp_path, monkeypatch):
    program = KNOWN["everything"].program
    with pytest.raises(cg.InputError, match=r"end its name in \.dat-s, \.cbf, \.mat, \.npz"):
        program.write(tmp_path / "program.lp")
    with pytest.raises(cg.InputError, match="format must be one of"):
        program.write(tmp_path / "program.cbf", "mps")
    with pytest.raises(cg.InputError, match="cannot write"):
        program.write(tmp_path / "absent" / "program.cbf")
    monkeypatch.setattr(sedumi, "_LIMIT", 1000)
    with pytest.raises(cg.TooLargeError, match="at most 2 GB"):
        program.write(tmp_path / "program.mat")
    monkeypatch.setattr(terms, "PIECE", 2**20)
    monkeypatch.setattr("conicgauss.runtime.memory.available_bytes", lambda: 10**8)
    with pytest.raises(cg.TooLargeError, match=r"writing .* needs about"):
        program.write(tmp_path / "program.cbf")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("case", [case for case in THEOREMS if "reduced" not in case])
def test_the_command_exports_each_problem(tmp_path, monkeypatch, capsys, case):
    """The input is xpxp with vacuum 1, in which a witness is half as large."""
    monkeypatch.chdir(tmp_path)
    problem, value = THEOREMS[case]
    rows = np.arange(2 * problem.modes).reshape(2, -1).T.ravel()
    words = ["export", "in.npy", "--order", "xpxp", "--vacuum", "1", "--test", problem.theorem.name]
    if hasattr(problem, "M"):
        np.save("in.npy", problem.M[np.ix_(rows, rows)] / 2)
        words += ["--ppt", "1"] if hasattr(problem, "ppt") else []
    else:
        np.save("in.npy", 2 * problem.state.matrix[np.ix_(rows, rows)])
        if problem.state.sigma is not None:
            np.save("sigma.npy", 2 * problem.state.sigma[np.ix_(rows, rows)])
            words += ["--sigma", "sigma.npy"]
    for name in ("partitions", "s0"):
        if getattr(problem, name, None) is not None:
            words += [f"--{name}", str(getattr(problem, name))]
    assert main([*words, "--full", "--output", "out.mat", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["problem"], summary["format"]) == (problem.theorem.name, "sedumi")
    assert summary["value_scale"] == scipy.io.loadmat("out.mat")["value_scale"]
    assert not summary.get("reduced")
    assert_value(as_sedumi_would(tmp_path / "out.mat")[0], value)


def test_the_command_says_how_to_read_the_objective(tmp_path, capsys):
    path = tmp_path / "ghz.txt"
    assert main(["export", "--example", "ghz", "--output", str(path), "--format", "cbf"]) == 0
    assert "t is -1.0 times the file's optimal objective" in capsys.readouterr().out
    assert "\nVER\n" in path.read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--example ghz --output out.lp", "cannot tell the format"),
        ("--example ghz --s0 2 --output out.cbf", "--test scaling takes no --s0"),
        ("--example ghz --test closest --output out.cbf", "needs error bars"),
        ("--example ghz --test closest --parties 1|23 --output out.cbf", "no --parties"),
        ("--example ghz --test closest --partitions 1|23 --output out.cbf", "no --partitions"),
        ("--example ghz --test best_state --output out.cbf", "a file with a witness M"),
        ("lab.mat --output ./lab.mat", "would replace the input"),
    ],
)
def test_the_command_refuses_bad_input(tmp_path, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tmp_path)
    assert main(["export", *words.split()]) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())


def test_the_npz_of_version_1_keeps_its_meaning(tmp_path):
    cg.ScalingTest(cg.states.ghz(), reduced=False).compile().write(tmp_path / "program.npz")
    sample, written = np.load(DATA / "formats" / "program-1.npz"), np.load(tmp_path / "program.npz")
    assert sample["version"] == 1
    for name, array in sample.items():
        if array.dtype.kind == "f":
            np.testing.assert_allclose(written[name], array)
        else:
            np.testing.assert_array_equal(written[name], array)
