"""LabVIEW measurement files, which are text tables under headers of their own."""

import re

_MARK = "LabVIEW Measurement"
_END = "***End_of_Header***"
_TOLD = ("Description", "Notes")


def without_headers(text: str) -> str:
    """The channels of such a file, with its unit and notes, each still on its line."""
    if not text.startswith(_MARK):
        return text
    separator = "," if re.search(r"^Separator\WComma", text, re.M) else "\t"
    lines, in_header = [], True
    abscissae: set[int] = set()
    for line in text.split("\n"):
        key, *values = cells = line.split(separator)
        in_header = in_header or key == "Channels"
        if not in_header:
            if key == "X_Value":
                abscissae = {i for i, cell in enumerate(cells) if cell in ("X_Value", "Comment")}
            lines.append(separator.join(c for i, c in enumerate(cells) if i not in abscissae))
        elif key == "Y_Unit_Label" and any(values):
            lines.append(f"# unit: {' '.join(dict.fromkeys(filter(None, values)))}")
        else:
            lines.append(f"# {' '.join(values)}" if key in _TOLD else "")
        in_header = in_header and key != _END
    return "\n".join(lines)
