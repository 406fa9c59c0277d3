"""The optimum of a small problem to any number of digits, and its minimal polynomial."""

from decimal import Decimal
from fractions import Fraction

from conicgauss.api.problem import EntanglementTest, Problem, completed_test
from conicgauss.errors import InputError, SolverError, TooLargeError
from conicgauss.reports.exact_values import ExactValue, decimal_of, value_notes
from conicgauss.runtime.arrays import positive_number, whole_number
from conicgauss.runtime.optional import require
from conicgauss.runtime.stopping import Stop
from conicgauss.theorems.base import Theorem

DEFAULT_DIGITS = 50
_MOST_MODES, _MOST_DIGITS = 4, 10_000
_FIRST_PLACES, _LAST_PLACES = 120, 480  # the search doubles them; more digits carry it further
_GUARD = 10  # places beyond the last digit that is shown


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
    ~conicgauss.reports.exact_values.ExactValue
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
    >>> root = cg.exact_value(cg.SymplecticTrace([[2, 1], [1, 3]]), digits=30)
    >>> root.digits, root.polynomial
    ('2.23606797749978969640917366873', (1, 0, -5))
    """
    check_request(problem, digits)
    stop = Stop(None if time_limit is None else positive_number(time_limit, "time_limit"))
    with stop.catching_interrupt():
        if (
            isinstance(problem, EntanglementTest)
            and not completed_test(problem, stop).data.physical
        ):
            raise SolverError(f"stopped early ({stop.reason}), while the data were being completed")
        return _refined(problem.theorem, int(digits), stop)


def check_request(problem: object, digits: object) -> None:
    if not isinstance(problem, Problem):
        raise InputError(
            "exact_value takes a problem, such as ScalingTest(state), not a "
            + type(problem).__name__
        )
    if (data := problem.theorem.data) is not None and not data.observed.checked_exactly:
        raise InputError(f"{data.observed.nouns.numbers} have no rational statement")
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

    rationals, identified, bounds = Rationals(), Identification(), None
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
        if identified.polynomial is None or not has_root(identified.polynomial, lower, upper):
            latest = identify(lower, upper, places, stop)
            if latest.polynomial or not stop.reason or not identified.excluded:
                identified = latest
        wanted = _GUARD + digits - _exponent(lower, upper)
        wanted = wanted if identified.polynomial else max(wanted, _LAST_PLACES)
        if places >= wanted or stop.reason:
            break
        places = wanted if identified.polynomial else min(2 * places, wanted)
    proved = _places(upper - lower) if upper > lower else places
    return ExactValue(
        theorem.symbol,
        _rounded(lower, upper, min(digits - 1 - _exponent(lower, upper), proved)),
        lower,
        upper,
        identified.polynomial,
        identified.used,
        proved,
        identified.excluded,
        rationals.taken,
        stop.reason,
        value_notes(theorem.data),
    )


def _exponent(lower: Fraction, upper: Fraction) -> int:
    """That of the leading digit; 0 where the value may be zero."""
    return 0 if lower <= 0 <= upper else decimal_of((lower + upper) / 2, 20).adjusted()


def _places(gap: Fraction) -> int:
    """The gap is below a unit in this decimal place."""
    return -1 - decimal_of(gap, 20).adjusted()


def _rounded(lower: Fraction, upper: Fraction, places: int) -> str:
    units = Decimal(round((lower + upper) / 2 * Fraction(10) ** places)).as_tuple()
    return format(Decimal((units.sign, units.digits, -places)), "f" if places >= 0 else "e")
