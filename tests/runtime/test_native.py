"""BLAS's threads, LAPACK's integers, and native threads after a fork."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest
import threadpoolctl

import conicgauss as cg
from conicgauss.runtime import blas, lapack, threads
from conicgauss.runtime.threads import one_blas_thread

FORKING = """
import multiprocessing
import conicgauss as cg
from conicgauss.runtime import threads
from conicgauss.solvers import clarabel_backend

def verdict():
    problem = cg.ScalingTest(cg.states.random_state(10, 0), "1,2,3,4,5|6,7,8,9,10")
    return cg.solve(problem, solver="clarabel").verdict

clarabel_backend.cores = lambda: 2
print(verdict(), flush=True)
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(verdict).get(timeout=120))
"""


def limits():
    libraries = blas._controller().lib_controllers
    return {library.num_threads for library in libraries if library.user_api == "blas"}


class LikeMkl(threading.local):
    user_api, internal_api, num_threads = "blas", "mkl", 3

    def set_num_threads(self, count):
        self.num_threads = count


@pytest.fixture(params=["installed", "with a limit for each thread"])
def three_threads(request, monkeypatch):
    """BLAS has three threads, and no thread of ours is in control of that."""
    # SCS brings an OpenBLAS of its own, which has no threads.
    controller = threadpoolctl.ThreadpoolController().select(threading_layer="pthreads")
    monkeypatch.setattr(blas, "_controller", lambda: controller)
    if request.param != "installed":
        controller.lib_controllers = [LikeMkl()]
        monkeypatch.setattr(controller, "select", threadpoolctl.ThreadpoolController().select)
        yield
        return
    if not controller.lib_controllers:
        pytest.skip("this BLAS has no limit for the whole process")

    def on_a_thread(call):
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(call).result()

    limit = on_a_thread(lambda: controller.limit(limits=3))
    yield
    on_a_thread(limit.restore_original_limits)


@pytest.fixture
def other():
    """Calls a function on one and the same other thread."""
    with ThreadPoolExecutor(1) as pool:
        yield lambda *call: pool.submit(*call).result()


def test_a_thread_is_limited_after_the_main_thread_was(three_threads, other):
    with one_blas_thread:
        assert limits() == {1}
    assert other(threads.serial()(limits)) == {1}
    assert limits() == other(limits) == {3}


def test_overlapping_limits_end_with_the_last(three_threads, other):
    later = ExitStack()
    with one_blas_thread:
        other(later.enter_context, one_blas_thread)
    assert other(limits) == {1}
    other(later.close)
    assert limits() == other(limits) == {3}


def test_overlapping_factorisations_give_their_threads_back(three_threads, other):
    later = ExitStack()
    with one_blas_thread:
        with blas.BlasLimit(2):
            other(later.enter_context, blas.BlasLimit(2))
            assert limits() == {2}
        other(later.close)
        assert limits() == {1}
    assert limits() == other(limits) == {3}


def test_every_helper_is_limited(three_threads, monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 2)
    both = threading.Barrier(2, timeout=120)

    def seen(_):
        both.wait()
        return limits()

    assert threads.on_all_cores(seen, range(2)) == [{1}, {1}]
    with threads.threaded_map() as mapped:
        assert list(mapped(seen, range(2))) == [{1}, {1}]
    assert limits() == {3}


@pytest.mark.parametrize("integer", ["int64_t", "long", "__pyx_t_5scipy_cython_lapack_blas_int"])
def test_a_lapack_with_other_integers_is_refused(integer, monkeypatch):
    declared = f"void (char *, {integer} *, double *, {integer} *, {integer} *)"
    monkeypatch.setattr(lapack, "_name_of", lambda _: declared.encode())
    monkeypatch.setattr(lapack, "_address_in", lambda *_: 0)
    with pytest.raises(cg.MissingDependencyError, match=f"32-bit integers.* dpotrf .*{integer}"):
        lapack._routine(lapack.cython_lapack, "dpotrf")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="forks are safe on Linux only")
def test_clarabel_solves_again_after_a_fork():
    words = [sys.executable, "-c", FORKING]
    assert subprocess.check_output(words, text=True, timeout=600).split() == ["entangled"] * 2
