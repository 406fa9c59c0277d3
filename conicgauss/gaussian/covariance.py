"""A covariance matrix with its error bars and its convention."""

import os
import warnings
from collections.abc import Sequence
from functools import cached_property
from numbers import Integral

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from conicgauss.errors import ConventionWarning, InputError, UnphysicalError
from conicgauss.gaussian import diagnosis, symplectic
from conicgauss.gaussian.conventions import Convention, declared
from conicgauss.gaussian.validation import error_bars, mode_matrix, symmetric_matrix
from conicgauss.runtime.arrays import Array, frozen, real_array


class Covariance:
    """The covariance matrix of an n-mode state. It need not be physical.

    Parameters
    ----------
    matrix : array, 2n × 2n
    sigma : number or array, optional
        Standard deviations of the entries, in the convention of `matrix`.
    order : "xxpp" or "xpxp", optional
    vacuum : number, optional
        The variance of a vacuum quadrature.
    convention : str, optional
        "thewalrus", "strawberryfields", "piquasso", "hyllus-eisert" or "paper".

    Attributes
    ----------
    matrix, sigma : arrays in xxpp order with vacuum ½
    convention : the convention that was read; undeclared, it is xxpp with vacuum ½
    raw : the data from which this state was reconstructed, or None. Tests judge noise on those
    """

    raw: "Covariance | None" = None

    def __init__(
        self,
        matrix: ArrayLike,
        sigma: ArrayLike | None = None,
        order: str | None = None,
        vacuum: float | None = None,
        *,
        convention: str | None = None,
    ) -> None:
        order, vacuum = declared(order, vacuum, convention)
        raw = mode_matrix(matrix, "the covariance matrix")
        self.convention = Convention(order or "xxpp", vacuum or 0.5)
        self.matrix = frozen(self.convention.state_from_user(raw))
        self.sigma: Array | None = None
        if sigma is not None:
            self.sigma = frozen(self.convention.state_from_user(error_bars(sigma, raw)))
        if doubt := diagnosis.doubt(raw, self.convention, order is None, vacuum is None):
            warnings.warn(doubt, ConventionWarning, stacklevel=2)

    @classmethod
    def from_blocks(
        cls,
        xx: ArrayLike,
        pp: ArrayLike,
        sigma: ArrayLike | None = None,
        vacuum: float | None = None,
        *,
        convention: str | None = None,
    ) -> "Covariance":
        """A state without x-p correlations. `sigma` may also be a pair (σ_xx, σ_pp)."""
        blocks = symmetric_matrix(xx, "the xx block"), symmetric_matrix(pp, "the pp block")
        if blocks[0].shape != blocks[1].shape:
            raise InputError(
                f"the xx block has shape {blocks[0].shape} but the pp block {blocks[1].shape}"
            )
        if sigma is not None:
            pair = real_array(sigma, "sigma")
            if pair.shape in ((2,), (2, *blocks[0].shape)):
                sigma = scipy.linalg.block_diag(
                    *(np.broadcast_to(s, blocks[0].shape) for s in pair)
                )
        _, vacuum = declared(None, vacuum, convention)
        return cls(scipy.linalg.block_diag(*blocks), sigma, "xxpp", vacuum)

    def __repr__(self) -> str:
        bars = "" if self.sigma is None else " with error bars"
        origin = "" if self.raw is None else ", reconstructed"
        return f"<Covariance of {self.modes} modes{bars}{origin}, read in {self.convention}>"

    @property
    def modes(self) -> int:
        return len(self.matrix) // 2

    @cached_property
    def is_reduced(self) -> bool:
        """Whether the xp block vanishes."""
        return symplectic.is_reduced(self.matrix)

    @cached_property
    def is_physical(self) -> bool:
        """Whether γ + iΩ/2 ⪰ 0, to rounding."""
        return diagnosis.is_physical(self.matrix, self._deficit)

    @property
    def purity(self) -> float:
        """tr ρ² of the Gaussian state with this matrix."""
        self.require_physical()
        return float(np.prod(np.minimum(1, 0.5 / self.symplectic_eigenvalues())))

    @property
    def is_pure(self) -> bool:
        return self.is_physical and self.purity > 1 - self.modes * diagnosis.ROUNDING_VIOLATION

    def require_physical(self) -> None:
        """Raise `UnphysicalError`, with the likely cause, unless the matrix is physical."""
        if not self.is_physical:
            raise UnphysicalError(diagnosis.refusal(self.matrix, self.convention))

    def symplectic_eigenvalues(self) -> Array:
        """In ascending order; the vacuum has ½."""
        return self.williamson()[0]

    def williamson(self) -> tuple[Array, Array]:
        """Return (ν, S) with γ = S·diag(ν, ν)·Sᵀ and S symplectic."""
        try:
            return symplectic.williamson(self.matrix)
        except np.linalg.LinAlgError as error:
            raise UnphysicalError(diagnosis.refusal(self.matrix, self.convention)) from error

    def partial_transpose(self, modes: Sequence[int]) -> "Covariance":
        """Flip the momenta of `modes`, counted from 0."""
        part = self._checked(modes)
        flipped = symplectic.partial_transpose(self.matrix, part)
        raw = self.raw and self.raw.partial_transpose(part)
        return from_internal(flipped, self.sigma, self.convention, raw)

    def marginal(self, modes: Sequence[int]) -> "Covariance":
        """The state of `modes` alone, counted from 0."""
        part = self._checked(modes)
        sigma = None if self.sigma is None else symplectic.submatrix(self.sigma, part)
        raw = self.raw and self.raw.marginal(part)
        return from_internal(symplectic.submatrix(self.matrix, part), sigma, self.convention, raw)

    def to_user(self) -> Array:
        """The matrix in the convention in which it was read."""
        return self.convention.state_to_user(self.matrix)

    @cached_property
    def _deficit(self) -> float:
        return diagnosis.deficit(self.matrix)

    def _checked(self, modes: Sequence[int]) -> list[int]:
        part = list(modes) if np.iterable(modes) else []
        valid = all(isinstance(mode, Integral) and 0 <= mode < self.modes for mode in part)
        if not part or not valid or len(set(part)) < len(part):
            raise InputError(
                f"modes must be distinct integers from 0 to {self.modes - 1}, not {modes!r}"
            )
        return part


