"""Progress of a long solve, for a callback or for a bar on the terminal."""

import math
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

from conicgauss.errors import InputError
from conicgauss.runtime.stopping import Stop

_BAR_AFTER_SECONDS, _REDRAW_SECONDS = 1.0, 0.2  # a quick job should draw nothing


@dataclass(frozen=True)
class Progress:
    """How far a solve has come. A function that is passed as ``progress=`` receives these.

    Attributes
    ----------
    round : int
        The round of generation, from 1; or 0 while long shots are read.
    lower : float
        The lower bound proved so far. It may be infinite.
    upper : float
        The upper one, likewise.
    swept : float
        The share of the current pass over the partitions that is done, from 0 to 1. In a tree it
        is that of the estimated nodes.
    seconds_left : float or None
        An estimate for that pass, and None while none is running.
    seconds : float
        The time since the call began.
    """

    round: int
    lower: float
    upper: float
    swept: float
    seconds_left: float | None
    seconds: float


ProgressOption = Callable[[Progress], object] | bool | None


class Reporter:
    """Calls the user's callback; without one, draws a bar once a solve proves slow."""

    def __init__(self, option: ProgressOption, stop: Stop) -> None:
        self._callback, self._stop = option if callable(option) else None, stop
        self._latest = Progress(1, -math.inf, math.inf, 0.0, None, 0.0)
        self._began = stop.elapsed
        # A thread draws, so that the bar moves during a long step too.
        self._painter: threading.Thread | None = None
        if shows_bar(option):
            self._closed = threading.Event()
            self._painter = threading.Thread(target=self._paint, daemon=True)
            self._painter.start()
        self.active = self._painter is not None or self._callback is not None

    def __call__(
        self, round: int, bounds: tuple[float, float], swept: float = 0.0, left: float | None = None
    ) -> None:
        self._latest = Progress(round, *bounds, swept, left, self._stop.elapsed)
        if self._callback is not None:
            try:
                self._callback(self._latest)
            except KeyboardInterrupt:
                self._stop.interrupt()

    def of_share(self, round: int, share: float) -> None:
        """For work that has no bounds to show, and takes as long for each share."""
        if round != self._latest.round or share < self._latest.swept:
            self._began = self._stop.elapsed
        left = (self._stop.elapsed - self._began) * (1 - share) / share if share else None
        self(round, (-math.inf, math.inf), share, left)

    def close(self) -> None:
        if self._painter is not None:
            self._closed.set()
            self._painter.join()

    def _paint(self) -> None:
        if self._closed.wait(_BAR_AFTER_SECONDS):
            return
        from tqdm import tqdm

        with tqdm(total=1, bar_format=self._layout(), leave=False) as bar:
            while not self._closed.wait(_REDRAW_SECONDS):
                bar.n, bar.bar_format = self._latest.swept, self._layout()
                bar.refresh()

    def _layout(self) -> str:
        latest = self._latest
        text = f"round {latest.round}" if latest.round else "reading"
        if math.isfinite(latest.lower) or math.isfinite(latest.upper):
            text += f"  [{latest.lower:.8g}, {latest.upper:.8g}]"
        if latest.seconds_left is None:
            return f"{text}  solving for {duration(self._stop.elapsed)}"
        return f"{text}  {latest.swept:4.0%} swept |{{bar}}| {duration(latest.seconds_left)} left"


def shows_bar(option: object = None) -> bool:
    """Whether the argument `progress` asks for a bar; None does so on a terminal."""
    if not (option is None or isinstance(option, bool) or callable(option)):
        raise InputError(f"progress must be a function, True, False or None, not {option!r}")
    return option is True or (option is None and sys.stderr is not None and sys.stderr.isatty())


class Bar(Protocol):
    total: int | None

    def update(self, n: int = 1) -> object: ...


@contextmanager
def counting_bar(total: int | None, done: int = 0) -> Iterator[Bar]:
    """A bar on standard error, which appears once the work proves slow."""
    from tqdm import tqdm

    with tqdm(
        total=total, initial=done, unit=" problems", delay=_BAR_AFTER_SECONDS, leave=False
    ) as bar:
        yield bar


def duration(seconds: float) -> str:
    units = (("years", 365.25 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60))
    unit, length = next((pair for pair in units if seconds >= 2 * pair[1]), ("s", 1))
    return f"{seconds / length:.3g} {unit}"
