"""One spelling of each sign, space and line end."""

import re

_PLAIN_FORMS = str.maketrans(
    {
        **dict.fromkeys("−–—‐‑‒﹣", "-"),
        **dict.fromkeys("\u00a0\u2002\u2003\u2007\u2009\u200a\u202f\u3000", " "),
        **dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060\u00ad", ""),
        **dict.fromkeys("\x85\u2028\u2029", "\n"),
        **dict.fromkeys("“”„", '"'),
        **{chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)},  # full-width forms
        "⁄": "/",
    }
)
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_FRACTIONS = {"½": "1/2", "¼": "1/4", "¾": "3/4"}


def normalise(text: str) -> str:
    text = re.sub(r"\r+\n|[\r\f\v]", "\n", text) if any(end in text for end in "\r\f\v") else text
    if text.isascii():
        return text
    text = re.sub(r"[⁰¹²³⁴-⁹⁻⁺]+", lambda run: "^" + run[0].translate(_SUPERSCRIPTS), text)
    text = re.sub(r"(?<![0-9√/])[½¼¾]", lambda match: _FRACTIONS[match[0]], text)
    return text.translate(_PLAIN_FORMS)
