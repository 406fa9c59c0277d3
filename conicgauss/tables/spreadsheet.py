"""Text that a spreadsheet takes for text."""

import re

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
# A spreadsheet may take anything else for a formula, a number, a date or a truth value.
_PLAIN_TEXT = re.compile(
    r"(?!(true|false|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-\d\s.,/:]+)$)"
    r"([^\W\d]|\.{0,2}/|\d[\d,-]*\|\d|\d+-(separable|producible)$)",
    re.IGNORECASE,
)


def as_text_cell(text: str, prefix: str = "'") -> str:
    """On one line, and behind `prefix` unless it is plainly text."""
    text = _CONTROLS.sub(lambda match: ascii(match[0])[1:-1], text)
    return text if not text or _PLAIN_TEXT.match(text) else prefix + text
