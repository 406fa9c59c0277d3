"""Programs solved by a caller's own code, and handed back."""

import copy
import subprocess
import sys
from functools import cache

import clarabel
import numpy as np
import pytest
import scipy.sparse
import scs

import conicgauss as cg
from conicgauss.api.catalogue import TESTS, restored_problem
from conicgauss.conic.layouts import LAYOUTS
from conicgauss.conic.program import in_layout
from tests.programs import THEOREMS, assert_value, by_clarabel, svec
from tests.support import stored_state, with_sigma


def by_scs(data, cone):
    answer = scs.SCS(data, cone, eps_abs=1e-8, eps_rel=1e-8, verbose=False).solve()
    return answer["x"], answer["y"]


@cache
def solved(case, layout):
    program = THEOREMS[case][0].compile()
    if layout == "clarabel":
        return program, *by_clarabel(*program.to_clarabel())
    return program, *by_scs(*program.to_scs(complex_cone=layout == "scs"))


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["scs", "scs-real", "clarabel"])
@pytest.mark.parametrize("case", THEOREMS)
def test_a_bare_solver_gives_the_reference_value(case, layout):
    program, x, y = solved(case, layout)
    result = program.decode(x, y, layout=layout)
    assert isinstance(result, cg.Result) and result.route.solver == "external"
    assert_value(result.lower, THEOREMS[case][1])
    assert_value(result.upper, THEOREMS[case][1])


def spoiled(x, y):
    rng, x, y = np.random.default_rng(1), np.array(x), np.array(y)
    changes = [
        lambda v: v + 1e-3 * rng.normal(size=len(v)),
        lambda v: rng.normal(size=len(v)),
        lambda v: np.where(rng.random(len(v)) < 0.2, np.nan, v),
        lambda v: np.full(len(v), np.inf),
        lambda v: 1e99 * rng.normal(size=len(v)),
        lambda v: 1e300 * np.sign(v),
        lambda v: 1e-300 * v,
        lambda v: 1.5 * v,
        np.negative,
        rng.permutation,
    ]
    for change in changes:
        yield from ((change(x), y), (x, change(y)), (change(x), change(y)))


def assert_nothing_false(result, truth):
    """Two true intervals overlap, and two true verdicts do not contradict each other."""
    assert result.lower <= truth.upper and truth.lower <= result.upper
    assert result.lower <= result.value <= result.upper
    assert result.verdict in (truth.verdict, "inconclusive")


@pytest.mark.slow
@pytest.mark.parametrize("case", THEOREMS)
def test_a_spoiled_solution_gives_wide_bounds_and_no_false_ones(case):
    program, x, y = solved(case, "clarabel")
    truth = program.decode(x, y, "clarabel")
    results = [program.decode(*pair, "clarabel") for pair in spoiled(x, y)]
    results.append(program.decode(x, y, "scs-real"))
    for result in results:
        assert_nothing_false(result, truth)
    assert not all(result.gap < 1e-2 for result in results)


@pytest.mark.parametrize("name", TESTS)
def test_no_solution_makes_a_separable_state_entangled(name):
    entangled = with_sigma(cg.states.ghz(), 0.001)
    vacuum = cg.Covariance(np.eye(6) / 2, 0.001, convention="paper")
    other, program = (TESTS[name](one, "1|23").compile() for one in (entangled, vacuum))
    x, y = by_clarabel(*other.to_clarabel())
    assert other.decode(x, y, "clarabel").verdict == "entangled"
    for pair in [(x, y), *spoiled(x, y)]:
        assert program.decode(*pair, "clarabel").verdict != "entangled"
    assert other.decode(*by_clarabel(*program.to_clarabel()), "clarabel").verdict != "separable"


def test_a_solution_of_the_wrong_shape_or_kind_is_an_error():
    program, x, y = solved("scaling-full", "scs")
    for arguments, message in [
        ((x[1:], y), f"x must have length {len(x)} in the layout 'scs', but has shape"),
        ((x, np.r_[y, 0]), f"y must have length {len(y)}"),
        ((y, x), "x must have length"),
        ((x, y, "clarabel"), "y must have length .* in the layout 'clarabel'"),
        ((x, y.reshape(3, -1)), "y must have length"),
        ((x, y + 1j), "y is not a vector of real numbers"),
        ((None, y), "x is not a vector of real numbers"),
        ((x, y, "sdpa"), "layout must be one of"),
        ((x, y, "scs", -1), "tol must be"),
    ]:
        with pytest.raises(cg.InputError, match=message):
            program.decode(*arguments)
    assert program.decode(x[:, None], y.tolist()).value == program.decode(x, y).value


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("case", THEOREMS)
def test_named_ranges_hold_the_same_constraints_in_each_layout(case, layout):
    program = THEOREMS[case][0].compile()
    matrix, b, _ = in_layout(program, layout)
    rows, columns = program.ranges(layout)
    assert sum(span.stop - span.start for span in rows.values()) == len(b)
    assert sum(span.stop - span.start for span in columns.values()) == matrix.shape[1]
    assert columns.items() >= program.columns.items()
    x = np.random.default_rng(0).normal(size=matrix.shape[1])
    slack, own = b - matrix @ x, program.b - program.A @ x[: len(program.c)]
    for name, span in program.rows.items():
        # A Hermitian block is there twice once it is embedded.
        embedded = rows[name].stop - rows[name].start > span.stop - span.start
        assert (slack[rows[name]] ** 2).sum() == pytest.approx(
            (1 + embedded) * (own[span] ** 2).sum()
        )


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_block_is_found_in_each_layout(layout):
    program = cg.RefinedTest(stored_state("random_full_8"), "3-separable").compile()
    matrix, b, _ = in_layout(program, layout)
    rows, columns = program.find_block("13|2|45678", "13", layout)
    x = np.zeros(len(program.c))
    eta = np.arange(16.0).reshape(4, 4) + np.arange(16.0).reshape(4, 4).T
    x[columns] = svec(eta)
    block = eta.astype(complex) if layout == "scs" else np.kron(np.eye(2), eta)
    expected = svec(block)
    if layout == "clarabel":
        expected = (block * np.where(np.eye(8), 1, np.sqrt(2)))[np.tril_indices(8)]
    np.testing.assert_allclose((b - matrix @ x)[rows], expected)


