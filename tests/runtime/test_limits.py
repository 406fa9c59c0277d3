"""The memory and the cores that control groups and `ulimit` allow."""

import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import conicgauss as cg
from conicgauss.cli.main import main
from conicgauss.runtime import address_space, cgroups, compiler, jit, memory, threads
from tests.support import DATA, squeezed_path

MB, GHZ = 10**6, ["--example", "ghz"]
linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")


@pytest.fixture
def tree(tmp_path, monkeypatch):
    """Lay out groups under one mount, on a machine with 64 cores and 64 GB."""

    def build(membership, mount, files, root="/"):
        folder = str(tmp_path / "the groups").replace(" ", "\\040")
        (tmp_path / "cgroup").write_text(f"9:name=systemd:/other\n{membership}\n")
        lines = [
            "2 1 8:1 / / rw - ext4 /dev/a rw",
            f"3 2 0:9 {root} {folder} rw shared:4 - {mount}",
        ]
        (tmp_path / "mountinfo").write_text("\n".join(lines) + "\n")
        for name, text in files.items():
            (path := tmp_path / "the groups" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{text}\n")

    monkeypatch.setattr(cgroups, "PROCESS", tmp_path)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=64_000 * MB))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    threads._quota.cache_clear()
    yield build
    threads._quota.cache_clear()


def test_the_tightest_group_of_version_2_counts(tree):
    files = {
        "job/memory.max": 900 * MB,
        "job/memory.current": 800 * MB,
        "job/memory.stat": f"file {400 * MB}\nactive_file {100 * MB}\ninactive_file {200 * MB}",
        "job/cpu.max": "250000 100000",
        "job/step/memory.max": 700 * MB,
        "job/step/memory.current": 100 * MB,
        "job/step/cpu.max": "800000 100000",
        "job/step/task/memory.max": "max",
        "job/step/task/cpu.max": "max 100000",
        "job/sibling/memory.max": MB,
    }
    tree("0::/job/step/task", "cgroup2 cgroup2 rw", files)
    assert (memory.available_bytes(), threads.cores()) == (400 * MB, 3)


@pytest.mark.parametrize(("root", "job"), [("/", "slurm/job/"), ("/slurm/job", "")])
def test_the_tightest_group_of_version_1_counts(tree, root, job):
    files = {
        f"{job}memory.limit_in_bytes": 900 * MB,
        f"{job}memory.usage_in_bytes": 800 * MB,
        f"{job}memory.stat": f"inactive_file 0\ntotal_inactive_file {200 * MB}",
        f"{job}cpu.cfs_quota_us": -1,
        f"{job}cpu.cfs_period_us": 100000,
        f"{job}step/memory.limit_in_bytes": 9223372036854771712,
        f"{job}step/cpu.cfs_quota_us": 50000,
        f"{job}step/cpu.cfs_period_us": 100000,
    }
    tree("4:cpu,memory:/slurm/job/step", "cgroup cgroup rw,cpu,memory", files, root)
    assert (memory.available_bytes(), threads.cores()) == (300 * MB, 1)


def test_without_groups_the_machine_counts(tree):
    assert (memory.available_bytes(), threads.cores()) == (64_000 * MB, 64)


def test_the_quota_is_read_once(tree):
    tree("0::/", "cgroup2 cgroup2 rw", {"cpu.max": "200000 100000"})
    assert threads.cores() == 2
    (cgroups.PROCESS / "cgroup").unlink()
    assert threads.cores() == 2


def limited(flag, *words, megabytes=4000):
    command = ["sh", "-c", f'ulimit {flag} {megabytes}000; exec "$@"', "sh", sys.executable, *words]
    return subprocess.run(command, capture_output=True, text=True, timeout=600)


@linux
@pytest.mark.slow
@pytest.mark.parametrize("flag", ["-v", "-d"])
def test_ulimit_counts_less_what_is_mapped(flag):
    code = (
        "import numpy; from conicgauss.runtime.memory import available_bytes\n"
        "held = numpy.empty(2 * 10**9, 'u1'); print(available_bytes())"
    )
    assert 0 < int(limited(flag, "-c", code).stdout) < (4_096 - 2_000) * MB / 2


@linux
@pytest.mark.slow
@pytest.mark.parametrize(
    ("flag", "megabytes", "source", "refused"),
    [
        ("-v", 300, GHZ, "loading NumPy and SciPy"),
        ("-d", 150, GHZ, "loading NumPy and SciPy"),
        ("-v", 400, GHZ, None),
        ("-v", 400, [*GHZ, "--solver", "scs"], "loading SCS"),
        ("-v", 400, [DATA / "states" / "chain_22.npy"], "loading the numerical kernels"),
    ],
)
def test_a_tight_ulimit_gives_an_answer_or_one_line(flag, megabytes, source, refused):
    ended = limited(flag, "-m", "conicgauss", "test", *source, megabytes=megabytes)
    if refused is None:
        assert ended.returncode == 0 and ended.stdout.startswith("entangled")
    else:
        assert ended.returncode == 2 and ended.stderr.count("\n") == 1
        assert ended.stderr.startswith(f"error: {refused}") and f"`ulimit {flag}`" in ended.stderr


def test_a_compilation_without_room_is_not_begun(monkeypatch):
    def one():
        return 1

    monkeypatch.setattr(compiler, "folder_for", lambda _: None)
    monkeypatch.setattr(address_space, "room", lambda: address_space.Need(90e6, 1e12))
    with pytest.raises(cg.TooLargeError, match=r"compiling .* `ulimit -v` leaves 90 MB"):
        jit.kernel(one)()


def test_a_library_that_a_tight_ulimit_keeps_out_is_a_lack_of_memory(monkeypatch, capsys):
    def run(_):
        raise ImportError("libscs.so: failed to map segment from shared object")

    monkeypatch.setattr("conicgauss.cli.test.run", run)
    monkeypatch.setattr(address_space, "is_tight", lambda: True)
    assert main(["test", "--example", "ghz"]) == 2
    assert "the memory ran out (libscs.so" in capsys.readouterr().err


@linux
@pytest.mark.slow
def test_a_solver_that_would_exceed_ulimit_is_not_started(tmp_path):
    np.save(path := tmp_path / "wide.npy", cg.states.random_state(100, 0).matrix)
    ended = limited("-v", "-m", "conicgauss", "test", path, "--solver", "scs")
    assert ended.returncode == 2 and "under the process's `ulimit`" in ended.stderr


@pytest.mark.parametrize("solver", ["auto", "scs", "clarabel"])
def test_a_large_test_is_refused_before_its_work_begins(monkeypatch, solver):
    monkeypatch.setattr(memory, "available_bytes", lambda: 200 * MB)
    monkeypatch.delattr("conicgauss.methods.generation.first_partitions")
    problem = cg.ScalingTest(cg.states.random_state(300, 0, reduced=True))
    with pytest.raises(cg.TooLargeError, match=r"available. Use (solver='scs', or )?fewer modes"):
        cg.solve(problem, solver)


def test_a_working_set_of_many_wide_cuts_is_refused_where_it_does_not_fit(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 70 * MB)
    assert cg.solve(cg.ScalingTest(cg.states.random_state(80, 0, True, 0.002))).converged
    with pytest.raises(cg.TooLargeError, match="cuts of 80 modes with several on each side"):
        cg.solve(cg.ScalingTest(squeezed_path(80, 0.5, 0.002)))
