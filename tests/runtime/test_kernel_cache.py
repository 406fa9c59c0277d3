"""The cache of kernels lies outside the package, and never serves a stale or damaged one."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import conicgauss as cg
from conicgauss.runtime import compiler, jit, kernel_cache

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
    for name in ("errors.py", "spelling.py"):
        shutil.copy(Path(cg.__file__).parent / name, folder)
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


def tripled(x):
    return 3 * x


@pytest.fixture
def anew(tmp_path, monkeypatch):
    """Calls a kernel as a new process would, and says whether it came from the cache."""
    monkeypatch.setattr(compiler, "folder_for", lambda _: tmp_path)

    def is_cached(x=2):
        kernel = jit.kernel(tripled)
        assert kernel(x) == 3 * x
        return bool(kernel.built().stats.cache_hits)

    return is_cached


def flipped(content):
    """One bit within the machine code or its description, which may well still unpickle."""
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("damage", [lambda _: b"", lambda content: content[:-9], flipped])
def test_a_damaged_entry_is_replaced(anew, tmp_path, damage):
    assert not anew()
    [entry] = tmp_path.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [anew(), anew()] == [False, True]


def test_the_code_for_other_arguments_is_never_run(anew, tmp_path):
    assert not anew(2) and not anew(0.5)
    one, other = tmp_path.iterdir()
    contents = one.read_bytes(), other.read_bytes()
    one.write_bytes(contents[1]), other.write_bytes(contents[0])
    assert [anew(2), anew(0.5), anew(2), anew(0.5)] == [False, False, True, True]


def test_a_full_disk_leaves_nothing_behind_and_is_used_once_it_has_room(anew, tmp_path):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert not anew() and not list(tmp_path.iterdir())
    assert [anew(), anew()] == [False, True]


@pytest.mark.parametrize("part", ["CompileResultCacheImpl", "NullCache", "rebuild"])
def test_a_numba_with_another_cache_runs_uncached(anew, monkeypatch, part):
    if part == "rebuild":
        monkeypatch.setattr(kernel_cache.caching.CompileResultCacheImpl, part, None)
    else:
        monkeypatch.delattr(kernel_cache.caching, part)
        monkeypatch.delitem(sys.modules, kernel_cache.__name__)
    assert [anew(), anew()] == [False, False]


def test_what_numba_cannot_compile_is_named():
    def unknown():
        return object()

    with pytest.raises(cg.MissingDependencyError, match=r"cannot compile unknown .*pip install"):
        jit.kernel(unknown)()


def test_a_numba_that_cannot_be_set_up_is_named(monkeypatch):
    monkeypatch.setattr(jit, "_compiler", [])
    monkeypatch.delattr(compiler.extending, "typeof_impl")
    with pytest.raises(cg.MissingDependencyError, match=r"numba cannot be loaded .*typeof_impl"):
        jit.kernel(tripled)(2)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on the size of files")
def test_kernels_run_where_no_file_can_grow(package, tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2048, 2048))"
    assert called(package, tmp_path / "cache", limit) == (1, 0)
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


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
