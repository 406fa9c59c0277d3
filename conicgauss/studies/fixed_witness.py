"""A witness that the user brings: a matrix, weighted combinations, or an earlier result's."""

import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.api.verify import stored_witness
from conicgauss.errors import InputError
from conicgauss.evidence.witness import Measurement, Witness, tested_state
from conicgauss.gaussian.combinations import combination_rows, is_text
from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.covariance import Covariance
from conicgauss.gaussian.validation import mode_matrix
from conicgauss.runtime.arrays import Array, first_entry, real_array
from conicgauss.runtime.atomic import PathLike

WitnessLike = ArrayLike | Sequence[str] | Witness | Measurement | PathLike
_PRINTED_DIGITS = 1e-3  # a singular witness that was copied from a paper is indefinite by less


@dataclass(frozen=True, eq=False)
class FixedWitness:
    """M ⪰ 0 in xxpp order with vacuum ½. `fitted` says that it has seen the data that it meets."""

    M: Array
    fitted: bool = False
    notes: tuple[str, ...] = ()


def fixed_witness(given: WitnessLike, weights: ArrayLike | None, state: Covariance) -> FixedWitness:
    """Combinations are in the order and the units in which `state` was read."""
    if weights is not None and isinstance(given, Witness | Measurement | str | os.PathLike):
        raise InputError(f"weights go with a list of combinations, not with {given!r:.80}")
    if isinstance(given, str | os.PathLike):
        M, source = stored_witness(given)
        return _checked(M, state, source)
    if isinstance(given, Witness):
        return _checked(given.M, state, tested_state(given))
    if isinstance(given, Measurement):
        source = tested_state(given)
        M = _weighted_sum(given.combinations, given.weights, source.convention)
        return _checked(M, state, source)
    if weights is None and not is_text(given):
        return _checked(mode_matrix(given, "M"), state)
    rows = combination_rows(given, state.convention.quadrature_names(state.modes))
    return _checked(_weighted_sum(rows, weights, state.convention), state)


def _weighted_sum(rows: Array, weights: ArrayLike | None, convention: Convention) -> Array:
    factors = np.ones(len(rows)) if weights is None else real_array(weights, "weights")
    if factors.shape != (len(rows),):
        raise InputError(f"{len(rows)} combinations need as many weights, not {factors.tolist()}")
    if (factors < 0).any():
        raise InputError(f"weights cannot be negative: {first_entry(factors, factors < 0)}")
    return convention.witness_from_user(mode_matrix(rows.T * factors @ rows, "the witness"))


def _checked(M: Array, state: Covariance, source: Covariance | None = None) -> FixedWitness:
    if M.shape != state.matrix.shape:
        raise InputError(f"the witness has {len(M) // 2} modes, but the state {state.modes}")
    least, *_, largest = np.linalg.eigvalsh(M)
    if not largest > 0 or least < -_PRINTED_DIGITS * largest:
        raise InputError(
            "a witness must be positive semidefinite and not zero, but the eigenvalues of this "
            f"one run from {least:.6g} to {largest:.6g}"
        )
    fitted = source is not None and _same_data(source, state, M != 0)
    if least >= -1e-12 * largest:
        return FixedWitness(M, fitted)
    note = f"M was not quite semidefinite, so {-least:.3g} was added to its diagonal."
    return FixedWitness(M - least * np.eye(len(M)), fitted, (note,))


def _same_data(one: Covariance, other: Covariance, used: Array) -> bool:
    """Whether the two agree far more closely than two measurements would."""
    if other.sigma is None:
        return False
    apart = np.abs((one.raw or one).matrix - (other.raw or other).matrix)
    return bool((apart <= 0.1 * other.sigma)[used & (other.sigma > 0)].all())