def test_a_constraint_is_added_through_the_named_ranges():
    state = cg.states.ghz()
    program = cg.ScalingTest(state, "1|23;2|13;3|12", reduced=False).compile()
    P, q, A, b, cones = program.to_clarabel()
    last_weight = scipy.sparse.eye(len(q), format="csr")[program.columns["p"].stop - 1]
    A = scipy.sparse.vstack([A, last_weight], "csc")
    x, y = by_clarabel(P, q, A, np.r_[b, 0], [*cones, clarabel.ZeroConeT(1)])
    fewer = cg.solve(cg.ScalingTest(state, "1|23;2|13"))
    assert_value(program.value_scale * q @ x, fewer.value)
    assert_nothing_false(program.decode(x, y[:-1], "clarabel"), cg.solve(cg.ScalingTest(state)))


def test_a_conversion_that_cannot_fit_is_refused(monkeypatch):
    program = cg.ScalingTest(stored_state("random_full_12")).compile()
    monkeypatch.setattr("conicgauss.runtime.memory.available_bytes", lambda: 10**7)
    assert program.to_scs()[0]["A"] is program.A
    for convert in (program.to_clarabel, lambda: program.to_scs(complex_cone=False)):
        with pytest.raises(cg.TooLargeError, match=r"converting .* needs about"):
            convert()


def data_of(program):
    quadratic = [] if program.P is None else program.P.diagonal()
    cones = vars(program.cones).values()
    arrays = program.A.data, program.A.indices, program.A.indptr, program.b, program.c, quadratic
    numbers = [np.asarray(one).tolist() for one in (*arrays, *cones)]
    return numbers, copy.deepcopy((program.rows, program.columns, program.value_scale))


def with_other_data(problem):
    """The same structure with another γ and σ, or another M."""
    options, inputs = problem.theorem.options(), problem.theorem.inputs()
    rng, changed = np.random.default_rng(2), {}
    for name, matrix in inputs.items():
        noise = rng.uniform(0.5, 1, matrix.shape)
        more = np.diag(noise[0]) / 100
        changed[name] = matrix * (noise + noise.T) if name == "sigma" else 1.01 * matrix + more
    return restored_problem(problem.theorem.name, options, changed)


@pytest.mark.parametrize("case", THEOREMS)
def test_reuse_equals_a_fresh_compile_and_leaves_the_old_program(case):
    old, x, y = solved(case, "clarabel")
    before, value = data_of(old), old.decode(x, y, "clarabel").value
    problem = with_other_data(THEOREMS[case][0])
    reused = problem.compile(reuse=old)
    assert data_of(reused) == data_of(problem.compile()) != before
    assert np.shares_memory(reused.A.indices, old.A.indices)
    assert data_of(old) == before and old.decode(x, y, "clarabel").value == value
    result = reused.decode(*by_clarabel(*reused.to_clarabel()), "clarabel")
    assert result.problem is problem and result.gap < 1e-5


def test_reuse_refuses_another_structure():
    state = with_sigma(cg.states.ghz(), 0.01)
    problems = [
        cg.ScalingTest(state),
        cg.ScalingTest(state, reduced=False),
        cg.ScalingTest(state, "1|23"),
        cg.ScalingTest(state, "2|13"),
        cg.ScalingTest(state, pairs=[(0, 1), (1, 2)]),
        cg.ScalingTest(cg.states.swapping()),
        cg.EigenvalueTest(state),
        cg.RefinedTest(state),
        cg.RefinedTest(state, drop="smallest"),
        cg.ClosestPhysical(state),
        cg.MostProbable(state),
        cg.MostProbable(state, s0=3),
        cg.SymplecticTrace(np.eye(6)),
        cg.BestState(np.eye(6), "1"),
    ]
    programs = [problem.compile() for problem in problems]
    for problem, own in zip(problems, programs, strict=True):
        for other in [*programs, "a program"]:
            if other is not own:
                with pytest.raises(cg.InputError, match="cannot be reused"):
                    problem.compile(reuse=other)


@pytest.mark.slow
def test_compiling_and_writing_import_no_solver(tmp_path):
    script = """
import sys
import conicgauss as cg
program = cg.ScalingTest(cg.states.ghz()).compile()
program.to_scs(), program.ranges("mosek"), program.write(sys.argv[1])
print(*{"scs", "clarabel", "mosek"} & set(sys.modules))
"""
    words = [sys.executable, "-c", script, tmp_path / "program.cbf"]
    assert subprocess.run(words, capture_output=True, check=True).stdout.strip() == b""
