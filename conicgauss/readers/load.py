"""Covariance matrices from files."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from numbers import Integral
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from conicgauss.errors import ConicGaussError, InputError
from conicgauss.gaussian.conventions import VacuumLike
from conicgauss.gaussian.covariance import Covariance, ModesLike, annotated
from conicgauss.gaussian.labelled.matrices import Matrices
from conicgauss.gaussian.masks import MaskLike
from conicgauss.gaussian.systematics import Systematics
from conicgauss.readers.assembly import Assembly, assemble
from conicgauss.readers.formats import title_of
from conicgauss.readers.messages import about
from conicgauss.readers.record import reconstructed_state
from conicgauss.readers.request import Index, Request
from conicgauss.runtime.arrays import Array, Json
from conicgauss.runtime.atomic import PathLike
from conicgauss.spelling import option

_TWO_TABLES = (
    "If they are a matrix and its errors, or xx and pp, give each its own name or title. Only if "
    "both are whole covariance matrices, choose"
)


def load(
    path: PathLike,
    sigma: ArrayLike | PathLike | None = None,
    order: str | None = None,
    vacuum: VacuumLike | None = None,
    key: str | None = None,
    index: Index | None = None,
    *,
    convention: str | None = None,
    pp: PathLike | None = None,
    sigma_key: str | None = None,
    sigma_kind: str | None = None,
    sigma_pp: ArrayLike | PathLike | None = None,
    basis: str | None = None,
    symmetrise: bool = False,
    shortfall: float | None = None,
    measured: MaskLike | PathLike | None = None,
    modes: ModesLike | None = None,
    systematics: Systematics | None = None,
    repeats: int | None = None,
    shots: int | None = None,
    heterodyne: bool = False,
) -> Covariance:
    """Read a covariance matrix from a file, with its error bars if the file has them.

    The format is told from the content, not from the name. Nothing is unpickled or evaluated.
    Labels such as x1, p1, … and statements such as ``vacuum = 1`` in the file set the convention,
    and the arguments must agree with them.

    Parameters
    ----------
    path : str or path
        Text, CSV, a pasted matrix, JSON, .npy, .npz, MATLAB, HDF5, netCDF, Parquet, LabVIEW or
        .xlsx; ``"-"`` is standard input. A file that ``conicgauss reconstruct`` wrote brings its
        raw data, error bars and convention.
    sigma : float, str, array or path, optional
        Error bars, in the units of the matrix: one number for all entries, a share such as
        ``"5%"``, an array or a file. They replace the file's own, with a warning. Those with labels
        are matched by them; others must be laid out as the matrix is in its file.
    order : {"xxpp", "xpxp"}, optional
        The order of the quadratures. By default that of the file, or else xxpp.
    vacuum : float, or one for each mode, optional
        The variance of a vacuum quadrature. By default that of the file, or else ½.
    key : str, optional
        The variable, sheet or title of the matrix, if the file holds several. Nested names are
        paths such as ``"run2/cov"``, and a part that fits one variable is enough.
    index : int or tuple of int, optional
        The matrix of a stack, counted from 0; one number for each of the stack's axes.
    convention, basis, symmetrise, shortfall
        As in `~conicgauss.Covariance`.
    pp : str or path, optional
        A file with the pp block; `path` then holds the xx block. The x-p block is taken as zero,
        unless ``measured="xx,pp"`` declares it unmeasured.
    sigma_key : str, optional
        The variable with the error bars: in the file `sigma` if that is given, and otherwise in
        `path`. ``""`` leaves those of `path` unread.
    sigma_kind : {"std", "variance", "relative", "percent"}, optional
        What the error bars are. By default what the file says, or else standard deviations.
    sigma_pp : float, str, array or path, optional
        The error bars of the pp block; `sigma` then has those of the xx block.
    measured : array of bool, "xx,pp" or path, optional
        The entries of the whole matrix that were measured; by default all that are not blank in
        the file. A mask with labels is matched by them. Any other is in the order of the state
        that is returned, unless its file states one.
    modes : int or sequence of int, optional
        Keep only these modes, counted from 0. By default all are kept.
    systematics, repeats, shots, heterodyne
        As in `~conicgauss.Covariance`, and of the whole matrix. A stack of just `repeats` matrices
        with no error bars is read as those repeats.

    Returns
    -------
    Covariance
        The state, which need not be physical. Its ``convention`` is the one that was read.

    Raises
    ------
    InputError
        If the file cannot be read, can be read in two ways, or contradicts an argument.
    TooLargeError
        If the matrix has more than 1,000 modes, or the file is too large to unpack.
    MissingDependencyError
        If the file's format needs an extra, which the message names.

    Examples
    --------
    >>> gamma = [[5, 0, 3, 0], [0, 5, 0, -3], [3, 0, 5, 0], [0, -3, 0, 5]]
    >>> np.savetxt("lab.csv", np.divide(gamma, 4), delimiter=",", header="x1,p1,x2,p2")
    >>> cg.load("lab.csv", sigma=0.01, vacuum=1)
    <Covariance of 2 modes with error bars, read in xpxp order, vacuum 1>
    """
    request = Request(**locals())
    with ExitStack() as resources:
        assembly = assemble(request, resources)
        with about(title_of(path)):
            matrix = assembly.matrix
            if index is None and matrix.count > 1:
                if _is_repeats(assembly, request):
                    return _state(assembly, None, request)
                lead = _TWO_TABLES if matrix.axes == (2,) else "Choose"
                raise InputError(
                    f"it holds {matrix}. {lead} one with {option('index=')}, {_span(matrix)}"
                )
            return _state(assembly, 0 if index is None else _number(matrix, index), request)


def load_each(
    path: PathLike, *, announce: Callable[[int], object] | None = None, **options: object
) -> Iterator[tuple[Index | None, Covariance | ConicGaussError]]:
    """Yield (index, state) for each matrix of a stack; the options are those of `load`.

    The index of a lone matrix is None, and a tuple in a stack with several axes. A matrix that
    cannot be used yields its error in place of a state. Only a fault of the whole file raises, when
    the first item is asked for. Before that item, `announce` is told how many there will be.
    """
    request = Request(path, **cast(Json, options))
    with ExitStack() as resources:
        assembly = assemble(request, resources)
        matrix, index = assembly.matrix, request.index
        with about(title_of(path)):
            numbers: Sequence[int | None] = range(matrix.count)
            if index is not None or _is_repeats(assembly, request):
                numbers = [None if index is None else _number(matrix, index)]
        if announce is not None:
            announce(len(numbers))
        for number in numbers:
            outcome: Covariance | ConicGaussError
            try:
                outcome = _state(assembly, number, request)
            except ConicGaussError as error:
                outcome = error
            yield None if number is None else _index(matrix, number), outcome


def _is_repeats(assembly: Assembly, request: Request) -> bool:
    return assembly.bars is None and 1 < assembly.matrix.count == request.repeats


def _span(matrix: Matrices) -> str:
    axes = matrix.axes or (1,)
    return f"from {','.join('0' * len(axes))} to {','.join(str(length - 1) for length in axes)}"


def _number(matrix: Matrices, index: object) -> int:
    """The place of `index` when the stack is counted through."""
    axes, parts = matrix.axes or (1,), index if isinstance(index, tuple | list) else (index,)
    whole = [int(one) for one in parts if isinstance(one, Integral) and not isinstance(one, bool)]
    fitting = len(whole) == len(parts) == len(axes)
    if not fitting or not all(0 <= one < length for one, length in zip(whole, axes, strict=True)):
        raise InputError(f"{option('index=')} must be {_span(matrix)} for {matrix}, not {index!r}")
    return int(np.ravel_multi_index(whole, axes))


def _index(matrix: Matrices, number: int) -> Index | None:
    if len(matrix.axes) > 1:
        return tuple(map(int, np.unravel_index(number, matrix.axes)))
    return number if matrix.axes else None


def _state(assembly: Assembly, number: int | None, request: Request) -> Covariance:
    """Of one matrix of a stack, or with no `number` of all as repeats."""
    symmetrise, shortfall, subset = request.symmetrise, request.shortfall, assembly.subset
    stack, stated, notes = assembly.matrix, assembly.matrix.stated, assembly.notes
    matrix = (
        np.array([*map(stack.read, range(stack.count))]) if number is None else stack.read(number)
    )
    names = "systematics", "repeats", "shots", "heterodyne"
    conditions = {name: getattr(request, name) for name in names}
    given, kind, source = assembly.bars or (None, request.sigma_kind, None)
    sigma = (
        given.read(number or 0 if given.count > 1 else 0) if isinstance(given, Matrices) else given
    )
    if assembly.record is not None:
        state = reconstructed_state(assembly.record, matrix, sigma, kind, shortfall, conditions)
        source = source or "the record of its reconstruction"
    else:
        if (measured := _measured(matrix[0] if number is None else matrix)) is not None:
            blank = np.count_nonzero(~measured)
            notes += (f"{blank} entries are blank in the file, and were taken as not measured.",)
        state = Covariance(
            matrix,
            sigma,
            stated.order,
            stated.vacuum,
            sigma_kind=kind,
            measured=measured,
            basis=stated.basis,
            symmetrise=symmetrise,
            shortfall=shortfall,
            **conditions,
        )
    state = annotated(state, source, notes) if source or notes else state
    return subset.of(state)


def _measured(matrix: Array) -> Array | None:
    """The mask that gaps spell. Any other NaN is a fault, which `Covariance` names."""
    given = ~np.isnan(matrix)
    if given.all() or not given.any() or (given != given.T).any():
        return None
    # A variance may be missing only with all its covariances.
    return given if (given.diagonal() == given.any(axis=0)).all() else None
