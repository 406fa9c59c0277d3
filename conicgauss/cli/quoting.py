"""Commands that the user can paste into the shell of this system."""

import re
import shlex
import sys
from collections.abc import Sequence

# PowerShell splits a word such as -a.txt at its dot.
_BARE = re.compile(r"(?!-[^-].*[.:])[\w./\\:+-]+")
_ACTIVE_IN_POWERSHELL = re.compile(r"[`“”„]|\$[\w{(?$^:]")  # even between double quotes


def command_line(words: Sequence[str]) -> str:
    """For a POSIX shell, or on Windows for both cmd.exe and PowerShell.

    A word like $name has no spelling that those two share, and gets that of PowerShell. cmd.exe
    replaces %NAME% if there is such a variable.
    """
    return " ".join(map(_for_windows, words)) if sys.platform == "win32" else shlex.join(words)


def _for_windows(word: str) -> str:
    if _BARE.fullmatch(word):
        return word
    if _ACTIVE_IN_POWERSHELL.search(word):
        return "'" + re.sub("['‘’‚‛]", r"\g<0>\g<0>", word) + "'"
    # Backslashes before a quote would escape it.
    return '"' + re.sub(r'\\+(?="|\Z)', r"\g<0>\g<0>", word).replace('"', '""') + '"'
