"""Quadrature order and vacuum variance."""

from dataclasses import dataclass

import numpy as np

from conicgauss.errors import InputError
from conicgauss.runtime.arrays import Array, one_of, positive_number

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
    """How a user's matrix is written. Inside the library it is xxpp with vacuum ½."""

    order: str = "xxpp"
    vacuum: float = 0.5

    def __str__(self) -> str:
        return f"{self.order} order, vacuum {self.vacuum:g}"

    def state_to_user(self, gamma: Array) -> Array:
        """Write a covariance matrix, or its σ, in this convention."""
        return self._reordered(gamma, inward=False) * (2 * self.vacuum)

    def witness_to_user(self, witness: Array) -> Array:
        """Write a witness in this convention; tr Mγ keeps its value."""
        return self._reordered(witness, inward=False) / (2 * self.vacuum)

    def state_from_user(self, gamma: Array) -> Array:
        """Bring a matrix in this convention to xxpp order with vacuum ½."""
        return self._reordered(gamma, inward=True) / (2 * self.vacuum)

    def witness_from_user(self, witness: Array) -> Array:
        """Bring a witness in this convention to xxpp order with vacuum ½; tr Mγ keeps its value."""
        return self._reordered(witness, inward=True) * (2 * self.vacuum)

    def quadrature_names(self, modes: int) -> list[str]:
        """The rows of a user's matrix, such as x1, p1, x2, p2."""
        if self.order == "xxpp":
            return [f"{q}{mode + 1}" for q in "xp" for mode in range(modes)]
        return [f"{q}{mode + 1}" for mode in range(modes) for q in "xp"]

    def _reordered(self, matrix: Array, inward: bool) -> Array:
        if self.order == "xxpp":
            return matrix
        rows = np.arange(len(matrix)).reshape((-1, 2) if inward else (2, -1)).T.ravel()
        return matrix[np.ix_(rows, rows)]


def declared(
    order: str | None, vacuum: float | None, convention: str | None
) -> tuple[str | None, float | None]:
    """Merge the three ways to declare a convention; what was left open stays None."""
    if order is not None:
        order = one_of(order.lower() if isinstance(order, str) else order, ORDERS, "order")
    if vacuum is not None:
        vacuum = positive_number(vacuum, "vacuum")
    if convention is None:
        return order, vacuum
    named_order, named_vacuum = NAMED[one_of(convention, NAMED, "convention")]
    if vacuum not in (None, named_vacuum) or (named_order and order not in (None, named_order)):
        raise InputError(
            f"convention {convention!r} means {named_order or 'either'} order and vacuum "
            f"{named_vacuum:g}, which contradicts order={order!r}, vacuum={vacuum!r}"
        )
    return order or named_order, named_vacuum
