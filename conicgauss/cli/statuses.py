"""The exit statuses."""

ANSWER, FAILURE, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
