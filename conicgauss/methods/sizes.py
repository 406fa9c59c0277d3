"""The sizes that choose among the methods. They come from `python -m bench routes sweeps`."""

DIRECT_UP_TO = {"newton": 31, "conic": 15}  # the largest families that are faster whole
MOST_NEWTON_PARTITIONS = 5000  # its system is dense in them, and a conic solver's is not
# Numbers of unknowns from which matrix-free steps are faster: for all cuts of a whole matrix, and
# for the rest, where they need more products. Up to the last, dense steps can take over.
MATRIX_FREE_FROM, DENSE_RESCUE_UP_TO = {True: 400, False: 1400}, 5500
# Low-rank steps need few rows, as a share of the unknowns. They are fastest from so many unknowns
# with so many rows for each mode, and can take over up to so many numbers in their rows.
LOW_RANK_SHARE, LOW_RANK_FROM, LOW_RANK_FOR_A_MODE, LOW_RANK_RESCUE_UP_TO = 0.2, 700, 12, 5e7
# From so many unknowns, SCS has a first try at some single partitions. It gets so many seconds for
# each squared unknown, which is about half of what Newton's method takes.
SCS_FIRST_FROM, SCS_SECONDS = 500, 2.5e-7
DESCENT_FROM = {True: 2**12, False: 2**10}  # for all cuts and other families; it then beats a sweep
MOST_FALLBACK_BYTES = 1e9  # beyond this much memory, Clarabel takes too long to be a fallback
MOST_INTERIOR_UNKNOWNS = 12_000  # of a fit; a step then factors a matrix of a gigabyte
WORST_CONDITION_FOR_SCS = 1e5  # of M; beyond it, SCS does not improve on Clarabel's best state
_MOST_CLARABEL_MODES = 12  # its steps cost n⁶, and those of SCS n³


def conic_solver(modes: int) -> str:
    return "clarabel" if modes <= _MOST_CLARABEL_MODES else "scs"
