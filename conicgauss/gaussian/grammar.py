r"""Combinations of quadratures as papers print them. Nothing is evaluated as code.

sum     = [sign] product {sign [sign] product}
product = power {["*" | "/"] power}
power   = atom ["^" [sign] atom]
atom    = number | quadrature | "(" sum ")" | ("sqrt" | "√") atom | "\frac" atom atom
"""

import math
import re
import unicodedata

from conicgauss.errors import InputError
from conicgauss.gaussian.labelled.labels import Label
from conicgauss.gaussian.labelled.typography import normalise

Terms = dict[Label, float]
_Value = float | Terms

_LONGEST, _DEEPEST = 100_000, 30
_SUBSCRIPT = re.compile(r"[₀-₉ₐ-ₜᵢ-ᵥⱼ]+")
_STYLED = re.compile(r"\\(?:(?:wide)?hat|math[a-z]{2}|text|rm|bm|operatorname) ?(?:\{(\w+)\})?")
_SPACING = re.compile(r"[$~\u0302]|\\(?:left|right|[bB]igg?[lr]?|q?quad)(?![a-z])|\\[,;:! ]")
_SYMBOLS = {"cdot": "*", "times": "*", "delta": "δ", "Delta": "Δ", "langle": "⟨", "rangle": "⟩"}
_SYMBOLS |= {"sqrt": "√", "tfrac": r"\frac", "dfrac": r"\frac"}
_SQUARED = r" ?\^(?:2|\{2\})"
_MEAN = re.compile(r"[<⟨](.*)[>⟩]")
_VARIANCE_OF = re.compile(
    rf"(?i:var(?:iance)?|v|[δσ]{_SQUARED}) ?[(\[](.*)[)\]]|[δΔ]{_SQUARED} ?(\w+)"
    rf"|[(\[][δΔ] ?(\(.*\)|\w+)[)\]]{_SQUARED}"
)
_SQUARE = re.compile(rf"[δΔ]? ?[(\[](.*)[)\]]{_SQUARED}")
_NAMING = re.compile(r"^(?![xpqiy]_?\{?[0-9])\\?[^\W\d][\w{}]* ?= ?", re.I)
_TOKEN = re.compile(
    r" ?(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<root>√|(?i:(?:np\.|math\.)?sqrt))|(?P<symbol>\\frac|[-+*/^()\[\]{}])"
    r"|(?:δ ?)?(?P<letter>(?i:[xpqiy]))(?P<mode>_?[0-9]{1,9}|_?\{[^\W_][\w, ]{0,30}\}"
    r"|\[[0-9]{1,9}\]|\([0-9]{1,9}\)|_[^\W_]+|(?<=[a-z])[A-Z][0-9]+|[A-Za-z])(?!\w))"
)
_CLOSING = {"(": ")", "[": "]", "{": "}"}
_BEGINNINGS = (None, r"\frac", *_CLOSING)  # the symbols that an atom may begin with


def plain_text(text: str) -> str:
    """The sum in "Var(p₁ − x₂)" or "n1 = p1 - x2", without its typography."""
    text = _SUBSCRIPT.sub(r"_\g<0>", normalise(text[: _LONGEST + 1]))
    text = _SPACING.sub("", unicodedata.normalize("NFKD", text))
    for _ in range(2):
        text = _STYLED.sub(r"\1", text)
    text = re.sub(r"\\([A-Za-z]+)", lambda word: _SYMBOLS.get(word[1], word[0]), text)
    text = re.sub(r"\\frac ?([0-9])", r"\\frac{\1}", re.sub(r"[×·⋅∙]", "*", text))
    text = _NAMING.sub("", " ".join(text.replace("**", "^").split()))
    mean = _MEAN.fullmatch(text)
    inner = mean[1].strip() if mean else text
    wrapped = _VARIANCE_OF.fullmatch(inner) or (mean and _SQUARE.fullmatch(inner))
    return "".join(filter(None, wrapped.groups())).strip() if wrapped else text


def parse_combination(text: str) -> Terms:
    """The coefficient of each quadrature that `text` names."""
    try:
        return _Parser(plain_text(text)).combination()
    except (ValueError, ArithmeticError) as error:
        reason = error if isinstance(error, InputError) else "its numbers have no real value"
        raise InputError(
            f"{text[:80]!r} is not a combination: {reason}. Write a sum such as "
            "'x1 - (x2 + x3)/sqrt(2)'"
        ) from None


