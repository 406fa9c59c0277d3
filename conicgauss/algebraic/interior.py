"""A primal-dual interior-point method whose precision grows as its gap closes.

It follows XS = μE, where S = F₀ + Σ y_i·F_i, with the HKM direction and Mehrotra's corrector. That
gains about a digit a step. From a point very near the path, a strictly complementary optimum allows
far longer steps, so the method also tries to alternate centring with such leaps.

Balls serve only as floating-point numbers here. Nothing is trusted: `Pencils.bounds` checks it.
"""

import math
from typing import NamedTuple

import numpy as np
from flint import arb, arb_mat, ctx, fmpq, fmpq_mat

from conicgauss.algebraic.matrices import midpoint
from conicgauss.algebraic.pencils import Pencil, Pencils
from conicgauss.errors import SolverError
from conicgauss.runtime.stopping import Stop

_SPARE_BITS, _BITS_PER_BIT = 192, 2.5  # the Schur complement has a condition of up to 1/μ²
_TO_BOUNDARY = 0.9
_LEAST_CENTRING, _CENTRING_OUTSIDE = 0.02, 0.2  # the second lets residuals fall faster than μ
_LEAP_BELOW = 1e-2  # the error of the affine step, relative to μ
_CENTRING_STEPS, _FIRST_CENTRING = 3, 12.0  # so many in a row, first when μ has so many bits
_PATIENCE = 200  # steps that may pass while μ does not fall tenfold, or the point is infeasible


class _Move(NamedTuple):
    y: list[arb]
    X: list[arb_mat]
    S: list[arb_mat]


