"""The `conicgauss` command: one module per subcommand, each with `declare` and `run`."""

import argparse
import gc
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress
from importlib import import_module
from typing import TextIO

from conicgauss import __version__
from conicgauss.cli import streams
from conicgauss.cli.statuses import BAD_INPUT, FAILURE, INTERRUPTED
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


def main(argv: Sequence[str] | None = None, *, own_process: bool = False) -> int:
    with streams.guarded_messages():
        try:
            with streams.guarded_results() as results:
                return _run(list(sys.argv[1:] if argv is None else argv), results, own_process)
        except ConicGaussError as error:
            _say("error", error)
            return BAD_INPUT if isinstance(error, InputError | MissingDependencyError) else FAILURE
        except KeyboardInterrupt:
            _say("error", "interrupted")
            return INTERRUPTED
        except BrokenPipeError:
            return FAILURE


def _run(words: list[str], results: TextIO, own_process: bool) -> int:
    description = "Checked entanglement tests for covariance matrices."
    parser = argparse.ArgumentParser("conicgauss", description=description, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"conicgauss {__version__}")
    subcommands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = subcommands.add_parser(
            name, help=summary, description=summary, allow_abbrev=False
        )
        if words[:1] == [name]:
            command = import_module(f"conicgauss.cli.{name}")
            command.declare(subparser)
    arguments = parser.parse_args(words)
    from conicgauss.cli.options import check_outputs
    from conicgauss.cli.remedies import too_large

    arguments.words, arguments.stdout, arguments.own_process = words, results, own_process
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
    _load(sys.argv[1:2])
    try:
        return main(own_process=True)
    finally:
        gc.freeze()


def _load(words: list[str]) -> None:
    """Import the subcommand. Ctrl-C ends this at once: libraries turn it into other errors."""

    def leave(*_: object) -> None:
        with suppress(OSError):
            os.write(2, b"error: interrupted\n")
        os._exit(INTERRUPTED)

    if (handler := signal.getsignal(signal.SIGINT)) is signal.default_int_handler:
        signal.signal(signal.SIGINT, leave)
    gc.disable()
    for name in set(words) & set(COMMANDS):
        import_module(f"conicgauss.cli.{name}")
    gc.freeze()
    gc.enable()
    if handler is signal.default_int_handler:
        signal.signal(signal.SIGINT, handler)


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {message}", file=sys.stderr)
