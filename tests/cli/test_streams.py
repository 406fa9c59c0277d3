"""Standard streams that are poor in symbols, closed or full."""

import errno
import io
import json
import os
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.cli import plot, streams, test, values
from conicgauss.cli.main import COMMANDS, main

GAMMA = cg.states.ghz().matrix
needs_full = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")
needs_shell = pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")
# Each command that prints, with the files that it writes.
WRITERS = {
    "test --example ghz --save a.npz": ["a.npz"],
    "variances list.txt --vacuum 0.5 --save a.npz": ["a.npz"],
    "reconstruct in.npy --sigma 0.01 --save a.npz --output a.txt": ["a.npz", "a.txt"],
    "export --example ghz --output a.cbf": ["a.cbf"],
}


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("in.npy", GAMMA)
    Path("list.txt").write_text("x1 - x2, 0.2\np1 + p2, 0.3\n")


def in_cp1252(line):
    """The exit status, and what reaches two pipes."""
    out, err = (io.TextIOWrapper(io.BytesIO(), "cp1252") for _ in range(2))
    with redirect_stdout(out), redirect_stderr(err):
        try:
            status = main(line.split())
        except SystemExit as ended:
            status = ended.code
    return status, *(stream.buffer.getvalue().decode("cp1252") for stream in (out, err))


def in_a_shell(line, before="", **streams):
    command = f'{before} exec "$0" -m conicgauss {line}'
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    buffered = {name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
    words = ["sh", "-c", command, sys.executable]
    return subprocess.run(words, text=True, env=buffered, timeout=600, **streams)


@pytest.fixture
def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w", buffering=1, encoding="utf-8") as stream:
        yield stream


@pytest.mark.parametrize("command", ["", *COMMANDS, *(f"plot {kind}" for kind in plot._KINDS)])
def test_each_help_is_readable_in_cp1252(command):
    status, out, err = in_cp1252(f"{command} --help")
    assert (status, err) == (0, "") and out.startswith("usage:") and "\\" not in out


def test_results_and_errors_are_readable_in_cp1252():
    status, out, _ = in_cp1252("test --example ghz --sigma 0.02 --scan --witness")
    assert status == 0 and "3 sigma" in out and "p <= " in out and "\\" not in out
    status, _, err = in_cp1252("test --example ghz --threshold σ")
    assert status == 2 and "'sigma'" in err


def test_json_and_the_names_of_files_are_not_spelled_out():
    np.save("σ.npy", GAMMA)
    assert json.loads(in_cp1252("batch σ.npy --json")[1])["file"] == "σ.npy"
    assert "\\u03c3.npy" in in_cp1252("batch σ.npy")[1]
    assert json.loads(in_cp1252("test σ.npy --sigma 0.02 --json")[1])["verdict"] == "entangled"


@pytest.mark.parametrize("line", WRITERS)
def test_files_are_written_though_nobody_reads_the_output(line, closed_pipe):
    with redirect_stdout(closed_pipe):
        assert main(line.split()) == 1
    assert all(map(os.path.exists, WRITERS[line]))


@pytest.mark.parametrize(("system", "status"), [("win32", 1), ("linux", 2)])
def test_an_invalid_argument_is_a_closed_pipe_on_windows(system, status, monkeypatch):
    class Refusing(io.StringIO):
        def write(self, _):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(streams, "sys", SimpleNamespace(**vars(sys) | {"platform": system}))
    streams.sys.stdout = Refusing()
    assert main(["test", "in.npy"]) == status


def test_a_batch_goes_on_though_nobody_reads_its_warnings(closed_pipe):
    np.save("doubled.npy", [2 * GAMMA] * 3)
    with redirect_stderr(closed_pipe):
        assert main(["batch", "doubled.npy", "--workers", "1", "--output", "rows.jsonl"]) == 0
    assert len(Path("rows.jsonl").read_text().splitlines()) == 3


@pytest.mark.parametrize(
    ("line", "module", "extra"),
    [
        ("test --example ghz --exact-value", values, "exact_value"),
        ("variances list.txt --vacuum 0.5 --exact-value", values, "exact_value"),
        ("test --example ghz --sigma 0.02", test, "_distance"),
    ],
)
def test_the_certificate_is_saved_before_a_slow_extra(run, monkeypatch, line, module, extra):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(module, extra, interrupted)
    run(f"{line} --save a.npz", 130)
    assert cg.verify("a.npz").verdict == "entangled"


@needs_shell
@pytest.mark.slow
@pytest.mark.parametrize(("streams", "status"), [("2>&1", 1), ("2>&-", 1), (">&- 2>&-", 0)])
def test_a_process_with_closed_streams_saves_its_file(closed_pipe, streams, status):
    """No vacuum is declared, so a warning comes before the solve."""
    ended = in_a_shell(f"variances list.txt --save a.npz {streams}", stdout=closed_pipe)
    assert ended.returncode == status and cg.verify("a.npz").verdict == "entangled"


@needs_full
@pytest.mark.parametrize("line", [*WRITERS, "batch in.npy", "test --help", "--version"])
def test_a_full_standard_output_is_named(run, line):
    with open("/dev/full", "w", encoding="utf-8") as full, redirect_stdout(full):
        said = run(line, 2).err
    assert said.endswith("error: cannot write standard output: No space left on device\n")
    assert all(map(os.path.exists, WRITERS.get(line, [])))


@needs_full
@pytest.mark.slow
@needs_shell
def test_nothing_is_left_to_fail_when_the_interpreter_ends():
    ended = in_a_shell("test --help >/dev/full")
    assert ended.returncode == 2
    assert ended.stderr == "error: cannot write standard output: No space left on device\n"


@needs_shell
@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("batch stack.npy --workers 1 --output out.csv", 2, "error: {}\n"),
        ("test in.npy --method generate --checkpoint out.csv", 0, "warning: {}. The solve goes on"),
    ],
)
def test_a_file_that_cannot_grow_is_named(run, line, status, message):
    """A limit on the size of files stands for a full disk. The first run caches the kernels."""
    np.save("stack.npy", [GAMMA] * 20)
    run(line.replace("out.csv", "first.csv"))
    ended = in_a_shell(line, "ulimit -f 1;")
    assert ended.returncode == status and "Traceback" not in ended.stderr
    assert ended.stderr.count(message.format("cannot write out.csv: File too large")) == 1
