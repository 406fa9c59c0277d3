"""All of the MOSEK interface that works without a licence. Only `optimize` is replaced."""

import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse

import conicgauss as cg
from conicgauss.conic.program import own_solution
from conicgauss.runtime.stopping import Stop
from tests.programs import KNOWN, THEOREMS, assert_value, by_clarabel, offered, program_of
from tests.support import assert_brackets

mosek = pytest.importorskip("mosek")
INTERIOR = mosek.soltype.itr


@pytest.fixture
def task():
    with mosek.Task() as task:
        yield task


def read_back(task):
    """The program that a task holds, by MOSEK's own account."""
    height, width = task.getnumafe(), task.getnumvar()
    assert task.getobjsense() == mosek.objsense.minimize
    assert set(task.getvarboundslice(0, width)[0]) == {mosek.boundkey.fr}
    assert list(task.getaccs()[1]) == list(range(height))
    assert task.getnumcon() == task.getnumqobjnz() == 0
    kinds = mosek.domaintype
    lengths = {kinds.rzero: [], kinds.rplus: [], kinds.quadratic_cone: [], kinds.svec_psd_cone: []}
    for acc in range(task.getnumacc()):
        lengths[task.getdomaintype(task.getaccdomain(acc))].append(task.getaccn(acc))
    zero, nonnegative, second_order, psd = lengths.values()
    rows, columns, values = map(np.array, task.getafeftrip())
    return program_of(
        scipy.sparse.csc_matrix((-values, (rows, columns)), (height, width)),
        task.getafegslice(0, height),
        task.getc(),
        zero=sum(zero),
        nonnegative=sum(nonnegative),
        second_order=second_order,
        psd=[int(np.sqrt(2 * length)) for length in psd],
    )


def inject(task, x, y):
    task.putxx(INTERIOR, x)
    ends = np.cumsum([task.getaccn(acc) for acc in range(task.getnumacc())])
    for acc, part in enumerate(np.split(y, ends[:-1])):
        task.putaccdoty(INTERIOR, acc, part.copy())
    task.updatesolutioninfo(INTERIOR)


def solved_by_clarabel(task):
    program = read_back(task)
    inject(task, *own_solution(program, *by_clarabel(*program.to_clarabel()), "clarabel"))
    return mosek.rescode.ok


def measured(task):
    """MOSEK's primal and dual objective, and its largest primal and dual violation."""
    info = task.getsolutioninfonew(INTERIOR)
    return info[0], info[8], max(info[1:8]), max(info[9:])


@pytest.mark.parametrize("case", KNOWN)
def test_mosek_finds_no_violation_in_the_known_solution(task, case):
    known = KNOWN[case]
    known.program.to_mosek(task)
    solved_by_clarabel(task)
    primal, dual, *violations = measured(task)
    assert max(violations) < 1e-6
    assert (primal, dual) == pytest.approx((known.value,) * 2, rel=1e-7)
    x, y = own_solution(known.program, task.getxx(INTERIOR), task.getaccdotys(INTERIOR), "mosek")
    np.testing.assert_allclose(np.r_[x, y], np.r_[known.x, known.y], atol=1e-3)


def test_mosek_would_notice_a_wrong_sign_or_order(task):
    known = KNOWN["unequal-psd"]
    known.program.to_mosek(task)
    inject(task, known.x, known.y)
    assert max(measured(task)[2:]) < 1e-12
    for y in (-known.y, known.y[[0, 1, 3, 2, *range(4, 16)]]):
        inject(task, known.x, y)
        assert measured(task)[3] > 1e-2


@pytest.mark.parametrize("case", THEOREMS)
def test_a_task_of_each_theorem_is_measured_and_decoded(task, case):
    problem, value = THEOREMS[case]
    program = problem.compile()
    program.to_mosek(task)
    solved_by_clarabel(task)
    primal, dual, *violations = measured(task)
    assert max(violations) < 1e-6
    result = program.decode(task.getxx(INTERIOR), task.getaccdotys(INTERIOR), layout="mosek")
    for objective in (program.value_scale * primal, program.value_scale * dual):
        assert_value(objective, value)
    assert_value(result.lower, value)
    assert_value(result.upper, value)


