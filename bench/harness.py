"""Timing, memory and the record of figures.

A suite is a module with `run(record, quick)`. With `quick` it only shows that it works.
"""

import json
import multiprocessing
import statistics
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import psutil

OUTPUT = Path(__file__).parent / "output"


class Record:
    """Prints each figure beside its target, and keeps all of them for a JSON file."""

    def __init__(self):
        self.figures = []

    def __call__(self, name, measured, unit, *, at_most=None, at_least=None, **details):
        target, met = "", None
        if at_most is not None:
            target, met = f"≤ {at_most:g}", bool(measured <= at_most)
        if at_least is not None:
            target, met = f"≥ {at_least:g}", bool(measured >= at_least)
        figure = {"name": name, "measured": measured, "unit": unit, "target": target, "met": met}
        self.figures.append(figure | details)
        outcome = {True: "met", False: "MISSED", None: ""}[met]
        extra = ", ".join(
            f"{key} {value:.3g}" if isinstance(value, float) else f"{key} {value}"
            for key, value in details.items()
        )
        print(f"{name:<52} {measured:>9.3g} {unit:<7} {target:<8} {outcome:<6} {extra}", flush=True)

    def save(self, name):
        OUTPUT.mkdir(exist_ok=True)
        (OUTPUT / f"{name}.json").write_text(json.dumps(self.figures, indent=1, default=float))


def timed(function, repeat=1):
    """The last result of `function()`, and the median of its wall times."""
    seconds = []
    for _ in range(repeat):
        began = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - began)
    return result, statistics.median(seconds)


def isolated(function, *arguments):
    """Call a module-level function in a new process: its result, and that process's peak GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, arguments).result()


def _with_peak(function, arguments):
    return function(*arguments), peak_gigabytes()


def peak_gigabytes():
    """The peak resident memory of this process; its present size where Linux does not tell."""
    status = Path("/proc/self/status")
    for line in status.read_text().splitlines() if status.exists() else []:
        if line.startswith("VmHWM:"):
            return int(line.split()[1]) * 1024 / 1e9
    return psutil.Process().memory_info().rss / 1e9
