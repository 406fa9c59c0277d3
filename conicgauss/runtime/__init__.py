"""Process-level plumbing: compilation, files, memory, time, threads and tasks."""

import os
import time

IMPORTED_AT, IMPORTED_BY = time.time(), os.getpid()
