"""The rows of a batch, as CSV or JSON Lines.

Each row is one line that begins with the format's version, the run and its own number. A run that
is started again can so tell its own rows, and a torn last one, from anything else.
"""

import csv
import hashlib
import io
import json
import os
import re
import secrets
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import BinaryIO, TextIO

from conicgauss.errors import InputError, warn
from conicgauss.runtime.arrays import Json
from conicgauss.runtime.atomic import patiently
from conicgauss.tables.spreadsheet import as_text_cell

VERSION = 2
_FIRST_COLUMNS = (
    *("format", "run", "row", "file", "index", "test", "verdict", "value", "lower", "upper"),
    *("measure", "converged", "stopped", "modes", "order", "vacuum", "notes", "error"),
)
# New columns come last, so that the old ones keep their places.
COLUMNS = {1: _FIRST_COLUMNS, 2: (*_FIRST_COLUMNS, "p_value", "claims")}

_LONGEST_LINE = 2**20  # far above any row, so that a foreign file is not read whole
_WINDOWS_PATHS = "\\", ".\\", "..\\"  # these begin no formula, and ./ would spoil \\server\share


def run_name(settings: Json, paths: Iterable[str]) -> str:
    """A name that changes with the settings, and with the content of any of the files."""
    # Flags that were not given stay out of the name, so that a later release can add some.
    given = {name: value for name, value in settings.items() if value is not None}
    summary = hashlib.sha256(json.dumps(given, sort_keys=True).encode())
    for path in paths:
        summary.update(_content_digest(os.path.expanduser(path)))
    return f"run-{summary.hexdigest()[:16]}"


def is_pipe(path: str) -> bool:
    """Whether `path` can be read only once."""
    return path == "-" or (
        os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)
    )


def _content_digest(path: str) -> bytes:
    if is_pipe(path):
        return secrets.token_bytes(32)  # nothing shows that it will bring the same again
    try:
        with open(path, "rb") as stream:
            return hashlib.file_digest(stream, "sha256").digest()
    except (OSError, ValueError):
        return bytes(32)


@dataclass(frozen=True)
class _JsonLines:
    version: int = VERSION
    header = ""

    def line(self, row: Json) -> str:
        cells = {name: row.get(name) for name in COLUMNS[self.version]}
        return json.dumps(cells, allow_nan=False) + "\n"

    def start(self, run: str, number: int) -> str:
        return f'{{"format": {self.version}, "run": "{run}", "row": {number},'

    def parse(self, line: str) -> Json:
        return dict(json.loads(line))


@dataclass(frozen=True)
class _Csv:
    version: int = VERSION
    encoding: str = "utf-8"

    @property
    def header(self) -> str:
        return ",".join(COLUMNS[self.version]) + "\n"

    def line(self, row: Json) -> str:
        # The stream would spell σ.txt as sigma.txt, which may be another file.
        name = row["file"].encode(self.encoding, "backslashreplace").decode(self.encoding)
        row = row | {"file": name}
        text, cells = io.StringIO(), (_cell(name, row.get(name)) for name in COLUMNS[self.version])
        csv.writer(text, lineterminator="\n").writerow(cells)
        return text.getvalue()

    def start(self, run: str, number: int) -> str:
        return f"{self.version},{run},{number},"

    def parse(self, line: str) -> Json:
        return dict(zip(COLUMNS[self.version], next(csv.reader([line], strict=True)), strict=True))


def _cell(column: str, value: object) -> object:
    if isinstance(value, tuple):  # brackets keep a spreadsheet from seeing a number or a date
        return json.dumps(value)
    if not isinstance(value, str):
        return value
    if column != "file":
        return as_text_cell(value)
    return as_text_cell(value, "" if value.startswith(_WINDOWS_PATHS) else "./")  # still a path


_Layout = _Csv | _JsonLines
_LAYOUTS: dict[str, _Layout] = {".csv": _Csv(), ".jsonl": _JsonLines()}


