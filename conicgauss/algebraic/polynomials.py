"""The minimal polynomial of a number between two bounds, by lattice reduction.

With x rounded to some places, and N = 10^places, the rows (e_k, N·x^k) span a lattice. A polynomial
with small coefficients and the root x is a short vector in it. Any x has fairly short vectors, so
a factor counts only if it has a root between the bounds, which are known to a third more places.
"""

import math
from fractions import Fraction
from typing import NamedTuple

from flint import fmpq, fmpz_mat, fmpz_poly

from conicgauss.algebraic.matrices import to_flint
from conicgauss.runtime.stopping import Stop

Polynomial = tuple[int, ...]  # highest power first
_MOST_PLACES, _HIGHEST_DEGREE = 3000, 64
_PLACES_PER_DEGREE = 8  # with fewer, only tiny coefficients could be found
_REPORTED_DEGREES = (1, 2, 4, 8, 16, 32)


class Identification(NamedTuple):
    """`used` places were searched. Without a polynomial, `excluded` has pairs (d, h): none of
    degree up to d, with coefficients up to 10^h in size, has a root between the bounds.
    """

    polynomial: Polynomial | None = None
    used: int = 0
    excluded: tuple[tuple[int, int], ...] = ()


def identify(lower: Fraction, upper: Fraction, places: int, stop: Stop) -> Identification:
    """The bounds are at most 10^−places apart."""
    used = min(3 * places // 4, _MOST_PLACES)
    scale = 10**used
    # Powers of a large x would magnify its error, so the search is on 1/x, for the mirror image.
    mirrored = abs(lower) > 1
    x = fmpq(round((1 / lower if mirrored else lower) * scale), scale)
    rows, bases = [[scale, 1]], {}
    for degree in range(1, min(used // _PLACES_PER_DEGREE, _HIGHEST_DEGREE) + 1):
        if stop.due():
            break
        # The reduced basis of one degree is most of the work for the next.
        new = [int((x**degree * scale).round()), *[0] * degree, 1]
        basis = fmpz_mat([*([*row, 0] for row in rows), new]).lll()
        rows = [list(map(int, row)) for row in basis.tolist()]
        shortest = rows[0][:0:-1] if mirrored else rows[0][1:]
        for factor, _ in fmpz_poly(shortest).factor()[1]:
            if has_root(polynomial := tuple(map(int, factor.coeffs()[::-1])), lower, upper):
                return Identification(polynomial, used)
        bases[degree] = basis
    reported = [d for d in bases if d in _REPORTED_DEGREES or d == len(bases)]
    excluded = ((degree, _excluded_height(bases[degree])) for degree in reported)
    return Identification(None, used, tuple(pair for pair in excluded if pair[1] > 0))


def has_root(polynomial: Polynomial, lower: Fraction, upper: Fraction) -> bool:
    """True only if it has one between the bounds; decided exactly, by a change of sign."""
    exact = fmpz_poly(list(polynomial[::-1]))
    return bool(exact(to_flint(lower)) * exact(to_flint(upper)) <= 0)


def _excluded_height(basis: fmpz_mat) -> int:
    """No vector is shorter than the shortest of the orthogonalised rows.

    The rounded x is within 1/N of the root, so N·x^k is off by at most k + 1. A polynomial of
    height H then gives a vector no longer than H·(d + 2)².
    """
    gram, side = (basis * basis.transpose()).tolist(), basis.nrows()
    minors = [int(fmpz_mat([row[:k] for row in gram[:k]]).det()) for k in range(1, side + 1)]
    least = min(minor // before for minor, before in zip(minors, [1, *minors], strict=False))
    bits = (least // (side + 1) ** 4).bit_length() - 1
    return math.floor(bits * math.log10(2) / 2)
