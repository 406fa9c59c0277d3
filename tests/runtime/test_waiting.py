"""No test waits for a compiler, and a kernel is compiled once that pays."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import conicgauss as cg
from conicgauss.cuts.spectra import looped_traces, partition_traces
from conicgauss.methods.newton import matrix_steps, steps
from conicgauss.partitions.parsing import parse_family
from conicgauss.runtime import jit
from tests.cuts.test_screen import seeds, values_of, witnesses
from tests.support import TEST_CASES, assert_brackets, case_id, reference_problem

FIRST_RUN = """
import sys
import conicgauss as cg
for modes in (6, 12, 30, 100):
    result = cg.solve(cg.ScalingTest(cg.states.random_state(modes, 0, modes > 12, 0.1 / modes)))
    result.save("proof.npz")
    assert result.converged and cg.verify("proof.npz").verdict == "entangled"
assert "numba" not in sys.modules
"""


@pytest.fixture
def nothing_pays(monkeypatch):
    monkeypatch.setattr(jit.Deferred, "pays", lambda *_: False)


def test_a_first_run_compiles_nothing(tmp_path):
    """However slow the machine: the clock by which kernels pay stands still."""
    script = "import time; time.perf_counter = lambda: 0.0" + FIRST_RUN
    settings = os.environ | {jit.AT_ONCE: "", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=settings, check=True)
    assert not (tmp_path / "cache").exists()


def test_a_kernel_is_compiled_once_its_absence_has_cost_enough(monkeypatch):
    monkeypatch.delenv(jit.AT_ONCE)
    monkeypatch.setattr(time, "perf_counter", iter(np.arange(0, 100, 0.4)).__next__)
    late = jit.Deferred(lambda: "plain", lambda _: lambda: "compiled")
    assert [jit.once_it_pays(late) for _ in range(6)] == ["plain"] * 4 + ["compiled"] * 2
    with jit.interpreted():
        assert jit.once_it_pays(late) == "plain"


def test_a_cached_kernel_is_used_at_once(monkeypatch, tmp_path):
    monkeypatch.delenv(jit.AT_ONCE)
    monkeypatch.setattr("conicgauss.runtime.kernel_folders.folder_for", lambda _: tmp_path)
    assert not jit.kernel(abs).pays()
    (tmp_path / "abs-0123.kernel").touch()
    assert jit.kernel(abs).pays()


@pytest.mark.parametrize("case", TEST_CASES, ids=case_id)
def test_the_reference_values_need_no_kernel(case, nothing_pays):
    result = cg.solve(reference_problem(case))
    assert result.converged
    assert_brackets(result, case["value"], case["tolerance"])


@given(witnesses(6))
def test_lapack_gives_the_same_traces(matrix):
    values, none = values_of(matrix), np.empty(0)
    labels = parse_family("1|23456;135|246;12|3|456;123456", 6, None).labels()
    looped, whole = np.empty((2, len(labels)))
    looped_traces(values.lowered, labels, none, looped)
    with jit.interpreted():
        partition_traces(values.lowered, labels, none, whole)
    assert np.abs(looped - whole).max() <= 1e-6 * np.trace(values.witness)


@given(seeds, st.sampled_from([6, 44]), st.booleans())
def test_numpy_takes_the_same_steps(seed, order, split):
    random = np.random.default_rng(seed)
    mask = np.kron(np.eye(2) + (not split), np.ones((order // 2,) * 2)) > 0
    root, *noise = random.normal(size=(4, order, order)) * mask
    matrices = np.array([np.eye(order), noise[0] @ noise[0].T + np.eye(order)])
    changes, scalars = np.array([one + one.T for one in noise[1:]]), random.random((2, 5))
    given, found = (matrices, changes, scalars, random.normal(size=(2, 5))), []
    for module in steps, matrix_steps:
        with jit.interpreted() if module is matrix_steps else np.errstate():
            length = module.longest_step(*given, 1.0)
            target, targets, out = np.empty(root.shape), np.empty(5), np.empty((4, order, order))
            module.corrector(*given, 0.001, target, targets)
            assert module.move(root, matrices, changes, 0.001, out)
            assert not module.move(root, matrices, changes, 10.0, out.copy())
        found.append((length, target, targets, out))
    assert found[0][0] == pytest.approx(found[1][0], rel=0.02)
    assert all(map(np.allclose, found[0][1:], found[1][1:]))