class Table:
    """Appends the rows of one run. `verdicts` counts all its rows, the failed ones as "error"."""

    def __init__(self, layout: _Layout, run: str, write: Callable[[str], None]) -> None:
        self._layout, self._run, self._write = layout, run, write
        self.verdicts: Counter[str] = Counter()

    @property
    def rows(self) -> int:
        return self.verdicts.total()

    @property
    def is_outdated(self) -> bool:
        """Whether it goes on in the format of an earlier release."""
        return self._layout.version < VERSION

    def extend(self, rows: list[Json]) -> None:
        place, numbered = (
            {"format": self._layout.version, "run": self._run},
            enumerate(rows, self.rows),
        )
        self._write("".join(self._layout.line(row | place | {"row": at}) for at, row in numbered))
        for row in rows:
            self._count(row)

    def _count(self, row: Json) -> None:
        self.verdicts[row.get("verdict") or "error"] += 1

    def take_over(self, stream: BinaryIO) -> int:
        """Count the rows that are there, and return where the last whole line ends."""
        end, first = 0, stream.readline(_LONGEST_LINE)
        older = replace(self._layout, version=1)
        if first.startswith((older.header or older.start(self._run, 0)).encode()):
            self._layout = older
        stream.seek(0)
        while line := stream.readline(_LONGEST_LINE):
            header = "" if end else self._layout.header
            start = (header.strip() or self._layout.start(self._run, self.rows)).encode()
            if not line.endswith(b"\n"):
                # A power cut can leave zeros in place of the last bytes.
                torn = line.rstrip(b"\0") if end else line
                if not stream.read(1) and start.startswith(torn[: len(start)]):
                    break
            if not line.startswith(start) or not line.endswith(b"\n"):
                raise ValueError(self._objection(line))
            if not header:
                self._count(self._parsed(line))
            end += len(line)
        if not end:
            self._layout = replace(self._layout, version=VERSION)
        return end

    def _parsed(self, line: bytes) -> Json:
        try:
            return self._layout.parse(line.decode())
        except (ValueError, csv.Error) as error:
            raise ValueError(f"its row {self.rows} is damaged") from error

    def _objection(self, line: bytes) -> str:
        start = re.match(rb'(?:\{"format": )?(\d{1,9}),(?: "run": ")?(run-\w+)', line)
        if start and int(start[1]) > VERSION:
            return f"it has format version {int(start[1])}, which needs a newer conicgauss"
        if start and start[2] != self._run.encode():
            return "it holds the results of other inputs or settings"
        if start or self.rows:
            return f"its row {self.rows} is missing or damaged"
        return f"it is no output of a batch in format version {VERSION} or earlier"


def printed(run: str, as_json: bool, stream: TextIO) -> Table:
    """A table on a stream, such as standard output."""
    layout = _JsonLines() if as_json else _Csv(encoding=stream.encoding or "utf-8")
    stream.write(layout.header)
    return Table(layout, run, lambda line: print(line, end="", file=stream, flush=True))


@contextmanager
def resumed(path: str, run: str) -> Iterator[Table]:
    """The table of `run` in a file, with the rows that it has already. No other file is touched."""
    layout = _LAYOUTS.get(os.path.splitext(path)[1].lower())
    if layout is None:
        raise InputError(f"the output must end in .csv or .jsonl, but is {path!r}")
    if is_pipe(path):
        raise InputError(f"cannot write {path}: it is not a regular file")
    with _writing(path):
        # Unbuffered, so that closing has nothing left to fail on.
        stream = patiently(lambda: open(path, "a+b", buffering=0))  # noqa: SIM115

    def write(text: str) -> None:
        data = text.encode()
        with _writing(path):
            while data:
                data = data[stream.write(data) :]

    with stream:
        table = Table(layout, run, write)
        with _writing(path), open(stream.fileno(), "rb", closefd=False) as reader:
            _lock(stream.fileno(), path)
            reader.seek(0)
            try:
                end = table.take_over(reader)
            except ValueError as error:
                raise InputError(
                    f"cannot resume {path}: {error}. Choose another output, or delete this one"
                ) from None
            stream.truncate(end)
        if not end:
            write(layout.header)
        if table.is_outdated:
            warn(
                f"{path} keeps format version 1, which has no p_value. Its earlier verdicts with "
                "error bars are uncalibrated; use a new output to judge them again",
            )
        yield table
        with _writing(path):
            os.fsync(stream.fileno())


@contextmanager
def _writing(path: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def _lock(descriptor: int, path: str) -> None:
    """Hold the file until it is closed or this process ends, however it ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            # The lock bars readers too, so it lies far beyond the rows.
            os.lseek(descriptor, 2**40, os.SEEK_SET)
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        raise InputError(f"another batch is writing to {path}; wait for it, or stop it") from None
    except OSError as error:  # some network file systems have no locks
        message = f"cannot lock {path} ({error.strerror}); make sure that no other batch writes it"
        warn(message)
