"""Bytes to text, with one spelling of each sign, space and line end."""

import codecs

from conicgauss.errors import InputError
from conicgauss.gaussian.labelled.typography import normalise

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
            "it is neither text nor a NumPy, MATLAB, HDF5, netCDF, Parquet, TDMS or .xlsx file; "
            "export CSV"
        )
    return normalise(text)


def _wide_encoding(start: bytes) -> str | None:
    """UTF-16 without a mark shows in the zero bytes of its ASCII characters."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if 4 * max(even, odd) > len(start) and 8 * min(even, odd) < max(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
