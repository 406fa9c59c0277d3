"""Bringing a matrix and its error bars into one order, by their labels."""

from collections.abc import Sequence
from dataclasses import replace

from conicgauss.errors import InputError
from conicgauss.gaussian.conventions import ORDERS, Convention, Vacuum, vacuum_text
from conicgauss.gaussian.labelled.labels import (
    Label,
    Labels,
    in_order,
    letter_pair,
    listed_modes,
    quadratures,
    sorted_modes,
)
from conicgauss.gaussian.labelled.matrices import Matrices
from conicgauss.gaussian.labelled.stated import Stated, contradiction
from conicgauss.spelling import listing


def align_by_labels(matrix: Matrices, sigma: Matrices | None) -> tuple[Matrices, Matrices | None]:
    """Both in one order, which the matrix then states if the file or the user declared it."""
    order = matrix.stated.order
    labels = matrix.labels
    if sigma is not None:
        _check_sizes(matrix, sigma)
        labels = labels or _borrowed_labels(sigma)
    written = order or "xxpp"
    if labels:
        order = _order_of(labels, order)
        # Blocks are xxpp, in whichever order their modes come.
        written = order if _orders_spelled(labels) else matrix.stated.order or "another"
    if sigma and sigma.stated.order not in (None, written) and not (sigma.labels and matrix.labels):
        raise InputError(
            f"the error bars {sigma.name!r} are in {sigma.stated.order} order but the matrix in "
            f"{written} order; label the rows of both, or write them in one order"
        )
    if not labels or not order:
        return matrix, sigma
    if sigma is not None:
        sigma = _sort_entries(replace(sigma, labels=sigma.labels or labels), labels.rows, order)
    return _sort_entries(replace(matrix, labels=labels), labels.rows, order), sigma


def align_mask(mask: Matrices, matrix: Labels | None) -> Matrices:
    """The mask with its modes as a matrix with these labels has them."""
    if not mask.labels:
        return mask
    order, own = _order_of(mask.labels, mask.stated.order), mask.labels.rows
    counted = sorted_modes(own) == [str(mode + 1) for mode in range(mask.side // 2)]
    # The numbers from 1 name the modes of any state.
    return _sort_entries(mask, own if counted or matrix is None else matrix.rows, order)


def laid_out_like(blocks: Matrices, matrix: Matrices) -> Matrices:
    """Error bars that were joined from blocks, so that they can be aligned with `matrix`."""
    if matrix.labels and not blocks.labels:
        letters = letter_pair(label.letter for label in matrix.labels.rows) or "xp"
        rows = tuple(
            label for letter in letters for label in matrix.labels.rows if label.letter == letter
        )
        return replace(blocks, labels=Labels(rows, rows))
    if matrix.labels or blocks.labels or matrix.stated.order != "xpxp":
        return blocks
    places = Convention("xpxp").rows(matrix.side // 2).tolist()
    return replace(blocks.permuted(places, places), stated=replace(blocks.stated, order="xpxp"))


def check_levels(labels: Sequence[Label], vacuum: Vacuum | None) -> None:
    check_mode_order(listed_modes(labels), sorted_modes(labels), vacuum)


def check_mode_order(listed: list[str], wanted: list[str], vacuum: Vacuum | None) -> None:
    """A vacuum level for each mode could follow the table's modes, or the `wanted` order."""
    if isinstance(vacuum, tuple) and listed != wanted:
        raise InputError(
            f"the modes come as {listing(listed)}, so it is unclear which has which of the "
            f"vacuum levels {vacuum_text(vacuum)}; sort them in the file"
        )


def _order_of(labels: Labels, order: str | None) -> str:
    """The order to read labelled data in. Labels that spell an order must agree with `order`."""
    fitting = _orders_spelled(labels)
    if fitting and order and order not in fitting:
        raise InputError(contradiction(f"the labels {listing(labels.rows)} are", fitting[0], order))
    return order or (_orders_spelled(Labels(labels.rows, labels.rows)) or ORDERS)[0]


def sorted_columns(labels: Sequence[Label], stated: Stated) -> tuple[list[int], Stated]:
    """The columns of a table with these labels, as they come in the order that is then stated."""
    order = _order_of(Labels(tuple(labels), tuple(labels)), stated.order)
    check_levels(labels, stated.vacuum)
    layout = quadratures(labels)
    places = [layout.index(quadrature) for quadrature in in_order(labels, order)]
    return places, replace(stated, order=order)


def _check_sizes(matrix: Matrices, sigma: Matrices) -> None:
    if sigma.side != matrix.side or (sigma.count > 1 and sigma.axes != matrix.axes):
        raise InputError(
            f"the error bars {sigma} do not fit the matrix {matrix}; give one for each entry"
        )
    ours, theirs = matrix.stated.vacuum, sigma.stated.vacuum
    if ours and theirs and ours != theirs:
        raise InputError(
            f"the matrix states vacuum {vacuum_text(ours)}, but its error bars "
            f"{vacuum_text(theirs)}; write both in the same units"
        )


def _borrowed_labels(sigma: Matrices) -> Labels | None:
    if sigma.labels and not _orders_spelled(sigma.labels):
        raise InputError(
            f"the error bars are labelled {listing(sigma.labels.rows)}, which is neither xxpp "
            "nor xpxp, and the matrix has no labels to match them with; label it too"
        )
    return sigma.labels


def _orders_spelled(labels: Labels) -> list[str]:
    rows, columns = map(quadratures, labels.axes)
    return [order for order in ORDERS if rows == columns == in_order(labels.rows, order)]


def _sort_entries(matrices: Matrices, rows: Sequence[Label], order: str) -> Matrices:
    """In `order`, with the modes of a matrix that has these rows."""
    assert matrices.labels is not None
    target, places = in_order(rows, order), []
    for axis in matrices.labels.axes:
        position = {quadrature: number for number, quadrature in enumerate(quadratures(axis))}
        if position.keys() != set(target):
            raise InputError(
                f"the labels {listing(axis)} of {matrices.name!r} do not name the modes "
                f"{listing(sorted_modes(rows))} of the matrix's rows; correct the labels"
            )
        places.append([position[quadrature] for quadrature in target])
    return replace(matrices.permuted(*places), stated=replace(matrices.stated, order=order))
