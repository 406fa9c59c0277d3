"""Process-level plumbing: compilation, files, memory, time and threads."""
