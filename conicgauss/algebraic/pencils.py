"""`Inequalities` as sparse rational data, and the bounds that a point proves exactly."""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from itertools import product

from flint import fmpq, fmpq_mat

from conicgauss.algebraic.inequalities import CONSTANT, Inequalities, terms_of
from conicgauss.algebraic.matrices import from_flint, is_semidefinite, to_flint
from conicgauss.runtime.arrays import Array


class Pencil:
    """One block. `terms` lists the entries of each F_i, under their places in a flat matrix."""

    def __init__(self, block: Array) -> None:
        self.side = len(block)
        terms: dict[int, list[tuple[int, fmpq]]] = defaultdict(list)
        for place, entry in enumerate(block.flat):
            for variable, factor in terms_of(entry).items():
                terms[variable].append((place, to_flint(factor)))
        self.constant = self.dense(terms.pop(CONSTANT, []))
        self.terms = dict(sorted(terms.items()))

    def dense(self, entries: list[tuple[int, fmpq]]) -> fmpq_mat:
        matrix = fmpq_mat(self.side, self.side)
        for place, factor in entries:
            matrix[divmod(place, self.side)] += factor
        return matrix

    def combination(self, y: Sequence[fmpq]) -> fmpq_mat:
        """Σ y_i·F_i"""
        return self.dense([(at, y[i] * factor) for i, F in self.terms.items() for at, factor in F])


class Pencils:
    """The notation is that of `inequalities`."""

    def __init__(self, program: Inequalities) -> None:
        self.blocks, self.count = [Pencil(block) for block in program.blocks], program.count
        cost, self._sign = terms_of(program.cost), program.sign
        self.costs = [to_flint(cost.get(variable, 0)) for variable in range(self.count)]
        self._offset = to_flint(cost.get(CONSTANT, 0))

    @property
    def constant_cost(self) -> Fraction:
        """The optimum, if there are no variables."""
        return from_flint(self._sign * self._offset)

    def bounds(self, y: Sequence[fmpq], X: Sequence[fmpq_mat]) -> tuple[Fraction, Fraction] | None:
        """What these prove of the optimum, once X is moved onto its equations; None if nothing."""
        shift = self._gram.solve(fmpq_mat(self.count, 1, self._residuals(X))).entries()
        X = [one + block.combination(shift) for one, block in zip(X, self.blocks, strict=True)]
        slacks = [block.constant + block.combination(y) for block in self.blocks]
        if any(self._residuals(X)) or not all(map(is_semidefinite, [*slacks, *X])):
            return None
        above = self._offset + _dot(self.costs, y)
        below = self._offset
        for one, block in zip(X, self.blocks, strict=True):
            below -= _dot(block.constant.entries(), one.entries())
        ends = from_flint(self._sign * below), from_flint(self._sign * above)
        return ends if self._sign > 0 else (ends[1], ends[0])

    def _residuals(self, X: Sequence[fmpq_mat]) -> list[fmpq]:
        """Each c_i − tr F_iX."""
        left = list(self.costs)
        for one, block in zip(X, self.blocks, strict=True):
            entries = one.entries()
            for variable, F in block.terms.items():
                left[variable] -= sum(factor * entries[place] for place, factor in F)
        return left

    @cached_property
    def _gram(self) -> fmpq_mat:
        """Each tr F_iF_j."""
        gram = fmpq_mat(self.count, self.count)
        for block in self.blocks:
            sharing = defaultdict(list)
            for variable, F in block.terms.items():
                for place, factor in F:
                    sharing[place].append((variable, factor))
            for entry in sharing.values():
                for (i, one), (j, other) in product(entry, entry):
                    gram[i, j] += one * other
        return gram


def _dot(left: Sequence[fmpq], right: Sequence[fmpq]) -> fmpq:
    return sum((one * other for one, other in zip(left, right, strict=True)), fmpq(0))
