"""The error bars of a matrix: from its own file, from another, or from an argument."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from conicgauss.errors import InputError, warn
from conicgauss.gaussian.labelled import names
from conicgauss.gaussian.labelled.alignment import laid_out_like
from conicgauss.gaussian.labelled.captions import captions
from conicgauss.gaussian.labelled.matrices import Matrices
from conicgauss.gaussian.labelled.objects import labelled
from conicgauss.gaussian.labelled.statements import FOREIGN
from conicgauss.gaussian.labelled.units import Unit, shift_decimal
from conicgauss.readers import selection
from conicgauss.readers.blocks import join_blocks, labelled_letters
from conicgauss.readers.cells import parse_entry
from conicgauss.readers.entries import list_variable
from conicgauss.readers.formats import title_of
from conicgauss.readers.frames import variable_of
from conicgauss.readers.matrices import in_unit, matrices_of, uniform
from conicgauss.readers.messages import about
from conicgauss.readers.request import Request
from conicgauss.readers.scope import attach_labels
from conicgauss.readers.selection import Candidate, as_candidate
from conicgauss.readers.sigma_kinds import sigma_meaning, warn_of_file_name, wording
from conicgauss.readers.variable import Variable
from conicgauss.runtime.arrays import number_array, positive_number, real_array
from conicgauss.spelling import listing, option

Files = Callable[[str], list[Candidate]]  # what the file at a path holds


class Bars(NamedTuple):
    values: Matrices | float
    kind: str | None
    source: str  # for the report


@dataclass(frozen=True)
class Source:
    """The matrix, or block, that was chosen in one file."""

    title: str
    candidates: list[Candidate]
    chosen: Candidate
    unit: Unit
    matrices: Matrices


def lacks_xp(sources: list[Source]) -> bool:
    """Whether they hold just the xx and pp blocks."""
    return sum(len(source.chosen.parts) for source in sources) == 2


def error_bars_of(
    matrix: Matrices, sources: list[Source], request: Request, files: Files
) -> Bars | None:
    """Those of each source, unless an argument replaces them."""
    has_sigma, has_pp = request.sigma is not None, request.sigma_pp is not None
    parts: list[Bars | None] = []
    for source, replaced in zip(sources, (has_sigma, has_sigma or has_pp), strict=False):
        with about(source.title):
            parts.append(_own_bars(source, request.sigma_key, request.sigma_kind, replaced))
    if has_sigma:
        owner = max(sources, key=lambda source: bool(source.unit.power))
        parts = [_given_bars(request, "sigma", owner, matrix.side // 2, files)]
    if has_pp:
        parts[1:] = [_given_bars(request, "sigma_pp", sources[-1], matrix.side // 2, files)]
    with about(sources[0].title):
        return _whole_bars(parts, sources, matrix, has_pp)


def _own_bars(source: Source, key: str | None, kind: str | None, replaced: bool) -> Bars | None:
    """The error bars in the matrix's own file."""
    candidates, matrix = source.candidates, source.chosen
    if key == "":
        return None
    if key and not replaced:
        chosen = selection.choose_sigma(candidates, key, matrix.name)
        if chosen is matrix:
            raise InputError(f"{matrix} cannot be both the matrix and its error bars; name another")
        return _read(chosen, source, kind, source.title)
    sigmas, certain = selection.own_sigmas(candidates, matrix)
    if not sigmas:
        if not replaced and (others := _unread_errors(source)):
            warn(
                f"{listing(others)} was not read as error bars. If it is, name it with "
                f"{option('sigma_key=')}; an empty name silences this"
            )
        return None
    if replaced:
        warn(f"the given sigma replaces the file's own, {listing(sigmas)}")
        return None
    if not certain or not (sigmas[0].is_matrix or sigmas[0].first.is_number):
        raise InputError(
            f"{listing(sigmas)} may hold the error bars of {matrix.name!r}. Name them with "
            f"{option('sigma_key=')}. Without them the matrix would count as exact"
        )
    return _read(sigmas[0], source, kind, source.title)


