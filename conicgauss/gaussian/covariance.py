"""A covariance matrix with its error bars and its convention."""

import copy
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from numbers import Integral
from typing import cast

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from conicgauss.errors import ConventionWarning, InputError, warn
from conicgauss.gaussian import diagnosis, measures, symplectic
from conicgauss.gaussian.conditions import (
    Conditions,
    checked_conditions,
    gaussian_errors,
    mean_of_repeats,
)
from conicgauss.gaussian.conventions import Convention, VacuumLike, declared
from conicgauss.gaussian.given import Given, level_fractions, symmetric_fractions, with_fractions
from conicgauss.gaussian.intake import read_matrix, repeated_matrices
from conicgauss.gaussian.labelled.arguments import block_arguments, matrix_arguments, warn_of_kind
from conicgauss.gaussian.labelled.stated import Stated
from conicgauss.gaussian.masks import MaskLike, same_quadrature
from conicgauss.gaussian.origin import Origin
from conicgauss.gaussian.repair import Repair, checked_shortfall, repair_of
from conicgauss.gaussian.systematics import Systematics
from conicgauss.gaussian.validation import symmetric_matrix
from conicgauss.runtime.arrays import Array, frozen, real_array
from conicgauss.spelling import option

ModesLike = int | Sequence[int]


