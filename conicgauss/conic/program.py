"""A conic program with the ways out to solvers, and the way back."""

from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from conicgauss.conic import export, mosek_task
from conicgauss.conic.data import Cones, ConicData, PrimalDual
from conicgauss.conic.epigraph import epigraph_rows, rows_after_insertion, with_linear_objective
from conicgauss.conic.layouts import LAYOUTS, real_cones, real_rows, row_map
from conicgauss.errors import InputError
from conicgauss.runtime.arrays import Array, one_of, positive_number, useful
from conicgauss.runtime.atomic import PathLike, checked_path
from conicgauss.runtime.memory import require_memory

DEFAULT_TOL = 1e-7  # about what interior points reach in double precision, after repair
_MOSEK_BYTES = 100  # what a task takes for each nonzero, row and column
Decoded = TypeVar("Decoded", covariant=True)


class Source(Protocol[Decoded]):
    """What a program was compiled from."""

    def decode(self, solved: PrimalDual, tol: float) -> Decoded: ...

    def find_block(self, _: ConicData, partition: object, part: object, /) -> tuple[slice, slice]:
        raise InputError("this program has no blocks of partitions")


@dataclass(frozen=True, eq=False, repr=False)
class ConicProgram(ConicData, Generic[Decoded]):
    """Minimise ½xᵀPx + cᵀx subject to Ax + s = b, with s in the cones.

    The dual y satisfies Px + Aᵀy + c = 0. The attributes are in the layout "scs": a matrix is
    packed as its lower triangle by columns, with √2 off the diagonal. The arrays that the methods
    return may be the program's own, so copy one before you change it. A conversion that cannot fit
    in memory raises `TooLargeError`.

    Attributes
    ----------
    A : scipy.sparse.csc_matrix
        The constraints, with sorted indices and no duplicates.
    b : ndarray
        The constants.
    c : ndarray
        The linear costs.
    P : scipy.sparse.csc_matrix or None
        The quadratic costs, which are diagonal. Only `MostProbable` has them.
    cones : ~conicgauss.conic.data.Cones
        The cones, in the order of their rows.
    rows : dict of str to slice
        The named ranges of rows. `ranges` has those of the other layouts.
    columns : dict of str to slice
        The named ranges of variables.
    value_scale : float
        The problem's value is this times the optimal objective.

    Examples
    --------
    >>> import scs
    >>> program = cg.ScalingTest(cg.states.ghz()).compile()
    >>> answer = scs.solve(*program.to_scs(), eps_abs=1e-9, eps_rel=1e-9, verbose=False)
    >>> result = program.decode(answer["x"], answer["y"])
    >>> result.verdict, round(result.value, 4)
    ('entangled', 0.6944)
    """

    _source: Source[Decoded]

    def ranges(self, layout: str = "scs") -> tuple[dict[str, slice], dict[str, slice]]:
        """Give the named rows and columns in a solver's layout.

        Parameters
        ----------
        layout : {"scs", "scs-real", "clarabel", "mosek"}, default "scs"
            As in `decode`.

        Returns
        -------
        rows, columns : dict of str to slice
        """
        one_of(layout, LAYOUTS, "layout")
        program = _program_for(self, layout)
        rows = {name: _rows_in(program, span, layout) for name, span in program.rows.items()}
        return rows, dict(program.columns)

    def find_block(
        self, partition: object, part: object, layout: str = "scs"
    ) -> tuple[slice, slice]:
        """Locate the block of one part of one partition, in the program of a test.

        Parameters
        ----------
        partition : str or sequence
            Such as ``"1|23"`` or ``[[0], [1, 2]]``.
        part : str or sequence
            One of its parts, such as ``"23"`` or ``[1, 2]``.
        layout : {"scs", "scs-real", "clarabel", "mosek"}, default "scs"
            As in `decode`.

        Returns
        -------
        rows, columns : slice
            The rows of the block's cone, and the variables that belong to it alone.

        Raises
        ------
        InputError
            If the program has no such block.
        """
        one_of(layout, LAYOUTS, "layout")
        rows, columns = self._source.find_block(self, partition, part)
        return _rows_in(self, rows, layout), columns

    def to_scs(self, complex_cone: bool = True) -> tuple[dict[str, Any], dict[str, Any]]:
        """Give the arguments of ``scs.solve`` and ``scs.SCS``. `decode` takes their x and y.

        Parameters
        ----------
        complex_cone : bool, default True
            Whether Hermitian blocks use SCS's ``cs`` cone. If not, the layout is "scs-real".

        Returns
        -------
        data, cone : dict
        """
        matrix, b, cones = in_layout(self, "scs" if complex_cone else "scs-real")
        data = {"A": matrix, "b": b, "c": self.c} | ({} if self.P is None else {"P": self.P})
        sizes = {"q": cones.second_order, "s": cones.psd, "cs": cones.hermitian}
        listed = {key: orders.tolist() for key, orders in sizes.items() if len(orders)}
        return data, {"z": cones.zero, "l": cones.nonnegative, **listed}

    def to_clarabel(self) -> tuple[Any, Array, Any, Array, list[Any]]:
        """Give the arguments of ``clarabel.DefaultSolver``. `decode` takes its x and z.

        In its settings, set ``chordal_decomposition_enable = False``. The decomposition costs
        digits of the dual solution, and with them of the bounds.

        Returns
        -------
        tuple
            ``P, q, A, b, cones``, in the layout "clarabel".
        """
        matrix, b, cones = in_layout(self, "clarabel")
        return clarabel_arguments(self.P, self.c, matrix, b, cones)

    def to_mosek(self, task: Any) -> None:
        """Fill a task of MOSEK. `decode` takes its ``getxx`` and ``getaccdotys``.

        The layout is "mosek". Row i is affine expression i, and each cone an affine conic
        constraint. A quadratic objective becomes a last variable and one more second-order cone,
        both named ``"epigraph"``.

        Parameters
        ----------
        task : mosek.Task
            An empty one. Add your own variables and constraints afterwards.
        """
        mosek_task.require_empty(task)
        program = with_linear_objective(self)
        matrix, b, cones = in_layout(program, "mosek")
        needed = _MOSEK_BYTES * (matrix.nnz + sum(matrix.shape))
        require_memory(needed, f"a MOSEK task of {self!r}", "`write` needs no copy of the program.")
        mosek_task.fill(task, matrix, b, program.c, cones)

    def write(self, path: PathLike, format: str | None = None) -> None:
        """Save the program for another solver.

        The file keeps the variables in their order, and states its own ``value_scale``. It appears
        whole or not at all.

        Parameters
        ----------
        path : path
            The file.
        format : {"sdpa", "cbf", "sedumi", "npz"}, optional
            By default the suffix tells: .dat-s, .cbf, .mat or .npz.
        """
        export.write(self, checked_path(path), format)

    def decode(
        self, x: ArrayLike, y: ArrayLike, layout: str = "scs", tol: float = DEFAULT_TOL
    ) -> Decoded:
        """Turn any solver's solution into checked bounds and a verdict.

        A poor or wrong solution gives wide bounds, never false ones. On noisy data only the
        p-value's free bound is used, so this can be inconclusive where `solve` is not.

        Parameters
        ----------
        x, y : array_like
            The primal and the dual solution. Entries that are not finite count as zero.
        layout : {"scs", "scs-real", "clarabel", "mosek"}, default "scs"
            That in which the solver got the program. All but "scs" embed a Hermitian H as
            [[Re H, −Im H], [Im H, Re H]], and "clarabel" packs upper triangles.
        tol : float, default 1e-7
            As in `solve`: the gap within which the result counts as converged.

        Returns
        -------
        Result

        Raises
        ------
        InputError
            If x or y has the wrong length.
        """
        tol = positive_number(tol, "tol")
        return self._source.decode(PrimalDual(self, *own_solution(self, x, y, layout)), tol)


