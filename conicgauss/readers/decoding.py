"""Bytes to text, with one spelling of each sign, space and line end."""

import codecs
import re

from conicgauss.errors import InputError

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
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


def decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    encoding = encoding or _wide_encoding(data[:400])
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"its {encoding} text is damaged ({error}); save it again") from error
        # Code pages agree on digits and signs, so a wrong guess can only garble a title.
        text = data.decode("cp1252", errors="replace")
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(
            "it is neither text nor a .npy, .npz, MATLAB, HDF5 or .xlsx file; export CSV"
        )
    return normalise(text)


def normalise(text: str) -> str:
    text = re.sub(r"\r+\n|[\r\f\v]", "\n", text) if any(end in text for end in "\r\f\v") else text
    if text.isascii():
        return text
    text = re.sub(r"[⁰¹²³⁴-⁹⁻⁺]+", lambda run: "^" + run[0].translate(_SUPERSCRIPTS), text)
    text = re.sub(r"(?<![0-9])[½¼¾]", lambda match: _FRACTIONS[match[0]], text)
    return text.translate(_PLAIN_FORMS)


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 without a mark shows in the zero bytes of its ASCII characters."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if 4 * max(even, odd) > len(start) and 8 * min(even, odd) < max(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