class Covariance:
    """The covariance matrix of n modes, with its error bars and its convention.

    The input is converted once, to xxpp order with vacuum ½. It need not be physical. Always
    declare the convention: a wrong one can hide entanglement or feign it, and often no check can
    tell.

    Parameters
    ----------
    matrix : array_like, 2n × 2n
        The symmetric γ. The complex γ ± i·vacuum·Ω is recognised, and states its own convention.
        Fractions are kept for `exact_value`. A stack of matrices is read as repeats of one
        measurement, and gives their mean, its standard errors and `repeats`. The labels and
        attributes of a pandas or xarray object count as those of a file do.
    sigma : float or array_like, optional
        The error bar of each entry or one for all, in the convention of `matrix`. It is positive,
        but may be zero where an entry is zero and is not used. By default there are none.
    order : {"xxpp", "xpxp"}, optional
        Whether the rows are x₁…xₙ p₁…pₙ, the default, or x₁ p₁ … xₙ pₙ.
    vacuum : float or sequence of float, optional
        The variance of a vacuum quadrature, ħ/2, or one for each mode. By default it is ½.
    convention : str, optional
        A name in place of those two: "paper" (xxpp, ½), "thewalrus" or "strawberryfields"
        (xxpp, 1), "hyllus-eisert" (xpxp, 1) or "piquasso" (vacuum 2, in `order`).
    sigma_kind : {"std", "variance", "relative", "percent"}, optional
        What `sigma` holds; by default standard deviations. The last two are shares of each entry.
    measured : array_like of bool or "xx,pp", optional
        The entries that were measured, arranged like `matrix`, or just those two blocks. The
        others may be NaN, and no test uses them. By default all were.
    basis : {"quadratures", "ladder"}, optional
        "ladder" reads ½⟨{ξi, ξj†}⟩, where ξ has a in place of x and a† in place of p. The vacuum
        is then `vacuum` times the identity. It takes neither error bars nor a mask.
    symmetrise : bool, default False
        Average the two triangles even if they differ by more than their last digit and σ explain.
    shortfall : float, optional
        The share that a symplectic eigenvalue may lack; by default 10⁻⁶. A test repairs that, and
        what the digits of a rounded matrix explain. 0 allows neither. It is no remedy for noise.
    systematics : Systematics, optional
        Bounds on the errors of the calibration, which every test then allows for.
    repeats : int, optional
        The matrix is the mean of so many measurements, and `sigma` its standard error from their
        scatter. Tests then allow for the error of `sigma` itself, by Student's distribution.
    shots : int, optional
        In place of `sigma`: the matrix is the sample covariance of so many independent Gaussian
        shots, or each of its xx and pp blocks is. Nothing may have been subtracted from it, but
        for the vacuum of `heterodyne`. If you have the samples, `Shots` assumes less.
    heterodyne : bool, default False
        Whether the matrix is from heterodyne data, of which one vacuum was already subtracted.
        That vacuum still counts in the errors of `shots`, and in the effect of a gain error.

    Attributes
    ----------
    matrix : ndarray, 2n × 2n
        γ in xxpp order with vacuum ½, read-only. Entries that were declared unmeasured are zero,
        unless a test or a reconstruction has filled them in.
    sigma : ndarray or None
        The standard deviation of each entry, in the same order and units.
    measured : ndarray of bool or None
        The measured entries in xxpp order, or None if all were.
    convention : ~conicgauss.gaussian.conventions.Convention
        How the input was read.
    raw : Covariance or None
        For a reconstructed state, the data that it came from. Tests judge the noise on those.

    Raises
    ------
    InputError
        If the matrix is not square, of even size, finite and symmetric, or the rest does not fit.

    Warns
    -----
    ConventionWarning
        If the order or the vacuum was not declared, and the matrix suggests another.

    Examples
    --------
    >>> state = cg.Covariance(np.diag([0.5, 2.0, 1.0, 1.0]), sigma=0.01, order="xpxp", vacuum=1)
    >>> state.matrix.diagonal().tolist(), state.is_pure
    ([0.25, 0.5, 1.0, 0.5], True)
    >>> state.to_user().diagonal().tolist()
    [0.5, 2.0, 1.0, 1.0]
    """

    raw: "Covariance | None" = None
    measured: Array | None = None
    origin = Origin()
    repair: Repair | None = None

    def __init__(
        self,
        matrix: ArrayLike,
        sigma: ArrayLike | None = None,
        order: str | None = None,
        vacuum: VacuumLike | None = None,
        *,
        convention: str | None = None,
        sigma_kind: str | None = None,
        measured: MaskLike | None = None,
        basis: str | None = None,
        symmetrise: bool = False,
        shortfall: float | None = None,
        systematics: Systematics | None = None,
        repeats: int | None = None,
        shots: int | None = None,
        heterodyne: bool = False,
    ) -> None:
        said = Stated(*declared(order, vacuum, convention), basis)
        warn_of_kind(sigma, sigma_kind)
        matrix, sigma, measured, said = matrix_arguments(matrix, sigma, measured, said)
        stated, basis = (said.order, said.vacuum), said.basis
        if (stack := repeated_matrices(matrix, measured, said.order)) is not None:
            matrix, sigma, repeats = mean_of_repeats(stack, sigma_kind or sigma, repeats)
        intake = read_matrix(matrix, sigma, *stated, sigma_kind, measured, basis, symmetrise)
        self.convention = read = Convention(intake.order or "xxpp", intake.vacuum or 0.5)
        self.matrix = frozen(read.state_from_user(intake.matrix))
        self.sigma = None if intake.sigma is None else frozen(read.state_from_user(intake.sigma))
        if intake.measured is not None:
            self.measured = frozen(read.reordered(intake.measured, inward=True))
        rounding = None if intake.rounding is None else read.state_from_user(intake.rounding)
        given = Given(
            symmetric_fractions(matrix, 2 * self.modes),
            symmetric_fractions(sigma, 2 * self.modes),
            level_fractions(vacuum, self.modes),
        )
        self.origin = Origin(
            sigma_kind=sigma_kind,
            notes=intake.notes,
            shortfall=checked_shortfall(shortfall),
            rounding=rounding,
            given=given.rearranged(lambda one: read.reordered(one, inward=True)),
        )
        how = systematics, heterodyne, repeats, shots
        _take(self, checked_conditions(self.matrix, read, self.modes, sigma is not None, *how))
        undeclared = intake.order is None, intake.vacuum is None
        if message := diagnosis.other_readings(intake.matrix, read, *undeclared):
            warn(message, ConventionWarning)

    @classmethod
    def from_blocks(
        cls,
        xx: ArrayLike,
        pp: ArrayLike,
        sigma: ArrayLike | None = None,
        vacuum: VacuumLike | None = None,
        *,
        convention: str | None = None,
        sigma_kind: str | None = None,
        systematics: Systematics | None = None,
        repeats: int | None = None,
        shots: int | None = None,
    ) -> "Covariance":
        """Make a state without x-p correlations from its two blocks.

        If those correlations were merely not measured, test it with ``measured="xx,pp"``.

        Parameters
        ----------
        xx, pp : array_like, n × n
            The covariances of the positions, and those of the momenta.
        sigma : float, array_like or pair, optional
            One error bar for all, a 2n × 2n matrix, or a pair (σ_xx, σ_pp) of numbers or blocks.
        vacuum, convention, sigma_kind, systematics, repeats, shots
            As in `Covariance`. A named convention gives only the vacuum.

        Returns
        -------
        Covariance
        """
        said = Stated(vacuum=declared(None, vacuum, convention)[1])
        xx, pp, sigma, said = block_arguments(xx, pp, sigma, said)
        blocks = symmetric_matrix(xx, "the xx block"), symmetric_matrix(pp, "the pp block")
        if blocks[0].shape != blocks[1].shape:
            raise InputError(
                f"the xx block has shape {blocks[0].shape} but the pp block {blocks[1].shape}"
            )
        if sigma is not None:
            pair = with_fractions(sigma, real_array(sigma, "sigma"))
            if pair.shape in ((2,), (2, *blocks[0].shape)):
                sigma = scipy.linalg.block_diag(
                    *(np.broadcast_to(s, blocks[0].shape) for s in pair)
                )
        matrix = scipy.linalg.block_diag(*map(with_fractions, (xx, pp), blocks))
        return cls(
            matrix,
            sigma,
            "xxpp",
            said.vacuum if vacuum is None else vacuum,
            sigma_kind=sigma_kind,
            systematics=systematics,
            repeats=repeats,
            shots=shots,
        )

    def __repr__(self) -> str:
        bars = "" if self.sigma is None else " with error bars"
        origin = "" if self.raw is None else ", reconstructed"
        return f"<Covariance of {self.modes} modes{bars}{origin}, read in {self.convention}>"

    @property
    def modes(self) -> int:
        """The number of modes, n."""
        return len(self.matrix) // 2

    @cached_property
    def is_reduced(self) -> bool:
        """Whether the xp block vanishes, to 10⁻¹³ of √(γ_ii·γ_jj)."""
        return symplectic.is_reduced(self.matrix)

    @cached_property
    def is_physical(self) -> bool:
        """Whether γ + iΩ/2 ⪰ 0, to rounding. A test may repair a matrix that just misses this."""
        return diagnosis.is_physical(self.matrix, self._deficit)

    @property
    def purity(self) -> float:
        """tr ρ² of the Gaussian state with this matrix, or `UnphysicalError` if there is none."""
        return float(np.prod(np.minimum(1, 0.5 / physical(self).symplectic_eigenvalues())))

    @property
    def is_pure(self) -> bool:
        """Whether the matrix is physical and its purity is 1, to rounding."""
        return self.is_physical and self.purity > 1 - self.modes * diagnosis.ROUNDING_VIOLATION

    def require_physical(self) -> None:
        """Refuse a matrix that is neither physical nor so nearly so that a test would repair it.

        Raises
        ------
        UnphysicalError
            With the smallest symplectic eigenvalue, and any convention that fits better.
        """
        physical(self)

    def symplectic_eigenvalues(self) -> Array:
        """Compute the symplectic eigenvalues ν.

        Returns
        -------
        ndarray
            n numbers, ascending. The vacuum has ½, and no physical state has less.

        Raises
        ------
        UnphysicalError
            If the matrix is not positive definite.
        """
        return self.williamson()[0]

    def williamson(self) -> tuple[Array, Array]:
        """Compute Williamson's normal form, γ = S·diag(ν, ν)·Sᵀ.

        Returns
        -------
        nu : ndarray
            The n symplectic eigenvalues, ascending.
        S : ndarray, 2n × 2n
            A symplectic matrix, in xxpp order.

        Raises
        ------
        UnphysicalError
            If the matrix is not positive definite.
        """
        try:
            return symplectic.williamson(self.matrix)
        except np.linalg.LinAlgError as error:
            raise diagnosis.refusal(self.matrix, self.convention) from error

    def partial_transpose(self, modes: ModesLike) -> "Covariance":
        """Flip the momenta of some modes.

        Parameters
        ----------
        modes : int or sequence of int
            Counted from 0.

        Returns
        -------
        Covariance
            A new matrix, which need not be physical. It keeps the error bars and any raw data.
        """
        part = checked_modes(modes, self.modes)
        other = with_matrix(self, symplectic.partial_transpose(self.matrix, part))
        other.raw = self.raw and self.raw.partial_transpose(part)
        other.origin = self.origin.transposed(part)
        return other

    def least_transposed_eigenvalue(self, modes: ModesLike) -> float:
        """Compute the least symplectic eigenvalue of a partial transpose.

        Parameters
        ----------
        modes : int or sequence of int
            One side of the cut, counted from 0.

        Returns
        -------
        float
            Below ½, the matrix is entangled across the cut. Error bars are not allowed for.

        Raises
        ------
        InputError
            If the matrix is unphysical, or an entry of its xx or pp block was not measured.
        """
        return float(self._between(measures.transposed, modes).nu[0])

    def log_negativity(self, modes: ModesLike) -> float:
        """Compute the logarithmic negativity of the Gaussian state with this matrix.

        Parameters
        ----------
        modes : int or sequence of int
            One side of the cut, counted from 0.

        Returns
        -------
        float
            The logarithm is the natural one, so a two-mode squeezed vacuum has 2r. Where x-p
            correlations were not measured, it is the least that the xx and pp blocks allow. The
            matrix is taken as exact: for measured data, see `confidence_bounds`.

        Raises
        ------
        InputError
            If the matrix is unphysical, or an entry of its xx or pp block was not measured.

        Examples
        --------
        >>> pair = cg.states.symmetric(2, np.exp(0.6), np.exp(-0.6))  # r = 0.3
        >>> round(pair.log_negativity(0), 6)
        0.6
        """
        return self._between(measures.transposed, modes).measure

    def steerability(self, a: ModesLike, b: ModesLike | None = None) -> float:
        """Compute how much Gaussian measurements on the modes a steer the modes b.

        Parameters
        ----------
        a, b : int or sequence of int
            Counted from 0. By default b is all the others; any that are left are traced out.

        Returns
        -------
        float
            Σ max(0, −ln 2ν), over the symplectic eigenvalues ν of b's matrix given a. A two-mode
            squeezed vacuum has ln cosh 2r. The rest is as in `log_negativity`, and so are errors.

        Examples
        --------
        >>> pair = cg.states.symmetric(2, np.exp(0.6), np.exp(-0.6))  # r = 0.3
        >>> round(pair.steerability(0, 1), 6)
        0.170135
        """
        return self._between(measures.steered_by_first, a, b).measure

    def marginal(self, modes: ModesLike) -> "Covariance":
        """Keep some modes, and trace out the rest.

        Parameters
        ----------
        modes : int or sequence of int
            Counted from 0. The new state has them in this order.

        Returns
        -------
        Covariance
            It keeps their error bars, measured entries, convention and any raw data.
        """
        part = checked_modes(modes, self.modes)
        block = partial(symplectic.submatrix, part=part)
        other = with_matrix(self, block(self.matrix))
        other.sigma = None if self.sigma is None else block(self.sigma)
        other.measured = None if self.measured is None else _partial_mask(block(self.measured))
        other.convention, other.origin = self.convention.of_modes(part), self.origin.of_modes(part)
        other.raw = self.raw and self.raw.marginal(part)
        other.repair = self.repair and Repair(self.repair.lift, block(self.repair.error))
        conditions = self.origin.conditions
        if not conditions.applied:
            return other
        # The allowance for these modes alone can have another factor.
        (old, before), (new, after) = (
            conditions.allowance(self.modes),
            other.origin.conditions.allowance(len(part)),
        )
        if other.raw is None and new != old:
            unscaled = (other.matrix - np.diag(np.tile(before[part], 2))) / old
            other = with_matrix(other, new * unscaled + np.diag(np.tile(after, 2)))
        other.sigma = None if other.sigma is None else other.sigma * (new / old)
        return other

    def to_user(self) -> Array:
        """Write the matrix in the convention in which it was read.

        Returns
        -------
        ndarray, 2n × 2n
            In that order and those units. It is real and of the quadratures, whatever the input.
        """
        return self.convention.state_to_user(self.matrix)

    @cached_property
    def _deficit(self) -> float:
        return diagnosis.deficit(self.matrix)

    def _between(
        self, measure: measures.Measure, a: ModesLike, b: ModesLike | None = None
    ) -> measures.NormalModes:
        one, other = two_sides(a, b, as_covariance(self).modes, measure is measures.transposed)
        if self.measured is None:  # other modes can show that it was misread
            gamma = symplectic.submatrix(physical(self).matrix, one + other)
        else:
            gamma = physical(known_blocks(self.marginal(one + other))).matrix
        return measure(gamma, len(one))


