"""Conic programs whose answers are known: built around a chosen solution, or from the theorems."""

from dataclasses import dataclass

import clarabel
import numpy as np
import scipy.sparse

import conicgauss as cg
from conicgauss.conic.data import Cones
from conicgauss.runtime.stopping import Stop
from conicgauss.solvers.interface import backend
from tests.support import REFERENCE, reference_problem


def svec(matrix):
    """The documented packing, spelled out."""
    packed = []
    for j in range(len(matrix)):
        packed.append(matrix[j, j].real)
        for entry in np.sqrt(2) * matrix[j + 1 :, j]:
            packed += [entry.real, entry.imag] if np.iscomplexobj(matrix) else [entry]
    return np.array(packed)


def program_of(A, b, c, P=None, zero=0, nonnegative=0, second_order=(), psd=(), hermitian=()):
    A, sizes = scipy.sparse.csc_matrix(A), (second_order, psd, hermitian)
    return cg.ConicProgram(
        A=A,
        b=np.array(b, float),
        c=np.array(c, float),
        P=None if P is None else scipy.sparse.diags(np.array(P, float), format="csc"),
        cones=Cones(zero, nonnegative, *(np.array(listed, np.int64) for listed in sizes)),
        rows={"all": slice(0, A.shape[0])},
        columns={"x": slice(0, A.shape[1])},
        value_scale=1.0,
        _source=None,
    )


@dataclass
class Known:
    program: cg.ConicProgram
    x: np.ndarray
    y: np.ndarray
    value: float


def around_a_solution(width, P=None, **cones):
    """Choose x and a strictly complementary pair (s, y), and let b and c follow.

    Both solutions are unique if `width` is at least the dimension of the face of y, and at most
    the number of rows less that of the face of s.
    """
    rng = np.random.default_rng(width)
    pairs = [(np.zeros(cones.get("zero", 0)), rng.normal(size=cones.get("zero", 0)))]
    for row in range(cones.get("nonnegative", 0)):
        pairs.append(np.roll([[rng.uniform(1, 2)], [0.0]], row, axis=0))
    for length in cones.get("second_order", ()):
        direction = rng.normal(size=length - 1)
        direction /= np.linalg.norm(direction)
        pairs.append((np.r_[1, direction], 2 * np.r_[1, -direction]))
    for kind, imaginary in (("psd", 0), ("hermitian", 1j)):
        for order in cones.get(kind, ()):
            real, other = rng.normal(size=(2, order, order))
            basis = np.linalg.qr(real + imaginary * other)[0] * rng.uniform(1, 1.5, order)
            pairs.append([svec(v @ v.conj().T) for v in np.hsplit(basis, [order // 2])])
    s, y = (np.concatenate(part) for part in zip(*pairs, strict=True))
    A, x = rng.normal(size=(len(s), width)), rng.normal(size=width)
    curvature = np.zeros(width) if P is None else np.array(P) * x
    c = -A.T @ y - curvature
    return Known(program_of(A, A @ x + s, c, P, **cones), x, y, c @ x + x @ curvature / 2)


KNOWN = {
    "linear": around_a_solution(5, zero=2, nonnegative=6),
    "second-order": around_a_solution(4, second_order=(3, 5)),
    "unequal-psd": around_a_solution(9, psd=(3, 4)),
    "hermitian": around_a_solution(14, hermitian=(3, 4, 1)),
    "quadratic": around_a_solution(6, P=[2, 0, 1, 0.5, 0, 3], nonnegative=2, psd=(3,)),
    "everything": around_a_solution(
        22, [1, 0] * 11, zero=2, nonnegative=4, second_order=(4,), psd=(4, 3), hermitian=(3, 2)
    ),
}


def by_clarabel(*data):
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.chordal_decomposition_enable = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    # With full steps, Clarabel stalls early on the epigraph of an embedded Hermitian program.
    settings.max_step_fraction = 0.9
    answer = clarabel.DefaultSolver(*data, settings).solve()
    return answer.x, answer.z


def offered(name, program, tol=1e-7, stop=None):
    """Every solution that a back end offers to a caller who is never satisfied."""
    solutions = []
    backend(name).solve(program, tol, stop or Stop(), lambda one: bool(solutions.append(one)))
    return solutions


def _theorems():
    def first(problem, name, **wanted):
        for case in REFERENCE:
            if (case["problem"], case["name"]) == (problem, name) and all(
                key in case and value in (None, case[key]) for key, value in wanted.items()
            ):
                return case
        raise LookupError(problem)

    family = "12|345;1|24|35;15|2|3|4"
    cases = {
        "closest": first("closest", "random_reduced_measured"),
        "most_probable": first("most_probable", "random_reduced_measured"),
        "most_probable-s0": first("most_probable", "random_reduced_measured", s0=None),
        "eigenvalue": first("eigenvalue", "ghz"),
        "scaling": first("scaling", "ghz"),
        "significance": first("significance", "random_reduced", partitions=family),
        "distance": first("distance", "random_reduced", partitions=family),
    }
    found = {"refined": (reference_problem(case := first("refined", "ghz")), case["value"])}
    # Both symplectic eigenvalues are √(2² − 1.5²); no PPT state does better than the vacuum.
    epr = np.array([[2, -1.5, 0, 0], [-1.5, 2, 0, 0], [0, 0, 2, 1.5], [0, 0, 1.5, 2]])
    for form, reduced in (("reduced", True), ("full", False)):
        for name, case in cases.items():
            found[f"{name}-{form}"] = reference_problem(case, reduced=reduced), case["value"]
        found[f"symplectic_trace-{form}"] = cg.SymplecticTrace(epr, reduced=reduced), np.sqrt(7)
        found[f"best_state-{form}"] = cg.BestState(epr, "1", reduced=reduced), 4.0
    # States with x-p correlations.
    for case in (
        first("most_probable", "random_full_measured"),
        first("scaling", "random_full", partitions=family),
        first("eigenvalue", "random_full", partitions=family),
    ):
        found[f"{case['problem']}-complex"] = reference_problem(case), case["value"]
    return found


# Every problem in each of its forms, with its reference value.
THEOREMS = _theorems()


def assert_value(found, reference):
    """The reference values hold to 1e-5."""
    assert abs(found - reference) <= 1e-5 * max(1, abs(reference))
