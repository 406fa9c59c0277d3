"""The nullifiers of a time-multiplexed cluster, as patterns over rails and delays."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse

from conicgauss.errors import InputError, TooLargeError
from conicgauss.gaussian.combinations import is_text, second_letter
from conicgauss.gaussian.conventions import Convention
from conicgauss.gaussian.grammar import parse_combination
from conicgauss.gaussian.labelled.typography import normalise
from conicgauss.observations.series.table import WIDEST, require_size
from conicgauss.runtime.arrays import Array, one_of, whole_number
from conicgauss.spelling import listing

_TERM = re.compile(r"(?<![A-Za-z])([xpqXPQ])_?([A-Za-z][A-Za-z0-9]*|[0-9]+|)\[([^\]]*)\]")
_STEP = re.compile(r"([-+])(?:([0-9]{1,6})\*?)?([A-Za-z]\w*)?")
_SLOT = 900_000_000  # stands for the first term of a pattern

EXAMPLES: dict[str, tuple[tuple[str, ...], dict[str, int]]] = {
    "dual-rail": (
        ("xA[k] + xB[k] + xA[k+1] - xB[k+1]", "pA[k] + pB[k] - pA[k+1] + pB[k+1]"),
        {},
    ),
    "cylinder": (
        (
            "xA[k] + xB[k] - xA[k+1] - xB[k+1] - xA[k+N] + xB[k+N] - xA[k+N+1] + xB[k+N+1]",
            "pA[k] + pB[k] + pA[k+1] + pB[k+1] - pA[k+N] + pB[k+N] + pA[k+N+1] - pB[k+N+1]",
        ),
        {"N": 12},
    ),
    "four-rail": (
        (
            "xA[k] + xB[k] - (-xA[k+1] + xB[k+1] + xC[k+N] + xD[k+N])/sqrt(2)",
            "xC[k] - xD[k] - (-xA[k+1] + xB[k+1] - xC[k+N] - xD[k+N])/sqrt(2)",
            "pA[k] + pB[k] + (-pA[k+1] + pB[k+1] + pC[k+N] + pD[k+N])/sqrt(2)",
            "pC[k] - pD[k] + (-pA[k+1] + pB[k+1] - pC[k+N] - pD[k+N])/sqrt(2)",
        ),
        {"N": 5},
    ),
}


class Design:
    """The nullifiers of a time-multiplexed cluster, each written once for all time bins.

    `Variances` takes it in place of a list of combinations, and `squeezing_threshold` needs
    nothing else. The modes are numbered by time bin, and within a bin by the names of the rails.

    Parameters
    ----------
    nullifiers : sequence of str, or str
        Sums such as ``"xA[k] + xB[k] + xA[k+1] - xB[k+1]"``, where ``xA[k+1]`` is the position of
        the rail A in the next time bin. Or the name of a published design: "dual-rail"
        (arXiv:1306.3366), "cylinder" (arXiv:1906.08709, N = 12) or "four-rail"
        (arXiv:1903.03918, N = 5).
    delays : dict, optional
        The number of time bins for each name in the brackets, such as ``{"N": 12}``.

    Attributes
    ----------
    nullifiers : tuple of str
        As they were written.
    rails : tuple of str
        Their names, in the order of the modes.
    depth : int
        The number of time bins from the earliest term of any nullifier to the latest.

    Examples
    --------
    >>> cg.Design(["p[k] - x[k-1] - x[k+1]"]).depth
    3
    >>> cg.Design("cylinder", {"N": 6})
    <Design: 2 nullifiers on the rails A and B, over 8 time bins>
    """

    def __init__(
        self, nullifiers: Sequence[str] | str, delays: Mapping[str, int] | None = None
    ) -> None:
        if not isinstance(delays, Mapping | None):
            raise InputError(f"delays must be named, as in {{'N': 12}}, and not {delays!r:.80}")
        named = {
            name: whole_number(bins, f"the delay {name}", 1)
            for name, bins in (delays or {}).items()
        }
        if isinstance(nullifiers, str) and "[" not in nullifiers:
            nullifiers, usual = EXAMPLES[one_of(nullifiers, EXAMPLES, "the name of a design")]
            named = usual | named
        nullifiers = [nullifiers] if isinstance(nullifiers, str) else nullifiers
        if not is_text(nullifiers):
            raise InputError(f"a design needs a list of texts, not {nullifiers!r:.80}")
        self.nullifiers, used = tuple(nullifiers), set[str]()
        terms = [_terms(text, named, used) for text in self.nullifiers]
        if unused := sorted(named.keys() - used):
            raise InputError(f"no nullifier has the delay {listing(unused)}")
        rails = {rail for own in terms for _, rail, _, _ in own}
        self.rails = tuple(sorted(rails, key=lambda name: (len(name), name)))
        bins = [delay for own in terms for _, _, delay, _ in own]
        self.depth = max(bins) - min(bins) + 1
        self._terms = np.array(
            [
                (row, turned, (delay - min(bins)) * len(rails) + self.rails.index(rail), factor)
                for row, own in enumerate(terms)
                for turned, rail, delay, factor in own
            ]
        )
        for row, text in enumerate(self.nullifiers):
            if (span := np.ptp(self._terms[self._terms[:, 0] == row, 2])) > WIDEST:
                raise TooLargeError(f"{text!r} spans {span:,.0f} modes, and the limit is {WIDEST}")

    def __repr__(self) -> str:
        rails = f"the rails {' and '.join(self.rails)}" if len(self.rails) > 1 else "one rail"
        return (
            f"<Design: {len(self.nullifiers)} nullifiers on {rails}, over {self.depth} time bins>"
        )

    def combinations(self, bins: int) -> scipy.sparse.csr_array:
        """Write out the nullifiers for a run.

        Parameters
        ----------
        bins : int
            The number of time bins, from `depth` up.

        Returns
        -------
        scipy.sparse.csr_array
            In xxpp order: all nullifiers at the first k, then at the next, as far as all fit.
        """
        places = whole_number(bins, "bins", self.depth) - self.depth + 1
        require_size(modes := bins * len(self.rails), places * len(self.nullifiers))
        (rows, turned, along), k = self._terms[:, :3].T.astype(int), np.arange(places)[:, None]
        down, across = k * len(self.nullifiers) + rows, turned * modes + k * len(self.rails) + along
        entries = np.tile(self._terms[:, 3], places), (down.ravel(), across.ravel())
        return scipy.sparse.csr_array(entries, (places * len(self.nullifiers), 2 * modes))


def _terms(
    text: str, delays: Mapping[str, int], used: set[str]
) -> list[tuple[bool, str, int, float]]:
    """For each: whether it is a momentum, its rail, its delay and its factor."""
    found: list[tuple[str, int]] = []

    def numbered(term: re.Match[str]) -> str:
        found.append((term[2], _delay(term[3], delays, used)))
        return f"{term[1]}{_SLOT + len(found) - 1}"

    try:
        terms = parse_combination(_TERM.sub(numbered, normalise(text)))
        if not all(
            one.mode.isdecimal() and 0 <= int(one.mode) - _SLOT < len(found) for one in terms
        ):
            raise InputError("each quadrature needs its time bin")
    except InputError as error:
        reason = str(error).rpartition("is not a combination: ")[2].partition(". Write")[0]
        raise InputError(
            f"{text[:80]!r} is not a pattern: {reason}. Write a sum such as 'xA[k] - xB[k+N+1]'"
        ) from None
    second = second_letter([terms])
    return [
        (one.letter == second, *found[int(one.mode) - _SLOT], factor)
        for one, factor in terms.items()
    ]


def _delay(index: str, delays: Mapping[str, int], used: set[str]) -> int:
    text = "+" + "".join(index.split())
    steps = _STEP.findall(text)
    times = [step for step in steps if step[2] == "k"]
    if _STEP.sub("", text) or times != [("+", "", "k")] or not all(any(step[1:]) for step in steps):
        raise InputError(f"[{index}] is not k plus or minus some delays")
    used.update(names := {name for _, _, name in steps} - {"k", ""})
    if unknown := sorted(names - delays.keys()):
        raise InputError(f"the delay {listing(unknown)} has no value")
    bins = {**delays, "k": 0, "": 1}
    return sum(int(sign + (count or "1")) * bins[name] for sign, count, name in steps)


def convention_of_run(design: Design, read: Convention, modes: int) -> Convention:
    """A level of its own on each mode would give each time bin other nullifiers."""
    if not isinstance(read.vacuum, tuple):
        return read
    if len(read.vacuum) != (rails := len(design.rails)):
        raise InputError(
            f"a design takes one vacuum level, or one for each of its {rails} rails, and not "
            f"{len(read.vacuum):,}"
        )
    return replace(read, vacuum=read.vacuum * (modes // rails))


def written_out(
    design: Design, values: Array, sigma: Array | None, bins: int | None
) -> tuple[scipy.sparse.csr_array, Array, Array | None]:
    """The measured combinations of a run, with their values and error bars."""
    count = len(design.nullifiers)
    if values.ndim == 2 and values.shape[1] == count and len(values):
        own = len(values) + design.depth - 1
        if bins not in (None, own):
            raise InputError(
                f"{len(values):,} rows of variances reach over {own:,} time bins, not {bins!r}"
            )
        bins = own
    elif values.shape not in ((), (count,)) or bins is None:
        raise InputError(
            f"a design of {count} nullifiers needs {count} variances and the number of bins, or a "
            f"row of {count} for each time bin; these have the shape {values.shape}, and "
            f"bins is {bins}"
        )
    rows = design.combinations(bins)
    shape = rows.shape[0] // count, count
    if sigma is not None and sigma.shape not in ((), (count,), values.shape):
        raise InputError(f"sigma has the shape {sigma.shape}, but the variances {values.shape}")
    if not (measured := ~np.isnan(values := np.broadcast_to(values, shape).ravel())).any():
        raise InputError("all variances are NaN, so nothing was measured")
    bars = None if sigma is None else np.broadcast_to(sigma, shape).ravel()[measured]
    return rows if measured.all() else rows[np.flatnonzero(measured)], values[measured], bars
