"""Covariance matrices from files."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from numbers import Integral

from numpy.typing import ArrayLike

from conicgauss.errors import ConicGaussError, InputError
from conicgauss.gaussian.conventions import Convention, declared
from conicgauss.gaussian.covariance import Covariance
from conicgauss.readers import selection
from conicgauss.readers.alignment import aligned
from conicgauss.readers.blocks import joined
from conicgauss.readers.cells import parse_number
from conicgauss.readers.formats import STANDARD_INPUT, open_variables
from conicgauss.readers.labels import spelled
from conicgauss.readers.matrices import Matrices, matrices_of
from conicgauss.readers.record import Record, parse_record, remembering
from conicgauss.readers.selection import SIGMA_KEY, Contender
from conicgauss.readers.variable import about, held
from conicgauss.runtime.arrays import positive_number, real_array
from conicgauss.runtime.atomic import PathLike

_TWO_TABLES = "; if they are a matrix and its errors, or xx and pp, give each its own name or title"


def load(
    path: PathLike,
    sigma: ArrayLike | PathLike | None = None,
    order: str | None = None,
    vacuum: float | None = None,
    key: str | None = None,
    index: int | None = None,
    *,
    convention: str | None = None,
    pp: PathLike | None = None,
    sigma_key: str | None = None,
) -> Covariance:
    """Read a covariance matrix, and its error bars if the file has them.

    Parameters
    ----------
    path : path, or "-" for standard input
        Text, CSV, a pasted matrix, JSON, .npy, .npz, MATLAB, HDF5 or .xlsx. A file from
        `conicgauss reconstruct --output` brings its raw data, σ and convention.
    sigma : number, array or path, optional
        Standard deviations. Without labels of its own, σ is laid out as the matrix in the file.
    order, vacuum, convention
        As for `Covariance`. They must agree with the labels and declarations in the file.
    key : str, optional
        The variable, sheet or title of the matrix, if the file holds several.
    index : int, optional
        The matrix of a stack, counted from 0.
    pp : path, optional
        A file with the pp block; `path` then holds the xx block.
    sigma_key : str, optional
        The variable with σ: in the file `sigma` if that is given, otherwise in `path`.
        An empty string leaves the error bars of `path` unread.
    """
    with ExitStack() as resources:
        states = _open(resources, path, sigma, order, vacuum, key, convention, pp, sigma_key)
        with about(_title(path)):
            count = states.matrix.count
            if index is None and count not in (None, 1):
                raise InputError(
                    f"it holds {states.matrix}. Choose one with index= (--index), from 0 to "
                    f"{(count or 0) - 1}" + (_TWO_TABLES if count == 2 else "")
                )
            return states.state(states.checked_index(0 if index is None else index))


def load_each(
    path: PathLike,
    sigma: ArrayLike | PathLike | None = None,
    order: str | None = None,
    vacuum: float | None = None,
    key: str | None = None,
    index: int | None = None,
    *,
    convention: str | None = None,
    pp: PathLike | None = None,
    sigma_key: str | None = None,
    announce: Callable[[int], object] | None = None,
) -> Iterator[tuple[int | None, Covariance | ConicGaussError]]:
    """Yield (index, state) for each matrix of a stack; the options are those of `load`.

    The index of a lone matrix is None. A matrix that cannot be used yields its error in place of
    a state. Only a fault of the whole file raises, when the first item is asked for. Before that
    item, `announce` is told how many there will be.
    """
    with ExitStack() as resources:
        states = _open(resources, path, sigma, order, vacuum, key, convention, pp, sigma_key)
        count = states.matrix.count
        with about(_title(path)):
            indices = range(count or 1) if index is None else [states.checked_index(index)]
        if announce is not None:
            announce(len(indices))
        for position in indices:
            outcome: Covariance | ConicGaussError
            try:
                outcome = states.state(position)
            except ConicGaussError as error:
                outcome = error
            yield (None if count is None else position), outcome


@dataclass(frozen=True)
class _States:
    """Everything that is settled once for a whole stack."""

    matrix: Matrices
    sigma: Matrices | float | None
    order: str | None
    vacuum: float | None
    record: Record | None = None

    def checked_index(self, index: object) -> int:
        count = self.matrix.count or 1
        if (
            isinstance(index, bool)
            or not isinstance(index, Integral)
            or not 0 <= int(index) < count
        ):
            raise InputError(
                f"index= (--index) must be from 0 to {count - 1} for {self.matrix}, not {index!r}"
            )
        return int(index)

    def state(self, index: int) -> Covariance:
        bars = self.sigma
        sigma = bars.read(0 if bars.count == 1 else index) if isinstance(bars, Matrices) else bars
        if self.record is None:
            return Covariance(self.matrix.read(index), sigma, self.order, self.vacuum)
        return remembering(self.record, self.matrix.read(index), sigma)


def _title(path: PathLike) -> str:
    name = os.fspath(path)
    return "standard input" if name == STANDARD_INPUT else name[:300]


class _Files:
    """The files of one call. Each is opened once, since standard input cannot be read twice."""

    def __init__(self, resources: ExitStack) -> None:
        self._resources = resources
        self._opened: dict[str, list[Contender]] = {}

    def candidates(self, path: PathLike) -> list[Contender]:
        name = os.path.expanduser(path)
        if name not in self._opened:
            self._opened[name] = selection.candidates(open_variables(name, self._resources))
        return self._opened[name]


def _open(
    resources: ExitStack,
    path: PathLike,
    sigma: ArrayLike | PathLike | None,
    order: str | None,
    vacuum: float | None,
    key: str | None,
    convention: str | None,
    pp: PathLike | None,
    sigma_key: str | None,
) -> _States:
    order, vacuum = declared(order, vacuum, convention)
    _check_types(path, pp, key, sigma_key)
    files = _Files(resources)
    parts: list[Matrices] = []
    own, record = [], None
    for source, block in [(path, None)] if pp is None else [(path, "xx"), (pp, "pp")]:
        with about(_title(source)):
            found = files.candidates(source)
            lone_pp = parts and sum(candidate.is_matrix for candidate in found) == 1
            chosen = selection.choose_matrix(found, None if lone_pp else key)
            selection.check_block(chosen, block, named=key is not None)
            parts.append(chosen.matrices())
            if (line := chosen.first.record) is not None:
                record = _own_record(line, parts[-1], whole=pp is None)
                order, vacuum = _agreed(record, order, vacuum)
            own.append(_own_sigma(found, chosen, sigma_key, replaced=sigma is not None))
    with about(_title(path)):
        matrix = parts[0] if pp is None else joined({(0, 0): parts[0], (1, 1): parts[1]})
        bars = own[0] if pp is None else _sigma_of_blocks(*own)
    if sigma is not None:
        bars = _given_sigma(files, sigma, sigma_key, matrix)
    with about(_title(path)):
        if matrix.side % 2:
            raise InputError(
                f"{matrix} has odd size, but n modes need 2n×2n. If it is the xx block, give the "
                "pp block with pp= (--pp)"
            )
        if matrix.vacuum is not None and vacuum not in (None, matrix.vacuum):
            raise InputError(f"it states vacuum {matrix.vacuum:g}, but {vacuum:g} was declared")
        _, vacuum = declared(None, vacuum or matrix.vacuum, None)
        if not (vacuum and (order or matrix.order or matrix.labels)):
            selection.warn_of_unread_convention(files.candidates(path))
        if isinstance(bars, float):
            matrix, _, order = aligned(matrix, None, order)
            return _States(matrix, positive_number(bars, "sigma"), order, vacuum, record)
        return _States(*aligned(replace(matrix, vacuum=vacuum), bars, order), vacuum, record)


def _own_record(line: str, matrix: Matrices, whole: bool) -> Record:
    if not whole or matrix.count not in (None, 1):
        raise InputError("it was written by a reconstruction, and must be read whole and alone")
    return parse_record(line, matrix.read(0))


def _agreed(record: Record, order: str | None, vacuum: float | None) -> tuple[str, float]:
    stated = record.convention
    if order not in (None, stated.order) or vacuum not in (None, stated.vacuum):
        given = Convention(order or stated.order, vacuum or stated.vacuum)
        raise InputError(f"it was reconstructed in {stated}, but {given} was declared")
    return stated.order, stated.vacuum


def _check_types(path: object, pp: object, key: object, sigma_key: object) -> None:
    for name, value in (("path", path), ("pp", path if pp is None else pp)):
        if not isinstance(value, str | os.PathLike):
            raise InputError(
                f"{name} must be the path of a file, not {type(value).__name__}; "
                "pass arrays to Covariance"
            )
    for name, value in (("key", key), ("sigma_key", sigma_key)):
        if not isinstance(value, str | None):
            raise InputError(f"{name} must be a name, not {value!r}; stacks take index=")


def _own_sigma(
    found: list[Contender], matrix: Contender, sigma_key: str | None, replaced: bool
) -> Matrices | float | None:
    """The error bars in the matrix's own file."""
    if sigma_key == "":
        return None
    if sigma_key and not replaced:
        chosen = selection.choose_sigma(found, sigma_key, matrix.name)
        if chosen is matrix:
            raise InputError(f"{matrix} cannot be both the matrix and its error bars")
        return chosen.as_sigma()
    sigmas, certain = selection.own_sigmas(found, matrix)
    if not sigmas:
        if not replaced and (others := selection.passed_over(found, matrix)):
            warnings.warn(
                f"{spelled(others)} was not read as error bars. Name it with {SIGMA_KEY} if it "
                'is, or pass sigma_key="" to silence this',
                stacklevel=4,
            )
        return None
    if replaced:
        warnings.warn(f"the given sigma replaces the file's own, {spelled(sigmas)}", stacklevel=4)
        return None
    if not certain or not (sigmas[0].is_matrix or sigmas[0].first.is_number):
        raise InputError(
            f"{spelled(sigmas)} may hold the error bars of {matrix.name!r}. Name them with "
            f'{SIGMA_KEY}, or pass sigma_key="" to read none'
        )
    return sigmas[0].as_sigma()


