"""The `conicgauss` command: one module per subcommand, each with `declare` and `run`."""

import argparse
import gc
import os
import re
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from importlib import import_module
from typing import TextIO

from conicgauss.cli import streams
from conicgauss.cli.flags import naming_flags
from conicgauss.cli.help import explain
from conicgauss.cli.statuses import BAD_INPUT, FAILURE, INTERRUPTED
from conicgauss.cli.waiting import announcing_compilation
from conicgauss.errors import (
    ConicGaussError,
    InputError,
    MissingDependencyError,
    TooLargeError,
    printable,
)
from conicgauss.runtime import address_space
from conicgauss.runtime.stopping import has_calls_left_behind
from conicgauss.version import __version__

COMMANDS = {
    "test": "test a covariance matrix for entanglement",
    "variances": "test measured variances, such as a cluster's nullifiers",
    "inseparability": "prove that every cut is entangled, on many lossy modes",
    "threshold": "find the squeezing that a time-multiplexed design needs",
    "steering": "bound steering and the negativity between two sides",
    "evaluate": "judge new data by a witness that was fixed beforehand",
    "reconstruct": "find the physical matrix behind measured data",
    "verify": "check a saved certificate",
    "export": "write a conic program for another solver",
    "batch": "test many matrices, and resume after an interruption",
    "plot": "draw a result or a family of states",
}
_DENIED = re.compile("failed to map segment|cannot map zero-fill|can't start new thread")
_ABOUT = """\
Decide from a covariance matrix whether a state of light, or of any bosonic
modes, is entangled, and how many modes take part. Each verdict is proved by
matrices that are checked apart from the solver, and that can be saved for a
referee. `conicgauss test --help` explains the tests and their verdicts.
"""
_CLOSING = """\
Results go to standard output; progress, warnings and errors to standard error.

exit status:
  0    an answer, whatever the verdict; also the bounds so far after a time
       limit or Ctrl-C
  1    a failed solve, a certificate that is invalid, not reproduced or not
       checked in time, a reconstruction that stopped, a batch with a bad row,
       or a closed pipe on standard output
  2    bad input, a job too large for the memory, an output that cannot be
       written, or a missing or broken package
  130  Ctrl-C with no bounds to report

examples:
  # A state of the paper: three modes that are genuinely entangled
  conicgauss test --example ghz

  # Measured data with error bars, and a certificate that anyone can check
  conicgauss test lab.txt --vacuum 1 --sigma 0.01 --reconstruct --save run.npz
  conicgauss verify run.npz
"""


def main(argv: Sequence[str] | None = None, *, own_process: bool = False) -> int:
    with streams.guarded_messages(), naming_flags():
        try:
            with streams.guarded_results() as results, _naming_lack_of_memory():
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
    parser = argparse.ArgumentParser("conicgauss", allow_abbrev=False)
    explain(parser, "COMMAND [options]", _ABOUT, _CLOSING)
    parser.add_argument("--version", action="version", version=f"conicgauss {__version__}")
    subcommands = parser.add_subparsers(
        title="commands, each with its own --help",
        prog=parser.prog,
        dest="command",
        required=True,
        metavar="COMMAND",
    )
    for name, summary in COMMANDS.items():
        subparser = subcommands.add_parser(name, help=summary, allow_abbrev=False)
        if words[:1] == [name]:
            command = import_module(f"conicgauss.cli.{name}")
            command.declare(subparser)
    arguments = parser.parse_args(words)
    from conicgauss.cli.options import check_outputs

    arguments.words, arguments.stdout, arguments.own_process = words, results, own_process
    # Standard output is for results alone, and SCS prints there when it is interrupted.
    with warnings.catch_warnings(), announcing_compilation(), redirect_stdout(sys.stderr):
        warnings.showwarning = lambda message, *_, **__: _say("warning", printable(message))
        check_outputs(arguments)
        return int(command.run(arguments))


@contextmanager
def _naming_lack_of_memory() -> Iterator[None]:
    """Under a tight limit it also shows as a library or a thread that cannot be started."""
    try:
        yield
    except Exception as error:
        is_denied = address_space.is_tight() and _DENIED.search(str(error))
        if not isinstance(error, MemoryError) and not is_denied:
            raise
        cause = f" ({error})" if str(error) else ""
        raise TooLargeError(
            f"the memory ran out{cause}. Use fewer modes or partitions, or allow the job more "
            "memory; `ulimit -v`, a container or a batch system may limit it"
        ) from error


def console() -> int:
    """`main` for a process of its own, which need not search its many modules for garbage."""
    streams.replace_closed_streams()
    try:
        _load(sys.argv[1:2])
    except ConicGaussError as error:
        with streams.guarded_messages():
            _say("error", error)
        return BAD_INPUT
    try:
        status = main(own_process=True)
    finally:
        gc.freeze()
    if has_calls_left_behind():
        with suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
        os._exit(status)
    return status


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
        address_space.require_room(address_space.LIBRARIES, "loading NumPy and SciPy")
        if address_space.is_tight():
            # For each thread, OpenBLAS maps a buffer as it loads, and glibc a heap in a worker.
            os.environ.update(OPENBLAS_NUM_THREADS="1", MALLOC_ARENA_MAX="1")
        import_module(f"conicgauss.cli.{name}")
    gc.freeze()
    gc.enable()
    if handler is signal.default_int_handler:
        signal.signal(signal.SIGINT, handler)


def _say(kind: str, message: object) -> None:
    print(f"{kind}: {message}", file=sys.stderr)