def _unread_errors(source: Source) -> list[object]:
    """What speaks of errors in a file in which none were found."""
    matrix = source.chosen
    others: list[object] = [
        one
        for one in source.candidates
        if not one.is_matrix and names.says_sigma(one.name) and _is_near(one, matrix)
    ]
    for other in source.candidates:
        if other is not matrix and other.first.shape == matrix.first.shape:
            words = wording(names.spaced(other.name), matrix.name)
            is_named = words.phrases and not words.unknown
            others += [other] if is_named or _looks_like_bars(other.first, source) else []
    for statement, text in captions(matrix.first):
        if not statement.name and statement.rank != FOREIGN and names.says_sigma(text):
            heading = text.partition("=")[0].partition(":")[0]
            about_errors = not names.says_matrix(heading) and not wording(heading).unknown
            if about_errors and not _is_title(text, matrix):
                others.append(statement)
    return others


def _looks_like_bars(other: Variable, source: Source) -> bool:
    """Whatever it is called: it is nowhere negative, and well below every variance."""
    if other.fault or len(other.shape) != 2 or not _is_near(as_candidate(other), source.chosen):
        return False
    bars, variances = other.whole().real, source.chosen.first.whole().real.diagonal()
    return bool((bars >= 0).all() and bars.all() and (3 * bars.diagonal() < variances).all())


def _is_title(text: str, matrix: Candidate) -> bool:
    """Whether it names the matrix, as "sigma =" does, unlike "sigma = n/a" in the same place."""
    value = text.partition("=")[2].strip()
    return text.strip(" =:") == names.spaced(matrix.name) and (
        not value or names.says_matrix(value)
    )


def _is_near(other: Candidate, matrix: Candidate) -> bool:
    """Not in the folder of another run."""
    folder = other.name.rpartition("/")[0]
    return matrix.name.startswith(folder) or not re.search("[0-9]", folder)


def _read(chosen: Candidate, owner: Source, kind: str | None, title: str) -> Bars:
    meanings = {
        sigma_meaning(part, owner.chosen.name, owner.unit, kind) for part in chosen.parts.values()
    }
    if len(meanings) > 1:
        raise InputError(f"the error bars {chosen} differ in kind or unit; write the blocks alike")
    kind, power = meanings.pop()
    if chosen.first.is_number:
        values: Matrices | float = _one_number(chosen.first, power)
    else:
        values = in_unit(chosen.matrices(errors_of=owner.chosen), power)
    if chosen.first.inline:
        return Bars(values, kind, f"the entries of {title}")
    unnamed = chosen.name in ("table", "matrix") and title != owner.title
    return Bars(values, kind, f"the file {title}" if unnamed else f"{chosen.name!r} in {title}")


def _given_bars(request: Request, name: str, owner: Source, modes: int, files: Files) -> Bars:
    """The error bars in the argument `name`."""
    sigma, key, kind = getattr(request, name), request.sigma_key, request.sigma_kind
    if isinstance(sigma, str) and not os.path.exists(sigma) and parse_entry(sigma.strip()):
        variable = list_variable("sigma", [sigma.strip()], ())
    elif isinstance(sigma, str | os.PathLike):
        title = title_of(sigma)
        with about(title):
            candidates = files(os.path.expanduser(sigma))
            chosen = selection.choose_sigma(candidates, key, owner.chosen.name)
            bars = _read(chosen, owner, kind, title)
        if bars.kind is None and title != owner.title:
            warn_of_file_name(title)
        return bars
    else:
        table = labelled(sigma)
        table = table._replace(values=number_array(table.values, "sigma", finite=False), name="")
        variable = attach_labels(variable_of(table, "sigma"))
    source = option(f"{name}=")
    if key and (name == "sigma" or isinstance(sigma, str)):
        raise InputError(
            f"{option('sigma_key=')} names a variable, but {source} is no file; omit it"
        )
    kind, values = sigma_meaning(variable, "", Unit(), kind)[0], variable.whole()
    if values.ndim == 0:
        return Bars(_one_number(variable), kind, source)
    if values.shape == (2, modes, modes):
        blocks = (matrices_of(Variable.of_array("sigma", block)) for block in values)
        xx, pp = (Bars(block, kind, source) for block in blocks)
        return _of_blocks(xx, pp, modes)
    return Bars(matrices_of(variable), kind, source)


