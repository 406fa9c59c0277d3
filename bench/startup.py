"""The command from start to end, with an empty kernel cache and then with a full one."""

import compileall
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import conicgauss as cg
from bench.harness import timed


def run(record, quick):
    compileall.compile_dir(Path(cg.__file__).parent, quiet=1)  # as pip does on installation
    with tempfile.TemporaryDirectory() as folder:

        def seconds(repeat, *words):
            command = [sys.executable, "-m", "conicgauss", "test", *words]
            options = {"env": os.environ | {"NUMBA_CACHE_DIR": folder}, "capture_output": True}
            return timed(lambda: subprocess.run(command, check=True, **options), repeat)[1]

        repeat, ghz = 1 if quick else 7, ("--example", "ghz")
        record("conicgauss test --example ghz, first run", seconds(1, *ghz), "s", at_most=5)
        record("conicgauss test --example ghz, later", seconds(repeat, *ghz), "s", at_most=0.8)
        np.save(path := Path(folder) / "five.npy", cg.states.random_state(5, 0).matrix)
        record("five modes, which need the kernels, first run", seconds(1, path), "s")
        record("five modes, later", seconds(repeat, path), "s")
