"""Tables with labels on one axis only.

Those hold for the other axis too. But if someone has moved the columns alone, the rows are still in
their usual order. Most such tables are refused as not symmetric; this module refuses the others.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from conicgauss.errors import InputError
from conicgauss.gaussian.conventions import ORDERS
from conicgauss.gaussian.labelled.labels import Labels, in_order, layout_of, listed_modes
from conicgauss.gaussian.labelled.matrices import Matrices
from conicgauss.runtime.arrays import Array
from conicgauss.spelling import listing

_ROUNDING = 1e-9  # of the largest entry


def guard_axis_order(table: Matrices, beside: Sequence[Labels], errors: bool) -> Matrices:
    """`table`, which refuses a matrix that fits as well with its other axis in a usual order.

    Usual are xxpp, xpxp and the rows of the tables `beside`, to which this one belongs. `errors`
    tells that it holds error bars, and no covariances or mask.
    """
    labels, read = table.labels, table.read
    if labels is None or labels.assumed is None:
        return table
    own = layout_of(labels.rows)
    beside = [one for one in beside if {*listed_modes(one.rows)} == {*listed_modes(labels.rows)}]
    usual = [in_order(one.rows, order) for one in beside or [labels] for order in ORDERS]
    usual += [layout_of(one.rows) for one in beside]
    usual = [[place for place in layout if place in own] for layout in usual]
    if own in usual:
        return table
    moves = [[*map(layout.index, own)] for layout in usual if sorted(layout) == sorted(own)]
    subject = f"the error bars {table.name!r}" if errors else repr(table.name)

    def checked(number: int) -> Array:
        matrix = read(number)
        known = np.nan_to_num(matrix.real.astype(float))
        reorderings = (known.take(move, labels.assumed) for move in moves)
        if any(_fits_as_well(reordered, known, errors) for reordered in reorderings):
            raise unlabelled_axis(subject, labels)
        return matrix

    return replace(table, read=checked)


def unlabelled_axis(subject: str, labels: Labels) -> InputError:
    given, other = ("rows", "columns") if labels.assumed else ("columns", "rows")
    return InputError(
        f"the {given} of {subject} are labelled {listing(labels.rows)}, but the {other} may be in "
        f"another order; label the {other} too"
    )


@np.errstate(all="ignore")  # entries that overflow are refused later
def _fits_as_well(reordered: Array, matrix: Array, errors: bool) -> bool:
    """Moving the rows of a covariance matrix or of a mask cannot raise its trace."""
    slack = _ROUNDING * np.abs(matrix).max()
    differs = np.abs(reordered - matrix).max() > slack
    as_symmetric = np.abs(reordered - reordered.T).max() <= np.abs(matrix - matrix.T).max() + slack
    keeps_trace = errors or reordered.trace() >= matrix.trace() - slack
    return bool(differs and as_symmetric and keeps_trace)
