"""Theorems 1 and 2, over the moves Y = γ − γ° in the units of `rationals`."""

from fractions import Fraction

import numpy as np

from conicgauss.algebraic.inequalities import Inequalities, Scalar
from conicgauss.algebraic.rationals import Rationals
from conicgauss.algebraic.traces import symplectic_form
from conicgauss.errors import InputError
from conicgauss.gaussian.masks import entry_name
from conicgauss.runtime.arrays import Array
from conicgauss.theorems.fit import Fit


def closest(theorem: Fit, rationals: Rationals) -> Inequalities:
    program = Inequalities()
    s = program.variable()
    _add_limits(program, _deviations(program, theorem, rationals), s)
    return program.minimise(s)


def most_probable(theorem: Fit, rationals: Rationals, s0: Fraction | None) -> Inequalities:
    program = Inequalities()
    deviations, half = _deviations(program, theorem, rationals), program.variable()
    if s0 is not None:
        _add_limits(program, deviations, s0)
    program.squares_below(half, deviations, [2] * len(deviations))
    return program.minimise(half)


def _deviations(program: Inequalities, theorem: Fit, rationals: Rationals) -> Array:
    """Add 𝒫(γ° + Y) ⪰ 0, and return Y/σ on the upper triangle."""
    data, mask = theorem.data, theorem.space.form.mask
    if (missing := mask & ~theorem.used).any():
        raise InputError(
            f"an exact reconstruction needs every entry, but {entry_name(missing)} was not "
            "measured, and the error bar that stands in for it is not rational"
        )
    deviations = program.matrix(mask)
    gamma = rationals.matrix(data, mask) + deviations * rationals.sigma(data, mask)
    half = symplectic_form(rationals.commutators(data) / 2)
    if theorem.reduced:
        program.semidefinite(gamma + np.abs(half))
    else:
        program.semidefinite(gamma, half)
    return np.asarray(deviations[np.triu(mask)])


def _add_limits(program: Inequalities, deviations: Array, limit: Scalar) -> None:
    program.nonnegative(*(limit - one for one in deviations), *(limit + one for one in deviations))
