"""A property that discards most of its examples has shown little, and must not pass."""

from collections import Counter
from contextlib import contextmanager

from hypothesis.statistics import collector


@contextmanager
def few_discards():
    """Hypothesis's own health check objects only once about five in six are discarded."""
    runs, outer = [], collector.value
    with collector.with_value(runs.append):
        yield
    for run in runs:
        cases = Counter(case["status"] for case in run["generate-phase"]["test-cases"])
        assert cases["invalid"] <= cases.total() / 2, f"most examples were discarded: {cases}"
        if outer is not None:
            outer(run)