def two_sides(
    a: ModesLike, b: ModesLike | None, count: int, may_be_empty: bool = False
) -> tuple[list[int], list[int]]:
    one = checked_modes(a, count)
    other = sorted(set(range(count)) - set(one)) if b is None else checked_modes(b, count)
    if set(one) & set(other) or not (other or may_be_empty):
        raise InputError(f"the two sides need modes of their own, but are {one} and {other}")
    return one, other


def known_blocks(state: Covariance) -> Covariance:
    """The state if all was measured, and else its xx and pp blocks.

    With zeros between them, it is the mean of the true γ and its mirror image in time. So a convex
    measure of it is a lower bound.
    """
    if state.measured is None:
        return state
    blocks = same_quadrature(state.modes)
    if missing := np.triu(blocks & ~state.measured).sum():
        raise InputError(
            f"this needs the xx and pp blocks of its modes, but {missing} of those entries were "
            "not measured; use a test instead"
        )
    return measured_only(state, blocks)


def checked_modes(modes: ModesLike, count: int) -> list[int]:
    part = list(modes) if np.iterable(modes) else [modes]
    numbers = [int(m) for m in part if isinstance(m, Integral) and not isinstance(m, bool)]
    if not part or len(set(numbers) & set(range(count))) < len(part):
        raise InputError(
            f"modes must be distinct integers from 0 to {count - 1}, not {modes!r}. In text, the "
            f"same modes count from 1 to {count}"
        )
    return numbers