@pytest.mark.parametrize("case", ["most_probable-s0-full", "refined", "significance-full"])
def test_the_named_ranges_cover_the_task(task, case):
    program = THEOREMS[case][0].compile()
    program.to_mosek(task)
    rows, columns = program.ranges("mosek")
    ends = np.cumsum([task.getaccn(acc) for acc in range(task.getnumacc())])
    for named, length in ((rows, task.getnumafe()), (columns, task.getnumvar())):
        assert sorted(i for span in named.values() for i in range(span.start, span.stop)) == list(
            range(length)
        )
    if program.P is not None:
        acc = list(ends).index(rows["epigraph"].stop)
        assert task.getdomaintype(task.getaccdomain(acc)) == mosek.domaintype.quadratic_cone
        assert task.getc()[columns["epigraph"].start] == 1


def test_a_solution_without_the_epigraph_has_the_wrong_length():
    program = THEOREMS["most_probable-reduced"][0].compile()
    with pytest.raises(cg.InputError, match="x must have length 31 in the layout 'mosek'"):
        program.decode(np.zeros(len(program.c)), np.zeros(len(program.b)), layout="mosek")


def test_only_an_empty_task_is_filled(task):
    program = KNOWN["linear"].program
    with pytest.raises(cg.InputError, match="not a dict"):
        program.to_mosek({})
    task.appendvars(1)
    with pytest.raises(cg.InputError, match="empty task"):
        program.to_mosek(task)


@pytest.mark.parametrize("case", ["scaling-full", "distance-reduced", "most_probable-complex"])
def test_the_back_end_reads_an_injected_solution(monkeypatch, case):
    monkeypatch.setattr(mosek.Task, "optimize", solved_by_clarabel)
    problem, value = THEOREMS[case]
    result = cg.solve(problem, solver="mosek")
    assert result.route.solver == "mosek"
    assert_value(result.lower, value)
    assert_value(result.upper, value)


def test_mosek_calls_back_and_is_told_to_stop(monkeypatch, tmp_path):
    """Reading a file reports progress as a solve does, and needs no licence."""
    answers, stop, path = [], Stop(1000), str(tmp_path / "program.task")
    set_progress = mosek.Task.set_Progress

    def listening(task, callback):
        set_progress(task, lambda code: answers.append(callback(code)) or 0)

    def optimize(task):
        assert 0 < task.getdouparam(mosek.dparam.optimizer_max_time) <= 1000
        task.writedata(path)
        task.readdata(path)
        assert set(answers) == {0}
        stop.interrupt()
        task.readdata(path)
        assert answers[-1] == 1
        return mosek.rescode.trm_user_callback

    monkeypatch.setattr(mosek.Task, "set_Progress", listening)
    monkeypatch.setattr(mosek.Task, "optimize", optimize)
    (solution,) = offered("mosek", KNOWN["everything"].program, stop=stop)
    assert solution.status == "no solution (trm_user_callback)"


def test_a_stop_before_any_solution_gives_true_bounds(monkeypatch):
    monkeypatch.setattr(mosek.Task, "optimize", lambda _: mosek.rescode.trm_max_time)
    problem, value = THEOREMS["most_probable-full"]
    result = cg.solve(problem, solver="mosek", time_limit=0)
    assert not result.converged and "trm_max_time" in result.route.status
    assert_brackets(result, value)


@pytest.mark.parametrize(
    ("code", "kind", "words"),
    [
        ("err_missing_license_file", cg.MissingDependencyError, "MOSEKLM_LICENSE_FILE"),
        ("err_license_expired", cg.MissingDependencyError, "err_license_expired"),
        ("err_flexlm", cg.MissingDependencyError, "solver='auto'"),
        ("err_space", cg.SolverError, "MOSEK failed: err_space: two lines"),
    ],
)
def test_errors_become_one_line(monkeypatch, code, kind, words):
    def optimize(_):
        raise mosek.Error(getattr(mosek.rescode, code), "two\nlines")

    monkeypatch.setattr(mosek.Task, "optimize", optimize)
    with pytest.raises(kind, match=words) as raised:
        cg.solve(THEOREMS["scaling-reduced"][0], solver="mosek")
    assert "\n" not in str(raised.value)


@pytest.mark.slow
def test_without_the_package_only_mosek_fails():
    script = """
import sys
sys.modules["mosek"] = None
from conicgauss.cli.main import main
sys.exit(10 * main(["test", "--example", "ghz"])
         + main(["test", "--example", "ghz", "--solver", "mosek"]))
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert ended.returncode == 2
    assert ended.stderr.splitlines()[-1].endswith("conicgauss[mosek], or run `pip install mosek`")
