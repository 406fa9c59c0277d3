"""Quadrature order and vacuum variance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from conicgauss.errors import InputError
from conicgauss.runtime.arrays import Array, one_of, positive_number

Vacuum = float | tuple[float, ...]  # one level, or one for each mode
VacuumLike = float | Sequence[float] | Array
ORDERS = ("xxpp", "xpxp")
# Piquasso has a covariance matrix in each order, so its name fixes the vacuum alone.
NAMED: dict[str, tuple[str | None, float]] = {
    "paper": ("xxpp", 0.5),
    "thewalrus": ("xxpp", 1.0),
    "strawberryfields": ("xxpp", 1.0),
    "piquasso": (None, 2.0),
    "hyllus-eisert": ("xpxp", 1.0),
}


@dataclass(frozen=True)
class Convention:
    """How your matrix was written, as ``state.convention`` has it.

    Inside the library, every matrix is in xxpp order with vacuum ½.

    Attributes
    ----------
    order : {"xxpp", "xpxp"}
        Whether the rows are x₁…xₙ p₁…pₙ or x₁ p₁ … xₙ pₙ.
    vacuum : float or tuple of float
        The variance of a vacuum quadrature, ħ/2; or one for each mode, if they differ.
    """

    order: str = "xxpp"
    vacuum: Vacuum = 0.5

    def __str__(self) -> str:
        return f"{self.order} order, vacuum {vacuum_text(self.vacuum)}"

    def levels(self, modes: int) -> Array:
        """The vacuum variance of each mode."""
        if isinstance(self.vacuum, tuple) and len(self.vacuum) != modes:
            raise InputError(
                f"vacuum has {len(self.vacuum)} levels, but there are {modes} modes; give one "
                "level, or one for each mode"
            )
        return np.broadcast_to(self.vacuum, modes)

    def units(self, modes: int) -> Array | float:
        """What each entry of a matrix in xxpp order with vacuum ½ is multiplied by."""
        if not isinstance(self.vacuum, tuple):
            return 2 * self.vacuum
        levels = np.tile(self.levels(modes), 2)
        return np.asarray(2 * np.sqrt(np.outer(levels, levels)))

    def state_to_user(self, gamma: Array) -> Array:
        """Write a covariance matrix, or its σ, in this convention."""
        return self.reordered(gamma * self.units(len(gamma) // 2), inward=False)

    def witness_to_user(self, witness: Array) -> Array:
        """Write a witness in this convention; tr Mγ keeps its value."""
        return self.reordered(witness / self.units(len(witness) // 2), inward=False)

    def state_from_user(self, gamma: Array) -> Array:
        """Bring a matrix in this convention to xxpp order with vacuum ½."""
        return self.reordered(gamma, inward=True) / self.units(len(gamma) // 2)

    def witness_from_user(self, witness: Array) -> Array:
        """Bring a witness in this convention to xxpp order with vacuum ½; tr Mγ keeps its value."""
        return self.reordered(witness, inward=True) * self.units(len(witness) // 2)

    def combinations_from_user(self, rows: Array) -> Array:
        """Bring combinations, one a row, to xxpp order with vacuum ½; each keeps its variance."""
        modes = rows.shape[1] // 2
        return np.asarray(rows[:, np.argsort(self.rows(modes))] * self._lengths(modes))

    def combinations_to_user(self, rows: Array) -> Array:
        modes = rows.shape[1] // 2
        return np.asarray((rows / self._lengths(modes))[:, self.rows(modes)])

    def of_modes(self, part: Sequence[int]) -> "Convention":
        """The convention of these modes alone."""
        if not isinstance(self.vacuum, tuple):
            return self
        return Convention(self.order, _checked_vacuum([self.vacuum[mode] for mode in part]))

    def quadrature_names(self, modes: int) -> list[str]:
        """The rows of a user's matrix, such as x1, p1, x2, p2."""
        if self.order == "xxpp":
            return [f"{q}{mode + 1}" for q in "xp" for mode in range(modes)]
        return [f"{q}{mode + 1}" for mode in range(modes) for q in "xp"]

    def rows(self, modes: int) -> Array:
        """For each row of a user's matrix, its place in xxpp order."""
        rows = np.arange(2 * modes)
        return rows if self.order == "xxpp" else rows.reshape(2, -1).T.ravel()

    def reordered(self, matrix: Array, inward: bool) -> Array:
        """From this order to xxpp if `inward`, and otherwise back."""
        if self.order == "xxpp":
            return matrix
        rows = self.rows(len(matrix) // 2)
        rows = rows.argsort() if inward else rows
        return matrix.take(rows, axis=0).take(rows, axis=1)

    def _lengths(self, modes: int) -> Array:
        return np.asarray(np.sqrt(2 * np.tile(self.levels(modes), 2)))


def vacuum_text(vacuum: Vacuum) -> str:
    """One level, or a list with commas."""
    return ",".join(f"{level:.7g}" for level in np.atleast_1d(vacuum))


def _checked_vacuum(vacuum: VacuumLike) -> Vacuum:
    if not (isinstance(vacuum, list | tuple) or np.ndim(vacuum) == 1) or not np.size(vacuum):
        return positive_number(vacuum, "vacuum")
    levels = tuple(positive_number(level, "each vacuum") for level in vacuum)  # type: ignore[union-attr]
    return levels[0] if len(set(levels)) == 1 else levels


def declared(
    order: str | None, vacuum: VacuumLike | None, convention: str | None
) -> tuple[str | None, Vacuum | None]:
    """Merge the three ways to declare a convention; what was left open stays None."""
    if order is not None:
        order = one_of(order.lower() if isinstance(order, str) else order, ORDERS, "order")
    vacuum = None if vacuum is None else _checked_vacuum(vacuum)
    if convention is None:
        return order, vacuum
    named_order, named_vacuum = NAMED[one_of(convention, NAMED, "convention")]
    if vacuum not in (None, named_vacuum) or (named_order and order not in (None, named_order)):
        raise InputError(
            f"convention {convention!r} means {named_order or 'either'} order and vacuum "
            f"{named_vacuum:g}, which contradicts order={order!r}, vacuum={vacuum!r}"
        )
    return order or named_order, named_vacuum