def _one_number(sigma: Variable, power: int = 0) -> float:
    return positive_number(shift_decimal(real_array(sigma.whole(), "sigma"), power).item(), "sigma")


def _whole_bars(
    parts: list[Bars | None], sources: list[Source], matrix: Matrices, pp_given: bool
) -> Bars | None:
    """The error bars of `matrix`. `parts` has them whole, or for both blocks, or for each."""
    xx, pp, modes = parts[0], parts[-1], matrix.side // 2
    if xx is None and pp is None:
        return None
    if xx is None or pp is None:
        raise InputError(
            "the xx and pp blocks need error bars of the same kind, or none; give "
            f"{option('sigma=')} and {option('sigma_pp=')}"
        )
    if len(parts) == 1:
        if not isinstance(xx.values, Matrices) or xx.values.side != modes:
            return xx
        _check_shared(xx, sources)
    elif not pp_given and (xx.values, xx.kind) == (pp.values, pp.kind):
        return xx  # the same number in both files
    for bars, block, other in ((xx, "xx", "pp"), (pp, "pp", "xx")):
        if _block_named(bars) == other:
            raise InputError(
                f"the error bars from {bars.source} are not for the {block} block: "
                f"their name or labels say {other}. Exchange or rename them"
            )
    if len(sources) > 1:
        xx, pp = _labelled_like(xx, sources[0].matrices), _labelled_like(pp, sources[1].matrices)
    both = _of_blocks(xx, pp, modes)
    assert isinstance(both.values, Matrices)
    return both._replace(values=laid_out_like(both.values, matrix))


def _check_shared(bars: Bars, sources: list[Source]) -> None:
    """One n×n table serves both blocks only if nothing ties it to one of them."""
    labels = [one for source in sources for one in source.chosen.labels]
    modes = {tuple(label.mode for label in one.rows) for one in labels}
    if not lacks_xp(sources) or _block_named(bars) or len(modes) > 1:
        raise InputError(
            f"the error bars {bars.values} do not fit the whole matrix. If they are for the xx "
            f"block, give those of the pp block with {option('sigma_pp=')}"
        )


def _labelled_like(bars: Bars, block: Matrices) -> Bars:
    """Error bars without labels are laid out like their block."""
    values = bars.values
    if not isinstance(values, Matrices) or values.labels or values.side != block.side:
        return bars
    return bars._replace(values=replace(values, labels=block.labels))


def _of_blocks(xx: Bars, pp: Bars, modes: int) -> Bars:
    """The error bars of a matrix from those of its xx and pp blocks. Elsewhere they are zero."""
    if (xx.kind or "std") != (pp.kind or "std"):
        raise InputError(
            f"the error bars of xx are {xx.kind or 'std'!r} but those of pp {pp.kind or 'std'!r}; "
            "give both of one kind"
        )
    blocks = []
    for bars, other in ((xx, pp.values), (pp, xx.values)):
        block = bars.values
        if not isinstance(block, Matrices):
            block = uniform(block, modes)
        if block.side != modes:
            raise InputError(
                f"the error bars {block} do not fit a block of {modes}×{modes}; with "
                f"{option('sigma_pp=')}, {option('sigma=')} is for the xx block alone"
            )
        if isinstance(other, Matrices) and not block.axes:
            block = replace(block, axes=other.axes)
        blocks.append(block)
    source = xx.source if xx.source == pp.source else f"{xx.source} for xx and {pp.source} for pp"
    return Bars(join_blocks({(0, 0): blocks[0], (1, 1): blocks[1]}), xx.kind or pp.kind, source)


def _block_named(bars: Bars) -> str | None:
    """The block, such as "xx", that the name, the file or the labels of these error bars give."""
    if not isinstance(bars.values, Matrices):
        return None
    file = os.path.basename(bars.source.rpartition(" in ")[2]) if "--" not in bars.source else ""
    named = names.block_letters(bars.values.name) or labelled_letters(bars.values.labels)
    return named or names.block_letters(file)
