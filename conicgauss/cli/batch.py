"""`conicgauss batch`."""

import glob
import os
import sys
import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from functools import partial
from itertools import chain, islice

from conicgauss.api.solve import check_options
from conicgauss.cli import options, reading, results
from conicgauss.cli.help import add_group, explain, switch, value
from conicgauss.cli.rows import Input, failed, grouped, rows_of
from conicgauss.cli.statuses import ANSWER, FAILURE
from conicgauss.errors import (
    ConicGaussError,
    ConventionWarning,
    InputError,
    printable,
)
from conicgauss.gaussian.conventions import declared
from conicgauss.gaussian.covariance import Covariance
from conicgauss.readers.load import load_each
from conicgauss.readers.request import Index
from conicgauss.runtime.arrays import Json
from conicgauss.runtime.progress import Bar, counting_bar, shows_bar
from conicgauss.runtime.tasks import in_order
from conicgauss.runtime.threads import cores, serial
from conicgauss.runtime.workers import LocalWorkers

# What leaves the rows as they are, and so may change when a run is resumed.
_INCIDENTAL = (
    *("command", "words", "stdout", "own_process"),
    *("files", "output", "json", "workers", "scheduler"),
)
_MOST_WARNINGS = 10  # more would bury the summary
_Read = tuple[Index | None, Covariance | ConicGaussError]

_ABOUT = """\
Test many covariance matrices on all cores, and write a row for each: its file,
verdict, value, proved bounds and p-value, or the error that it met. The flags
hold for every matrix; `conicgauss test --help` explains the tests. With error
bars, the p-values allow for the size of the batch.

After any interruption, the same command goes on where its --output ends. The
exit status is 1 if a row holds an error.
"""
_CLOSING = """\
examples:
  # A stack of matrices in one file, as CSV on standard output
  conicgauss batch sweep.npy --vacuum 0.5

  # A file for each run; this can be interrupted and resumed
  conicgauss batch run*.txt --hbar 2 --sigma 0.01 --reconstruct --output a.csv
"""


def declare(parser: ArgumentParser) -> None:
    explain(parser, "FILE [FILE ...] [options]", _ABOUT, _CLOSING)
    add_group(
        parser,
        "the batch",
        value("files", "FILE", "a matrix, a stack of them, or a pattern like *.txt", nargs="+"),
        value("--output", "FILE", "a .csv or .jsonl file (default: standard output)"),
        switch("--json", "print JSON Lines in place of CSV"),
        value("--workers", "N", "processes on this machine (default: all cores)", type=int),
        switch("--reconstruct", "first make each matrix physical; needs error bars", const=True),
        options.SCHEDULER,
    )
    reading.add_reading(parser)
    options.add_test(parser)
    options.add_calibration(parser)
    options.add_solving(parser)


def run(arguments: Namespace) -> int:
    _check_flags(arguments)
    files = _inputs(arguments)
    settings = {name: one for name, one in vars(arguments).items() if name not in _INCIDENTAL}
    sources = [*files, *filter(None, map(settings.get, reading.FURTHER_FILES))]
    name = results.run_name(settings | {"files": files}, sources)
    with ExitStack() as resources:
        executor = resources.enter_context(options.cluster(arguments))
        if arguments.output is None:
            table = results.printed(name, arguments.json, arguments.stdout)
        else:
            table = resources.enter_context(results.resumed(arguments.output, name))
        if table.rows:
            print(f"resuming after {table.rows:,} rows", file=sys.stderr)
        bar = None
        if shows_bar() and (arguments.output or not arguments.stdout.isatty()):
            bar = resources.enter_context(counting_bar(len(files), table.rows))
        reader = _Reader(files, reading.load_options(arguments), bar)
        entries = islice(resources.enter_context(closing(reader.entries())), table.rows, None)
        first = list(islice(entries, 2))
        if arguments.workers == 1:
            resources.enter_context(serial())
        elif executor is None and len(first) > 1 and (workers := arguments.workers or cores()) > 1:
            executor = resources.enter_context(LocalWorkers(workers))
        groups = grouped(Namespace(**settings), chain(first, entries))
        answered = in_order(partial(rows_of, Namespace(**settings)), groups, executor, failed)
        for rows in resources.enter_context(closing(answered)):
            table.extend(rows)
            if bar is not None:
                bar.update(len(rows))
    reader.sum_up()
    counts = ", ".join(f"{count:,} {verdict}" for verdict, count in sorted(table.verdicts.items()))
    print(f"{table.rows:,} row{'s' * (table.rows != 1)}: {counts}", file=sys.stderr)
    return FAILURE if table.verdicts["error"] else ANSWER