def subset_note(modes: Sequence[int]) -> str:
    listed = ", ".join(str(mode + 1) for mode in modes)
    return f"Only the modes {listed} of the data were used; here they are 1 to {len(modes)}."


class _StandIn(Covariance):
    """What `VarianceTest.state` gives. Nothing in the library takes it for data."""


def stand_in(matrix: Array, convention: Convention) -> Covariance:
    state = _StandIn.__new__(_StandIn)
    vars(state).update(vars(from_internal(matrix, None, convention)))
    return state


def from_internal(
    matrix: Array, sigma: Array | None = None, convention: Convention | None = None
) -> Covariance:
    """Wrap checked arrays that are already xxpp with vacuum ½."""
    state = Covariance.__new__(Covariance)
    state.matrix, state.sigma = frozen(np.array(matrix, dtype=float)), sigma
    state.convention = convention or Convention()
    return state


def with_matrix(state: Covariance, matrix: Array) -> Covariance:
    other = copy.copy(state)
    other.matrix = frozen(np.array(matrix, dtype=float))
    for cached in ("is_reduced", "is_physical", "_deficit"):
        vars(other).pop(cached, None)
    return other


def with_conditions(state: Covariance, conditions: Conditions) -> Covariance:
    """The state and its raw data, as measured under these conditions."""
    other = copy.copy(state)
    other.raw = state.raw and with_conditions(state.raw, conditions)
    _take(other, conditions)
    return other


