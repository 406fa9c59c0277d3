"""A light start."""

import signal
import subprocess
import sys

import pytest

import conicgauss as cg

RUN = """
import sys
from conicgauss.cli.main import console
try:
    console()
finally:
    print(*sys.modules, file=sys.stderr)
"""
# Ctrl-C arrives during an import that would turn it into another error, as NumPy's does.
INTERRUPTED = """
import signal, sys
from conicgauss.cli.main import console

class Finder:
    def find_spec(self, name, *_):
        if name == "scipy":
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                raise ImportError("a broken installation")

sys.meta_path.insert(0, Finder())
signal.signal(signal.SIGINT, signal.default_int_handler)
console()
"""


def ran(code, *words):
    return subprocess.run([sys.executable, "-c", code, *words], capture_output=True, text=True)


@pytest.mark.parametrize("flags", [[], ["--sigma", "0.02"], ["--test", "refined"], ["--scan"]])
def test_a_tiny_test_loads_no_compiler_solver_or_reader(flags):
    ended = ran(RUN, "test", "--example", "ghz", *flags)
    assert "genuinely" in ended.stdout
    unwanted = {"numba", "clarabel", "scs", "matplotlib", "conicgauss.readers.load"}
    assert "numpy" in ended.stderr.split() and not unwanted & set(ended.stderr.split())


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_and_version_load_no_numpy(flag):
    ended = ran(RUN, flag)
    assert "conicgauss" in ended.stdout and "numpy" not in ended.stderr.split()


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX signals")
def test_ctrl_c_during_the_imports_ends_cleanly():
    ended = ran(INTERRUPTED, "test", "--example", "ghz")
    assert (ended.returncode, ended.stderr) == (130, "error: interrupted\n")


def test_every_public_name_is_found_on_first_use():
    code = "import conicgauss as cg; print(*dir(cg)); from conicgauss import *; print(solve)"
    ended = ran(code)
    assert ended.returncode == 0 and set(cg.__all__) <= set(ended.stdout.split())
    with pytest.raises(AttributeError, match="attribute Solve"):
        _ = cg.Solve
