"""The paper's comparison: each problem, solver and form against the number of modes.

Every point runs in a process of its own, with warm kernels, and a series ends at its first point
over the time limit. Conic solvers get every partition in one program, as in the paper.
"""

import csv
import multiprocessing
import time
from importlib.util import find_spec

import cvxpy as cp
import numpy as np
from matplotlib.figure import Figure

import conicgauss as cg
from bench.harness import OUTPUT, peak_gigabytes
from bench.reconstruction import noisy_state
from conicgauss.api.catalogue import PROBLEMS, TESTS
from conicgauss.conic.svec import packing
from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.symplectic import physicality_matrix
from conicgauss.runtime.stopping import Stop
from conicgauss.solvers.interface import backend
from tests import literal

SECONDS = 5
TEST_MODES, FIT_MODES = (3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 40, 60), (5, 10, 15, 20, 30, 50, 100)
NAMES = ("closest", "most_probable", "eigenvalue", "scaling", "significance", "distance", "refined")
SOLVERS = ("auto", "clarabel", "scs", "mosek", "cvxpy", "witnessmess")
PANELS = {
    "seconds": "time (s)",
    "megabytes": "peak memory (MB)",
    "primal": "|least primal eigenvalue|",
    "dual": "|least dual eigenvalue|",
    "gap": "checked relative gap",
}


def _problem(name, modes, reduced):
    if name not in TESTS:
        return PROBLEMS[name](noisy_state(modes, reduced=reduced))
    matrix = cg.states.random_state(modes, 0, reduced).matrix
    return TESTS[name](cg.Covariance(matrix, 0.002, convention="paper"))


def _least(matrices):
    return min(float(np.linalg.eigvalsh(matrix)[0]) for matrix in matrices)


def _cone_matrices(cones, vector):
    start = cones.vector_rows
    for orders, hermitian in ((cones.psd, False), (cones.hermitian, True)):
        for cone in (packing(order, hermitian) for order in orders.tolist()):
            yield cone.unpack(vector[start : start + cone.size])
            start += cone.size


def _by_default_route(problem):
    result = cg.solve(problem, progress=False)
    yield result.value
    if result.witness is None:
        sides = physicality_matrix(result.state.matrix), result.Lambda
    else:
        evidence = result.checked.evidence
        slack = problem.theorem.slack(result.mixture.matrix, evidence.shift, result.lower)
        over_witnesses = problem.theorem.name in ("eigenvalue", "significance")
        sides = (evidence.witness, slack)[:: 1 if over_witnesses else -1]
    yield {"primal": _least(sides[:1]), "dual": _least(sides[1:]), "gap": result.gap}


def _by_backend(problem, solver):
    program, found = problem.compile(), []
    tol = 1e-4 if solver == "scs" else 1e-7

    def accept(solution):
        found[:] = solution, program.decode(solution.x, solution.y, tol=tol)
        return found[1].converged

    backend(solver).solve(program, tol, Stop(), accept)
    solution, result = found
    yield result.value
    sides = program.b - program.A @ solution.x, solution.y
    primal, dual = (_least(_cone_matrices(program.cones, vector)) for vector in sides)
    yield {"primal": primal, "dual": dual, "gap": result.gap}


def _by_cvxpy(problem):
    name, state = problem.theorem.name, problem.state
    inputs = [state.matrix] + [state.sigma] * (name not in ("eigenvalue", "scaling", "refined"))
    if name in TESTS:
        inputs.append(list(problem.theorem.family))
    model = getattr(literal, name)(
        *inputs, **({} if name == "refined" else {"reduced": problem.reduced})
    )
    yield model.solve(solver=cp.CLARABEL)
    cones = [one for one in model.constraints if isinstance(one, cp.constraints.PSD)]
    yield {
        "primal": _least(one.expr.value for one in cones),
        "dual": _least(one.dual_value for one in cones),
    }


def _by_witnessmess(problem):
    import witnessmess

    matrix = Convention("xpxp", 1).state_to_user(problem.state.matrix)
    value, witness = witnessmess.cm_optimal_witness(matrix, problem.modes)
    yield 1 + value
    yield {"dual": _least([witness])}


