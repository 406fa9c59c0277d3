"""The command from start to end, with an empty kernel cache and then with a full one."""

import os
import subprocess
import sys
import tempfile

from bench.harness import timed


def run(record, quick):
    with tempfile.TemporaryDirectory() as cache:

        def command():
            words = [sys.executable, "-m", "conicgauss", "test", "--example", "ghz"]
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            return subprocess.run(
                words, env=environment, capture_output=True, text=True, check=True
            )

        first, seconds = timed(command)
        assert "compiling" in first.stderr
        record("conicgauss test --example ghz, first run", seconds, "s", at_most=20)
        _, seconds = timed(command, 1 if quick else 7)
        record("conicgauss test --example ghz, cached", seconds, "s", at_most=1.5)
