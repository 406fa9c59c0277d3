"""Tables that stand side by side, with empty columns between them."""

from collections.abc import Sequence
from itertools import pairwise

from conicgauss.readers.cells import Line, line_of


def panels(above: Sequence[Line], rows: Sequence[Line]) -> list[list[Line]]:
    """The lines of each panel, from left to right; nothing if there is only one.

    Text above the rows goes with the panel over which it stands, and a comment with the first.
    """
    if not all(row.slots for row in rows):
        return []
    used = sorted({column for row in rows for column, cell in enumerate(row.slots) if cell != ""})
    cuts = [left + 1 for left, right in pairwise(used) if right > left + 1]
    # A column of labels may stand apart from its table, and is no panel.
    cuts = [cut for cut in cuts if cut - 2 in used]
    parts = []
    for start, end in pairwise([0, *cuts, None]) if cuts else ():
        lines = [
            line_of(line.place, line.slots[start:end]) if line.slots else line
            for line in (*above, *rows)
            if line.slots or start == 0
        ]
        parts.append([line for line in lines if line.cells])
    return parts
