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

        def seconds(repeat, *words, at_once=""):
            command = [sys.executable, "-m", "conicgauss", "test", *words]
            options = {
                "env": os.environ | {"NUMBA_CACHE_DIR": folder, "CONICGAUSS_COMPILE": at_once},
                "capture_output": True,
            }
            return timed(lambda: subprocess.run(command, check=True, **options), repeat)[1]

        repeat, ghz = 1 if quick else 7, ("--example", "ghz")
        record("conicgauss test --example ghz, first run", seconds(1, *ghz), "s", at_most=5)
        record("conicgauss test --example ghz, later", seconds(repeat, *ghz), "s", at_most=0.8)
        paths = {modes: Path(folder, f"{modes}.npy") for modes in (6, 12, 30, 100)[: 4 - 3 * quick]}
        first = {}
        for modes, path in paths.items():
            np.save(path, cg.states.random_state(modes, 0, loss=min(0.02, 0.2 / modes)).matrix)
            first[modes] = seconds(1, path)
            assert not Path(folder, "conicgauss").exists()
        for modes, path in paths.items():
            compiling, later = seconds(1, path, at_once="1"), seconds(min(repeat, 3), path)
            details = {"first": first[modes], "later": later, "compiling": compiling}
            name = f"{modes} modes, an empty cache beyond a full one"
            record(name, first[modes] - later, "s", at_most=3, **details)