def is_combination(text: object) -> bool:
    try:
        return isinstance(text, str) and bool(parse_combination(text))
    except InputError:
        return False


class _Parser:
    def __init__(self, text: str) -> None:
        if len(text) >= _LONGEST:
            raise InputError(f"it has {_LONGEST:,} characters or more")
        self._text, self._at, self._depth = text, 0, 0

    def combination(self) -> Terms:
        terms = self._sum()
        if self._at < len(self._text):
            raise self._unreadable()
        if not isinstance(terms, dict):
            raise InputError("it has no quadrature")
        if not all(map(math.isfinite, terms.values())):
            raise OverflowError
        return terms

    def _peek(self) -> re.Match[str] | None:
        return _TOKEN.match(self._text, self._at)

    def _take(self, symbols: str) -> str:
        """The next token if it is one of these, and else nothing."""
        token = self._peek()
        if token is None or not token["symbol"] or token["symbol"] not in symbols:
            return ""
        self._at = token.end()
        return token["symbol"]

    def _unreadable(self) -> InputError:
        rest = self._text[self._at :].strip()
        return InputError(f"it cannot be read from {rest[:20]!r} on" if rest else "it ends early")

    def _sign(self) -> float:
        return -1.0 if self._take("+-") == "-" else 1.0

    def _sum(self) -> _Value:
        total = _times(self._sign(), self._product())
        while sign := self._take("+-"):
            term = _times(self._sign() * (-1.0 if sign == "-" else 1.0), self._product())
            if isinstance(total, dict) and isinstance(term, dict):
                total.update({label: total.get(label, 0.0) + one for label, one in term.items()})
            elif isinstance(total, dict) or isinstance(term, dict):
                raise InputError("it adds a number to quadratures")
            else:
                total += term
        return total

    def _product(self) -> _Value:
        value, divided = self._power(), False
        while True:
            operator, token = self._take("*/"), self._peek()
            follows = token and not token["number"] and token["symbol"] in _BEGINNINGS
            if not operator and (not follows or isinstance(value, dict)):
                return value
            factor = self._power()
            if divided and operator != "*" and not isinstance(factor, dict):
                raise InputError("what it divides by can be read in two ways, and needs brackets")
            divided = operator == "/"
            value = _times(value, factor) if operator != "/" else _over(value, factor)

    def _power(self) -> _Value:
        base = self._atom()
        if not self._take("^"):
            return base
        value = math.pow(_number(base), self._sign() * _number(self._atom()))
        if self._text[self._at - 1].isdigit() and self._take("/"):  # as in 2^-1/2
            raise InputError("its exponent can be read in two ways, and needs brackets")
        return value

    def _atom(self) -> _Value:
        token, self._depth = self._peek(), self._depth + 1
        if self._depth > _DEEPEST:
            raise InputError(f"it is nested more than {_DEEPEST} deep")
        if token is None or token["symbol"] not in _BEGINNINGS:
            raise self._unreadable()
        self._at = token.end()
        value: _Value
        if token["number"]:
            value = float(token["number"])
        elif token["letter"]:
            mode = re.sub(r"[^\w,]|_", "", token["mode"]).lower()
            value = {Label(token["letter"].lower(), re.sub(r"^0+(?=.)", "", mode)): 1.0}
        elif token["root"]:
            value = math.sqrt(_number(self._atom()))
            if self._text[token.end() :].lstrip().startswith("1/"):
                raise InputError("its root can be read in two ways, and needs brackets")
        elif token["symbol"] == r"\frac":
            value = _over(self._atom(), self._atom())
        else:
            value = self._sum()
            if not self._take(_CLOSING[token["symbol"]]):
                raise self._unreadable()
        self._depth -= 1
        return value


def _number(value: _Value) -> float:
    if isinstance(value, dict):
        raise InputError("it is not linear in the quadratures")
    return value


def _times(one: _Value, other: _Value) -> _Value:
    if isinstance(other, dict):
        return {label: _number(one) * each for label, each in other.items()}
    return _times(other, one) if isinstance(one, dict) else one * other


def _over(one: _Value, other: _Value) -> _Value:
    if isinstance(one, dict):
        return {label: each / _number(other) for label, each in one.items()}
    return one / _number(other)
