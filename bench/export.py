"""Writing the paper's largest reduced program in each format."""

import tempfile
import time
from pathlib import Path

import conicgauss as cg
from tests.support import stored_state


def run(record, quick):
    program = cg.ScalingTest(stored_state(f"random_reduced_{10 if quick else 18}")).compile()
    for suffix in ".dat-s", ".cbf", ".mat", ".npz":
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "program" + suffix)
            began = time.process_time()
            program.write(path)
            seconds, size = time.process_time() - began, path.stat().st_size / 1e9
            record(f"write {suffix}", seconds, "CPU s", gigabytes=size, nonzeros=program.A.nnz)
