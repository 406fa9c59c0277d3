"""Spelling that depends on the reader: the names of options, and symbols that a stream lacks."""

import codecs
import re
import sys
import unicodedata
from collections.abc import Callable, Sequence
from contextvars import ContextVar

# A front end that has other names than Python's for the options sets their translation here.
OPTION_NAMES: ContextVar[Callable[[str], str]] = ContextVar("option_names", default=str)
ONLY_QUADRATURES = "pass only the columns of the quadratures"  # a front end has an option for that
SPELLED_OUT = "conicgauss.spelled"  # the name of an error handler for `str.encode` and streams
_SYMBOLS = {
    **{"≤": "<=", "≥": ">=", "⪰": ">=", "≈": "~", "≠": "!=", "±": "+/-", "×": "x", "·": "*"},
    **{"−": "-", "–": "-", "—": "-", "⁄": "/", "∘": "o", "‖": "||", "⟨": "<", "⟩": ">"},
    **{"†": "^dagger", "ħ": "hbar", "√": "sqrt", "∞": "inf", "→": "->", "‰": " per mille"},
    **{"λ": "lambda", "Λ": "Lambda", "“": '"', "”": '"', "⁺": "+"},
}


def option(python: str) -> str:
    """Keywords such as `sigma=` or `order="xpxp", vacuum=1`, as the user would type them."""
    return OPTION_NAMES.get()(python)


def listing(items: Sequence[object]) -> str:
    return ", ".join(map(str, items[:12])) + (", …" if len(items) > 12 else "")


def legible(text: str) -> str:
    """`text` such that `print` can write it to standard output as that is now."""
    encoding = getattr(sys.stdout, "encoding", None)
    if text.isascii() or not isinstance(encoding, str):
        return text
    return text.encode(encoding, SPELLED_OUT).decode(encoding)


def _spelled(letter: str) -> str:
    if letter in _SYMBOLS:
        return _SYMBOLS[letter]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, "")):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].capitalize()
    if (plain := unicodedata.normalize("NFKC", letter)) != letter:
        raised = unicodedata.decomposition(letter).startswith("<super>")
        return "^" * raised + "".join(map(_spelled, plain))
    return letter.encode("ascii", "backslashreplace").decode()


def _replacement(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    text, start, end = error.object, error.start, error.start + 1
    spelled, before, after = _spelled(text[start]), text[start - 1 : start], text[end : end + 1]
    if len(spelled) > 1 and spelled.isalpha():
        # A word stands apart from its factor and its indices: "3 sigma" and "gamma_ij".
        spelled = " " * before.isalnum() + spelled + "_" * (after.isascii() and after.islower())
    return spelled, end


codecs.register_error(SPELLED_OUT, _replacement)
