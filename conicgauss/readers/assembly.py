"""From the files and options of one call to everything that holds for a whole stack."""

import os
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cache

from conicgauss.errors import InputError, warn
from conicgauss.gaussian.conventions import Convention, declared
from conicgauss.gaussian.labelled import names
from conicgauss.gaussian.labelled.alignment import align_by_labels, check_levels
from conicgauss.gaussian.labelled.matrices import Matrices
from conicgauss.readers import selection
from conicgauss.readers.blocks import join_blocks
from conicgauss.readers.formats import open_variables, title_of
from conicgauss.readers.frames import with_matrices
from conicgauss.readers.matrices import in_unit
from conicgauss.readers.messages import about
from conicgauss.readers.record import Record, parse_record
from conicgauss.readers.request import Request
from conicgauss.readers.sigmas import Bars, Files, Source, error_bars_of, lacks_xp
from conicgauss.readers.subsets import Subset
from conicgauss.runtime.atomic import PathLike
from conicgauss.spelling import option


@dataclass(frozen=True)
class Assembly:
    """A matrix or stack with its error bars, both in `matrix.stated.order`."""

    matrix: Matrices
    bars: Bars | None
    notes: tuple[str, ...]
    record: Record | None
    subset: Subset


def assemble(request: Request, resources: ExitStack) -> Assembly:
    order, vacuum = declared(request.order, request.vacuum, request.convention)
    # Each file is opened once, since standard input cannot be read twice.
    files = cache(
        lambda path: selection.candidates_in(with_matrices(open_variables(path, resources)))
    )
    title = title_of(request.path)
    sources = [_source(request, files, request.path, None if request.pp is None else "xx")]
    if request.pp is not None:
        sources.append(_source(request, files, request.pp, "pp"))
    with about(title):
        matrix = sources[0].matrices
        if request.pp is not None:
            matrix = join_blocks({(0, 0): matrix, (1, 1): sources[1].matrices})
        if matrix.side % 2:
            raise InputError(
                f"{matrix} has odd size, but n modes need 2n×2n. If it is the xx block, give the "
                f"pp block with {option('pp=')}"
            )
        if record := _record(sources):
            written = record.convention
            if order not in (None, written.order) or vacuum not in (None, written.vacuum):
                given = Convention(order or written.order, vacuum or written.vacuum)
                raise InputError(
                    f"it was reconstructed in {written}, but {given} was declared; "
                    "leave out the declaration"
                )
            order, vacuum = written.order, written.vacuum
        if matrix.labels:
            check_levels(matrix.labels.rows, matrix.stated.vacuum or vacuum)
        matrix = replace(matrix, stated=matrix.stated.agreed(order, vacuum, request.basis))
    bars = error_bars_of(matrix, sources, request, files)
    with about(title):
        sigma = bars.values if bars and isinstance(bars.values, Matrices) else None
        matrix, sigma = align_by_labels(matrix, sigma)
        if bars and sigma:
            bars = bars._replace(values=sigma)
    matrix.stated.warn_of_unread(["order", "vacuum"])
    notes = [
        f"The entries of {source.title} were multiplied by 1e{source.unit.power}, for the unit "
        f"in {source.unit.statement}; the vacuum and a given σ refer to the result."
        for source in sources
        if source.unit.power
    ]
    if lacks_xp(sources) and request.measured is None:
        mask = option('measured="xx,pp"')
        notes.append(
            f"The x-p block was not given, and was taken as zero; {mask} declares it unmeasured."
        )
    subset = Subset(request.measured, request.modes, matrix.labels)
    return Assembly(matrix, bars, tuple(notes), record, subset)


def _source(request: Request, files: Files, path: PathLike, block: str | None) -> Source:
    with about(title := title_of(path)):
        candidates = files(os.path.expanduser(path))
        lone_pp = block == "pp" and sum(candidate.is_matrix for candidate in candidates) == 1
        chosen = selection.choose_matrix(candidates, None if lone_pp else request.key)
        selection.check_block(chosen, block, named=request.key is not None)
        matrices = chosen.matrices()
        basis = request.basis or matrices.stated.basis
        units = [part.checked_unit(basis) for part in chosen.parts.values()]
        if len({(unit.power, unit.base) for unit in units}) > 1:
            raise InputError(f"the blocks {chosen} differ in their units; write them in one")
    for other in candidates:
        if other is not chosen and names.says_mask(other.name) and other.first.sides:
            warn(
                f"{other.name!r} was not applied as a mask; if it marks the entries that were "
                f"measured, give it with {option('measured=')}"
            )
    return Source(title, candidates, chosen, units[0], in_unit(matrices, units[0].power))


def _record(sources: list[Source]) -> Record | None:
    for source in sources:
        if (line := source.chosen.first.record) is not None:
            if len(sources) > 1 or source.matrices.count > 1:
                raise InputError(
                    "a reconstruction must be read whole and alone, not as a block or in a stack"
                )
            return parse_record(line, source.matrices.read(0))
    return None
