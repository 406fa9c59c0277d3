"""The numbers that a solver or a file offers. Nothing in them is trusted until it is checked."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from conicgauss.errors import InputError
from conicgauss.evidence.archive import Arrays
from conicgauss.partitions.partition import Part
from conicgauss.runtime.arrays import Array


class SolverK(Protocol):
    """The K^(I) in a solver's solution."""

    def K(self, part: Part) -> Array | None:
        """That of `part`, or None if the program had no such block."""


class Evidence:
    def to_arrays(self) -> Arrays:
        """The names of the fields are those in saved files, and must stay."""
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    def to_file(self) -> Arrays:
        """Those arrays as a certificate has them."""
        return self.to_arrays()


@dataclass(frozen=True, eq=False)
class PartitionEvidence(Evidence):
    """A witness M, and a mixture that is to lie below γ + `shift`.

    For each row of `labels`, the mixture has a weight p and a product ⊕γ^(I) of order 2n.
    In place of the `products`, a `root` stands for the pure ones that are best for root·rootᵀ.
    """

    witness: Array
    labels: Array
    weights: Array
    products: Array | None
    shift: Array
    solver_K: SolverK | None = None
    root: Array | None = None

    def to_file(self) -> Arrays:
        """The products are most of a file, so only their upper triangles go there."""
        if self.products is None:
            return self.to_arrays()
        rows, columns = np.triu_indices(len(self.witness))
        return self.to_arrays() | {"products": self.products[:, rows, columns]}


@dataclass(frozen=True, eq=False)
class StageEvidence(Evidence):
    """For each of `times`, a witness that has seen the data only up to then.

    `ceiling` is the least value met so far of their mean over the rest of the run, as one number.
    """

    times: Array
    witnesses: Array
    ceiling: Array

    @classmethod
    def from_file(cls, arrays: Arrays, modes: int) -> "StageEvidence":
        count = max(1, len(arrays["times"]))
        shapes = {"times": (count,), "witnesses": (count, 2 * modes, 2 * modes), "ceiling": (1,)}
        times, witnesses, ceiling = (array.real for array in require_shapes(arrays, **shapes))
        if not (np.diff(times, prepend=0.0, append=1.0) > 0).all():
            raise InputError(
                f"the times of its stages must ascend within (0, 1), not as {times[:9]}"
            )
        return cls(times, (witnesses + witnesses.mT) / 2, ceiling)


@dataclass(frozen=True, eq=False)
class TreeEvidence(Evidence):
    """The leaves of a tree of cuts, on each of which a witness is to reach its bound.

    Parties are placed in `order`; `twins` marks those that can swap with the one before. A row of
    `leaves` has the sides of the first of them, and then −1.
    """

    order: Array
    twins: Array
    leaves: Array


@dataclass(frozen=True, eq=False)
class FitEvidence(Evidence):
    """A matrix γ that is to be physical, and the multiplier Λ of that constraint."""

    state: Array
    multiplier: Array


@dataclass(frozen=True, eq=False)
class TraceEvidence(Evidence):
    """A matrix γ, and a stack of the multipliers of the cones that it is to lie in."""

    state: Array
    multipliers: Array


def require_shapes(arrays: Arrays, **shapes: tuple[int, ...]) -> list[Array]:
    """The arrays of these names as doubles, real or complex, if they have these shapes."""
    for name, shape in shapes.items():
        if arrays[name].shape != shape:
            raise InputError(f"{name} has shape {arrays[name].shape} instead of {shape}")
    return [arrays[name] * 1.0 for name in shapes]


def from_triangles(triangles: Array, order: int) -> Array:
    """Symmetric matrices, from a row of the entries i ≤ j for each."""
    rows, columns = np.triu_indices(order)
    if triangles.shape[1:] != rows.shape:
        raise InputError(f"the shape {triangles.shape} is not that of triangles of order {order}")
    matrices = np.empty((len(triangles), order, order), triangles.dtype)
    matrices[:, rows, columns] = matrices[:, columns, rows] = triangles
    return matrices
