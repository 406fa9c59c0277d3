"""From the files and options of one call to everything that holds for a whole stack."""

import os
from contextlib import ExitStack
from dataclasses import dataclass, replace

from numpy.typing import ArrayLike

from conicgauss.errors import InputError, warn
from conicgauss.gaussian.bases import BASES
from conicgauss.gaussian.conventions import Convention, VacuumLike, declared
from conicgauss.gaussian.error_bars import SIGMA_KINDS
from conicgauss.readers import names, selection
from conicgauss.readers.alignment import aligned, check_levels
from conicgauss.readers.blocks import joined
from conicgauss.readers.captions import checked_unit
from conicgauss.readers.formats import check_path, open_variables, title_of
from conicgauss.readers.matrices import Matrices
from conicgauss.readers.record import Record, parse_record
from conicgauss.readers.selection import Contender
from conicgauss.readers.sigmas import (
    Bars,
    Opened,
    given_bars,
    lacks_xp,
    own_bars,
    whole_bars,
)
from conicgauss.readers.variable import about
from conicgauss.runtime.arrays import one_of
from conicgauss.runtime.atomic import PathLike
from conicgauss.spelling import option


@dataclass(frozen=True)
class Request:
    """The arguments of `load` that say what to read."""

    path: PathLike
    sigma: ArrayLike | PathLike | None
    order: str | None
    vacuum: VacuumLike | None
    key: str | None
    convention: str | None
    pp: PathLike | None
    sigma_key: str | None
    sigma_kind: str | None
    sigma_pp: ArrayLike | PathLike | None
    basis: str | None

    def __post_init__(self) -> None:
        check_path(self.path, "path")
        check_path(self.path if self.pp is None else self.pp, "pp")
        for name, value in (("key", self.key), ("sigma_key", self.sigma_key)):
            if not isinstance(value, str | None):
                raise InputError(f"{name} must be a name, not {value!r}; stacks take index=")
        if self.sigma_kind is not None:
            one_of(self.sigma_kind, SIGMA_KINDS, "sigma_kind")
        if self.basis is not None:
            one_of(self.basis, BASES, "basis")


@dataclass(frozen=True)
class Assembly:
    """A matrix or stack with its error bars, both in `matrix.stated.order`."""

    matrix: Matrices
    bars: Bars | None
    notes: tuple[str, ...]
    record: Record | None


class _Files:
    """The files of one call. Each is opened once, since standard input cannot be read twice."""

    def __init__(self, resources: ExitStack) -> None:
        self._resources = resources
        self._opened: dict[str, list[Contender]] = {}

    def contenders(self, path: PathLike) -> list[Contender]:
        name = os.path.expanduser(path)
        if name not in self._opened:
            self._opened[name] = selection.contenders(open_variables(name, self._resources))
        return self._opened[name]


def assembled(request: Request, resources: ExitStack, masked: bool) -> Assembly:
    """`masked` tells that the user says which entries were measured."""
    order, vacuum = declared(request.order, request.vacuum, request.convention)
    files, title = _Files(resources), title_of(request.path)
    sources = [_source(request, files, request.path, None if request.pp is None else "xx")]
    if request.pp is not None:
        sources.append(_source(request, files, request.pp, "pp"))
    with about(title):
        matrix = sources[0].matrices
        if request.pp is not None:
            matrix = joined({(0, 0): matrix, (1, 1): sources[1].matrices})
        if matrix.side % 2:
            raise InputError(
                f"{matrix} has odd size, but n modes need 2n×2n. If it is the xx block, give the "
                f"pp block with {option('pp=')}"
            )
        if record := _record(sources):
            written = record.convention
            if order not in (None, written.order) or vacuum not in (None, written.vacuum):
                given = Convention(order or written.order, vacuum or written.vacuum)
                raise InputError(f"it was reconstructed in {written}, but {given} was declared")
            order, vacuum = written.order, written.vacuum
        if matrix.labels:
            check_levels(matrix.labels.rows, matrix.stated.vacuum or vacuum)
        matrix = replace(matrix, stated=matrix.stated.agreed(order, vacuum, request.basis))
    bars = _bars(request, files, sources, matrix)
    with about(title):
        sigma = bars.values if bars and isinstance(bars.values, Matrices) else None
        matrix, sigma = aligned(matrix, sigma)
        if bars and sigma:
            bars = bars._replace(values=sigma)
    matrix.stated.warn_of_unread(["order", "vacuum"])
    notes = [
        f"The entries of {source.title} were multiplied by 1e{source.unit.power}, for the unit "
        f"in {source.unit.statement}; the vacuum and a given σ refer to the result."
        for source in sources
        if source.unit.power
    ]
    if lacks_xp(sources) and not masked:
        mask = option('measured="xx,pp"')
        notes.append(
            f"The x-p block was not given, and was taken as zero; {mask} declares it unmeasured."
        )
    return Assembly(matrix, bars, tuple(notes), record)


def _source(request: Request, files: _Files, path: PathLike, block: str | None) -> Opened:
    with about(title_of(path)):
        found = files.contenders(path)
        lone_pp = block == "pp" and sum(contender.is_matrix for contender in found) == 1
        chosen = selection.choose_matrix(found, None if lone_pp else request.key)
        selection.check_block(chosen, block, named=request.key is not None)
        matrices = chosen.matrices()
        basis = request.basis or matrices.stated.basis
        units = [checked_unit(part, basis) for part in chosen.parts.values()]
        if len({(unit.power, unit.base) for unit in units}) > 1:
            raise InputError(f"the blocks {chosen} differ in their units")
    for other in found:
        if other is not chosen and names.says_mask(other.name) and other.first.sides:
            warn(
                f"{other.name!r} was not applied as a mask; if it marks the entries that were "
                f"measured, give it with {option('measured=')}",
                stacklevel=4,
            )
    return Opened(title_of(path), found, chosen, units[0], matrices.shifted(units[0].power))


def _record(sources: list[Opened]) -> Record | None:
    for source in sources:
        if (line := source.chosen.first.record) is not None:
            if len(sources) > 1 or source.matrices.count > 1:
                raise InputError(
                    "it was written by a reconstruction, and must be read whole and alone"
                )
            return parse_record(line, source.matrices.read(0))
    return None


def _bars(request: Request, files: _Files, sources: list[Opened], matrix: Matrices) -> Bars | None:
    """The error bars of each source, unless an argument replaces them."""
    key, kind = request.sigma_key, request.sigma_kind
    given = request.sigma is not None, request.sigma is not None or request.sigma_pp is not None
    found: list[Bars | None] = []
    for source, replaced in zip(sources, given, strict=False):
        with about(source.title):
            found.append(own_bars(source, key, kind, replaced))
    if request.sigma is not None:
        owner = replace(max(sources, key=lambda source: bool(source.unit.power)), matrices=matrix)
        found = [given_bars(request.sigma, "sigma=", owner, key, kind, files.contenders)]
    if request.sigma_pp is not None:
        named = key if isinstance(request.sigma_pp, str | os.PathLike) else None
        owner = replace(sources[-1], matrices=matrix)
        found[1:] = [
            given_bars(request.sigma_pp, "sigma_pp=", owner, named, kind, files.contenders)
        ]
    with about(sources[0].title):
        return whole_bars(found, sources, matrix, pp_given=request.sigma_pp is not None)
