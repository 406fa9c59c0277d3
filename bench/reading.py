"""The largest text files, against numpy.loadtxt."""

import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

import conicgauss as cg
from conicgauss.readers.shots import load_shots


def _seconds(call, *arguments, **keywords):
    began = time.perf_counter()
    with suppress(cg.TooLargeError):
        call(*arguments, **keywords)
    return time.perf_counter() - began


def run(record, quick):
    random, (modes, shots) = np.random.default_rng(0), (40, 5000) if quick else (1000, 10**6)
    mixing = random.normal(size=(2 * modes + 2, 2 * modes + 2)) / 50
    gamma = np.eye(len(mixing)) + mixing @ mixing.T
    cases = [
        (f"a matrix of {modes:,} modes", gamma[2:, 2:], cg.load, 5),
        (f"the refusal of {modes + 1:,} modes", gamma, cg.load, 1),
        (f"{shots:,} shots of 3 modes", random.normal(size=(shots, 6)), load_shots, 3),
    ]
    with tempfile.TemporaryDirectory() as folder:
        for name, table, read, most in cases:
            np.savetxt(path := Path(folder, "table.csv"), table, delimiter=",", header="Run 1")
            seconds = _seconds(read, path, convention="paper")
            ratio = seconds / _seconds(np.loadtxt, path, delimiter=",")
            record(name, seconds, "s")
            record(f"{name}, against loadtxt", ratio, "times", at_most=None if quick else most)
