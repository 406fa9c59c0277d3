"""The `conicgauss` command: one module per subcommand, each with `declare` and `run`."""

import argparse
import gc
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from importlib import import_module
from typing import TextIO

from conicgauss.cli import streams
from conicgauss.cli.options import BAD_INPUT, FAILURE, INTERRUPTED, check_outputs
from conicgauss.cli.remedies import too_large
from conicgauss.cli.waiting import announcing_compilation
from conicgauss.errors import (
    ConicGaussError,
    InputError,
    MissingDependencyError,
    TooLargeError,
    printable,
)

COMMANDS = {
    "test": "test a covariance matrix for entanglement",
    "variances": "test a list of measured variances, such as a cluster state's nullifiers",
    "evaluate": "judge new data by a witness that was fixed beforehand",
    "reconstruct": "find the physical matrix behind measured data",
    "verify": "check a saved certificate, with no solver",
    "export": "write a conic program for another solver",
    "batch": "test many matrices, and resume after an interruption",
    "plot": "draw a result or a family of states",
}


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> None:
        from importlib.metadata import version

        print(f"conicgauss {version('conicgauss')}")
        parser.exit()


def main(argv: Sequence[str] | None = None) -> int:
    with streams.guarded_messages():
        try:
            with streams.guarded_results() as results:
                return _run(list(sys.argv[1:] if argv is None else argv), results)
        except ConicGaussError as error:
            _say("error", error)
            return BAD_INPUT if isinstance(error, InputError | MissingDependencyError) else FAILURE
        except KeyboardInterrupt:
            _say("error", "interrupted")
            return INTERRUPTED
        except BrokenPipeError:
            return FAILURE


def _run(words: list[str], results: TextIO) -> int:
    description = "Checked entanglement tests for covariance matrices."
    parser = argparse.ArgumentParser("conicgauss", description=description, allow_abbrev=False)
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version")
    subcommands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = subcommands.add_parser(
            name, help=summary, description=summary, allow_abbrev=False
        )
        if words[:1] == [name]:
            command = import_module(f"conicgauss.cli.{name}")
            command.declare(subparser)
    arguments = parser.parse_args(words)
    arguments.words, arguments.stdout = words, results
    # Standard output is for results alone, and SCS prints there when it is interrupted.
    with warnings.catch_warnings(), announcing_compilation(), redirect_stdout(sys.stderr):
        warnings.showwarning = lambda message, *_, **__: _say("warning", printable(message))
        check_outputs(arguments)
        try:
            return int(command.run(arguments))
        except (TooLargeError, MemoryError) as error:
            raise too_large(error, arguments) from error


def console() -> int:
    """`main` for a process of its own, which need not search its many modules for garbage."""
    streams.replace_closed_streams()
    gc.freeze()
    try:
        return main()
    finally:
        gc.freeze()


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {message}", file=sys.stderr)
