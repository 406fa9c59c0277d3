"""A conic program as plain data, with the ways out to solvers and the way back."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from conicgauss.conic.cones import Cones
from conicgauss.conic.layouts import LAYOUTS, real_cones, row_map
from conicgauss.errors import InputError
from conicgauss.runtime.arrays import Array, one_of, positive_number

DEFAULT_TOL = 1e-7
_LARGEST_USEFUL = 1e100


class Source(Protocol):
    """What a program was compiled from."""

    def decode(self, program: "ConicProgram", x: Array, y: Array, tol: float) -> Any: ...

    def find_block(self, program: "ConicProgram", partition: Any, part: Any) -> Any: ...


@dataclass(frozen=True, eq=False, repr=False)
class ConicProgram:
    """Minimise ½xᵀPx + cᵀx subject to Ax + s = b, with s in `cones`.

    The dual y satisfies Px + Aᵀy + c = 0. `A` is canonical CSC, and `P` is None or diagonal.
    `rows` and `columns` name ranges of this layout. The theorem's value is `value_scale` times
    the optimal objective.
    """

    A: scipy.sparse.csc_matrix
    b: Array
    c: Array
    P: scipy.sparse.csc_matrix | None
    cones: Cones
    rows: dict[str, slice]
    columns: dict[str, slice]
    value_scale: float
    _source: Source

    def __repr__(self) -> str:
        height, width = self.A.shape
        return f"<ConicProgram: {width:,} variables, {height:,} rows, {self.A.nnz:,} nonzeros>"

    def find_block(self, partition: Any, part: Any) -> tuple[slice, slice]:
        """The rows and the own columns of the block of one part of one partition."""
        rows, columns = self._source.find_block(self, partition, part)
        return rows, columns

    def to_scs(self, complex_cone: bool = True) -> tuple[dict[str, Any], dict[str, Any]]:
        """The arguments of `scs.SCS`. Without `complex_cone`, the layout is "scs-real"."""
        matrix, b, cones = in_layout(self, "scs" if complex_cone else "scs-real")
        data = {"A": matrix, "b": b, "c": self.c} | ({} if self.P is None else {"P": self.P})
        sizes = {"q": cones.second_order, "s": cones.psd, "cs": cones.hermitian}
        listed = {key: orders.tolist() for key, orders in sizes.items() if len(orders)}
        return data, {"z": cones.zero, "l": cones.nonnegative, **listed}

    def to_clarabel(self) -> tuple[Any, Array, Any, Array, list[Any]]:
        """The arguments (P, q, A, b, cones) of `clarabel.DefaultSolver`, ahead of its settings."""
        import clarabel

        matrix, b, cones = in_layout(self, "clarabel")
        listed = [clarabel.ZeroConeT(cones.zero)] if cones.zero else []
        listed += [clarabel.NonnegativeConeT(cones.nonnegative)] if cones.nonnegative else []
        listed += map(clarabel.SecondOrderConeT, cones.second_order.tolist())
        listed += map(clarabel.PSDTriangleConeT, cones.psd.tolist())
        quadratic = scipy.sparse.csc_matrix((len(self.c),) * 2) if self.P is None else self.P
        return quadratic, self.c, matrix, b, listed

    def decode(
        self, x: ArrayLike, y: ArrayLike, layout: str = "scs", tol: float = DEFAULT_TOL
    ) -> Any:
        """Turn anyone's primal and dual solution into a checked `Result`.

        `layout` is "scs", "scs-real", "clarabel" or "mosek". A poor solution gives wide bounds.
        """
        tol = positive_number(tol, "tol")
        return self._source.decode(self, *own_solution(self, x, y, layout), tol)


def in_layout(program: ConicProgram, layout: str) -> tuple[scipy.sparse.csc_matrix, Array, Cones]:
    """A, b and the cones in one of `LAYOUTS`."""
    if layout == "scs":
        return program.A, program.b, program.cones
    mapping = row_map(program.cones, layout)
    matrix = mapping.tocsc() @ program.A
    matrix.sort_indices()
    return matrix, mapping @ program.b, real_cones(program.cones)


def own_solution(
    program: ConicProgram, x: ArrayLike, y: ArrayLike, layout: str
) -> tuple[Array, Array]:
    """A solution in the program's own layout. Entries that are not finite count as zero."""
    one_of(layout, LAYOUTS, "layout")
    cones = program.cones if layout == "scs" else real_cones(program.cones)
    primal = _solution_vector(x, len(program.c), "x", layout)
    dual = _solution_vector(y, cones.rows, "y", layout)
    return primal, dual if layout == "scs" else row_map(program.cones, layout).T @ dual


def _solution_vector(values: ArrayLike, length: int, name: str, layout: str) -> Array:
    try:
        vector = np.asarray(values).astype(float, casting="same_kind").squeeze()
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a vector of real numbers: {error}") from error
    if vector.size != length or vector.ndim > 1:
        raise InputError(
            f"{name} must have length {length} in the layout {layout!r}, "
            f"but has shape {np.shape(values)}"
        )
    return np.where(np.abs(vector) < _LARGEST_USEFUL, vector, 0.0).reshape(length)
