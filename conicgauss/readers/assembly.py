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
from conicgauss.readers.alignment import aligned, check_mode_order, like
from conicgauss.readers.blocks import joined
from conicgauss.readers.captions import checked_unit
from conicgauss.readers.formats import check_path, open_variables, title_of
from conicgauss.readers.matrices import Matrices
from conicgauss.readers.record import Record, parse_record
from conicgauss.readers.selection import Contender
from conicgauss.readers.sigmas import (
    SIGMA,
    SIGMA_PP,
    Bars,
    Opened,
    block_named,
    given_bars,
    of_blocks,
    own_bars,
)
from conicgauss.readers.stated import Stated
from conicgauss.readers.variable import about
from conicgauss.runtime.arrays import one_of
from conicgauss.runtime.atomic import PathLike

_NO_XP = (
    "The x-p block was not given, and was taken as zero; "
    'measured="xx,pp" (--measured xx,pp) declares it unmeasured.'
)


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
    """A matrix or stack with its error bars, both in `stated.order`."""

    matrix: Matrices
    bars: Bars | None
    stated: Stated
    notes: tuple[str, ...]
    record: Record | None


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
                "pp block with pp= (--pp)"
            )
        if record := _record(sources):
            written = record.convention
            if order not in (None, written.order) or vacuum not in (None, written.vacuum):
                given = Convention(order or written.order, vacuum or written.vacuum)
                raise InputError(f"it was reconstructed in {written}, but {given} was declared")
            order, vacuum = written.order, written.vacuum
        check_mode_order(matrix, vacuum)
        matrix = replace(matrix, stated=matrix.stated.agreed(order, vacuum, request.basis))
    bars = _bars(request, files, sources, matrix)
    with about(title):
        sigma = bars.values if bars and isinstance(bars.values, Matrices) else None
        matrix, sigma, order = aligned(matrix, sigma)
        if bars and sigma:
            bars = bars._replace(values=sigma)
    matrix.stated.warn_of_unread(order)
    notes = [
        f"The entries of {source.title} were multiplied by 1e{source.unit.power}, for the unit "
        f"in {source.unit.statement}; the vacuum and a given σ refer to the result."
        for source in sources
        if source.unit.power
    ]
    notes += [_NO_XP] if _lacks_xp(sources) and not masked else []
    return Assembly(matrix, bars, replace(matrix.stated, order=order), tuple(notes), record)


def _source(request: Request, files: _Files, path: PathLike, block: str | None) -> Opened:
    with about(title_of(path)):
        found = files.candidates(path)
        lone_pp = block == "pp" and sum(candidate.is_matrix for candidate in found) == 1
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
                "measured, give it with measured= (--measured)",
                stacklevel=4,
            )
    return Opened(title_of(path), found, chosen, units[0], matrices.shifted(units[0].power))


def _lacks_xp(sources: list[Opened]) -> bool:
    return sum(len(source.chosen.parts) for source in sources) == 2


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
    key, kind, modes = request.sigma_key, request.sigma_kind, matrix.side // 2
    given = request.sigma is not None, request.sigma is not None or request.sigma_pp is not None
    found: list[Bars | None] = []
    for source, replaced in zip(sources, given, strict=False):
        with about(source.title):
            found.append(own_bars(source, key, kind, replaced))
    if request.sigma is not None:
        owner = replace(max(sources, key=lambda source: bool(source.unit.power)), matrices=matrix)
        found = [given_bars(request.sigma, SIGMA, owner, key, kind, files.candidates)]
    if request.sigma_pp is not None:
        named = key if isinstance(request.sigma_pp, str | os.PathLike) else None
        owner = replace(sources[-1], matrices=matrix)
        found[1:] = [given_bars(request.sigma_pp, SIGMA_PP, owner, named, kind, files.candidates)]
    with about(sources[0].title):
        xx, pp = found[0], found[-1]
        if xx is None and pp is None:
            return None
        if xx is None or pp is None:
            raise InputError(
                f"the xx and pp blocks need error bars of the same kind, or none; give {SIGMA} "
                f'and {SIGMA_PP}, or pass sigma_key="" to read none'
            )
        if len(found) == 1:
            if not isinstance(xx.values, Matrices) or xx.values.side != modes:
                return xx
            _check_shared(xx, sources)
        elif request.sigma_pp is None and xx[:2] == pp[:2]:  # the same number in both files
            return xx
        for bars, block, others in ((xx, "xx", ("pp",)), (pp, "pp", ("xx",))):
            if block_named(bars) in others:
                raise InputError(f"the error bars from {bars.source} are not for the {block} block")
        if len(sources) > 1:
            xx, pp = (
                _like(bars, one.matrices) for bars, one in zip((xx, pp), sources, strict=True)
            )
        both = of_blocks(xx, pp, modes)
        assert isinstance(both.values, Matrices)
        return both._replace(values=like(both.values, matrix))


def _check_shared(bars: Bars, sources: list[Opened]) -> None:
    """One n×n table serves both blocks only if nothing ties it to one of them."""
    parts = [part for source in sources for part in source.chosen.parts.values()]
    modes = {tuple(label.mode for label in part.labels.rows) for part in parts if part.labels}
    if not _lacks_xp(sources) or block_named(bars) or len(modes) > 1:
        raise InputError(
            f"the error bars {bars.values} do not fit the whole matrix. If they are for the xx "
            f"block, give those of the pp block with {SIGMA_PP}"
        )


def _like(bars: Bars, block: Matrices) -> Bars:
    """Error bars without labels are laid out like their block."""
    values = bars.values
    if not isinstance(values, Matrices) or values.labels or values.side != block.side:
        return bars
    return bars._replace(values=replace(values, labels=block.labels))