def with_source(data: ConicData, source: Source[Decoded]) -> ConicProgram[Decoded]:
    return ConicProgram(**vars(data), _source=source)


class _NoSource(Source[PrimalDual]):
    def decode(self, solved: PrimalDual, tol: float) -> PrimalDual:
        return solved


def without_source(data: ConicData) -> ConicProgram[PrimalDual]:
    """A program for a back end, whose solution decodes to itself."""
    return with_source(data, _NoSource())


def source_of(program: object) -> object:
    """What a program was compiled from, or None if it is no program."""
    return program._source if isinstance(program, ConicProgram) else None


def in_layout(program: ConicData, layout: str) -> tuple[scipy.sparse.csc_matrix, Array, Cones]:
    """A, b and the cones in one of `LAYOUTS`."""
    program = _program_for(program, layout)
    if _is_own(program.cones, layout):
        return program.A, program.b, program.cones
    mapping = row_map(program.cones, layout, program.A.nnz)
    matrix = mapping.tocsc() @ program.A
    matrix.sort_indices()
    return matrix, mapping @ program.b, real_cones(program.cones)


def clarabel_arguments(
    P: scipy.sparse.csc_matrix | None, c: Array, A: scipy.sparse.csc_matrix, b: Array, cones: Cones
) -> tuple[Any, Array, Any, Array, list[Any]]:
    """For data that are in Clarabel's layout already."""
    import clarabel

    listed = [clarabel.ZeroConeT(cones.zero)] if cones.zero else []
    listed += [clarabel.NonnegativeConeT(cones.nonnegative)] if cones.nonnegative else []
    listed += map(clarabel.SecondOrderConeT, cones.second_order.tolist())
    listed += map(clarabel.PSDTriangleConeT, cones.psd.tolist())
    return scipy.sparse.csc_matrix((len(c),) * 2) if P is None else P, c, A, b, listed


def own_solution(
    program: ConicData, x: ArrayLike, y: ArrayLike, layout: str
) -> tuple[Array, Array]:
    """A solution in the program's own layout. Entries that are not finite count as zero."""
    one_of(layout, LAYOUTS, "layout")
    cones = program.cones if layout == "scs" else real_cones(program.cones)
    added = epigraph_rows(program) if layout == "mosek" else slice(0, 0)
    extra, width = added.stop - added.start, len(program.c)
    primal = _solution_vector(x, width + bool(extra), "x", layout)[:width]
    dual = _solution_vector(y, cones.rows + extra, "y", layout)
    if extra:
        dual = np.delete(dual, added)
    if _is_own(program.cones, layout):
        return primal, dual
    return primal, row_map(program.cones, layout).T @ dual


def _program_for(program: ConicData, layout: str) -> ConicData:
    return with_linear_objective(program) if layout == "mosek" else program


def _is_own(cones: Cones, layout: str) -> bool:
    """Whether `layout` leaves the rows of these cones as they are."""
    return layout == "scs" or (layout != "clarabel" and not len(cones.hermitian))


def _rows_in(program: ConicData, rows: slice, layout: str) -> slice:
    if layout == "scs":
        return rows
    rows = real_rows(program.cones, rows)
    return rows_after_insertion(rows, epigraph_rows(program)) if layout == "mosek" else rows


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
    return useful(vector).reshape(length)
