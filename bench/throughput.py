"""Batches through the command, and one large tree on one worker and on two."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil

import conicgauss as cg
from bench.harness import timed
from conicgauss.cuts.proof import Proof
from conicgauss.runtime.workers import LocalWorkers
from tests.support import proved, unequal_ghz


def run(record, quick):
    with tempfile.TemporaryDirectory() as folder, two_cores():
        batches(record, Path(folder), *((200, 600) if quick else (10_000, 100_000)))
        two_workers(record, 40 if quick else 56, 1 if quick else 3)


@contextmanager
def two_cores():
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:2])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)


def stack(folder, count):
    path = folder / f"{count}.npy"
    np.save(path, [cg.states.random_state(4, seed).matrix for seed in range(count)])
    return path


def batches(record, folder, small, large):
    peaks = []
    command(stack(folder, 600))  # compiles the kernel
    for count in (small, large):
        path = stack(folder, count)
        seconds, resident, private = command(path)
        rows = path.with_suffix(".csv").read_text().splitlines()
        assert len(rows) == count + 1
        record(
            f"{count:,} four-mode genuine tests",
            count / seconds,
            "/s",
            at_least=3000 if count > 10**4 else 1200,
        )
        record("  peak memory of all processes", resident, "MB", without_mapped_files=private)
        peaks.append((resident, private))
    resident, private = np.divide(peaks[1], peaks[0])
    name = f"peak memory, {large:,} against {small:,}"
    record(name, resident, "×", without_mapped_files=private)


def command(path):
    """Seconds from start to end, and the peak MB of the process tree with and without files."""
    words = ["batch", path, "--workers", "2", "--output", path.with_suffix(".csv")]
    began, peaks = time.perf_counter(), np.zeros(2)
    with subprocess.Popen([sys.executable, "-m", "conicgauss", *words]) as process:
        root = psutil.Process(process.pid)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                sizes = [one.memory_info() for one in (root, *root.children(recursive=True))]
                both = [(size.rss, size.rss - getattr(size, "shared", 0)) for size in sizes]
                peaks = np.maximum(peaks, np.sum(both, axis=0))
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.25)
    assert process.returncode == 0
    return time.perf_counter() - began, *(peaks / 1e6)


def two_workers(record, modes, repeat):
    """The whole tree of a nearly symmetric state, on workers that are already running."""
    test = cg.ScalingTest(unequal_ghz(modes))
    result = cg.solve(test)
    values = test.theorem.data.values(result.witness.M)
    ceiling = float(values(result.mixture.labels).min())

    def swept(workers):
        proof = Proof.below(ceiling, modes, 1e-8 * ceiling)
        proved(values, test.partitions, proof, executor=workers)
        assert proof.complete
        return proof.bound

    runs = []
    for count in (1, 2):
        with LocalWorkers(count) as workers:
            swept(workers)
            runs.append(timed(lambda workers=workers: swept(workers), repeat))
    (least, one), (again, two) = runs
    assert least == again
    name = f"tree of {modes} modes, two workers against one"
    record(name, one / two, "×", at_least=1.7, one_s=one, two_s=two)