def _steps(solver, problem):
    """Yields the value, which is timed, and then the measures of accuracy."""
    special = {"auto": _by_default_route, "cvxpy": _by_cvxpy, "witnessmess": _by_witnessmess}
    return special[solver](problem) if solver in special else _by_backend(problem, solver)


def _measure(pipe, name, reduced, solver, modes):
    try:
        for small in (8, 22) if solver == "auto" and name != "refined" else (2,):
            next(_steps(solver, _problem(name, small, reduced)))
        problem = _problem(name, modes, reduced)
        pipe.send(None)
        began, steps = time.perf_counter(), _steps(solver, problem)
        point = {"value": next(steps), "seconds": time.perf_counter() - began}
        pipe.send(point | {"megabytes": 1000 * peak_gigabytes()})
        pipe.send(next(steps))
    except cg.ConicGaussError as error:
        pipe.send(str(error))


def _point(context, *arguments):
    """The figures of one point, or the reason why there are none."""
    receiving, sending = context.Pipe(duplex=False)
    process = context.Process(target=_measure, args=(sending, *arguments))
    process.start()
    sending.close()
    try:
        if (refusal := receiving.recv()) is not None:
            return refusal
        if not receiving.poll(SECONDS):
            return f"over {SECONDS} s"
        point = receiving.recv()
        return point if isinstance(point, str) else point | receiving.recv()
    except EOFError:
        return "failed"
    finally:
        process.kill()
        process.join()


def _series(name):
    for reduced in (False, True)[: 1 if name == "refined" else 2]:
        for solver in SOLVERS:
            if solver != "witnessmess" or (name == "scaling" and not reduced and find_spec(solver)):
                yield reduced, solver


def _draw(name, rows):
    figure = Figure((17, 3.8), layout="constrained")
    figure.suptitle(f"{name}: solid lines are the full form, dashed lines the reduced one")
    for axes, (key, title) in zip(figure.subplots(1, len(PANELS)), PANELS.items(), strict=True):
        for reduced, solver in _series(name):
            points = [
                (row["modes"], max(abs(row[key]), 1e-17))
                for row in rows
                if (row["problem"], row["reduced"], row["solver"]) == (name, reduced, solver)
                and key in row
            ]
            if points:
                style = {
                    "color": f"C{SOLVERS.index(solver)}",
                    "linestyle": "--" if reduced else "-",
                }
                axes.semilogy(
                    *zip(*points, strict=True),
                    marker=".",
                    label=None if reduced else solver,
                    **style,
                )
        axes.set(xlabel="modes", title=title)
        axes.xaxis.get_major_locator().set_params(integer=True)
    figure.axes[0].legend()
    figure.savefig(OUTPUT / f"comparison-{name}.png")


def run(record, quick):
    context, rows = multiprocessing.get_context("forkserver"), []
    context.set_forkserver_preload([__name__])
    OUTPUT.mkdir(exist_ok=True)
    for name in NAMES[1:4:2] if quick else NAMES:
        for reduced, solver in _series(name):
            last, ending = {"modes": 0}, "the end of the list"
            for modes in (TEST_MODES if name in TESTS else FIT_MODES)[: 1 if quick else None]:
                point = _point(context, name, reduced, solver, modes)
                if isinstance(point, str):
                    ending = point
                    break
                last = {
                    "problem": name,
                    "reduced": reduced,
                    "solver": solver,
                    "modes": modes,
                } | point
                rows.append(last)
            details = {key: last[key] for key in ("value", "seconds", "gap") if key in last}
            label = f"{name}, {'reduced' if reduced else 'full'}, {solver}: reaches"
            record(label, last["modes"], "modes", **details, then=ending)
        _draw(name, rows)
    with open(OUTPUT / "comparison.csv", "w", newline="") as table:
        writer = csv.DictWriter(table, ["problem", "reduced", "solver", "modes", "value", *PANELS])
        writer.writeheader()
        writer.writerows(rows)
