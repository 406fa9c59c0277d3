"""The sizes that choose among the methods. They come from `python -m bench routes sweeps`.

Those that choose a sweep are in `cuts.provers`. The unknowns are the entries of the witness:
n(2n + 1), or n(n + 1) when reduced.
"""

from conicgauss.partitions.families import Family, is_all_cuts

DIRECT_UP_TO = {"newton": 31, "conic": 15}  # the largest families that are faster whole
MOST_NEWTON_PARTITIONS = 5000  # its system is dense in them, and a conic solver's is not
WORKING_SET_FOR_A_MODE = 2  # about so many partitions make up an optimal mixture
_DESCENT_FROM_CUTS, _DESCENT_FROM_PARTITIONS = 2**12, 2**10  # the screen keeps cuts cheap longer

# The unknowns from which matrix-free steps are faster, by whether the test is of all cuts of a
# whole matrix. The other tests need more products.
MATRIX_FREE_FROM = {True: 400, False: 1400}
DENSE_RESCUE_UP_TO = 5500  # unknowns; dense steps that take over then need 1.7 GB
LOW_RANK_SHARE = 0.2  # of the unknowns: a low-rank step is dense in its rows, so they must be few
# They are fastest from so many unknowns on, with at most so many rows for each mode.
LOW_RANK_FROM, LOW_RANK_FOR_A_MODE = 700, 12
LOW_RANK_RESCUE_UP_TO = 5e7  # numbers in their rows; steps that take over then need 2.8 GB

# From so many unknowns, SCS has a first try at some single partitions. It gets so many seconds for
# each squared unknown, which is about half of what Newton's method takes.
SCS_FIRST_FROM, SCS_SECONDS = 500, 2.5e-7
# In the significance test it wins only if no part has more than this share of the modes.
SCS_PART_AGAINST_DENSE, SCS_PART_AGAINST_MATRIX_FREE = 1 / 4, 3 / 4
_MOST_CLARABEL_MODES = 12  # its steps cost n⁶, and those of SCS n³
MOST_FALLBACK_BYTES = 1e9  # beyond this much memory, Clarabel takes too long to be a fallback
MOST_FALLBACK_PROGRAM_BYTES = 1e7  # a larger program is not worth compiling to find that out
WORST_CONDITION_FOR_SCS = 1e5  # of M; beyond it, SCS does not improve on Clarabel's best state

MOST_INTERIOR_UNKNOWNS = 12_000  # of a fit; a step then factors a matrix of a gigabyte


def conic_solver(modes: int) -> str:
    return "clarabel" if modes <= _MOST_CLARABEL_MODES else "scs"


def descent_pays(family: Family) -> bool:
    """Whether a descent finds low partitions sooner than a sweep."""
    return family.count >= (_DESCENT_FROM_CUTS if is_all_cuts(family) else _DESCENT_FROM_PARTITIONS)


def splittings_in_place_of_interior(unknowns: int, order: int) -> int:
    """So many iterations of a fit's splitting take as long as its interior-point method."""
    return 60 + unknowns**2 // (45 * order)
