"""Process-level plumbing: compilation, files, memory, time, threads and tasks."""

import time

IMPORTED_AT = time.time()
