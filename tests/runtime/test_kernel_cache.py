"""The cache of kernels lies outside the package, and never serves a stale one."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import conicgauss as cg

CALLER = """
from conicgauss.callee import constant
from conicgauss.runtime.jit import kernel

@kernel
def caller():
    return constant()
"""
CALLEE = """
from conicgauss.runtime.jit import kernel

@kernel
def constant():
    return {}
"""


@pytest.fixture
def package(tmp_path):
    """The real `runtime` in a package of two kernels, one of which calls the other."""
    folder = tmp_path / "site" / "conicgauss"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(cg.__file__).parent / "runtime", folder / "runtime", ignore=ignored)
    (folder / "__init__.py").touch()
    (folder / "caller.py").write_text(CALLER)
    (folder / "callee.py").write_text(CALLEE.format(1))
    return folder


def called(package, cache, meanwhile="pass"):
    """The kernel's answer in a new process, and whether it came from the cache."""
    code = f"from conicgauss.caller import caller as f; {meanwhile}"
    code += "; print(f(), len(f.built().stats.cache_hits))"
    environment = os.environ | {"XDG_CACHE_HOME": str(cache), "NUMBA_CACHE_DIR": ""}
    words = [sys.executable, "-B", "-c", code]
    output = subprocess.check_output(words, cwd=package.parent, env=environment)
    assert not list(package.rglob("__pycache__"))
    return tuple(map(int, output.split()))


@pytest.mark.slow
def test_an_edited_callee_is_noticed(package, tmp_path):
    assert [called(package, tmp_path / "cache") for _ in range(2)] == [(1, 0), (1, 1)]
    (package / "callee.py").write_text(CALLEE.format(2))
    assert called(package, tmp_path / "cache") == (2, 0)


@pytest.mark.slow
def test_without_a_writable_folder_nothing_is_cached(package, tmp_path):
    (tmp_path / "file").touch()
    assert [called(package, tmp_path / "file") for _ in range(2)] == [(1, 0), (1, 0)]


@pytest.mark.slow
def test_an_upgrade_under_a_running_process_leaves_no_stale_kernel(package, tmp_path):
    upgrade = f"open({str(package / 'callee.py')!r}, 'w').write({CALLEE.format(2)!r})"
    meanwhile = f"import time; time.sleep(0.05); {upgrade}"
    assert called(package, tmp_path / "cache", meanwhile) == (1, 0)
    assert called(package, tmp_path / "cache") == (2, 0)