def _check_flags(arguments: Namespace) -> None:
    """Refuse at once what would fail for every matrix."""
    check_options(**options.solving_options(arguments))
    declared(arguments.order, arguments.vacuum, arguments.convention)
    reading.load_options(arguments)
    if arguments.test:
        options.problem_options(arguments, arguments.test)
    options.claims(arguments)
    if arguments.workers is not None and arguments.workers < 1:
        raise InputError(f"--workers must be at least 1, not {arguments.workers}")
    if arguments.workers is not None and arguments.scheduler is not None:
        raise InputError("--workers is for this machine, and does not go with --scheduler")
    if arguments.json and not (arguments.output or ".jsonl").lower().endswith(".jsonl"):
        raise InputError(f"--json needs an output that ends in .jsonl, not {arguments.output!r}")


def _inputs(arguments: Namespace) -> list[str]:
    """The files without the output, which a pattern such as *.csv takes in on a second run."""
    output = arguments.output and os.path.realpath(arguments.output)
    named = chain.from_iterable(map(_expanded, arguments.files))
    files = [path for path in named if os.path.realpath(path) != output]
    if not files:
        raise InputError(f"{arguments.output} cannot be both the input and the output")
    return files


def _expanded(word: str) -> list[str]:
    """The matches of a pattern that the shell has left as it is, as those of Windows do."""
    pattern = os.path.expanduser(word)
    if os.path.lexists(pattern) or not set(word) & set("*?["):
        return [word]
    if not (matches := sorted(glob.glob(pattern))):
        raise InputError(f"no file matches the pattern {word}")
    return matches


class _Reader:
    """Reads the states one by one, and gives each warning once."""

    def __init__(self, files: list[str], reading: Json, bar: Bar | None) -> None:
        self._files, self._reading, self._bar = files, reading, bar
        self._said: set[str] = set()
        self._unsaid, self._in_file = 0, 1

    def entries(self) -> Generator[Input, None, None]:
        for path in self._files:
            with closing(self._states(path)) as states:
                while entry := self._next(path, states):
                    yield entry

    def sum_up(self) -> None:
        if self._unsaid:
            print(
                f"warning: {self._unsaid:,} more not shown; see the column notes", file=sys.stderr
            )

    def _states(self, path: str) -> Generator[_Read, None, None]:
        try:
            yield from load_each(path, **self._reading, announce=self._counted)
        except ConicGaussError as error:
            yield None, error

    def _next(self, path: str, states: Iterator[_Read]) -> Input | None:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            if (read := next(states, None)) is None:
                return None
        index, state = read
        claims = len(self._files) * self._in_file
        entry = Input("standard input" if path == "-" else path, index, state, [], claims)
        for warning in caught:
            ambiguous = warning.category is ConventionWarning
            entry.notes.append(
                "It also fits another convention." if ambiguous else f"{warning.message}."
            )
            self._say(entry, str(warning.message))
        return entry

    def _say(self, entry: Input, message: str) -> None:
        if message in self._said or len(self._said) == _MOST_WARNINGS:
            self._unsaid += 1
            return
        self._said.add(message)
        place = entry.file if entry.index is None else f"{entry.file}, matrix {entry.index}"
        print(printable(f"warning: {place}: {message}"), file=sys.stderr)

    def _counted(self, count: int) -> None:
        """A file counts as one state until it proves to be a stack."""
        self._in_file = count
        if self._bar is not None and self._bar.total is not None:
            self._bar.total += count - 1
