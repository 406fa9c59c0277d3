"""Ever closer bounds on the optimum of a theorem, each pair checked exactly."""

import math
from fractions import Fraction

from conicgauss.algebraic import fits
from conicgauss.algebraic.inequalities import Inequalities
from conicgauss.algebraic.interior import CentralPath
from conicgauss.algebraic.pencils import Pencils
from conicgauss.algebraic.rationals import Rationals
from conicgauss.algebraic.traces import best_state
from conicgauss.algebraic.witnesses import witness_program
from conicgauss.errors import InputError, SolverError
from conicgauss.runtime.stopping import Stop
from conicgauss.spelling import option
from conicgauss.theorems.base import Theorem
from conicgauss.theorems.closest import Theorem1
from conicgauss.theorems.most_probable import Theorem2
from conicgauss.theorems.partition_test import PartitionTest
from conicgauss.theorems.symplectic_trace import Theorem3

_PLACES_OF_LIMIT = 30  # to which s* is compared with s0
_USE_SOLVE = "Solve it in floating point instead, which also gives checked bounds"


class Enclosure:
    def __init__(self, program: Inequalities) -> None:
        self._pencils = Pencils(program)
        self._path = CentralPath(self._pencils) if program.count else None

    def narrowed(self, places: int, stop: Stop) -> tuple[Fraction, Fraction]:
        """Decimal bounds at most 10^−places apart, or wider ones if `stop` is due."""
        if self._path is None:
            return self._pencils.constant_cost, self._pencils.constant_cost
        self._path.advance(places + 1, stop)
        if (bounds := self._pencils.bounds(*self._path.point())) is None:
            why = f"stopped early ({stop.reason})" if stop.reason else "ended"
            remedy = f"Allow a longer {option('time_limit=')}" if stop.reason else _USE_SOLVE
            raise SolverError(
                f"the high-precision solver {why} at a point that proves no bounds. {remedy}"
            )
        scale = 10 ** (places + 2)
        lower, upper = math.floor(bounds[0] * scale), math.ceil(bounds[1] * scale)
        if upper - lower > 100 and not stop.reason:
            reached = max(0, places + 2 - math.ceil(math.log10(upper - lower)))
            raise SolverError(
                f"the exact bounds agree to only about {reached} places, "
                f"not to the {places} that are needed. {_USE_SOLVE}"
            )
        return Fraction(lower, scale), Fraction(upper, scale)


def enclosure_of(theorem: Theorem, rationals: Rationals, stop: Stop) -> Enclosure:
    if isinstance(theorem, PartitionTest):
        return Enclosure(witness_program(theorem, rationals))
    if isinstance(theorem, Theorem3):
        return Enclosure(best_state(theorem, rationals))
    if isinstance(theorem, Theorem1):
        return Enclosure(fits.closest(theorem, rationals))
    if not isinstance(theorem, Theorem2):
        raise InputError(f"the problem {theorem.name} has no exact value here. {_USE_SOLVE}")
    s0 = None if theorem.s0 is None else rationals.number(theorem.s0)
    if s0 is not None:
        _, least = Enclosure(fits.closest(theorem, rationals)).narrowed(_PLACES_OF_LIMIT, stop)
        if s0 <= least and not stop.reason:
            raise InputError(
                f"s0 = {theorem.s0:.10g} must exceed s* = {float(least):.10g}, the distance to the "
                f"closest physical matrix. Raise {option('s0=')}, or leave it out"
            )
    return Enclosure(fits.most_probable(theorem, rationals, s0))
