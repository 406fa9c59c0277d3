"""Process-level plumbing: compilation, files, memory, time, threads and tasks."""
