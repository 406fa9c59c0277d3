"""The optimum of a small problem to any number of digits, and its minimal polynomial."""

from dataclasses import dataclass
from decimal import Context, Decimal
from fractions import Fraction

from conicgauss.api.problem import Problem
from conicgauss.checking.report import as_text
from conicgauss.errors import InputError, SolverError, TooLargeError
from conicgauss.runtime.arrays import Json, positive_number, whole_number
from conicgauss.runtime.optional import require
from conicgauss.runtime.stopping import Stop
from conicgauss.theorems.base import Rows, Theorem
from conicgauss.theorems.fit import Fit
from conicgauss.theorems.partition_test import PartitionTest

DEFAULT_DIGITS = 50
_MOST_MODES, _MOST_DIGITS = 4, 10_000
_FIRST_PLACES, _LAST_PLACES = 120, 480  # the search doubles them; more digits carry it further
_GUARD = 10  # places beyond the last digit that is shown
_MOST_SHOWN = 8


@dataclass(frozen=True, repr=False)
class ExactValue:
    """The outcome of `~conicgauss.exact_value`. Printing it gives a report.

    Attributes
    ----------
    symbol : str
        The name of the value, such as ``"t"``.
    digits : str
        The value, off by less than a unit in its last place.
    lower, upper : Fraction
        Bounds on the value, proved in rational arithmetic.
    polynomial : tuple of int, or None
        The coefficients of its minimal polynomial, highest power first; None if none was found.
        It is identified, not proved: it is irreducible, and has a root between the bounds.
    found_on : int
        The decimal places that the search for the polynomial saw.
    confirmed_on : int
        The decimal places to which the bounds agree.
    excluded : tuple of (int, int)
        Without a polynomial, pairs (d, h): the value is not a root of any with a degree up to d
        and integer coefficients up to 10^h in size.
    rationals : dict
        The ``Fraction`` that was taken for each float other than zero.
    stopped : str or None
        ``"time limit"`` or ``"interrupted"`` if that ended the work early.
    notes : tuple of str
        They say if the value is that of a repaired or reconstructed matrix.
    """

    symbol: str
    digits: str
    lower: Fraction
    upper: Fraction
    polynomial: tuple[int, ...] | None
    found_on: int
    confirmed_on: int
    excluded: tuple[tuple[int, int], ...]
    rationals: dict[float, Fraction]
    stopped: str | None
    notes: tuple[str, ...]

    def __str__(self) -> str:
        return as_text(f"{self.symbol} = {self.digits}", _rows(self))

    __repr__ = __str__

    def to_dict(self) -> Json:
        """Give all attributes in a form for `json.dumps`.

        Returns
        -------
        dict
            The bounds and fractions are text, which loses nothing. Each item of ``rationals`` has
            the ``float``, its ``rational`` and the ``rule``: "decimal", "fraction" or "zero".
        """
        taken = [
            {"float": double, "rational": str(fraction), "rule": _rule(double, fraction)}
            for double, fraction in self.rationals.items()
        ]
        return vars(self) | {
            "lower": _in_full(self.lower),
            "upper": _in_full(self.upper),
            "polynomial": self.polynomial and list(self.polynomial),
            "excluded": [list(pair) for pair in self.excluded],
            "rationals": taken,
            "notes": list(self.notes),
        }


def exact_value(
    problem: Problem, digits: int = DEFAULT_DIGITS, *, time_limit: float | None = None
) -> ExactValue:
    """Find the optimum of a small problem to many digits, and look for its minimal polynomial.

    The entries are taken as rational numbers, so that the optimum is algebraic. A
    `fractions.Fraction` stays exact. A float becomes the short decimal or the simple fraction that
    it stands for, and else its shortest decimal. There is no verdict or p-value: those come from
    `solve`. This needs the extra ``exact``.

    Parameters
    ----------
    problem : Problem
        A problem of up to four modes, such as ``ScalingTest(state)``.
    digits : int, default 50
        The significant digits of the value, up to 10,000. The search for a polynomial reaches
        degree 45 on 480 places; more digits take it further, up to degree 64.
    time_limit : float, optional
        Seconds after which, as after Ctrl-C, the present step and the exact check finish, and the
        digits proved so far are returned.

    Returns
    -------
    ~conicgauss.studies.exact_value.ExactValue
        The digits, their proved bounds, and the polynomial if one was found.

    Raises
    ------
    InputError
        If the problem has no rational statement or no finite optimum.
    TooLargeError
        If it has more than four modes.
    SolverError
        If the time limit comes before any bounds, or the solver stalls.
    MissingDependencyError
        If python-flint is not installed.

    Examples
    --------
    >>> found = cg.exact_value(cg.SymplecticTrace([[2, 1], [1, 3]]), digits=30)
    >>> found.digits, found.polynomial
    ('2.23606797749978969640917366873', (1, 0, -5))
    """
    check_request(problem, digits)
    stop = Stop(None if time_limit is None else positive_number(time_limit, "time_limit"))
    with stop.catching_interrupt():
        return _refined(problem.theorem, int(digits), stop)


def check_request(problem: object, digits: object) -> None:
    if not isinstance(problem, Problem):
        raise InputError(
            "exact_value takes a problem, such as ScalingTest(state), not a "
            + type(problem).__name__
        )
    if whole_number(digits, "digits", 1) > _MOST_DIGITS:
        raise InputError(f"digits must be at most {_MOST_DIGITS:,}, not {digits}")
    if problem.modes > _MOST_MODES:
        raise TooLargeError(
            f"exact values are for up to {_MOST_MODES} modes, but this problem has {problem.modes}"
        )
    require("flint", "exact", "an exact value", "python-flint")


