"""A leaf's witness from a small conic program, for data that give no whole matrix.

    max  Σ_{+1} k + Σ_{−1} k′ + Σ t_b    over W, Y and Y′
    with X + iY ⪰ 0,  X + iY′ ⪰ 0,  t_b ≤ Σ_b k,  t_b ≤ Σ_b k′,  tr WΓ + z·sd(W) ≤ 1

X is W on a basis of its rows, k and k′ are the shares of Y and Y′, and b runs over the open blocks.
The leaf holds by z standard deviations if the optimum is above 1.
"""

from contextlib import suppress

import numpy as np

from conicgauss.conic.builder import Builder
from conicgauss.conic.program import without_source
from conicgauss.conic.svec import Packing, packing
from conicgauss.errors import SolverError
from conicgauss.evidence.links import Node
from conicgauss.methods.links.pairs import Fit, from_sides
from conicgauss.observations.moments import Moments, block
from conicgauss.runtime.arrays import Array
from conicgauss.runtime.stopping import Stop
from conicgauss.solvers.interface import Solution, backend

_TOL = 1e-6


class LeafProgram:
    """On some rows of the data. Inside, each row is scaled to a variance of 1."""

    def __init__(self, moments: Moments, rows: Array, sigmas: float) -> None:
        self._moments, self._rows, self._sigmas = moments, rows, sigmas
        (places, T), scale = moments.basis(rows), moments.scale[rows]
        self._metric = np.outer(scale, scale)
        self._on_basis = np.outer(scale[places], scale[places])
        self._entries = entries = Packing(block(moments.known, rows))
        self._cone = cone = packing(len(places), not moments.reduced)
        T = T * scale[places] / scale[:, None]
        units = map(entries.unpack, np.eye(entries.size))
        self._X = np.array(
            [cone.pack(T.T @ unit @ T + 0j * cone.hermitian) for unit in units]
        ).real.T
        # The reduced form turns the momenta by i, which makes Y real.
        self._phases = np.where(moments.turned[rows[places]] & moments.reduced, 1j, 1)
        turns = self._phases[cone.rows] * self._phases[cone.columns].conj()
        signs = cone.imaginary + turns.imag
        self._free = np.flatnonzero(signs)
        x, p = moments.amplitudes(np.diag(1 / scale[places]), rows[places])
        one, other = cone.rows[self._free], cone.columns[self._free]
        self._shares = (x[other] * p[one] - x[one] * p[other]).T * signs[self._free] / np.sqrt(2)

    def fit(self, node: Node, stop: Stop) -> Fit:
        names = np.unique(node.blocks[(node.sides == 0) & self._shares.any(axis=1)])
        members, solutions = names[:, None] == node.blocks, []
        if self._free.size:
            program = without_source(self._written(node.sides, members).build())

            def keep(solution: Solution) -> bool:
                solutions.append(program.decode(solution.x, solution.y))
                return True

            with suppress(SolverError):
                backend("clarabel").solve(program, _TOL, stop, keep)
        if not solutions:
            return Fit(None, 1.0 * node.sides)
        solved, turns = solutions[0], np.outer(self._phases, self._phases.conj())
        leaning = np.clip((solved.dual("+1") - solved.dual("-1")) @ members + node.sides, -1, 1)
        W = self._entries.unpack(solved.primal("W")) / self._metric
        squares = self._moments.amplitudes(np.diag(np.sqrt(np.abs(W.diagonal()))), self._rows) ** 2
        focus = np.sqrt(squares.sum(axis=1).prod(axis=0))
        if not -solved.value > 1:
            return Fit(None, leaning, -solved.value, focus)
        sides = []
        for name in ("Y+1", "Y-1"):
            packed = self._X @ solved.primal("W")
            packed[self._free] += solved.primal(name)
            sides.append(self._cone.unpack(packed) * turns / self._on_basis)
        return Fit(from_sides(self._moments, self._rows, W, sides), leaning, -solved.value, focus)

    def _written(self, sides: Array, members: Array) -> Builder:
        builder, moments, entries, cone = Builder(), self._moments, self._entries, self._cone
        W, t = builder.variables("W", entries.size), builder.variables("t", len(members), -1.0)
        Ys = []
        for side in (1, -1):
            placed = (sides == side) @ self._shares
            Ys.append(builder.variables(f"Y{side:+d}", len(self._free), -placed))
            rows = builder.cone(f"{side:+d}", "nonnegative", len(members))
            builder.add(rows, t, -1.0)
            _add_matrix(builder, rows, Ys[-1], members @ self._shares)
        if moments.sigma is None:
            rows = builder.cone("norm", "nonnegative", 1, constant=1.0)
        else:
            first = np.eye(1, 1 + len(W))[0]
            rows = builder.cone("norm", "second_order", len(first), constant=first)
            sigma = entries.pack(block(moments.sigma, self._rows) / self._metric)
            builder.add(rows[1:], W, self._sigmas * sigma)
        builder.add(rows[0], W, -entries.pack(block(moments.values, self._rows) / self._metric))
        for side, Y in enumerate(Ys):
            rows = builder.cone(
                f"side {side}", "hermitian" if cone.hermitian else "psd", cone.order
            )
            _add_matrix(builder, rows, W, self._X)
            builder.add(rows[self._free], Y, 1.0)
        return builder


def _add_matrix(builder: Builder, rows: Array, columns: Array, matrix: Array) -> None:
    down, across = np.nonzero(matrix)
    builder.add(rows[down], columns[across], matrix[down, across])
