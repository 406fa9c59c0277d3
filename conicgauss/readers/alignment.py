"""Bringing a matrix and its error bars into one order, by their labels."""

from dataclasses import replace

from conicgauss.errors import InputError
from conicgauss.gaussian.conventions import ORDERS
from conicgauss.readers.labels import Labels, in_order, quadratures, spelled
from conicgauss.readers.matrices import Matrices


def aligned(
    matrix: Matrices, sigma: Matrices | None, order: str | None
) -> tuple[Matrices, Matrices | None, str | None]:
    """Return both in one order, and that order if the file or the user declared it."""
    if matrix.order and order not in (None, matrix.order):
        raise InputError(_contradiction(f"{matrix.name!r} is", matrix.order, order))
    order = order or matrix.order
    labels = matrix.labels
    if sigma is not None:
        _check_sizes(matrix, sigma)
        labels = labels or _borrowed_labels(sigma)
    written = order or "xxpp"
    if labels:
        fitting = _orders_spelled(labels)
        if fitting and order and order not in fitting:
            subject = f"the labels {spelled(labels.rows)} are"
            raise InputError(_contradiction(subject, fitting[0], order))
        of_rows = _orders_spelled(Labels(labels.rows, labels.rows))
        order = order or (of_rows or ORDERS)[0]
        # Blocks are xxpp, in whichever order their modes come.
        written = order if fitting else matrix.order or "another"
    if sigma and sigma.order not in (None, written) and not (sigma.labels and matrix.labels):
        raise InputError(
            f"the error bars {sigma.name!r} are in {sigma.order} order but the matrix in "
            f"{written} order; label the rows of both, or write them in one order"
        )
    if not labels or not order:
        return matrix, sigma, order
    target = in_order(labels.rows, order)
    if sigma is not None:
        sigma = _sorted(replace(sigma, labels=sigma.labels or labels), target)
    return _sorted(replace(matrix, labels=labels), target), sigma, order


def _contradiction(subject: str, found: str, order: str | None) -> str:
    return (
        f"{subject} in {found} order, but {order} was declared. Leave out order= (--order), "
        "and give vacuum= (--vacuum) in place of a named convention"
    )


def _check_sizes(matrix: Matrices, sigma: Matrices) -> None:
    if sigma.side != matrix.side or sigma.count not in (None, 1, matrix.count):
        raise InputError(f"the error bars {sigma} do not fit the matrix {matrix}")
    if matrix.vacuum and sigma.vacuum not in (None, matrix.vacuum):
        raise InputError(
            f"the matrix states vacuum {matrix.vacuum:g}, but its error bars {sigma.vacuum:g}"
        )


def _borrowed_labels(sigma: Matrices) -> Labels | None:
    if sigma.labels and not _orders_spelled(sigma.labels):
        raise InputError(
            f"the error bars are labelled {spelled(sigma.labels.rows)}, which is neither xxpp "
            "nor xpxp, and the matrix has no labels to match them with; label it too"
        )
    return sigma.labels


def _orders_spelled(labels: Labels) -> list[str]:
    rows, columns = map(quadratures, labels)
    return [order for order in ORDERS if rows == columns == in_order(labels.rows, order)]


def _sorted(matrices: Matrices, target: list[tuple[int, str]]) -> Matrices:
    orders = []
    for axis in matrices.labels or ():
        position = {quadrature: number for number, quadrature in enumerate(quadratures(axis))}
        if position.keys() != set(target):
            modes = list(dict.fromkeys(mode for _, mode in target))
            raise InputError(
                f"the labels {spelled(axis)} of {matrices.name!r} do not name the modes "
                f"{spelled(modes)} of the matrix's rows"
            )
        orders.append([position[quadrature] for quadrature in target])
    return matrices.permuted(*orders)
