"""Sentences on the course of a solve or of a check, for `Result.notes`."""

SWEEP_NOT_NEEDED = "The verdict needs no pass over the partitions, so a long one was left out."
SWEEP_TOO_FULL = "Too many partitions are nearly as low for a proof to hold them."
SPLIT_TOO_LARGE = "Splitting the noise needs more memory, so p is loose."
NOT_COMPLETED = (
    "Whether any state has these data was not settled, so they show nothing. That step starts "
    "afresh in each run, and needs more time."
)
HELD_OUT_DECIDES = (
    "The verdict is that of a witness that has seen half of the shots and is judged on the rest. "
    "The value is that of all shots, and a value in σ takes their entries as independent."
)
CUT_UNTESTED = (
    "Some cuts were too large for the full test, or too many. Testing one alone may show more."
)
