"""The layout of `--help`. Its texts are ASCII, so that they fit 80 columns in any encoding."""

import shutil
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections.abc import Callable
from operator import methodcaller

Flag = Callable[[object], object]  # adds itself to a parser's group
_WIDTH = 79


class _Formatter(RawDescriptionHelpFormatter):
    def __init__(self, prog: str) -> None:
        super().__init__(prog, width=min(_WIDTH, shutil.get_terminal_size().columns - 1))
        self._action_max_length = 18  # argparse forgets the indent of a subcommand's name


def explain(parser: ArgumentParser, usage: str, about: str, closing: str) -> None:
    """`about` comes before the flags and `closing` after them, both laid out as they are."""
    parser.usage, parser.formatter_class = f"%(prog)s {usage}", _Formatter
    parser.description, parser.epilog = about, closing


def value(name: str, metavar: str | None, help: str, **options: object) -> Flag:
    return methodcaller("add_argument", name, metavar=metavar, help=help, **options)


def switch(name: str, help: str, **options: object) -> Flag:
    """One with a `const` is None unless it is given, which keeps it out of a batch's name."""
    action = "store_const" if "const" in options else "store_true"
    return methodcaller("add_argument", name, action=action, help=help, **options)


def add_group(parser: ArgumentParser, title: str, *flags: Flag | list[Flag]) -> None:
    """The flags of a list exclude each other."""
    group = parser.add_argument_group(title)
    for entry in flags:
        owner = group.add_mutually_exclusive_group() if isinstance(entry, list) else group
        for add in entry if isinstance(entry, list) else [entry]:
            add(owner)