def _take(state: Covariance, conditions: Conditions) -> None:
    """A number of shots brings the error bars."""
    run, gamma, mask = conditions.run, conditions.given, state.measured
    if conditions is not state.origin.conditions:
        state.origin = replace(state.origin, conditions=conditions)
    if run is None or gamma is None or state.sigma is not None:
        return
    if mask is not None and not np.array_equal(mask, same_quadrature(state.modes)):
        raise InputError(
            f"{option('shots=')} needs the whole matrix or its xx and pp blocks, but "
            f"{np.triu(~mask).sum()} entries were not measured; give error bars instead"
        )
    sigma = gaussian_errors(gamma + conditions.heterodyne * np.eye(len(gamma)) / 2, run.count)
    state.sigma = frozen(sigma if mask is None else sigma * mask)
    state.origin = replace(state.origin, sigma_source=f"{run.count:,} shots")


def with_mask(state: Covariance, mask: Array | None) -> Covariance:
    """The state and its raw data, of which only these entries count as measured."""
    if mask is state.measured:
        return state
    other = copy.copy(state)
    other.measured, other.raw = _partial_mask(mask), state.raw and with_mask(state.raw, mask)
    return other


def _partial_mask(mask: Array | None) -> Array | None:
    return None if mask is None or mask.all() else mask


