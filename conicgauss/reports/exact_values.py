"""The outcome of `exact_value`, and its report."""

from dataclasses import dataclass
from decimal import Context, Decimal
from fractions import Fraction

from conicgauss.observations.base import Prepared
from conicgauss.reports.layout import Rows, as_text
from conicgauss.runtime.arrays import Json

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


def value_notes(data: Prepared | None) -> tuple[str, ...]:
    lifted = data is not None and data.repair is not None and data.repair.lift > 0
    if not lifted and (data is None or not data.is_fitted):
        return ()
    step = "repaired" if lifted else "reconstructed"
    return (f"This is the value for the {step} matrix, and not for the numbers that were given.",)


def decimal_of(number: Fraction, digits: int) -> Decimal:
    return Context(prec=digits).divide(number.numerator, number.denominator)


def _in_full(bound: Fraction) -> str:
    """A decimal fraction has fewer digits than bits."""
    return f"{decimal_of(bound, bound.numerator.bit_length() + bound.denominator.bit_length()):f}"


def _rule(double: float, fraction: Fraction) -> str:
    if not fraction:
        return "zero"
    return "decimal" if fraction == Fraction(repr(double)) else "fraction"


def _rows(value: ExactValue) -> Rows:
    """The lines of a report below the digits."""
    rows = [("bounds", f"proved in exact arithmetic, less than 1e{-value.confirmed_on:+} apart")]
    if value.polynomial is not None:
        status = (
            f"identified, not proved: found on {value.found_on} places, and confirmed on "
            f"{value.confirmed_on - value.found_on} more"
        )
        rows += [("polynomial", _written(value.polynomial, value.symbol)), ("", status)]
    else:
        limits = ", ".join(f"{degree} and 1e{height}" for degree, height in value.excluded)
        none = f"no short one: ruled out up to a degree and coefficients of {limits}"
        rows.append(("polynomial", none if limits else "none was found"))
    rows.append(("rationals", _taken(value.rationals)))
    rows += [("stopped", f"early ({value.stopped})")] if value.stopped else []
    return rows + [("note", note) for note in value.notes]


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