class _Cone:
    """A block at the present point and precision, with S = LLᵀ."""

    def __init__(self, pencil: Pencil, X: arb_mat, S: arb_mat, y: list[arb]) -> None:
        self.side, self.X, self.S = pencil.side, X, S
        self.terms = {i: [(at, arb(one)) for at, one in F] for i, F in pencil.terms.items()}
        self.L = _cholesky(S)
        self.whiten_S, self.whiten_X = _inverse(self.L), _inverse(_cholesky(X))
        self.inverse = (self.whiten_S.transpose() * self.whiten_S).mid()
        self.residual = (arb_mat(pencil.constant) + self.combination(y) - S).mid()

    def combination(self, y: list[arb]) -> arb_mat:
        entries = [arb(0)] * self.side**2
        for variable, F in self.terms.items():
            for place, factor in F:
                entries[place] += y[variable] * factor
        return arb_mat(self.side, self.side, entries).mid()

    def traces(self, matrix: arb_mat, first: int = 0) -> list[tuple[int, arb]]:
        """Each tr F_i·matrix, from the variable `first` on."""
        entries, zero = matrix.entries(), arb(0)
        return [
            (variable, sum([factor * entries[place] for place, factor in F], zero))
            for variable, F in self.terms.items()
            if variable >= first
        ]

    def add_schur(self, schur: list[list[arb]]) -> None:
        """Add tr F_i·X·F_j·S⁻¹ for i ≥ j. Only the rows that F_j fills enter the products."""
        X = self.X.tolist()
        for j, F in self.terms.items():
            rows = sorted({place // self.side for place, _ in F})
            filled = arb_mat(len(rows), self.side)
            for place, factor in F:
                filled[rows.index(place // self.side), place % self.side] = factor
            left = arb_mat([X[row] for row in rows]).transpose()
            for i, trace in self.traces(left * (filled * self.inverse), j):
                schur[i][j] += trace


class CentralPath:
    """The method's state. `advance` may be called again, for a smaller gap."""

    def __init__(self, pencils: Pencils) -> None:
        self._pencils, self._order = pencils, sum(block.side for block in pencils.blocks)
        numbers = [one for block in pencils.blocks for one in block.constant.entries()]
        size = arb(10 * max(abs(one) for one in [*numbers, *pencils.costs, fmpq(1)])).mid()
        start = [_identity(block.side) * size for block in pencils.blocks]
        self._point = _Move([arb(0)] * pencils.count, start, start)
        self._mu = self._first_mu = size * size
        self._inside = [False, False]  # whether X, and S, meet their equations
        self._centring, self._centre_at = 0, _FIRST_CENTRING

    def point(self) -> tuple[list[fmpq], list[fmpq_mat]]:
        """y and X, as the rationals that they are."""
        X = [
            fmpq_mat(one.nrows(), one.nrows(), [midpoint(entry) for entry in one.entries()])
            for one in self._point.X
        ]
        return [midpoint(one) for one in self._point.y], X

    def advance(self, places: int, stop: Stop) -> None:
        """Go on until the gap is below 10^−places, or `stop` is due."""
        goal, mark, idle = arb(10) ** -places / (2 * self._order), self._mu, 0
        while not (all(self._inside) and self._mu < goal) and not stop.due():
            bits = _SPARE_BITS + _BITS_PER_BIT * _log2(self._first_mu / min(self._mu, arb(1)))
            try:
                with ctx.workprec(int(bits)):
                    self._step(goal)
            except (ZeroDivisionError, np.linalg.LinAlgError):
                idle = _PATIENCE
            if all(self._inside) and self._mu < mark / 10 and idle < _PATIENCE:
                mark, idle = self._mu, 0
            elif (idle := idle + 1) > _PATIENCE:
                raise SolverError(
                    f"the high-precision solver stalled at a gap of {self._mu.str(2, radius=False)}"
                    "; the problem or its dual may have no strictly feasible point. Solve it in "
                    "floating point instead"
                )

    def _step(self, goal: arb) -> None:
        y, X, S = self._point
        blocks = zip(self._pencils.blocks, X, S, strict=True)
        cones = [_Cone(*block, y) for block in blocks]
        schur = _schur_complement(cones, len(y))
        centring = self._centring > 0
        first = self._direction(cones, schur, self._mu if centring else arb(0), None)
        error = _second_order(cones, first) / self._mu
        leap = not centring and all(self._inside) and error < _LEAP_BELOW
        if centring:
            target, self._centring = self._mu, self._centring - 1
        elif leap:
            # The second limit keeps the next point within the present precision.
            share = max((2 * error).mid(), (self._mu / self._first_mu).sqrt().mid())
            target, self._centring = max((share * self._mu).mid(), (goal / 2).mid()), 1
        else:
            target = self._mehrotra(cones, first)
        move = self._direction(cones, schur, target, first)
        whole = leap and _is_inside(_moved(self._point, move, 1.0, 1.0))
        lengths = (1.0, 1.0) if whole else _lengths(cones, move, _TO_BOUNDARY)
        self._point = _moved(self._point, move, *lengths)
        self._inside = [was or one == 1 for was, one in zip(self._inside, lengths, strict=True)]
        self._mu = _mean_product(self._point)

    def _mehrotra(self, cones: list[_Cone], affine: _Move) -> arb:
        """The next μ. Each time that its digits have doubled, some centring follows."""
        reached = _mean_product(_moved(self._point, affine, *_lengths(cones, affine, 1.0)))
        least = _LEAST_CENTRING if all(self._inside) else _CENTRING_OUTSIDE
        if all(self._inside) and (bits := -_log2(self._mu)) > self._centre_at:
            self._centring, self._centre_at = _CENTRING_STEPS, 2 * bits
        return self._mu * min(1.0, max(least, float(reached / self._mu) ** 2))

    def _direction(
        self, cones: list[_Cone], schur: arb_mat, target: arb, first: _Move | None
    ) -> _Move:
        """Newton's step to XS = target·E, corrected by the second-order term of `first`."""
        aims, right = [], [-arb(cost) for cost in self._pencils.costs]
        for index, cone in enumerate(cones):
            aim = _identity(cone.side) * target.mid()
            aims.append(aim if first is None else (aim - first.X[index] * first.S[index]).mid())
            for variable, trace in cone.traces((aims[-1] - cone.X * cone.residual) * cone.inverse):
                right[variable] += trace
        y = schur.solve(arb_mat(len(right), 1, right).mid(), algorithm="approx").mid().entries()
        S = [(cone.residual + cone.combination(y)).mid() for cone in cones]
        X = [
            _symmetric((aim - cone.X * one).mid() * cone.inverse - cone.X)
            for aim, cone, one in zip(aims, cones, S, strict=True)
        ]
        return _Move(y, X, S)


def _schur_complement(cones: list[_Cone], count: int) -> arb_mat:
    lower = [[arb(0)] * (row + 1) for row in range(count)]
    for cone in cones:
        cone.add_schur(lower)
    return arb_mat([row + [one[i] for one in lower[i + 1 :]] for i, row in enumerate(lower)]).mid()


def _second_order(cones: list[_Cone], move: _Move) -> arb:
    """The norm of dX·dS, which the linearisation leaves out, in the scaling of the direction."""
    total = arb(0)
    for cone, X, S in zip(cones, move.X, move.S, strict=True):
        scaled = _symmetric(cone.L.transpose() * X * S * cone.whiten_S.transpose())
        total += (scaled * scaled).trace()
    return total.mid().sqrt().mid()


def _lengths(cones: list[_Cone], move: _Move, share: float) -> tuple[float, float]:
    """For X and for S: this share of the way to the boundary, and at most 1."""

    def length(whiteners: list[arb_mat], changes: list[arb_mat]) -> float:
        least = 0.0
        for W, change in zip(whiteners, changes, strict=True):
            scaled = np.array((W * change * W.transpose()).tolist(), float)
            least = min(least, np.linalg.eigvalsh(scaled)[0])
        return float(share / max(share, -least))

    return (
        length([cone.whiten_X for cone in cones], move.X),
        length([cone.whiten_S for cone in cones], move.S),
    )


def _moved(point: _Move, move: _Move, for_X: float, for_S: float) -> _Move:
    return _Move(
        [(one + change * for_S).mid() for one, change in zip(point.y, move.y, strict=True)],
        [(one + change * for_X).mid() for one, change in zip(point.X, move.X, strict=True)],
        [(one + change * for_S).mid() for one, change in zip(point.S, move.S, strict=True)],
    )


def _is_inside(point: _Move) -> bool:
    try:
        for matrix in (*point.X, *point.S):
            _cholesky(matrix)
    except ZeroDivisionError:
        return False
    return True


def _mean_product(point: _Move) -> arb:
    """μ"""
    total = sum(((X * S).trace() for X, S in zip(point.X, point.S, strict=True)), arb(0))
    return (total / sum(X.nrows() for X in point.X)).mid()


def _cholesky(matrix: arb_mat) -> arb_mat:
    """Raises ZeroDivisionError, as FLINT's solver does, unless the matrix is positive definite."""
    rows: list[list[arb]] = []
    for entries in matrix.tolist():
        row: list[arb] = []
        for entry, above in zip(entries, rows, strict=False):
            row.append(((entry - sum(map(arb.__mul__, row, above))) / above[-1]).mid())
        if not (pivot := (entries[len(row)] - sum(map(arb.__mul__, row, row))).mid()) > 0:
            raise ZeroDivisionError
        rows.append([*row, pivot.sqrt().mid()])
    return arb_mat([row + [arb(0)] * (len(rows) - len(row)) for row in rows])


def _inverse(matrix: arb_mat) -> arb_mat:
    return matrix.solve(_identity(matrix.nrows()), algorithm="approx").mid()


def _identity(side: int) -> arb_mat:
    return arb_mat(side, side, 1)


def _symmetric(matrix: arb_mat) -> arb_mat:
    return ((matrix + matrix.transpose()) * 0.5).mid()


def _log2(number: arb) -> float:
    return float(number.log()) / math.log(2)