def annotated(
    state: Covariance, sigma_source: str | None = None, notes: Sequence[str] = ()
) -> Covariance:
    """The state with a phrase on where its σ came from, and with sentences for its reports."""
    other, source = copy.copy(state), sigma_source or state.origin.sigma_source
    other.origin = replace(state.origin, sigma_source=source, notes=(*state.origin.notes, *notes))
    other.raw = state.raw and annotated(state.raw, sigma_source, notes)
    return other


def as_measured(state: Covariance) -> Covariance:
    """The data from before any reconstruction."""
    return state.raw or state


def reconstructed_from(data: Covariance, matrix: Array) -> Covariance:
    """A matrix that was fitted to `data`, and remembers them or what they were fitted to."""
    other = with_matrix(data, matrix)
    other.raw = as_measured(data)
    return other


def measured_only(state: Covariance, mask: Array) -> Covariance:
    """The state with zeros, in γ and in σ, on all other entries."""
    other = with_matrix(state, state.matrix * mask)
    other.sigma = None if state.sigma is None else frozen(state.sigma * mask)
    other.measured, other.raw = _partial_mask(mask), state.raw and measured_only(state.raw, mask)
    return other


def repaired(state: Covariance) -> Covariance | None:
    """The state itself if it is physical, its repair if it falls just short, and else None."""
    if state.is_physical:
        return state
    allowed = state.origin.rounding, state.origin.shortfall
    if (raised := repair_of(state.matrix, *allowed, state.measured)) is None:
        return None
    # Noise is judged on the data as they came.
    other = (with_matrix if state.sigma is None else reconstructed_from)(state, raised[0])
    other.repair = raised[1]
    return other


def physical(state: Covariance) -> Covariance:
    """`repaired`, or the refusal."""
    if (accepted := repaired(state)) is None:
        raise diagnosis.refusal(state.matrix, state.convention)
    return accepted


def as_covariance(state: object) -> Covariance:
    if isinstance(state, str | os.PathLike):
        raise InputError(f"a state is a matrix, not the name {state!r}; read a file with load")
    if isinstance(state, _StandIn):
        raise InputError(
            "the state of a VarianceTest is made up to fit its variances, and can look entangled "
            "when they are not; solve the VarianceTest itself"
        )
    return state if isinstance(state, Covariance) else Covariance(cast(ArrayLike, state))


def deficit_of(state: Covariance) -> float:
    """`diagnosis.deficit`, computed once for each state."""
    return state._deficit