def _refined(theorem: Theorem, digits: int, stop: Stop) -> ExactValue:
    from conicgauss.algebraic.enclosure import enclosure_of
    from conicgauss.algebraic.polynomials import Identification, has_root, identify
    from conicgauss.algebraic.rationals import Rationals

    rationals, found, bounds = Rationals(), Identification(), None
    enclosure = enclosure_of(theorem, rationals, stop)
    # A long entry can lie so near a short one that few digits would show the latter's polynomial.
    places = max(_FIRST_PLACES, 4 * rationals.longest)
    while True:
        try:
            lower, upper = bounds = enclosure.narrowed(places, stop)
        except SolverError:
            if bounds is None and stop.reason == "interrupted":
                raise KeyboardInterrupt from None
            if bounds is None or not stop.reason:
                raise
        if found.polynomial is None or not has_root(found.polynomial, lower, upper):
            latest = identify(lower, upper, places, stop)
            if latest.polynomial or not stop.reason or not found.excluded:
                found = latest
        wanted = _GUARD + digits - _exponent(lower, upper)
        wanted = wanted if found.polynomial else max(wanted, _LAST_PLACES)
        if places >= wanted or stop.reason:
            break
        places = wanted if found.polynomial else min(2 * places, wanted)
    proved = _places(upper - lower) if upper > lower else places
    return ExactValue(
        theorem.symbol,
        _rounded(lower, upper, min(digits - 1 - _exponent(lower, upper), proved)),
        lower,
        upper,
        found.polynomial,
        found.used,
        proved,
        found.excluded,
        rationals.taken,
        stop.reason,
        _notes(theorem),
    )


def _notes(theorem: Theorem) -> tuple[str, ...]:
    if not isinstance(theorem, PartitionTest | Fit):
        return ()
    state = theorem.state
    if state.origin.repair is None and state.raw is None:
        return ()
    step = "reconstructed" if state.origin.repair is None else "repaired"
    return (f"This is the value for the {step} matrix, and not for the numbers that were given.",)


def _decimal(number: Fraction, digits: int) -> Decimal:
    return Context(prec=digits).divide(number.numerator, number.denominator)


def _exponent(lower: Fraction, upper: Fraction) -> int:
    """That of the leading digit; 0 where the value may be zero."""
    return 0 if lower <= 0 <= upper else _decimal((lower + upper) / 2, 20).adjusted()


def _places(gap: Fraction) -> int:
    """The gap is below a unit in this decimal place."""
    return -1 - _decimal(gap, 20).adjusted()


def _rounded(lower: Fraction, upper: Fraction, places: int) -> str:
    units = Decimal(round((lower + upper) / 2 * Fraction(10) ** places)).as_tuple()
    return format(Decimal((units.sign, units.digits, -places)), "f" if places >= 0 else "e")


def _in_full(bound: Fraction) -> str:
    """A decimal fraction has fewer digits than bits."""
    return f"{_decimal(bound, bound.numerator.bit_length() + bound.denominator.bit_length()):f}"


def _rule(double: float, fraction: Fraction) -> str:
    if not fraction:
        return "zero"
    return "decimal" if fraction == Fraction(repr(double)) else "fraction"


def _rows(found: ExactValue) -> Rows:
    """The lines of a report below the digits."""
    rows = [("bounds", f"proved in exact arithmetic, less than 1e{-found.confirmed_on:+} apart")]
    if found.polynomial is not None:
        status = (
            f"identified, not proved: found on {found.found_on} places, and confirmed on "
            f"{found.confirmed_on - found.found_on} more"
        )
        rows += [("polynomial", _written(found.polynomial, found.symbol)), ("", status)]
    else:
        limits = ", ".join(f"{degree} and 1e{height}" for degree, height in found.excluded)
        none = f"no short one: ruled out up to a degree and coefficients of {limits}"
        rows.append(("polynomial", none if limits else "none was found"))
    rows.append(("rationals", _taken(found.rationals)))
    rows += [("stopped", f"early ({found.stopped})")] if found.stopped else []
    return rows + [("note", note) for note in found.notes]


def _written(polynomial: tuple[int, ...], symbol: str) -> str:
    name, terms = symbol if len(symbol) == 1 else "x", []
    for power, factor in zip(range(len(polynomial) - 1, -1, -1), polynomial, strict=True):
        if factor:
            size = "" if abs(factor) == 1 and power else str(abs(factor))
            terms += ["-+"[factor > 0], size + name * (power > 0) + f"^{power}" * (power > 1)]
    return " ".join(terms[1:])


def _taken(rationals: dict[float, Fraction]) -> str:
    leads = {"fraction": "as fractions", "decimal": "as the decimals", "zero": "as zero"}
    groups = []
    for rule, lead in leads.items():
        items = [
            f"{fraction} for {double!r}" if rule == "fraction" else repr(double)
            for double, fraction in rationals.items()
            if _rule(double, fraction) == rule
        ]
        more = f" and {len(items) - _MOST_SHOWN} more" * (len(items) > _MOST_SHOWN)
        groups += [f"{lead} {', '.join(items[:_MOST_SHOWN])}{more}"] if items else []
    return f"floats were taken {'; '.join(groups)}" if groups else "no float had to be converted"
