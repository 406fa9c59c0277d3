"""The layout of `--help`. Its texts are ASCII, so that they fit 80 columns in any encoding."""

import shutil
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections.abc import Callable

Adder = Callable[..., object]  # the `add_argument` of a titled group of flags
_WIDTH = 79


class _Formatter(RawDescriptionHelpFormatter):
    def __init__(self, prog: str) -> None:
        super().__init__(prog, width=min(_WIDTH, shutil.get_terminal_size().columns - 1))
        self._action_max_length = 16  # argparse forgets the indent of a subcommand's name


def explain(parser: ArgumentParser, usage: str, about: str, closing: str) -> None:
    """`about` comes before the flags and `closing` after them, both laid out as they are."""
    parser.usage, parser.formatter_class = f"%(prog)s {usage}", _Formatter
    parser.description, parser.epilog = about, closing