def _sigma_of_blocks(
    xx: Matrices | float | None, pp: Matrices | float | None
) -> Matrices | float | None:
    if isinstance(xx, Matrices) and isinstance(pp, Matrices):
        return joined({(0, 0): xx, (1, 1): pp})
    if xx != pp:
        raise InputError(
            "the xx and pp files need error bars of the same kind, or none; give sigma= "
            '(--sigma) for both, or pass sigma_key="" to read none'
        )
    return xx


def _given_sigma(
    files: _Files, sigma: ArrayLike | PathLike, sigma_key: str | None, matrix: Matrices
) -> Matrices | float:
    if isinstance(sigma, str) and not os.path.exists(sigma):
        number = parse_number(sigma.strip())
        sigma = sigma if number is None else number
    if isinstance(sigma, str | os.PathLike):
        with about(_title(sigma)):
            found = files.candidates(sigma)
            return selection.choose_sigma(found, sigma_key, matrix.name).as_sigma()
    if sigma_key:
        raise InputError(f"{SIGMA_KEY} names a variable of a file, but sigma is not a path")
    values = real_array(sigma, "sigma")
    if values.ndim == 0:
        return float(values)
    if values.shape == (2, matrix.side // 2, matrix.side // 2):
        xx, pp = (matrices_of(held("sigma", block)) for block in values)
        return joined({(0, 0): xx, (1, 1): pp})
    return matrices_of(held("sigma", values))