def from_internal(
    matrix: Array,
    sigma: Array | None = None,
    convention: Convention | None = None,
    raw: Covariance | None = None,
) -> Covariance:
    """Wrap checked arrays that are already xxpp with vacuum ½."""
    state = Covariance.__new__(Covariance)
    state.matrix, state.sigma = frozen(np.array(matrix, dtype=float)), sigma
    state.convention, state.raw = convention or Convention(), raw
    return state


def with_matrix(state: Covariance, matrix: Array) -> Covariance:
    """Another matrix with the error bars, the convention and any raw data of `state`."""
    return from_internal(matrix, state.sigma, state.convention, state.raw)


def reconstructed_from(data: Covariance, matrix: Array) -> Covariance:
    """A matrix that was fitted to `data`, and remembers them or what they were fitted to."""
    return from_internal(matrix, data.sigma, data.convention, data.raw or data)


def measured_only(state: Covariance, pairs: Array) -> Covariance:
    """The state with zeros, in γ and in σ, on all other pairs of modes."""
    mask = np.tile(pairs, (2, 2))
    sigma = None if state.sigma is None else frozen(state.sigma * mask)
    raw = state.raw and measured_only(state.raw, pairs)
    return from_internal(state.matrix * mask, sigma, state.convention, raw)


def remembered_pairs(state: Covariance) -> Array | None:
    """The pairs of modes from which a state was reconstructed, unless that was all of them."""
    if state.raw is None or state.raw.sigma is None:
        return None
    pairs = state.raw.sigma[: state.modes, : state.modes] > 0
    return None if pairs.all() else pairs


def as_covariance(state: "Covariance | ArrayLike") -> Covariance:
    if isinstance(state, str | os.PathLike):
        raise InputError(f"a state is a matrix, not the name {state!r}; read a file with load")
    return state if isinstance(state, Covariance) else Covariance(state)


def deficit_of(state: Covariance) -> float:
    """`diagnosis.deficit`, computed once for each state."""
    return state._deficit


def required_sigma(state: Covariance, used: Array) -> Array:
    """The σ of `state`, which must be positive on the entries in `used`."""
    if state.sigma is None:
        raise InputError(
            "this problem needs error bars, but sigma is missing: pass "
            "Covariance(matrix, sigma=...) or --sigma, as a matrix or one number"
        )
    zero = used & (state.sigma <= 0)
    if zero.any():
        names = Convention().quadrature_names(state.modes)
        row, column = np.argwhere(zero)[0]
        raise InputError(f"sigma must be positive, but is zero at ({names[row]}, {names[column]})")
    return state.sigma
